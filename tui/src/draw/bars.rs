//! The lines that every page shares: the header, the warning of old data, and the keys.

use layerloop_api::{Mode, State};
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::{Color, Style};
use ratatui::text::{Line, Span};
use ratatui::widgets::Widget;

use super::parts::{self, badge, muted, strong};
use crate::app::{App, Dialog, Page, command_name};
use crate::keys::{Action, BINDINGS};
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
            right.push(muted(&format!(" {} ", parts::clock(app, status.time))));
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
    let colour = match state {
        State::Idle | State::Offline => theme::MUTED,
        State::Printing | State::Running | State::Finished => theme::GOOD,
        State::Starting | State::Holding => theme::ACCENT,
        State::Paused | State::Stopping | State::Aborted => theme::CAUTION,
        State::Failed | State::Interrupted => theme::DANGER,
    };
    let detail = match app.pending.last() {
        Some(command) => format!("{} sent…", command_name(command).to_lowercase()),
        None => app.status.detail.clone().unwrap_or_default(),
    };
    (state.to_string().to_uppercase(), colour, detail)
}

pub fn old_data(app: &App, area: Rect, buffer: &mut Buffer) {
    let age = text::duration(app.silence().unwrap_or_default().as_secs_f64());
    let reason = app.link_fault.as_deref().unwrap_or("the daemon is not answering");
    let rows = [&format!("OLD DATA from {age} ago. The machine may still be moving. Reconnecting…"), reason];
    buffer.set_style(area, theme::badge(theme::DANGER));
    parts::lines(
        rows.map(|row| text::fit(&format!(" {row}"), area.width.into()).into()).into(),
        area,
        buffer,
    );
}

pub fn footer(app: &App, area: Rect, buffer: &mut Buffer) {
    let fixed =
        |hints: &[(&str, &'static str)]| hints.iter().map(|(key, label)| ((*key).into(), *label)).collect();
    let mut hints: Vec<(String, &str)> = match app.dialog {
        Some(Dialog::Confirm(_)) => fixed(&[("y", "confirm"), ("Esc", "cancel")]),
        Some(Dialog::Picker(_)) => fixed(&[("↑↓", "select"), ("Enter", "choose"), ("Esc", "cancel")]),
        Some(Dialog::Help) => fixed(&[("Esc", "close")]),
        None => page_hints(app),
    };
    let line = |hints: &[(String, &str)]| -> Line {
        let spans = |(key, label): &(String, &str)| {
            let colour = if key == "e" { theme::DANGER } else { theme::ACCENT };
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

fn page_hints(app: &App) -> Vec<(String, &'static str)> {
    let mut hints = Vec::new();
    if !app.notices.is_empty() {
        hints.push(("Enter".into(), "close"));
    }
    for binding in BINDINGS.iter().filter(|binding| binding.action.applies(app)) {
        match binding.action {
            Action::NextPage if app.page == Page::Log => {
                hints.extend([(binding.key.to_string(), "overview"), ("↑↓".into(), "scroll")]);
            }
            Action::Quit if app.owns_daemon => hints.push((binding.key.to_string(), "end demo")),
            _ => hints.push((binding.key.to_string(), binding.label)),
        }
    }
    hints
}
