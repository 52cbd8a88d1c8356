//! The pages, and how far down one has been scrolled.

use std::cell::Cell;
use std::ops::Range;

use crossterm::event::KeyCode;

/// How far Page Up and Page Down go.
const LEAP: isize = 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Page {
    Overview,
    Process,
    Alarms,
    Devices,
    History,
}

impl Page {
    /// In the order of their number keys.
    pub const ALL: [Self; 5] = [Self::Overview, Self::Process, Self::Alarms, Self::Devices, Self::History];

    /// The page that a key leads to from this one.
    pub fn after(self, code: KeyCode) -> Option<Self> {
        let count = Self::ALL.len();
        let index = match code {
            KeyCode::Tab => (self as usize + 1) % count,
            KeyCode::BackTab => (self as usize + count - 1) % count,
            KeyCode::Char(c) => (c.to_digit(10)? as usize).checked_sub(1)?,
            _ => return None,
        };
        Self::ALL.get(index).copied()
    }
}

/// The first row that shows. Only drawing knows how many rows there are, so drawing sets the limit.
#[derive(Debug, Default)]
pub struct Scroll(Cell<usize>);

impl Scroll {
    pub fn by(&self, rows: isize) {
        self.0.set(self.0.get().saturating_add_signed(rows));
    }

    /// Moves as little as brings `row` into a window of `room` rows.
    pub fn reveal(&self, row: usize, room: usize) {
        self.0.set(self.0.get().max((row + 1).saturating_sub(room)).min(row));
    }

    /// Which of `total` rows show in a window of `room`.
    pub fn window(&self, total: usize, room: usize) -> Range<usize> {
        let first = self.0.get().min(total.saturating_sub(room));
        self.0.set(first);
        first..total.min(first + room)
    }
}

pub fn rows_down(code: KeyCode) -> Option<isize> {
    match code {
        KeyCode::Up => Some(-1),
        KeyCode::Down => Some(1),
        KeyCode::PageUp => Some(-LEAP),
        KeyCode::PageDown => Some(LEAP),
        KeyCode::Home => Some(isize::MIN + 1),
        KeyCode::End => Some(isize::MAX),
        _ => None,
    }
}
