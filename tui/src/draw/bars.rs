//! The lines that every page shares: the header, the tabs, the warning of old data, and the keys.

use layerloop_api::{DeviceState, Mode, State};
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::{Color, Style};
use ratatui::text::{Line, Span};
use ratatui::widgets::Widget;

use super::alarms;
use super::parts::{self, badge, muted, strong};
use crate::app::{App, command_name};
use crate::bindings::{Action, BINDINGS};
use crate::dialog::Dialog;
use crate::page::Page;
use crate::{text, theme};

/// From this width the header has room for the product's name and the time.
const WIDE: u16 = 100;

pub fn header(app: &App, area: Rect, buffer: &mut Buffer) {
    let status = &app.status;
    let mut left = vec![Span::raw(" ")];
    if area.width >= WIDE || app.heard_at.is_none() {
        left.push(strong("layerloop  ", theme::ACCENT));
    }
    let mut right = Vec::new();
    if status.loops.iter().any(|one| one.mode == Mode::Advise) {
        right.extend([badge("ADVISE", theme::CAUTION), " ".into()]);
    }
    if status.simulated {
        let rate = status.clock_rate;
        let rate = if rate < 10.0 && rate.fract() > 0.0 { format!("{rate:.1}") } else { text::number(rate) };
        right.extend([badge(&format!("SIMULATED ×{rate}"), theme::SIMULATED), " ".into()]);
    }
    if app.heard_at.is_some() {
        if area.width >= WIDE {
            right.push(muted(&format!(" {} ", app.calendar().format(status.time, "%H:%M:%S"))));
        }
        let (state, colour, detail) = condition(app);
        let machine = text::fit(&status.machine, usize::from(area.width / 4));
        left.extend([strong(&machine, theme::TEXT), "  ".into(), badge(&state, colour), " ".into()]);
        let used: usize = left.iter().chain(&right).map(Span::width).sum();
        left.push(text::fit(&detail, usize::from(area.width).saturating_sub(used + 1)).into());
    }
    buffer.set_style(area, Style::new().bg(theme::RAISED));
    parts::spread(left, right, area.width).render(area, buffer);
}

/// The state's name, its colour and its detail.
fn condition(app: &App) -> (String, Color, String) {
    let state = app.status.state;
    if !app.is_live() {
        return ("NO CONTACT".into(), theme::DANGER, format!("last seen {state}"));
    }
    if app.is_checking_job() && !state.is_building() {
        return ("CHECKING".into(), theme::ACCENT, "checking the job…".into());
    }
    let detail = match app.pending.last() {
        Some(command) => format!("{} sent…", command_name(command).to_lowercase()),
        None => app.status.detail.clone().unwrap_or_default(),
    };
    (state.to_string().to_uppercase(), state_colour(state), detail)
}

pub fn state_colour(state: State) -> Color {
    match state {
        State::Idle | State::Offline => theme::MUTED,
        State::Printing | State::Running | State::Finished => theme::GOOD,
        State::Starting | State::Holding => theme::ACCENT,
        State::Paused | State::Stopping | State::Aborted => theme::CAUTION,
        State::Failed | State::Interrupted => theme::DANGER,
    }
}

/// A page with trouble on it has a `!`, so that it shows from every other page.
pub fn tabs(app: &App, area: Rect, buffer: &mut Buffer) {
    let status = &app.status;
    let is_failing =
        status.devices.iter().any(|device| matches!(device.state, DeviceState::Stale | DeviceState::Fault))
            || status.telemetry.as_ref().is_some_and(|broker| !broker.connected);
    let urgency = alarms::urgency(&status.alarms);
    let tab = |page: Page| {
        let trouble = match page {
            Page::Alarms => urgency,
            Page::Devices => is_failing.then_some(theme::CAUTION),
            _ => None,
        };
        let name = format!("{} {page:?}{}", page as usize + 1, if trouble.is_some() { "!" } else { "" });
        match trouble {
            _ if page == app.page => Span::styled(format!("[{name}]"), theme::badge(theme::ACCENT)),
            Some(colour) => strong(&format!(" {name} "), colour),
            None => muted(&format!(" {name} ")),
        }
    };
    let count = alarms::count(&status.alarms);
    let count = match urgency {
        _ if !app.is_live() => Span::default(),
        Some(colour) => badge(&count, colour),
        None => Span::styled(
            format!("{count} "),
            if status.alarms.is_empty() { theme::GOOD } else { theme::CAUTION },
        ),
    };
    let left = [" ".into()].into_iter().chain(Page::ALL.map(tab)).collect();
    parts::spread(left, vec![count, " ".into()], area.width).render(area, buffer);
}

/// Why everything below it is old.
pub fn banner(rows: [&str; 2], area: Rect, buffer: &mut Buffer) {
    buffer.set_style(area, theme::badge(theme::DANGER));
    parts::lines(
        rows.map(|row| text::fit(&format!(" {row}"), area.width.into()).into()).into(),
        area,
        buffer,
    );
}

pub fn footer(app: &App, area: Rect, buffer: &mut Buffer) {
    let keys = BINDINGS.each_ref().map(|binding| binding.key.to_string());
    let shown = match app.dialog {
        Some(Dialog::Confirm(..)) => vec![("y", "confirm"), ("Esc", "cancel")],
        Some(Dialog::Recover(..)) => {
            vec![("↑↓", "select"), ("Space", "change"), ("y", "resume"), ("Esc", "cancel")]
        }
        Some(Dialog::Picker(_)) => vec![("↑↓", "select"), ("Enter", "choose"), ("Esc", "cancel")],
        Some(Dialog::Help) => vec![("Esc", "close")],
        None => page_hints(app, &keys),
    };
    hints(shown, area, buffer);
}

/// Keys, each with what it does.
pub fn hints(mut hints: Vec<(&str, &str)>, area: Rect, buffer: &mut Buffer) {
    let line = |hints: &[(&str, &str)]| -> Line {
        let spans = |(key, label): &(&str, &str)| {
            let colour = if *key == "e" { theme::DANGER } else { theme::ACCENT };
            [strong(&format!(" {key}"), colour), Span::raw(format!(" {label} "))]
        };
        hints.iter().flat_map(spans).collect()
    };
    // Help and quit come last and always stay; the least urgent keys stand just before them.
    while hints.len() > 2 && line(&hints).width() > area.width.into() {
        hints.remove(hints.len() - 3);
    }
    buffer.set_style(area, Style::new().bg(theme::RAISED));
    line(&hints).render(area, buffer);
}

fn page_hints<'a>(app: &App, keys: &'a [String]) -> Vec<(&'a str, &'static str)> {
    let mut hints = Vec::new();
    if !app.notices.is_empty() {
        hints.push(("Enter", "dismiss"));
    }
    for (binding, key) in BINDINGS.iter().zip(keys).filter(|(binding, _)| binding.action.applies(app)) {
        if binding.action == Action::Help && app.page == Page::History {
            hints.push(("←→", if app.in_log { "builds" } else { "log" }));
        }
        let label = match binding.action {
            Action::Abort if app.interrupted_build().is_some() => "close",
            Action::Abort if app.running_build().is_some_and(|build| build.layers == 0) => "end",
            Action::Metrics if app.metrics_only => "picture",
            Action::Quit if app.owns_daemon => "end demo",
            _ => binding.label,
        };
        hints.push((key, label));
    }
    hints
}
