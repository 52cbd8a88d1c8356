//! The log, newest at the bottom.

use layerloop_api::{DeviceState, Event, EventKind, Outcome};
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::{Color, Stylize};
use ratatui::text::Line;

use super::{alarms, parts};
use crate::app::App;
use crate::theme;

/// One line for each of the newest events.
pub fn brief(app: &App, area: Rect, buffer: &mut Buffer) {
    draw(app, 0, 1, area, buffer);
}

/// Events in their whole length, from where the user has scrolled to.
pub fn full(app: &App, area: Rect, buffer: &mut Buffer) {
    draw(app, app.log_scroll, area.height.saturating_sub(2).into(), area, buffer);
}

fn draw(app: &App, scroll: usize, rows_each: usize, area: Rect, buffer: &mut Buffer) {
    let aside = match scroll {
        _ if app.log_unreadable => parts::strong(" new events not understood ", theme::CAUTION).into(),
        1.. => parts::aside(&format!("{scroll} newer: End")),
        0 if app.status.alarms.is_empty() && app.is_live() => " no alarms ".fg(theme::GOOD).into(),
        0 => Line::default(),
    };
    let inside = parts::panel("Log", aside, area, buffer);
    let describe = |event: &Event| {
        let time = parts::muted(&format!("{} ", parts::moment(app, event.time)));
        parts::labelled(time, &event.kind.to_string(), colour(&event.kind).into(), inside.width, rows_each)
    };
    let newest_first = app.log.iter().rev().skip(scroll).flat_map(|event| describe(event).into_iter().rev());
    let mut rows: Vec<Line> = newest_first.take(inside.height.into()).collect();
    rows.reverse();
    parts::lines(rows, inside, buffer);
}

fn colour(kind: &EventKind) -> Color {
    match kind {
        EventKind::AlarmRaised(alarm) => alarms::colour(alarm),
        EventKind::BuildFinished { outcome: Outcome::Completed, .. } | EventKind::AlarmCleared(_) => {
            theme::GOOD
        }
        EventKind::BuildFinished { outcome: Outcome::Failed, .. }
        | EventKind::DeviceChanged { state: DeviceState::Fault, .. } => theme::DANGER,
        EventKind::BuildFinished { .. }
        | EventKind::BuildPaused { .. }
        | EventKind::DeviceChanged { state: DeviceState::Stale, .. } => theme::CAUTION,
        _ => theme::TEXT,
    }
}
