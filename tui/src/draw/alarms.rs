//! Alarms, most urgent first: what is wrong, what was done, and what to check.

use layerloop_api::{Alarm, AlarmState, Priority};
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::{Color, Style};
use ratatui::text::Line;

use super::parts::{self, labelled, muted, strong};
use crate::app::App;
use crate::text::{self, Calendar};
use crate::theme;

/// The height of the overview's band in `area`. The most urgent alarm may take all but `spared` rows to show
/// whole; the others get a modest share.
pub fn height(app: &App, area: Rect, spared: u16) -> u16 {
    let (most, share) = (area.height.saturating_sub(spared), (area.height / 4).max(8));
    let mut height = 0;
    for alarm in &app.status.alarms {
        let rows = brief(app.calendar(), alarm, parts::inner_width(area.width), usize::MAX);
        match parts::height_of(&rows).saturating_add(height.max(2)) {
            taller if height == 0 || taller <= share => height = taller,
            _ => break,
        }
    }
    height.min(most)
}

pub fn band(app: &App, area: Rect, buffer: &mut Buffer) {
    let alarms = &app.status.alarms;
    let Some(first) = alarms.first() else { return };
    let room = usize::from(area.height.saturating_sub(2));
    let describe = |alarm, rows| brief(app.calendar(), alarm, parts::inner_width(area.width), rows);
    let mut rows = describe(first, usize::MAX);
    let is_cut = rows.len() > room;
    if is_cut {
        rows = describe(first, (room / 3).max(1));
    }
    let mut unseen = alarms.len() - 1;
    for more in alarms.iter().skip(1).map(|alarm| describe(alarm, usize::MAX)) {
        if rows.len() + more.len() > room {
            break;
        }
        rows.extend(more);
        unseen -= 1;
    }
    let aside = match unseen {
        0 if is_cut => parts::aside("page 3 has it all"),
        0 => Line::default(),
        _ => strong(&format!(" {unseen} more on page 3 "), theme::TEXT).into(),
    };
    let title = if alarms.len() == 1 { "Alarm" } else { "Alarms" };
    let inside = parts::framed(title, aside, urgency(alarms), area, buffer);
    parts::lines(rows, inside, buffer);
}

pub fn page(app: &App, area: Rect, buffer: &mut Buffer) {
    let (calendar, width) = (app.calendar(), parts::inner_width(area.width));
    let mut rows = in_full(calendar, &app.status.alarms, width);
    if rows.is_empty() {
        rows.extend([strong("No alarm stands.", theme::GOOD).into(), Line::default()]);
    }
    if !app.log.cleared.is_empty() {
        rows.push(strong("Recently cleared", theme::TEXT).into());
    }
    for (cleared_at, alarm) in &app.log.cleared {
        rows.extend(labelled(muted(&priority(alarm)), &alarm.message, Style::new(), width, 3));
        let facts = format!("cleared {} · {}", calendar.moment(*cleared_at), facts(calendar, alarm));
        rows.extend(labelled(muted(&" ".repeat(9)), &facts, theme::MUTED.into(), width, 3));
    }
    parts::scrolled("Alarms", rows, &app.scroll, area, buffer);
}

/// Every alarm with all that is known of it, and a blank line after each.
pub fn in_full(calendar: Calendar, alarms: &[Alarm], width: u16) -> Vec<Line<'static>> {
    let describe = |alarm: &Alarm| {
        let mut rows = statements(alarm, &alarm.message, width, usize::MAX);
        let state = match (alarm.state, alarm.latched) {
            (AlarmState::Active, true) => "active, latched until acknowledged",
            (AlarmState::Active, false) => "active",
            (AlarmState::Acknowledged, _) => "acknowledged",
            (AlarmState::Cleared, _) => "cleared",
        };
        let facts = format!("{state} · {}", facts(calendar, alarm));
        rows.extend(labelled(muted("  state  "), &facts, Style::new(), width, usize::MAX));
        rows.into_iter().chain([Line::default()])
    };
    alarms.iter().flat_map(describe).collect()
}

/// Each of the alarm's three statements takes at most `rows` lines.
pub fn brief(calendar: Calendar, alarm: &Alarm, width: u16, rows: usize) -> Vec<Line<'static>> {
    let device = alarm.device.as_ref().map(|device| format!("{device}, ")).unwrap_or_default();
    let acknowledged = if alarm.state == AlarmState::Active { "" } else { ", acknowledged" };
    let headline = format!("{} ({device}{}{acknowledged})", alarm.message, calendar.moment(alarm.raised_at));
    statements(alarm, &headline, width, rows)
}

pub fn count(alarms: &[Alarm]) -> String {
    match alarms.len() {
        0 => "no alarms".into(),
        1 => "1 alarm".into(),
        count => format!("{count} alarms"),
    }
}

/// The colour of the worst alarm that nobody has acknowledged.
pub fn urgency(alarms: &[Alarm]) -> Option<Color> {
    alarms.iter().find(|alarm| alarm.state == AlarmState::Active).map(colour)
}

pub fn colour(alarm: &Alarm) -> Color {
    match alarm.priority {
        Priority::Low => theme::ACCENT,
        Priority::High => theme::CAUTION,
        Priority::Critical => theme::DANGER,
    }
}

/// Padded to the width of the other labels.
pub fn priority(alarm: &Alarm) -> String {
    format!("{:9}", format!("{:?}", alarm.priority).to_uppercase())
}

fn statements(alarm: &Alarm, headline: &str, width: u16, rows: usize) -> Vec<Line<'static>> {
    let is_active = alarm.state == AlarmState::Active;
    let style = if is_active { Style::new().fg(colour(alarm)).bold() } else { Style::new() };
    let mut lines = labelled(strong(&priority(alarm), colour(alarm)), headline, style, width, rows);
    lines.extend(labelled(muted("  done   "), &alarm.action, Style::new(), width, rows));
    lines.extend(labelled(muted("  check  "), &alarm.check, Style::new(), width, rows));
    lines
}

fn facts(calendar: Calendar, alarm: &Alarm) -> String {
    let reading = alarm.reading.as_ref().map(|reading| text::measurement(&reading.name, reading.value));
    let facts = [
        Some(format!("raised {}", calendar.moment(alarm.raised_at))),
        alarm.device.as_ref().map(|device| format!("device {device}")),
        reading.map(|(name, value)| format!("{name} {value}")),
        alarm.detected_after_s.map(|after_s| format!("detected after {}", text::duration(after_s))),
        (alarm.repeats > 0).then(|| format!("came back {} ×", alarm.repeats)),
    ];
    facts.into_iter().flatten().collect::<Vec<_>>().join(" · ")
}
