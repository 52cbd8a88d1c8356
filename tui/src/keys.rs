//! What each key does, and when. The footer and the help read the same table as the keyboard.

use crossterm::event::{KeyCode, KeyEvent, KeyEventKind, KeyModifiers};
use layerloop_api::{AlarmState, Command, Request, State, View};

use crate::app::{App, Confirmation, Dialog, Page};
use crate::picker::Picker;

/// How far Page Up and Page Down go.
const LEAP: isize = 10;

/// What a key asks of the world outside the console's state.
#[derive(Debug, PartialEq)]
pub enum Effect {
    Send(Request),
    Quit,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    ChooseJob,
    Start,
    Pause,
    Resume,
    Abort,
    EmergencyStop,
    Acknowledge,
    NextPage,
    Zoom,
    NextView,
    Help,
    Quit,
}

pub struct Binding {
    pub key: KeyCode,
    pub action: Action,
    pub label: &'static str,
    pub help: &'static str,
}

const fn bind(key: KeyCode, action: Action, label: &'static str, help: &'static str) -> Binding {
    Binding { key, action, label, help }
}

pub const BINDINGS: [Binding; 12] = {
    use KeyCode::{Char, Tab};
    [
        bind(Char('j'), Action::ChooseJob, "job", "choose a job: type to filter, or type a path"),
        bind(Char('s'), Action::Start, "start", "check the job and start it (asks first)"),
        bind(Char('p'), Action::Pause, "pause", "pause the build"),
        bind(Char('r'), Action::Resume, "resume", "resume a paused build"),
        bind(Char('a'), Action::Abort, "abort", "abort the build: lift, heaters off (asks first)"),
        bind(Char('e'), Action::EmergencyStop, "e-stop", "emergency stop: halt the printer (asks first)"),
        bind(Char('k'), Action::Acknowledge, "acknowledge", "acknowledge every alarm"),
        bind(Tab, Action::NextPage, "log", "the overview, or all alarms and the log (↑ ↓ scroll)"),
        bind(Char('z'), Action::Zoom, "zoom", "show the part, or the camera's whole frame"),
        bind(Char('v'), Action::NextView, "next loop", "show the next loop, where there are several"),
        bind(Char('?'), Action::Help, "help", "this help"),
        bind(Char('q'), Action::Quit, "quit", "close the console; the build goes on"),
    ]
};

impl Action {
    pub fn applies(self, app: &App) -> bool {
        let state = app.status.state;
        let can_send = |command| app.is_live() && !app.pending.contains(&command);
        let on_overview = app.page == Page::Overview;
        match self {
            Self::ChooseJob | Self::Start => app.is_live() && !state.is_building() && !app.is_checking_job(),
            Self::Pause => can_send(Command::Pause) && matches!(state, State::Printing | State::Holding),
            Self::Resume => can_send(Command::Resume) && state == State::Paused,
            Self::Abort => can_send(Command::Abort) && state.is_building() && state != State::Stopping,
            // Worth trying even on a daemon that has fallen silent.
            Self::EmergencyStop => state.is_building() && !app.daemon_gone,
            Self::Acknowledge => {
                can_send(Command::Ack)
                    && app.status.alarms.iter().any(|alarm| alarm.state == AlarmState::Active)
            }
            Self::Zoom => {
                on_overview
                    && matches!(app.view(), Some(View::Cooling(view)) if view.image.is_some() && !view.path.is_empty())
            }
            Self::NextView => on_overview && app.views.len() > 1,
            Self::NextPage => app.heard_at.is_some(),
            Self::Help | Self::Quit => true,
        }
    }
}

pub fn press(app: &mut App, key: KeyEvent) -> Option<Effect> {
    if key.kind != KeyEventKind::Press {
        return None;
    }
    if key.modifiers.intersects(KeyModifiers::CONTROL | KeyModifiers::ALT) {
        let interrupt = key.code == KeyCode::Char('c') && key.modifiers == KeyModifiers::CONTROL;
        return interrupt.then_some(Effect::Quit);
    }
    let code = match key.code {
        // Caps Lock must not disable the emergency stop.
        KeyCode::Char(c) if !matches!(app.dialog, Some(Dialog::Picker(_))) => {
            KeyCode::Char(c.to_ascii_lowercase())
        }
        code => code,
    };
    match app.dialog.take() {
        Some(Dialog::Confirm(confirmation)) => answer(app, confirmation, code),
        Some(Dialog::Picker(picker)) => pick(app, picker, code),
        Some(Dialog::Help) if code == KeyCode::Char('?') => None,
        Some(Dialog::Help) => act(app, code),
        None if matches!(code, KeyCode::Enter | KeyCode::Esc) => {
            if app.notices.pop_front().is_none() && code == KeyCode::Esc {
                app.page = Page::Overview;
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
    if let (Page::Log, Some(rows)) = (app.page, rows_down(code)) {
        app.log_scroll = app.log_scroll.saturating_add_signed(-rows).min(app.log.len().saturating_sub(1));
    }
    let binding = BINDINGS.iter().find(|binding| binding.key == code && binding.action.applies(app))?;
    // Whoever gives the next command has read why the last one failed.
    app.notices.pop_front_if(|notice| notice.is_problem);
    match binding.action {
        Action::Start if app.next_job().is_some() => {
            app.ask_to_confirm(Command::Start { job: app.chosen_job.clone() });
        }
        Action::Start | Action::ChooseJob => {
            app.dialog = Some(Dialog::Picker(Picker::default()));
            return Some(Effect::Send(Request::Jobs));
        }
        Action::Pause => return send(app, Command::Pause),
        Action::Resume => return send(app, Command::Resume),
        Action::Acknowledge => return send(app, Command::Ack),
        Action::Abort => app.ask_to_confirm(Command::Abort),
        Action::EmergencyStop => app.ask_to_confirm(Command::EmergencyStop),
        Action::NextPage => {
            app.log_scroll = 0;
            app.page = match app.page {
                Page::Overview => Page::Log,
                Page::Log => Page::Overview,
            };
        }
        Action::Zoom => app.whole_frame = !app.whole_frame,
        Action::NextView => app.view_index = app.view_index.wrapping_add(1),
        Action::Help => app.dialog = Some(Dialog::Help),
        Action::Quit => return Some(Effect::Quit),
    }
    None
}

fn answer(app: &mut App, confirmation: Confirmation, code: KeyCode) -> Option<Effect> {
    match code {
        KeyCode::Char('y') => send(app, confirmation.command),
        // In a hurry `e` is hit twice, or on top of another question: that must not cancel it.
        KeyCode::Char('e') => act(app, code),
        _ => None,
    }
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

fn rows_down(code: KeyCode) -> Option<isize> {
    match code {
        KeyCode::Up => Some(-1),
        KeyCode::Down => Some(1),
        KeyCode::PageUp => Some(-LEAP),
        KeyCode::PageDown => Some(LEAP),
        KeyCode::Home => Some(-isize::MAX),
        KeyCode::End => Some(isize::MAX),
        _ => None,
    }
}

fn send(app: &mut App, command: Command) -> Option<Effect> {
    app.pending.push(command.clone());
    Some(Effect::Send(Request::Command(command)))
}
