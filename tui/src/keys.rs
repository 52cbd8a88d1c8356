//! From key presses to changes on screen and requests to the daemon.

use crossterm::event::{KeyCode, KeyEvent};
use layerloop_api::{Alarm, Command, Recovery, Request};

use crate::app::App;
use crate::bindings::{Action, BINDINGS};
use crate::dialog::{Dialog, Subject};
use crate::page::{Page, rows_down};
use crate::picker::Picker;
use crate::recovery::RecoveryForm;
use crate::terminal;

/// The one trip that resuming clears by itself.
const BUILD_INTERRUPTED: &str = "build_interrupted";

/// What a key asks of the world outside the console's state.
#[derive(Debug, PartialEq)]
pub enum Effect {
    Send(Request),
    Quit,
}

pub fn press(app: &mut App, key: KeyEvent) -> Option<Effect> {
    if terminal::is_interrupt(key) {
        return Some(Effect::Quit);
    }
    let code = terminal::plain_code(key, matches!(app.dialog, Some(Dialog::Picker(_))))?;
    match app.dialog.take() {
        Some(Dialog::Confirm(command, _)) => answer(app, command, code),
        Some(Dialog::Recover(form, subject)) => fill_in(app, form, subject, code),
        Some(Dialog::Picker(picker)) => pick(app, picker, code),
        Some(Dialog::Help) if code == KeyCode::Char('?') => None,
        Some(Dialog::Help) => act(app, code),
        None if matches!(code, KeyCode::Enter | KeyCode::Esc) => {
            if app.notices.pop_front().is_none() && code == KeyCode::Esc {
                app.turn_to(Page::Overview);
            }
            None
        }
        None => act(app, code),
    }
}

/// Pasted text is a path for the picker, and never a command.
pub fn paste(app: &mut App, text: &str) {
    if let Some(Dialog::Picker(picker)) = &mut app.dialog {
        picker.type_text(text);
    }
}

fn act(app: &mut App, code: KeyCode) -> Option<Effect> {
    navigate(app, code);
    let applying =
        BINDINGS.iter().find(|bound| KeyCode::Char(bound.key) == code && bound.action.applies(app));
    match applying?.action {
        Action::Zoom => app.whole_frame = !app.whole_frame,
        Action::Metrics => app.metrics_only = !app.metrics_only,
        Action::NextLoop => app.loop_index = app.loop_index.wrapping_add(1),
        Action::Help => app.dialog = Some(Dialog::Help),
        Action::Quit => return Some(Effect::Quit),
        action => return command(app, action),
    }
    None
}

fn navigate(app: &mut App, code: KeyCode) {
    match (app.page.after(code), rows_down(code)) {
        (Some(page), _) => app.turn_to(page),
        (_, Some(rows)) if app.in_log => app.log.scroll(rows),
        (_, Some(rows)) => app.scroll.by(rows),
        _ if app.page == Page::History && matches!(code, KeyCode::Left | KeyCode::Right) => {
            app.in_log = !app.in_log;
        }
        _ => {}
    }
}

fn command(app: &mut App, action: Action) -> Option<Effect> {
    // Whoever gives the next command has read why the last one failed.
    let last_problem = app.notices.pop_front_if(|notice| notice.is_problem).map(|notice| notice.text);
    if let Some(trip) = trip_in_the_way(app, action) {
        let text = format!("{}.\n\nOnce that is dealt with, press k and try again.", trip.message);
        app.show_problem("Acknowledge the alarm first".into(), text);
        return None;
    }
    let kept_place = app.status.interruption.as_ref().is_some_and(|found| found.kept_place);
    match (action, app.interrupted_build()) {
        (Action::Start, _) if app.next_job().is_some() || !app.takes_job() => {
            app.ask_to_confirm(Command::Start { job: app.chosen_job.clone() });
        }
        (Action::Start | Action::ChooseJob, _) => {
            app.dialog = Some(Dialog::Picker(Picker::default()));
            return Some(Effect::Send(Request::Jobs));
        }
        (Action::Resume, Some(build)) if build.layers == 0 || kept_place => {
            app.ask_to_confirm(Command::Recover(Recovery::default()));
        }
        (Action::Resume, Some(_)) => match RecoveryForm::new(&app.status, last_problem) {
            Some(form) => app.dialog = Some(Dialog::Recover(form, app.subject())),
            // With no answers a job never goes on, but the daemon opens the printer again, and says so.
            None => return send(app, Command::Recover(Recovery::default())),
        },
        (Action::Resume, None) => return send(app, Command::Resume),
        (Action::Pause, _) => return send(app, Command::Pause),
        (Action::Acknowledge, _) => return send(app, Command::Ack),
        (Action::Abort, Some(_)) => app.ask_to_confirm(Command::Close),
        (Action::Abort, None) => app.ask_to_confirm(Command::Abort),
        (Action::EmergencyStop, _) => app.ask_to_confirm(Command::EmergencyStop),
        _ => {}
    }
    None
}

/// The daemon would refuse too, but only after the questions had been answered.
fn trip_in_the_way(app: &App, action: Action) -> Option<&Alarm> {
    let mut trips = app.status.alarms.iter().filter(|alarm| alarm.is_trip());
    match action {
        Action::Start => trips.next(),
        Action::Resume if app.interrupted_build().is_some() => {
            trips.find(|trip| trip.code != BUILD_INTERRUPTED)
        }
        _ => None,
    }
}

fn answer(app: &mut App, command: Command, code: KeyCode) -> Option<Effect> {
    match code {
        KeyCode::Char('y') => send(app, command),
        // In a hurry `e` is hit twice, or on top of another question: that must not cancel it.
        KeyCode::Char('e') => act(app, code),
        _ => None,
    }
}

fn fill_in(app: &mut App, mut form: RecoveryForm, subject: Subject, code: KeyCode) -> Option<Effect> {
    match (code, form.answers()) {
        (KeyCode::Esc, _) => return None,
        (KeyCode::Char('y'), Ok(answers)) => return send(app, Command::Recover(answers)),
        (KeyCode::Char('y'), Err(_)) => {}
        _ => form.press(code),
    }
    app.dialog = Some(Dialog::Recover(form, subject));
    None
}

fn pick(app: &mut App, mut picker: Picker, code: KeyCode) -> Option<Effect> {
    match code {
        KeyCode::Esc => return None,
        KeyCode::Enter => {
            if let Some(choice) = picker.choices().into_iter().nth(picker.selected) {
                app.chosen_job = Some(choice.path);
                return act(app, KeyCode::Char('s'));
            }
        }
        KeyCode::Char(c) => picker.type_text(c.encode_utf8(&mut [0; 4])),
        KeyCode::Backspace => picker.erase(),
        code => picker.step(rows_down(code).unwrap_or(0)),
    }
    app.dialog = Some(Dialog::Picker(picker));
    None
}

fn send(app: &mut App, command: Command) -> Option<Effect> {
    app.pending.push(command.clone());
    Some(Effect::Send(Request::Command(command)))
}
