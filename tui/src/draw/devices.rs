//! Each device's state, with its heaters and the age of its last frame or reply.

use layerloop_api::{DeviceKind, DeviceState, DeviceStatus, Heater};
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::{Style, Stylize};
use ratatui::text::{Line, Span};

use super::parts::{self, muted, strong};
use crate::app::App;
use crate::{text, theme};

const INDENT: &str = "  ";

/// The rows that the panel needs without the details of healthy devices.
pub fn height(app: &App, width: u16) -> u16 {
    parts::height_of(&rows(app, width.saturating_sub(4), false)).saturating_add(2)
}

pub fn draw(app: &App, area: Rect, buffer: &mut Buffer) {
    let inside = parts::panel("Devices", Line::default(), area, buffer);
    let mut shown = rows(app, inside.width, true);
    if shown.len() > inside.height.into() {
        shown = rows(app, inside.width, false);
    }
    parts::lines(shown, inside, buffer);
}

fn rows(app: &App, width: u16, with_details: bool) -> Vec<Line<'static>> {
    let mut devices: Vec<&DeviceStatus> = app.status.devices.iter().collect();
    // Where not all fit, those in trouble must be the ones that show.
    devices.sort_by_key(|device| device.state == DeviceState::Ready);
    let mut rows = Vec::new();
    for device in devices {
        rows.push(headline(device, width));
        if (with_details || device.state != DeviceState::Ready) && !device.detail.is_empty() {
            let detail = format!("{}: {}", device.driver, device.detail);
            let lines = if with_details { 2 } else { 1 };
            rows.extend(parts::labelled(INDENT.into(), &detail, Style::new().fg(theme::MUTED), width, lines));
        }
        rows.extend(heaters(device, width));
    }
    rows
}

fn headline(device: &DeviceStatus, width: u16) -> Line<'static> {
    let (mark, state, colour) = match device.state {
        DeviceState::Connecting => ("○ ", "connecting", theme::MUTED),
        DeviceState::Ready => ("● ", "ready", theme::GOOD),
        DeviceState::Stale => ("▲ ", "STALE", theme::CAUTION),
        DeviceState::Fault => ("× ", "FAULT", theme::DANGER),
    };
    let last = match device.kind {
        DeviceKind::Printer => "reply",
        DeviceKind::Camera => "frame",
        DeviceKind::Dac => "write",
    };
    let name = text::fit(&device.name, usize::from(width / 3));
    let left = vec![mark.fg(colour), strong(&name, theme::TEXT), " ".into(), state.fg(colour)];
    let room = usize::from(width).saturating_sub(left.iter().map(Span::width).sum::<usize>() + 1);
    let mut age =
        device.age_s.map(|age_s| format!("{last} {} ago", text::duration(age_s))).unwrap_or_default();
    let with_dropped = format!("{} dropped · {age}", device.dropped);
    if device.dropped > 0 && with_dropped.len() <= room {
        age = with_dropped;
    }
    parts::spread(left, vec![muted(&text::fit(&age, room))], width)
}

/// As many heaters to a line as fit.
fn heaters(device: &DeviceStatus, width: u16) -> Vec<Line<'static>> {
    let mut rows: Vec<Line> = Vec::new();
    for heater in &device.heaters {
        let spans = heater_spans(heater, device.state == DeviceState::Ready);
        let needed: usize = spans.iter().map(Span::width).sum();
        match rows.last_mut() {
            Some(row) if row.width() + needed <= width.into() => row.extend(spans),
            _ => rows.push(spans.into_iter().collect()),
        }
    }
    rows
}

fn heater_spans(heater: &Heater, is_current: bool) -> [Span<'static>; 3] {
    let target = heater.target_c.filter(|target_c| *target_c > 0.0);
    let target = target.map(|target_c| format!("/{}", text::number(target_c))).unwrap_or_default();
    let actual = text::number(heater.actual_c);
    [
        muted(&format!("{INDENT}{} ", text::fit(&heater.name, 16))),
        if is_current { actual.into() } else { muted(&actual) },
        muted(&format!("{target} °C")),
    ]
}
