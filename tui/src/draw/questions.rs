//! The questions that `y` answers: what each is about, and what it will do.

use layerloop_api::{BuildStatus, Command};
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::text::Line;

use super::parts::{self, badge, muted, strong};
use crate::app::App;
use crate::{text, theme};

const NO_JOB: &str = "The loops alone, with no job";
const LOOPS_TAKE_OVER: &str =
    "The loops take control of their outputs, and the machine may heat. Make sure that it is ready.";

pub fn draw(app: &App, command: &Command, width: u16, area: Rect, buffer: &mut Buffer) {
    let interrupted = app.interrupted_build();
    let build = app.running_build().or(interrupted);
    let has_job = build.is_none_or(|build| build.layers > 0);
    let mut subject = build.map_or("The build that is starting".into(), name);
    let (question, verb, consequence) = match command {
        Command::Start { .. } => {
            let job = app.next_job();
            subject = job.as_ref().map_or(NO_JOB.into(), |job| job.display().to_string());
            let moves = "The job is checked, and then the machine heats and moves. Make sure that the bed is \
                         clear and that nobody is within its reach.";
            ("Start a build", "start", if job.is_some() { moves } else { LOOPS_TAKE_OVER })
        }
        Command::Recover(_) if interrupted.is_some_and(|build| build.layers > 0) => (
            "Resume the build",
            "resume",
            "A layer that is waiting starts at once. Make sure that nobody is within the machine's reach.",
        ),
        Command::Recover(_) => ("Resume the build", "resume", LOOPS_TAKE_OVER),
        Command::EmergencyStop => (
            "Emergency stop",
            "stop now",
            if app.has_beam() {
                "No further layer is handed over. This does not stop the beam: use the machine's own stop."
            } else if app.has_printer() {
                "The printer halts at once, where it is, and then needs a reset. The build cannot be resumed."
            } else {
                "The outputs go to their safe state at once. Nothing starts until the alarm is acknowledged."
            },
        ),
        Command::Close => (
            "Close the interrupted build",
            "close it",
            "Nothing moves. Its record is kept, and it can never be resumed.",
        ),
        _ if app.has_beam() => (
            "Abort the build",
            "abort",
            "No further layer is handed over. Those in the spool stay there. The build cannot be resumed.",
        ),
        _ if has_job => (
            "Abort the build",
            "abort",
            "The head lifts and the heaters go off. The build cannot be resumed.",
        ),
        _ => ("End the build", "end it", "The outputs go to their safe state."),
    };
    let begins = matches!(command, Command::Start { .. } | Command::Recover(_));
    let colour = if begins { theme::CAUTION } else { theme::DANGER };
    let mut rows =
        vec![Line::from(strong(&text::fit_end(&subject, width.into()), theme::TEXT)), Line::default()];
    rows.extend(parts::paragraph(consequence, Style::new(), width));
    if let (Command::Start { .. }, Some(build)) = (command, interrupted) {
        let warning = format!("This closes the interrupted build for good: {}.", name(build));
        rows.push(Line::default());
        rows.extend(parts::paragraph(&warning, Style::new().fg(theme::DANGER).bold(), width));
    }
    let keys =
        vec![badge("y", colour), strong(&format!(" {verb}"), colour), muted("    any other key cancels")];
    rows.extend([Line::default(), keys.into()]);
    parts::popup(
        &format!("{question} on {}?", text::fit(&app.status.machine, 32)),
        colour,
        rows,
        area,
        buffer,
    );
}

fn name(build: &BuildStatus) -> String {
    match build.layers {
        0 => NO_JOB.into(),
        layers => {
            format!("{}, at layer {} of {layers}", text::fit(&text::job_name(&build.job), 40), build.layer)
        }
    }
}
