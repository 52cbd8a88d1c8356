//! Alarms, most urgent first: what is wrong, what was done, and what to check.

use layerloop_api::{Alarm, AlarmState, Priority};
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::{Color, Style};
use ratatui::text::Line;

use super::parts::{self, labelled, muted, strong};
use crate::app::{App, Page};
use crate::theme;

/// The height, up to `most`, that shows as many whole alarms as fit.
pub fn height(app: &App, width: u16, most: u16) -> u16 {
    let mut height = 0;
    for alarm in &app.status.alarms {
        let rows = parts::height_of(&describe(app, alarm, width.saturating_sub(4), usize::MAX));
        match rows.saturating_add(height.max(2)) {
            taller if taller <= most => height = taller,
            _ if height == 0 => return most,
            _ => break,
        }
    }
    height
}

pub fn draw(app: &App, area: Rect, buffer: &mut Buffer) {
    let alarms = &app.status.alarms;
    let Some(first) = alarms.first() else { return };
    let (width, room) = (area.width.saturating_sub(4), usize::from(area.height.saturating_sub(2)));
    let mut rows = describe(app, first, width, usize::MAX);
    let is_cut = rows.len() > room;
    if is_cut {
        rows = describe(app, first, width, (room / 3).max(1));
    }
    let mut unseen = alarms.len() - 1;
    for alarm in alarms.iter().skip(1) {
        let more = describe(app, alarm, width, usize::MAX);
        if rows.len() + more.len() > room {
            break;
        }
        rows.extend(more);
        unseen -= 1;
    }
    let aside = match (unseen, app.page) {
        (0, Page::Overview) if is_cut => parts::aside("Tab shows it all"),
        (0, _) => Line::default(),
        (_, Page::Overview) => strong(&format!(" {unseen} more: Tab "), theme::TEXT).into(),
        (_, Page::Log) => strong(&format!(" {unseen} more: enlarge the terminal "), theme::TEXT).into(),
    };
    let title = if alarms.len() == 1 { "Alarm".into() } else { format!("{} alarms", alarms.len()) };
    let urgent = alarms.iter().find(|alarm| alarm.state == AlarmState::Active).map(colour);
    let inside = parts::framed(&title, aside, urgent, area, buffer);
    parts::lines(rows, inside, buffer);
}

pub fn colour(alarm: &Alarm) -> Color {
    match alarm.priority {
        Priority::Low => theme::ACCENT,
        Priority::High => theme::CAUTION,
        Priority::Critical => theme::DANGER,
    }
}

/// Each of the alarm's three statements takes at most `rows` lines.
fn describe(app: &App, alarm: &Alarm, width: u16, rows: usize) -> Vec<Line<'static>> {
    let priority = match alarm.priority {
        Priority::Low => "LOW",
        Priority::High => "HIGH",
        Priority::Critical => "CRITICAL",
    };
    let is_active = alarm.state == AlarmState::Active;
    let device = alarm.device.as_ref().map(|device| format!("{device}, ")).unwrap_or_default();
    let acknowledged = if is_active { "" } else { ", acknowledged" };
    let headline =
        format!("{} ({device}{}{acknowledged})", alarm.message, parts::moment(app, alarm.raised_at));
    let style = if is_active { Style::new().fg(colour(alarm)).bold() } else { Style::new() };
    let mut lines = labelled(strong(&format!("{priority:9}"), colour(alarm)), &headline, style, width, rows);
    lines.extend(labelled(muted("  done   "), &alarm.action, Style::new(), width, rows));
    lines.extend(labelled(muted("  check  "), &alarm.check, Style::new(), width, rows));
    lines
}
