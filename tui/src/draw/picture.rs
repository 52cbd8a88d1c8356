//! A field of values in half cells, with its scale. Levels run from 0 at the scale's bottom to 1 at its top.

use layerloop_api::DeviceState;
use ratatui::buffer::Buffer;
use ratatui::layout::{Position, Rect};
use ratatui::style::{Color, Stylize};
use ratatui::text::{Line, Span};
use ratatui::widgets::Widget;

use super::parts::{self, muted};
use crate::app::App;
use crate::text;
use crate::theme::{self, Colours};

#[derive(Clone, Copy)]
pub struct Palette {
    pub colours: Colours,
    pub grey: bool,
}

impl Palette {
    pub fn colour(self, level: f64) -> Color {
        match self.grey {
            _ if level.is_nan() => theme::BACKGROUND,
            true => theme::mix(Color::Rgb(0, 0, 0), Color::Rgb(255, 255, 255), level.clamp(0.0, 1.0)),
            false => theme::heat(level),
        }
    }

    /// Fills a cell with the levels of its upper and lower half.
    pub fn put(self, [upper, lower]: [f64; 2], at: Position, buffer: &mut Buffer) {
        let symbol = if self.colours == Colours::None { theme::shade(upper.max(lower)) } else { '▀' };
        parts::put(symbol, (self.colour(upper), self.colour(lower)), at, buffer);
    }

    /// The scale between the words for its `ends`, with brackets around any `window` of levels.
    pub fn bar(self, ends: [&str; 2], window: Option<[f64; 2]>, area: Rect, buffer: &mut Buffer) {
        let (low, high) = (muted(&format!("{} ", ends[0])), muted(&format!(" {}", ends[1])));
        let cells = usize::from(area.width).saturating_sub(low.width() + high.width());
        let cell_of = |level: f64| (level * cells as f64) as usize;
        let window = window.map(|[low, high]| (cell_of(low), cell_of(high).min(cells.max(1) - 1)));
        let swatch = |cell: usize| {
            let level = (cell as f64 + 0.5) / cells as f64;
            let symbol = match window {
                Some((first, _)) if cell == first => '[',
                Some((_, last)) if cell == last => ']',
                _ if self.colours == Colours::None => theme::shade(level),
                _ => ' ',
            };
            let ground = self.colour(level);
            Span::raw(symbol.to_string()).fg(theme::ink_on(ground)).bg(ground).bold()
        };
        [low].into_iter().chain((0..cells).map(swatch)).chain([high]).collect::<Line>().render(area, buffer);
    }
}

/// A warning, if this camera gives no frames.
pub fn staleness(app: &App, camera: &str) -> Option<String> {
    let camera = app.status.devices.iter().find(|device| device.name == camera)?;
    let age = camera.age_s.map(|age_s| format!(" {}", text::duration(age_s))).unwrap_or_default();
    (camera.state != DeviceState::Ready).then(|| format!("STALE{age}"))
}
