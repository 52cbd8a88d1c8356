//! An interrupted build: where it stopped, and the form that resumes it.

use layerloop_api::{BrokenLayer, BuildStatus, Interruption};
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::{Style, Stylize};
use ratatui::text::{Line, Span};

use super::parts::{self, badge, labelled, muted, strong};
use crate::app::App;
use crate::bindings::Action;
use crate::recovery::{Field, RecoveryForm, was_reset};
use crate::{text, theme};

const FORM_WIDTH: u16 = 74;

pub fn height(app: &App, width: u16) -> u16 {
    parts::height_of(&summary(app, parts::inner_width(width))).saturating_add(2)
}

pub fn panel(app: &App, area: Rect, buffer: &mut Buffer) {
    let Some(build) = app.interrupted_build() else { return };
    let title = format!("Interrupted build · {}", text::job_name(&build.job));
    let aside = parts::aside(&format!("after {}", text::duration(build.elapsed_s)));
    let inside = parts::panel(&title, aside, area, buffer);
    parts::lines(summary(app, inside.width), inside, buffer);
}

fn summary(app: &App, width: u16) -> Vec<Line<'static>> {
    let Some(build) = app.interrupted_build() else { return Vec::new() };
    let mut rows = facts(build, &app.status.interruption.clone().unwrap_or_default(), width);
    let choices = [(Action::Resume, "r", " resume it   "), (Action::Abort, "a", " close it   ")];
    let offered = choices.into_iter().filter(|(action, ..)| action.applies(app));
    let keys = offered.flat_map(|(_, key, words)| [badge(key, theme::ACCENT), strong(words, theme::TEXT)]);
    rows.push(keys.chain([muted("It never goes on by itself.")]).collect());
    rows
}

/// How far the build had come, and where the printer has its head.
pub fn facts(build: &BuildStatus, interruption: &Interruption, width: u16) -> Vec<Line<'static>> {
    let BuildStatus { layer, layers, line, .. } = build;
    let height =
        interruption.z_mm.map(|z_mm| format!(", at Z {} mm,", text::figure(z_mm))).unwrap_or_default();
    let laid = if interruption.layer_complete { "is known to be whole" } else { "may be partly laid" };
    let head = match interruption.reported_mm {
        None => "The printer has not said where its head is.".into(),
        Some(mm) if was_reset(mm) => "The printer says X0 Y0 Z0, as after a reset.".into(),
        Some(mm) => format!("The printer says that its head is at {}.", text::position(mm, [true; 3])),
    };
    let sentences = match (layer, layers) {
        (_, 0) => vec!["The loops were in control when the daemon ended.".into()],
        _ if interruption.kept_place => vec![
            format!("The daemon ended in layer {layer} of {layers}."),
            "The machine has kept its place. Resuming goes on with the layer that is due.".into(),
        ],
        (0, _) => {
            vec!["No layer was begun, so there is nothing to resume: close it, and start again.".into()]
        }
        _ => vec![
            format!("Layer {layer} of {layers}{height} {laid}."),
            format!("Line {line} of the job is the last known to be laid."),
            head,
        ],
    };
    sentences.iter().flat_map(|sentence| parts::paragraph(sentence, Style::new(), width)).collect()
}

pub fn form(app: &App, form: &RecoveryForm, area: Rect, buffer: &mut Buffer) {
    let (Some(build), Some(interruption)) = (&app.status.build, &app.status.interruption) else { return };
    let width = FORM_WIDTH.min(area.width.saturating_sub(parts::POPUP_SURROUND));
    let mut rows = facts(build, interruption, width);
    if let Some(refusal) = &form.refusal {
        rows.extend(labelled(strong("Last time: ", theme::DANGER), refusal, Style::new(), width, 4));
    }
    rows.push(Line::default());
    rows.extend(fields(form));
    // The padding and the fixed heights keep the box still while the answers change.
    rows.push(" ".repeat(width.into()).into());
    let height = rows.len() + 6;
    rows.extend(parts::paragraph(&consequence(form), Style::new(), width));
    rows.resize(height - 1, Line::default());
    rows.push(match form.answers() {
        Ok(_) => {
            vec![badge("y", theme::CAUTION), strong(" resume: the machine heats and moves", theme::CAUTION)]
                .into()
        }
        Err(missing) => strong(missing, theme::CAUTION).into(),
    });
    let title = format!(
        "Resume {} on {}?",
        text::fit(&text::job_name(&build.job), 32),
        text::fit(&app.status.machine, 24)
    );
    parts::popup(&title, theme::CAUTION, rows, area, buffer);
}

fn fields(form: &RecoveryForm) -> [Line<'static>; 4] {
    let row = |field: Field, name: &str, answer: String, hint: &str| -> Line<'static> {
        let is_selected = field == form.field;
        let name = format!("{} {name:13}", if is_selected { '>' } else { ' ' });
        let name = if is_selected { Span::styled(name, theme::badge(theme::ACCENT)) } else { name.into() };
        vec![name, " ".into(), text::clean(&answer).bold(), muted(hint)].into()
    };
    let option = |choice: BrokenLayer, words: &str| {
        let advice = if choice == form.advised { ", advised" } else { "" };
        format!("({}) {words}{advice}   ", if choice == form.choice { '*' } else { ' ' })
    };
    let tick = |is_ticked: bool| if is_ticked { "[x]" } else { "[ ]" };
    let layer = option(BrokenLayer::Repeat, "repeat it") + &option(BrokenLayer::Skip, "skip it");
    let trusted = text::position(form.reported_mm, form.corrections().map(|is_new| !is_new));
    let (confirmation, hint) = match trusted.as_str() {
        "" => (String::new(), "nothing is taken from the printer"),
        _ => (format!("{} I have seen that the head is at {trusted}", tick(form.confirmed)), ""),
    };
    [
        row(Field::Layer, &format!("Layer {}", form.layer), layer, ""),
        row(
            Field::Height,
            "Measured Z",
            format!("[{:9}] mm", form.typed_z),
            "  only if the printer's Z is wrong",
        ),
        row(Field::Home, "Home X and Y", tick(form.home_xy).into(), "  only if its X or Y is wrong"),
        row(Field::Confirm, "Position", confirmation, hint),
    ]
}

fn consequence(form: &RecoveryForm) -> String {
    let told = form.z_mm().map(|z_mm| format!("takes the nozzle to be at Z {z_mm} mm, ")).unwrap_or_default();
    let home = if form.home_xy { "homes X and Y, " } else { "" };
    let layer = match form.choice {
        BrokenLayer::Repeat => format!("lay layer {} again from its first bead", form.layer),
        BrokenLayer::Skip => format!("begin layer {}", form.layer.saturating_add(1)),
    };
    format!(
        "The printer {told}reheats, rises above the part, {home}restores the job's modes, and comes down to \
         {layer}. Z is not homed, and the start code is not run again."
    )
}
