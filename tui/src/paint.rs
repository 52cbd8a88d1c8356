//! The last step of every frame. All cells pass here, so no panel can leak a control character or a colour
//! that the terminal lacks.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::{Modifier, Style};

use crate::text;
use crate::theme::{self, Colours};

pub struct Painter {
    pub colours: Colours,
    /// The last frame, still in 24 bits.
    last: Buffer,
}

impl Painter {
    pub fn new(colours: Colours) -> Self {
        Self { colours, last: Buffer::default() }
    }

    pub fn paint(&mut self, area: Rect, draw: impl FnOnce(&mut Buffer)) -> Buffer {
        let mut buffer = Buffer::empty(area);
        buffer.set_style(area, Style::new().fg(theme::TEXT).bg(theme::BACKGROUND));
        draw(&mut buffer);
        self.steady(&mut buffer);
        for cell in &mut buffer.content {
            if cell.symbol().contains(text::is_harmful) {
                cell.set_char(char::REPLACEMENT_CHARACTER);
            }
            (cell.fg, cell.bg) = (self.colours.reduce(cell.fg), self.colours.reduce(cell.bg));
            // Dimming stands in for grey, and would make grey itself unreadable.
            if self.colours != Colours::None {
                cell.modifier.remove(Modifier::DIM);
            }
        }
        buffer
    }

    /// A picture's cell keeps its colour until the change can be seen, or a camera's noise alone would
    /// send the whole picture over the link with every frame.
    fn steady(&mut self, buffer: &mut Buffer) {
        if self.last.area == buffer.area {
            for (cell, last) in buffer.content.iter_mut().zip(&self.last.content) {
                let is_picture = cell.symbol() == "▀" && last.symbol() == "▀";
                if is_picture && theme::look_alike(cell.fg, last.fg) && theme::look_alike(cell.bg, last.bg) {
                    (cell.fg, cell.bg) = (last.fg, last.bg);
                }
            }
        }
        self.last.clone_from(buffer);
    }
}
