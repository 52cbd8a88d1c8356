//! Each device's state, with its heaters and outputs, and the age of its last frame or reply.

use layerloop_api::{DeviceKind, DeviceState, DeviceStatus, Status, TelemetryStatus};
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::Stylize;
use ratatui::text::{Line, Span};

use super::parts::{self, labelled, muted, strong};
use crate::app::App;
use crate::{text, theme};

const INDENT: &str = "  ";

/// The rows that the overview's panel needs without the details of healthy devices.
pub fn height(app: &App, width: u16) -> u16 {
    parts::height_of(&summary(&app.status.devices, parts::inner_width(width), false)).saturating_add(2)
}

pub fn brief(app: &App, area: Rect, buffer: &mut Buffer) {
    let inside = parts::panel("Devices", Line::default(), area, buffer);
    let mut shown = summary(&app.status.devices, inside.width, true);
    if shown.len() > inside.height.into() {
        shown = summary(&app.status.devices, inside.width, false);
    }
    parts::lines(shown, inside, buffer);
}

pub fn page(app: &App, area: Rect, buffer: &mut Buffer) {
    parts::scrolled(
        "Devices",
        in_full(&app.status, parts::inner_width(area.width)),
        &app.scroll,
        area,
        buffer,
    );
}

/// Every device, and the link to the broker.
pub fn in_full(status: &Status, width: u16) -> Vec<Line<'static>> {
    let mut rows = Vec::new();
    for device in troubled_first(&status.devices) {
        rows.push(headline(device, width));
        let mut detail = device.driver.clone();
        if !device.detail.is_empty() {
            detail += &format!(": {}", device.detail);
        }
        rows.extend(labelled(INDENT.into(), &detail, theme::MUTED.into(), width, usize::MAX));
        rows.extend(readings(device, width));
        if device.kind == DeviceKind::Camera {
            rows.push(vec![muted("  frames dropped "), device.dropped.to_string().into()].into());
        }
        rows.push(Line::default());
    }
    rows.extend(status.telemetry.iter().flat_map(|link| broker(link, width)));
    rows
}

fn broker(link: &TelemetryStatus, width: u16) -> Vec<Line<'static>> {
    let (mark, state, colour) = if link.connected {
        ("● ", "connected", theme::GOOD)
    } else {
        ("× ", "NOT CONNECTED", theme::CAUTION)
    };
    let mut rows = vec![vec![mark.fg(colour), strong("MQTT broker ", theme::TEXT), state.fg(colour)].into()];
    rows.extend(labelled(INDENT.into(), &link.detail, theme::MUTED.into(), width, usize::MAX));
    rows.push(vec![muted("  events waiting for it "), link.waiting.to_string().into()].into());
    rows
}

fn troubled_first(devices: &[DeviceStatus]) -> Vec<&DeviceStatus> {
    let mut devices: Vec<&DeviceStatus> = devices.iter().collect();
    // Where not all fit, those in trouble must be the ones that show.
    devices.sort_by_key(|device| device.state == DeviceState::Ready);
    devices
}

pub fn summary(devices: &[DeviceStatus], width: u16, with_details: bool) -> Vec<Line<'static>> {
    let mut rows = Vec::new();
    for device in troubled_first(devices) {
        rows.push(headline(device, width));
        if (with_details || device.state != DeviceState::Ready) && !device.detail.is_empty() {
            let detail = format!("{}: {}", device.driver, device.detail);
            let lines = if with_details { 2 } else { 1 };
            rows.extend(labelled(INDENT.into(), &detail, theme::MUTED.into(), width, lines));
        }
        rows.extend(readings(device, width));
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
        DeviceKind::Dac | DeviceKind::Beam => "write",
        DeviceKind::Signals => "sample",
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

/// Heaters as actual/target, and what was last written to each output.
fn readings(device: &DeviceStatus, width: u16) -> Vec<Line<'static>> {
    let entry = |name: &str, value: String, unit: &str| {
        let value = if device.state == DeviceState::Ready { value.into() } else { muted(&value) };
        [muted(&format!("{INDENT}{} ", text::fit(name, 16))), value, muted(unit)]
    };
    let heaters = device.heaters.iter().map(|heater| {
        let target = heater.target_c.filter(|target_c| *target_c > 0.0);
        let target = target.map(|target_c| format!("/{}", text::number(target_c))).unwrap_or_default();
        let off = if heater.target_c == Some(0.0) { " off" } else { "" };
        entry(&heater.name, text::number(heater.actual_c), &format!("{target} °C{off}"))
    });
    let outputs = device.outputs.iter();
    let outputs =
        outputs.map(|output| entry(&format!("out {}:", output.channel), text::figure(output.value_v), " V"));
    let signals = device.signals.iter().map(|signal| entry(&signal.name, text::figure(signal.value), ""));
    parts::flow(heaters.chain(outputs).chain(signals), width)
}
