//! What the console knows, and how news changes it. It reads no clock and does no I/O.

use std::collections::VecDeque;
use std::io;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use crossterm::event::KeyEvent;
use jiff::tz::TimeZone;
use layerloop_api::{BuildStatus, Command, Event, Reply, Request, Status, View};

use crate::picker::Picker;
use crate::theme::Colours;

/// A status that has not been renewed for this long is shown as old.
const OLD_AFTER: Duration = Duration::from_secs(2);
const LOG_LENGTH: usize = 1000;
const MOST_NOTICES: usize = 8;

pub enum Update {
    Sample(Sample),
    /// `gone` says that no daemon can be reached, as against one that is slow to answer.
    Lost {
        reason: String,
        gone: bool,
    },
    Answer {
        request: Request,
        reply: Result<Reply, String>,
    },
    Note(String),
    Key(KeyEvent),
    Paste(String),
    KeyboardFailed(io::Error),
}

/// One poll of the daemon. A part that was not understood is `None`.
pub struct Sample {
    pub taken_at: Instant,
    pub status: Box<Status>,
    pub views: Option<Vec<View>>,
    pub events: Option<Vec<Event>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Page {
    Overview,
    /// Every alarm in full, above the log.
    Log,
}

/// What has the keyboard, in front of the page.
#[derive(Debug)]
pub enum Dialog {
    Help,
    Picker(Picker),
    Confirm(Confirmation),
}

#[derive(Debug)]
pub struct Confirmation {
    pub command: Command,
    subject: Subject,
}

/// What a question was about. When that changes, a `y` would answer a question that nobody asked.
#[derive(Debug, PartialEq)]
struct Subject {
    building: bool,
    build: Option<String>,
    job: Option<PathBuf>,
}

/// A box that stays until it is dismissed.
#[derive(Debug, PartialEq)]
pub struct Notice {
    pub title: String,
    pub text: String,
    pub is_problem: bool,
}

pub struct App {
    pub colours: Colours,
    pub zone: TimeZone,
    pub owns_daemon: bool,
    pub now: Instant,

    /// The last status heard, however old.
    pub status: Status,
    pub heard_at: Option<Instant>,
    pub link_fault: Option<String>,
    pub daemon_gone: bool,
    pub views: Vec<View>,
    pub views_unreadable: bool,
    pub log: VecDeque<Event>,
    pub log_unreadable: bool,

    pub page: Page,
    /// How many of the newest events are scrolled out of the log page.
    pub log_scroll: usize,
    pub view_index: usize,
    pub whole_frame: bool,
    pub dialog: Option<Dialog>,
    pub notices: VecDeque<Notice>,
    pub chosen_job: Option<PathBuf>,
    /// Sent, and not yet answered.
    pub pending: Vec<Command>,
}

impl App {
    pub fn new(colours: Colours, zone: TimeZone, owns_daemon: bool, now: Instant) -> Self {
        Self {
            colours,
            zone,
            owns_daemon,
            now,
            status: Status::default(),
            heard_at: None,
            link_fault: None,
            daemon_gone: false,
            views: Vec::new(),
            views_unreadable: false,
            log: VecDeque::new(),
            log_unreadable: false,
            page: Page::Overview,
            log_scroll: 0,
            view_index: 0,
            whole_frame: false,
            dialog: None,
            notices: VecDeque::new(),
            chosen_job: None,
            pending: Vec::new(),
        }
    }

    /// The age of the status, if there ever was one.
    pub fn silence(&self) -> Option<Duration> {
        self.heard_at.map(|heard_at| self.now.saturating_duration_since(heard_at))
    }

    pub fn is_live(&self) -> bool {
        self.link_fault.is_none() && self.silence().is_some_and(|silence| silence < OLD_AFTER)
    }

    pub fn is_checking_job(&self) -> bool {
        self.pending.iter().any(|command| matches!(command, Command::Start { .. }))
    }

    pub fn running_build(&self) -> Option<&BuildStatus> {
        self.status.build.as_ref().filter(|_| self.status.state.is_building())
    }

    /// The job that a start would print.
    pub fn next_job(&self) -> Option<PathBuf> {
        self.chosen_job.clone().or_else(|| self.status.job.as_ref().map(PathBuf::from))
    }

    pub fn view(&self) -> Option<&View> {
        self.views.get(self.view_index % self.views.len().max(1))
    }

    pub fn ask_to_confirm(&mut self, command: Command) {
        self.dialog = Some(Dialog::Confirm(Confirmation { command, subject: self.subject() }));
    }

    pub fn take_sample(&mut self, sample: Sample) {
        self.status = *sample.status;
        self.heard_at = Some(sample.taken_at);
        (self.link_fault, self.daemon_gone) = (None, false);
        self.views_unreadable = sample.views.is_none();
        self.views = sample.views.unwrap_or_default();
        self.log_unreadable = sample.events.is_none();
        self.extend_log(sample.events.unwrap_or_default());
        if matches!(&self.dialog, Some(Dialog::Confirm(asked)) if asked.subject != self.subject()) {
            self.lapse("The build changed while the question was open.");
        }
    }

    pub fn lose_link(&mut self, reason: String, gone: bool) {
        (self.link_fault, self.daemon_gone) = (Some(reason), gone);
        // A daemon that hangs might act much later. Only an emergency stop is still right then.
        if matches!(&self.dialog, Some(Dialog::Confirm(asked)) if gone || asked.command != Command::EmergencyStop)
        {
            self.lapse("Contact with the daemon was lost while the question was open.");
        }
    }

    pub fn take_answer(&mut self, request: Request, reply: Result<Reply, String>) {
        match (request, &mut self.dialog) {
            (Request::Command(command), _) => self.finish_command(&command, reply),
            (Request::Jobs, Some(Dialog::Picker(picker))) => picker.fill(reply),
            _ => {}
        }
    }

    pub fn show_note(&mut self, text: String) {
        self.notices.push_back(Notice { title: "Note".into(), text, is_problem: false });
        self.notices.truncate(MOST_NOTICES);
    }

    pub fn show_problem(&mut self, title: String, text: String) {
        self.notices.push_front(Notice { title, text, is_problem: true });
        self.notices.truncate(MOST_NOTICES);
    }

    fn finish_command(&mut self, command: &Command, reply: Result<Reply, String>) {
        self.pending.retain(|pending| pending != command);
        let (verdict, mut text) = match reply {
            Ok(Reply::Refused { reason, .. }) => ("refused", reason),
            Ok(_) => return,
            Err(reason) => ("not confirmed", reason),
        };
        if *command == Command::EmergencyStop {
            text += "\n\nUse the machine's own emergency stop.";
        }
        self.show_problem(format!("{} {verdict}", command_name(command)), text);
    }

    fn extend_log(&mut self, events: Vec<Event>) {
        // After a reconnection the daemon repeats its recent events.
        if let Some(first) = events.first() {
            self.log.retain(|event| event.seq < first.seq);
        }
        if self.log_scroll > 0 {
            self.log_scroll += events.len();
        }
        self.log.extend(events);
        self.log.drain(..self.log.len().saturating_sub(LOG_LENGTH));
        self.log_scroll = self.log_scroll.min(self.log.len().saturating_sub(1));
    }

    fn subject(&self) -> Subject {
        let building = self.status.state.is_building();
        let build = self.status.build.as_ref().map(|build| build.id.clone());
        Subject { building, build, job: self.next_job().filter(|_| !building) }
    }

    fn lapse(&mut self, why: &str) {
        self.dialog = None;
        self.show_problem("Nothing was sent".into(), why.into());
    }
}

pub fn command_name(command: &Command) -> &'static str {
    match command {
        Command::Start { .. } => "Start",
        Command::Pause => "Pause",
        Command::Resume | Command::Recover(_) => "Resume",
        Command::Trip => "Trip",
        Command::Abort => "Abort",
        Command::EmergencyStop => "Emergency stop",
        Command::Ack => "Acknowledgement",
    }
}
