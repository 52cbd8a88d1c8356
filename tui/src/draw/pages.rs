//! Where the panels go on each page.

use layerloop_api::View;
use ratatui::buffer::Buffer;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::text::Line;

use super::{alarms, build, cooling, devices, log, parts};
use crate::app::App;

/// A picture in fewer rows than this says nothing.
const LEAST_VIEW_HEIGHT: u16 = 7;

pub fn overview(app: &App, area: Rect, buffer: &mut Buffer) {
    let cards_height = if area.height >= 28 { 6 } else { 5 };
    let alarms_height = alarms::height(app, area.width, (area.height / 4).max(8));
    let rest = area.height.saturating_sub(cards_height + alarms_height);
    let devices_height = devices::height(app, area.width / 2).min(rest / 2);
    let bottom_height = match (rest / 4).clamp(4, 12).max(devices_height) {
        wanted if rest >= wanted + LEAST_VIEW_HEIGHT => wanted,
        _ => rest,
    };
    let rows = [Length(alarms_height), Length(cards_height), Fill(1), Length(bottom_height)];
    let [alarm_band, cards, process, bottom] = area.layout(&Layout::vertical(rows));
    let halves = Layout::horizontal([Length(area.width / 2), Fill(1)]);

    alarms::draw(app, alarm_band, buffer);
    let [left, right] = cards.layout(&halves);
    build::next_layer(app, left, buffer);
    build::progress(app, right, buffer);
    match app.view() {
        _ if process.is_empty() => {}
        Some(View::Cooling(view)) => cooling::draw(app, view, process.layout(&halves), buffer),
        None => {
            let why = if app.views_unreadable {
                "The daemon's pictures were not understood. Is it the same release as this console?"
            } else {
                "No loop has anything to show."
            };
            let inside = parts::panel("Process", Line::default(), process, buffer);
            parts::placeholder(why, inside, buffer);
        }
    }
    let [left, right] = bottom.layout(&halves);
    devices::draw(app, left, buffer);
    log::brief(app, right, buffer);
}

pub fn log(app: &App, area: Rect, buffer: &mut Buffer) {
    let alarms_height = alarms::height(app, area.width, area.height.saturating_sub(5));
    let [alarm_band, rest] = area.layout(&Layout::vertical([Length(alarms_height), Fill(1)]));
    alarms::draw(app, alarm_band, buffer);
    log::full(app, rest, buffer);
}
