//! The log, newest at the bottom.

use layerloop_api::{DeviceState, Event, EventKind};
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::Color;
use ratatui::text::Line;

use super::{alarms, history, parts};
use crate::app::App;
use crate::theme;

/// One line for each of the newest events.
pub fn brief(app: &App, area: Rect, buffer: &mut Buffer) {
    draw(app, "Log", 1, area, buffer);
}

/// Events in their whole length, from where the user has scrolled to.
pub fn full(app: &App, title: &str, area: Rect, buffer: &mut Buffer) {
    draw(app, title, area.height.saturating_sub(2).into(), area, buffer);
}

fn draw(app: &App, title: &str, rows_each: usize, area: Rect, buffer: &mut Buffer) {
    let scroll = app.log.newer;
    let aside = match scroll {
        _ if app.log.unreadable => parts::strong(" new events not understood ", theme::CAUTION).into(),
        1.. => parts::aside(&format!("{scroll} newer: End")),
        0 => Line::default(),
    };
    let inside = parts::panel(title, aside, area, buffer);
    let describe = |event: &Event| {
        let time = parts::muted(&format!("{} ", app.calendar().moment(event.time)));
        parts::labelled(time, &event.kind.to_string(), colour(&event.kind).into(), inside.width, rows_each)
    };
    let newest_first =
        app.log.events.iter().rev().skip(scroll).flat_map(|event| describe(event).into_iter().rev());
    let mut rows: Vec<Line> = newest_first.take(inside.height.into()).collect();
    rows.reverse();
    parts::lines(rows, inside, buffer);
}

fn colour(kind: &EventKind) -> Color {
    match kind {
        EventKind::AlarmRaised(alarm) => alarms::colour(alarm),
        EventKind::AlarmCleared(_) => theme::GOOD,
        EventKind::BuildFinished { outcome, .. } => history::outcome_colour(*outcome),
        EventKind::BuildInterrupted { .. } | EventKind::DeviceChanged { state: DeviceState::Fault, .. } => {
            theme::DANGER
        }
        EventKind::EventsLost { .. }
        | EventKind::BuildPaused { .. }
        | EventKind::DeviceChanged { state: DeviceState::Stale, .. } => theme::CAUTION,
        _ => theme::TEXT,
    }
}
