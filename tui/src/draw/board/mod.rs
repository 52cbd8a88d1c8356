//! The view that any loop can fill with maps, charts and gauges.

mod chart;
mod gauges;
mod layout;
mod map;

use layerloop_api::{Board, Panel};
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::text::Line;

use super::parts;
use crate::app::App;

pub fn draw(app: &App, board: &Board, area: Rect, buffer: &mut Buffer) {
    if board.panels.is_empty() {
        let inside = parts::panel(&board.title, Line::default(), area, buffer);
        return parts::placeholder("Nothing to show yet.", inside, buffer);
    }
    for (panel, area) in layout::arrange(&board.panels, area) {
        let title = |own: &str| if own.is_empty() { board.title.clone() } else { own.into() };
        match panel {
            Panel::Map(one) => map::draw(app, one, &title(&one.title), area, buffer),
            Panel::Chart(one) => chart::draw(app, one, &title(&one.title), area, buffer),
            Panel::Gauges(one) => gauges::draw(one, &title(&one.title), area, buffer),
        }
    }
}

pub fn panels_shown(board: &Board, area: Rect) -> usize {
    layout::arrange(&board.panels, area).len()
}

/// `value` with as many decimals as tell apart values that are `step` from each other.
fn stepped(value: f64, step: f64) -> String {
    let decimals = (-(step.log10() + 1e-6).floor()).clamp(0.0, 16.0) as usize;
    match value.abs() {
        size if size < 1e-3 * step => "0".into(),
        size if size >= 1e7 || (size < 1e-3 && decimals > 4) => format!("{value:.1e}"),
        _ => format!("{value:.decimals$}"),
    }
}
