//! Braille dots, 2 × 4 to a cell, for lines finer than the cells that leave the cell's colour showing.

use ratatui::buffer::Buffer;
use ratatui::layout::{Position, Rect};
use ratatui::style::Color;

const BLANK: u32 = 0x2800;
/// Unicode's bit for each dot, by row and column.
const BITS: [[u32; 2]; 4] = [[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]];

/// One dot of the screen.
#[derive(Clone, Copy)]
pub struct Dot {
    pub cell: Position,
    bit: u32,
}

impl Dot {
    /// The dot at `across` and `down`, both from 0 to 1 over `area`; none outside it.
    pub fn within(area: Rect, across: f64, down: f64) -> Option<Self> {
        let index = |share: f64, dots: u32| {
            let last = dots.checked_sub(1).filter(|_| (0.0..=1.0).contains(&share))?;
            Some(((share * f64::from(dots)) as u32).min(last))
        };
        let x = index(across, u32::from(area.width) * 2)?;
        let y = index(down, u32::from(area.height) * 4)?;
        let cell = Position::new(area.x + (x / 2) as u16, area.y + (y / 4) as u16);
        Some(Self { cell, bit: BITS[y as usize % 4][x as usize % 2] })
    }

    /// A cell has one ink, so the dots already in it take the new colour.
    pub fn draw(self, colour: Color, buffer: &mut Buffer) {
        let Some(cell) = buffer.cell_mut(self.cell) else { return };
        let drawn = cell.symbol().chars().next().map(u32::from);
        let kept = drawn.filter(|code| code & !0xff == BLANK).unwrap_or(BLANK);
        cell.set_char(char::from_u32(kept | self.bit).unwrap_or(' ')).set_fg(colour);
    }
}
