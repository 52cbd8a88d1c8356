//! The keys that act, and when each applies. The footer and the help read the same table as the keyboard.

use layerloop_api::{AlarmState, Command, State};

use crate::app::App;
use crate::page::Page;
use crate::process;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    ChooseJob,
    Start,
    Pause,
    Resume,
    Abort,
    EmergencyStop,
    Acknowledge,
    Zoom,
    Metrics,
    NextLoop,
    Help,
    Quit,
}

pub struct Binding {
    pub key: char,
    pub action: Action,
    pub label: &'static str,
    pub help: &'static str,
}

const fn bind(key: char, action: Action, label: &'static str, help: &'static str) -> Binding {
    Binding { key, action, label, help }
}

/// The most urgent first, since the footer drops from the end what does not fit.
pub const BINDINGS: [Binding; 12] = [
    bind('k', Action::Acknowledge, "acknowledge", "acknowledge every alarm"),
    bind('p', Action::Pause, "pause", "pause the build"),
    bind('r', Action::Resume, "resume", "resume a paused build, or an interrupted one (asks first)"),
    bind('a', Action::Abort, "abort", "abort the build, or close an interrupted one (asks first)"),
    bind('e', Action::EmergencyStop, "e-stop", "emergency stop: halt at once (asks first)"),
    bind('s', Action::Start, "start", "start a build (asks first)"),
    bind('j', Action::ChooseJob, "job", "choose a job: type to filter, or type a path"),
    bind('z', Action::Zoom, "zoom", "show the part, or the camera's whole frame"),
    bind('m', Action::Metrics, "metrics", "on the process page, show the metrics alone"),
    bind('v', Action::NextLoop, "next loop", "show the next loop, where there are several"),
    bind('?', Action::Help, "help", "this help"),
    bind('q', Action::Quit, "quit", "close the console; the build goes on"),
];

impl Action {
    pub fn applies(self, app: &App) -> bool {
        let state = app.status.state;
        let can_send = |command| app.is_live() && !app.pending.contains(&command);
        let can_begin = app.is_live() && !state.is_building() && !app.is_checking_job();
        let shows_loop = matches!(app.page, Page::Overview | Page::Process);
        let view = || process::shown(app).and_then(|shown| shown.view);
        match self {
            Self::Start => can_begin,
            Self::ChooseJob => can_begin && app.takes_job(),
            Self::Pause => {
                can_send(Command::Pause) && matches!(state, State::Printing | State::Running | State::Holding)
            }
            Self::Resume => match app.interrupted_build() {
                Some(build) => can_begin && (build.layer > 0 || build.layers == 0 || app.has_beam()),
                None => can_send(Command::Resume) && state == State::Paused,
            },
            Self::Abort if state == State::Interrupted => can_send(Command::Close),
            Self::Abort => can_send(Command::Abort) && state.is_building() && state != State::Stopping,
            // Worth trying even on a daemon that has fallen silent.
            Self::EmergencyStop => state.is_building() && !app.daemon_gone,
            Self::Acknowledge => {
                can_send(Command::Ack)
                    && app.status.alarms.iter().any(|alarm| alarm.state == AlarmState::Active)
            }
            Self::Zoom => shows_loop && !app.metrics_only && view().is_some_and(process::can_zoom),
            Self::Metrics => app.page == Page::Process && view().is_some(),
            Self::NextLoop => shows_loop && app.status.loops.len() > 1,
            Self::Help | Self::Quit => true,
        }
    }
}
