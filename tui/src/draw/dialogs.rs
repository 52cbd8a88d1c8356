//! The boxes in front of the page: questions, the job picker, help and notices.

use std::path::Path;

use layerloop_api::Command;
use ratatui::buffer::Buffer;
use ratatui::layout::{Constraint, Margin, Rect};
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::{Line, Span};
use ratatui::widgets::{Clear, Widget};

use super::parts::{self, badge, muted, strong};
use crate::app::{App, Dialog, Notice};
use crate::keys::{Action, BINDINGS};
use crate::picker::Picker;
use crate::{text, theme};

const TEXT_WIDTH: u16 = 64;
/// The frame and the padding on both sides.
const SURROUND: u16 = 6;
const PICKER_ROWS: usize = 12;

const PICTURE_HELP: [&str; 5] = [
    "Dots on the thermal image are the toolpath; × is hidden from the",
    "camera, and [ ] on the scale is the window. Without colour: + is too",
    "hot, o in the window, - too cold. A cooling curve is solid where it",
    "was read and dotted where it is forecast, inside its interval;",
    "◆ is where the next bead lands.",
];

pub fn draw(app: &App, area: Rect, buffer: &mut Buffer) {
    let width = TEXT_WIDTH.min(area.width.saturating_sub(SURROUND));
    match (&app.dialog, app.notices.front()) {
        (Some(Dialog::Confirm(asked)), _) => confirmation(app, &asked.command, width, area, buffer),
        (Some(Dialog::Picker(picker)), _) => {
            popup("Choose a job", theme::ACCENT, picker_rows(picker, width), area, buffer);
        }
        (Some(Dialog::Help), _) => popup("Help", theme::ACCENT, help_rows(app), area, buffer),
        (None, Some(first)) => notice(first, area, buffer),
        (None, None) => {}
    }
}

fn popup(title: &str, colour: Color, rows: Vec<Line>, within: Rect, buffer: &mut Buffer) {
    let widest = rows.iter().map(Line::width).chain([title.len()]).max().unwrap_or(0);
    let width = u16::try_from(widest).unwrap_or(u16::MAX).saturating_add(SURROUND);
    let height = parts::height_of(&rows).saturating_add(4);
    let area = within.centered(Constraint::Length(width), Constraint::Length(height));
    Clear.render(area, buffer);
    buffer.set_style(area, Style::new().fg(theme::TEXT).bg(theme::RAISED));
    let inside = parts::framed(title, Line::default(), Some(colour), area, buffer);
    parts::lines(rows, inside.inner(Margin::new(1, u16::from(area.height == height))), buffer);
}

fn confirmation(app: &App, command: &Command, width: u16, area: Rect, buffer: &mut Buffer) {
    let machine = text::fit(&app.status.machine, 32);
    let running = match app.running_build() {
        Some(build) => {
            format!(
                "{}, at layer {} of {}",
                text::file_name(Path::new(&build.job)),
                build.layer,
                build.layers
            )
        }
        None => "The build that is starting".into(),
    };
    let (title, colour, subject, consequence, verb) = match command {
        Command::Start { .. } => (
            format!("Start a build on {machine}?"),
            theme::CAUTION,
            app.next_job().unwrap_or_default().display().to_string(),
            "The job is checked, and then the machine heats and moves. Make sure that the bed is clear and \
             that nobody is within its reach.",
            "start",
        ),
        Command::EmergencyStop => (
            format!("Emergency stop on {machine}?"),
            theme::DANGER,
            running,
            "The printer halts at once, where it is, and then needs a reset. The build cannot be resumed.",
            "stop now",
        ),
        _ => (
            format!("Abort the build on {machine}?"),
            theme::DANGER,
            running,
            "The head lifts and the heaters go off. The build cannot be resumed.",
            "abort",
        ),
    };
    let mut rows =
        vec![Line::from(strong(&text::fit_end(&subject, width.into()), theme::TEXT)), Line::default()];
    rows.extend(text::wrap(consequence, width.into()).into_iter().map(Line::from));
    rows.push(Line::default());
    rows.push(
        vec![badge("y", colour), strong(&format!(" {verb}"), colour), muted("    any other key cancels")]
            .into(),
    );
    popup(&title, colour, rows, area, buffer);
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
    let mut rows = Vec::new();
    for binding in &BINDINGS {
        let ends_demo = binding.action == Action::Quit && app.owns_daemon;
        let help = if ends_demo { "end the demo and its simulated build" } else { binding.help };
        rows.push(vec![strong(&format!("{:5}", binding.key.to_string()), theme::ACCENT), help.into()].into());
    }
    rows.push(Line::default());
    rows.extend(PICTURE_HELP.map(|row| Line::from(muted(row))));
    rows
}

fn notice(notice: &Notice, area: Rect, buffer: &mut Buffer) {
    let colour = if notice.is_problem { theme::DANGER } else { theme::ACCENT };
    // A note may be a table, which must not wrap sooner than it has to.
    let widest = if notice.is_problem { TEXT_WIDTH } else { u16::MAX };
    let width = widest.min(area.width.saturating_sub(SURROUND));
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
