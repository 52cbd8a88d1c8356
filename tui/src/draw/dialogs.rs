//! The boxes in front of the page: questions, the job picker, help and notices.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::Stylize;
use ratatui::text::{Line, Span};

use super::parts::{self, POPUP_SURROUND, badge, muted, popup, strong};
use super::{interrupted, questions};
use crate::app::App;
use crate::bindings::{Action, BINDINGS};
use crate::dialog::{Dialog, Notice};
use crate::page::Page;
use crate::picker::Picker;
use crate::{process, text, theme};

const TEXT_WIDTH: u16 = 64;
const HELP_WIDTH: u16 = 70;
const PICKER_ROWS: usize = 12;

pub fn draw(app: &App, area: Rect, buffer: &mut Buffer) {
    let width = TEXT_WIDTH.min(area.width.saturating_sub(POPUP_SURROUND));
    match (&app.dialog, app.notices.front()) {
        (Some(Dialog::Confirm(command, _)), _) => questions::draw(app, command, width, area, buffer),
        (Some(Dialog::Recover(form, _)), _) => interrupted::form(app, form, area, buffer),
        (Some(Dialog::Picker(picker)), _) => {
            popup("Choose a job", theme::ACCENT, picker_rows(picker, width), area, buffer);
        }
        (Some(Dialog::Help), _) => popup("Help", theme::ACCENT, help_rows(app), area, buffer),
        (None, Some(first)) => notice(first, area, buffer),
        (None, None) => {}
    }
}

fn picker_rows(picker: &Picker, width: u16) -> Vec<Line<'static>> {
    let room = usize::from(width);
    let choices = picker.choices();
    let source = match &picker.folder {
        None => muted("asking the daemon…"),
        Some(Ok(folder)) => muted(&text::fit_end(&folder.display().to_string(), room.saturating_sub(12))),
        Some(Err(reason)) => text::fit(reason, room.saturating_sub(12)).fg(theme::CAUTION),
    };
    let count = format!("{} of {}", choices.len().min(picker.selected + 1), choices.len());
    let typed = text::fit_end(&picker.typed, room.saturating_sub(17));
    let mut rows = vec![
        parts::spread(vec![source], vec![muted(&count)], width),
        vec![muted("Filter or path: "), strong(&typed, theme::TEXT), "▏".fg(theme::ACCENT)].into(),
        Line::default(),
    ];
    let first = (picker.selected + 1).saturating_sub(PICKER_ROWS);
    for (index, choice) in choices.iter().enumerate().skip(first).take(PICKER_ROWS) {
        let is_selected = index == picker.selected;
        let name = text::fit_end(&choice.name, room.saturating_sub(14));
        let size = choice.bytes.map_or("typed path".into(), text::file_size);
        let left = vec![Span::raw(if is_selected { "> " } else { "  " }), name.into()];
        let row = parts::spread(left, vec![format!("{size} ").into()], width);
        rows.push(if is_selected { row.style(theme::badge(theme::ACCENT)) } else { row });
    }
    if choices.is_empty() && picker.folder.is_some() {
        rows.push(muted("  No jobs are listed. Type a file's path.").into());
    }
    // A fixed height keeps the box still while the list narrows.
    rows.resize(3 + PICKER_ROWS, Line::default());
    rows
}

fn help_rows(app: &App) -> Vec<Line<'static>> {
    let row =
        |key: &str, help: &'static str| vec![strong(&format!("{key:9}"), theme::ACCENT), help.into()].into();
    let mut rows = vec![
        row("1-5 Tab", "turn to a page; Esc returns to the overview"),
        row("↑ ↓", "scroll; in the history, ← → choose the builds or the log"),
    ];
    for binding in &BINDINGS {
        let ends_demo = binding.action == Action::Quit && app.owns_daemon;
        let help = if ends_demo { "end the demo and its simulated build" } else { binding.help };
        rows.push(row(&binding.key.to_string(), help));
    }
    let view = process::shown(app).and_then(|shown| shown.view);
    if let (Page::Overview | Page::Process, Some(view)) = (app.page, view) {
        rows.push(Line::default());
        rows.extend(parts::labelled(
            Span::default(),
            process::help(view),
            theme::MUTED.into(),
            HELP_WIDTH,
            5,
        ));
    }
    rows
}

fn notice(notice: &Notice, area: Rect, buffer: &mut Buffer) {
    let colour = if notice.is_problem { theme::DANGER } else { theme::ACCENT };
    // A note may be a table, which must not wrap sooner than it has to.
    let widest = if notice.is_problem { TEXT_WIDTH } else { u16::MAX };
    let width = widest.min(area.width.saturating_sub(POPUP_SURROUND));
    let wrapped = notice.text.trim_end().lines().flat_map(|line| text::wrap(line, width.into()));
    let mut rows: Vec<Line> = wrapped.map(Line::from).collect();
    let room = usize::from(area.height.saturating_sub(4));
    if rows.len() > room {
        rows.truncate(room.saturating_sub(1));
        rows.push(muted("… enlarge the terminal for the rest").into());
    }
    rows.extend([Line::default(), vec![badge("Enter", colour), muted(" close")].into()]);
    popup(&notice.title, colour, rows, area, buffer);
}
