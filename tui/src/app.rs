//! What the console knows, and how news changes it. It reads no clock and does no I/O.

use std::collections::VecDeque;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use jiff::tz::TimeZone;
use layerloop_api::{BuildStatus, Command, DeviceKind, Event, Reply, Request, State, Status, View};

use crate::dialog::{Dialog, Notice};
use crate::history::{Builds, Log};
use crate::page::{Page, Scroll};
use crate::terminal::Input;
use crate::text::Calendar;
use crate::theme::Colours;

/// A status that has not been renewed for this long is shown as old.
const OLD_AFTER: Duration = Duration::from_secs(2);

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
    Input(Input),
}

impl From<Input> for Update {
    fn from(input: Input) -> Self {
        Self::Input(input)
    }
}

/// One poll of the daemon. A part that was not understood is `None`.
pub struct Sample {
    /// When this status was first seen.
    pub taken_at: Instant,
    pub status: Box<Status>,
    pub views: Option<Vec<View>>,
    pub events: Option<Vec<Event>>,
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
    pub log: Log,
    pub builds: Builds,

    pub page: Page,
    pub scroll: Scroll,
    /// On the history page, the arrows move the log and not the builds.
    pub in_log: bool,
    pub loop_index: usize,
    pub metrics_only: bool,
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
            log: Log::default(),
            builds: Builds::default(),
            page: Page::Overview,
            scroll: Scroll::default(),
            in_log: false,
            loop_index: 0,
            metrics_only: false,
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
        self.pending.iter().any(|command| matches!(command, Command::Start { .. } | Command::Recover(_)))
    }

    pub fn running_build(&self) -> Option<&BuildStatus> {
        self.status.build.as_ref().filter(|_| self.status.state.is_building())
    }

    pub fn interrupted_build(&self) -> Option<&BuildStatus> {
        self.status.build.as_ref().filter(|_| self.status.state == State::Interrupted)
    }

    /// Otherwise a build is the loops alone.
    pub fn takes_job(&self) -> bool {
        self.has_printer() || self.has_beam()
    }

    pub fn has_beam(&self) -> bool {
        self.status.devices.iter().any(|device| device.kind == DeviceKind::Beam)
    }

    pub fn has_printer(&self) -> bool {
        self.status.devices.iter().any(|device| device.kind == DeviceKind::Printer)
    }

    /// The job that a start would print.
    pub fn next_job(&self) -> Option<PathBuf> {
        self.chosen_job.clone().or_else(|| self.status.job.as_ref().map(PathBuf::from))
    }

    pub fn calendar(&self) -> Calendar<'_> {
        Calendar { zone: &self.zone, now: self.status.time }
    }

    pub fn turn_to(&mut self, page: Page) {
        (self.page, self.scroll, self.log.newer) = (page, Scroll::default(), 0);
        (self.in_log, self.metrics_only) = (false, false);
    }

    /// What the open page needs beyond the polls.
    pub fn due_request(&mut self) -> Option<Request> {
        if self.page == Page::History && self.is_live() { self.builds.renew(self.now) } else { None }
    }

    pub fn take_sample(&mut self, sample: Sample) {
        if !self.is_live() || sample.status.state.is_building() != self.status.state.is_building() {
            self.builds.expire();
        }
        self.status = *sample.status;
        self.heard_at = Some(sample.taken_at);
        (self.link_fault, self.daemon_gone) = (None, false);
        self.views_unreadable = sample.views.is_none();
        self.views = sample.views.unwrap_or_default();
        self.log.unreadable = sample.events.is_none();
        self.log.extend(sample.events.unwrap_or_default());
        if self.is_live() { self.review_question() } else { self.withdraw_question() }
    }

    pub fn lose_link(&mut self, reason: String, gone: bool) {
        (self.link_fault, self.daemon_gone) = (Some(reason), gone);
        self.withdraw_question();
    }

    pub fn take_answer(&mut self, request: Request, reply: Result<Reply, String>) {
        match (request, &mut self.dialog) {
            (Request::Command(command), _) => self.finish_command(&command, reply),
            (Request::Jobs, Some(Dialog::Picker(picker))) => picker.fill(reply),
            (Request::Builds { .. }, _) => self.builds.fill(reply, self.now),
            _ => {}
        }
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
}

pub fn command_name(command: &Command) -> &'static str {
    match command {
        Command::Start { .. } => "Start",
        Command::Pause => "Pause",
        Command::Resume | Command::Recover(_) => "Resume",
        Command::Trip => "Trip",
        Command::Abort => "Abort",
        Command::Close => "Close",
        Command::EmergencyStop => "Emergency stop",
        Command::Ack => "Acknowledgement",
    }
}
