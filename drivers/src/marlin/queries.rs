//! The driver's own queries, which go between the job's commands.

use super::command::{Command, Kind, Origin};
use super::firmware::Numbering;
use super::link::Link;
use super::settings::Settings;

/// Polling takes over once this many automatic reports are missing.
const MISSED_REPORTS: f64 = 2.5;

pub struct Queries {
    settings: Settings,
    reports_requested: bool,
    poll_at_s: f64,
    /// Lines have been written past the link, and their `ok`s must not be taken for a command's.
    out_of_turn: bool,
    motion_ends_s: f64,
}

impl Queries {
    pub fn new(settings: &Settings, now_s: f64) -> Self {
        Self {
            settings: settings.clone(),
            reports_requested: false,
            poll_at_s: now_s + settings.temperature_period_s,
            out_of_turn: false,
            motion_ends_s: now_s,
        }
    }

    pub fn heard_report(&mut self, now_s: f64) {
        self.poll_at_s = now_s + MISSED_REPORTS * self.settings.temperature_period_s;
    }

    pub fn wrote_out_of_turn(&mut self) {
        self.out_of_turn = true;
    }

    /// A simple firmware may answer even a query only when this command's motion has ended.
    pub fn sending(&mut self, command: &Command, now_s: f64) {
        if let Some(takes_s) = command.takes_s {
            self.motion_ends_s = now_s + takes_s;
        }
    }

    /// An idle link is polled even while reports arrive, as they do not show that the firmware hears us.
    pub fn deadline_s(&self, link: &Link) -> f64 {
        let idle_s = self.settings.reply_timeout_s.max(self.settings.temperature_period_s);
        self.poll_at_s.min(link.patience.wrote_s() + idle_s)
    }

    pub fn resynchronise(&mut self, now_s: f64) -> Option<Command> {
        std::mem::take(&mut self.out_of_turn).then(|| self.query("M105", now_s))
    }

    /// The query to send before `next`, if one is due.
    pub fn before(&mut self, next: Option<&Command>, link: &mut Link, now_s: f64) -> Option<Command> {
        if link.firmware.auto_reports && !std::mem::replace(&mut self.reports_requested, true) {
            self.heard_report(now_s);
            return Some(self.query(&format!("M155 S{}", self.settings.report_period_s()), now_s));
        }
        let Some(next) = next else { return (now_s >= self.deadline_s(link)).then(|| self.poll(now_s)) };
        // Only a known starting point lets a later `M114` show whether the move ran.
        let unnumbered = link.firmware.family.numbering() == Numbering::Ignored;
        if unnumbered && next.kind == Kind::Move && link.tracker.take_lost() {
            return Some(self.query("M114", now_s));
        }
        (now_s >= self.poll_at_s).then(|| self.poll(now_s))
    }

    /// The period runs from the answer, so that polls cannot crowd the job off a slow link.
    pub fn polled(&mut self, now_s: f64) {
        self.poll_at_s = self.poll_at_s.max(now_s + self.settings.temperature_period_s);
    }

    fn poll(&mut self, now_s: f64) -> Command {
        self.polled(now_s);
        self.query("M105", now_s)
    }

    fn query(&self, text: &str, now_s: f64) -> Command {
        Command::new(text, Origin::Own, Some(self.motion_ends_s - now_s))
    }
}
