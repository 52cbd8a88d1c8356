//! A loop's latest measurements as a table. It serves every loop, with or without a view.

use std::collections::BTreeMap;

use layerloop_api::{DeviceKind, DeviceState, LoopStatus, Mode};
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::text::{Line, Span};
use unicode_width::UnicodeWidthStr;

use super::parts::{self, muted, strong};
use crate::app::App;
use crate::{text, theme};

const LONGEST_NAME: usize = 30;
const GUTTER: &str = "     ";

/// The height of the table if its columns take at least `column_height` entries each.
pub fn height(status: &LoopStatus, width: u16, column_height: usize) -> u16 {
    parts::height_of(&rows(status, parts::inner_width(width), column_height)).max(1).saturating_add(2)
}

pub fn draw(app: &App, status: &LoopStatus, area: Rect, buffer: &mut Buffer) {
    let mode = if status.mode == Mode::Advise { "advises only" } else { "controls" };
    let mut title = format!("Loop {} · {} · {mode}", status.name, status.kind);
    if app.views_unreadable {
        title += " · its pictures were not understood";
    }
    let rows = rows(status, parts::inner_width(area.width), area.height.saturating_sub(2).into());
    if rows.is_empty() {
        let inside = parts::panel(&title, Line::default(), area, buffer);
        return parts::placeholder("It has measured nothing yet.", inside, buffer);
    }
    // A loop keeps its last metrics when its frames stop. The status does not say which camera is whose.
    let mut cameras = app.status.devices.iter().filter(|device| device.kind == DeviceKind::Camera);
    let blind = cameras.find(|camera| camera.state != DeviceState::Ready);
    let warning = blind.map(|camera| format!("MAY BE OLD, no frames from {} · ", camera.name));
    parts::scrolled(&(warning.unwrap_or_default() + &title), rows, &app.scroll, area, buffer);
    if blind.is_some() {
        parts::fade(parts::split_top(area, 1).1, buffer);
    }
}

/// Fills `height` rows before it begins another column. Values of one name, such as a zone's temperature and
/// its voltage, share a line.
fn rows(status: &LoopStatus, width: u16, height: usize) -> Vec<Line<'static>> {
    let mut entries: BTreeMap<String, Vec<String>> = BTreeMap::new();
    for (name, value) in &status.metrics {
        let (words, value) = text::measurement(name, *value);
        entries.entry(words).or_default().push(value);
    }
    let name_width = entries.keys().map(|name| name.width()).max().unwrap_or(0).min(LONGEST_NAME);
    let values_width = entries.values().map(Vec::len).max().unwrap_or(0) * cell("").width();
    let columns = (usize::from(width) + GUTTER.len()) / (name_width + values_width + GUTTER.len());
    let count = entries.len().div_ceil(columns.max(1)).max(height).min(entries.len());
    let mut rows = vec![Line::default(); count];
    for (index, (name, values)) in entries.iter().enumerate() {
        let values: String = values.iter().map(|value| cell(value)).collect();
        rows[index % count].extend([
            muted(&text::column(name, name_width)),
            strong(&format!("{values:values_width$}"), theme::TEXT),
            Span::raw(GUTTER),
        ]);
    }
    rows
}

/// Figures end under one another, whatever their units.
fn cell(value: &str) -> String {
    let (figure, unit) = value.split_once(' ').unwrap_or((value, ""));
    format!(" {figure:>7} {unit:4}")
}
