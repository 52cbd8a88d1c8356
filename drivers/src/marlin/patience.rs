//! When to probe a firmware that has not answered, and when to give it up.
//!
//! Silence alone proves little: a long bead keeps Klipper quiet for minutes. The limits therefore
//! rest on what the command may rightly take, and on what this firmware has been heard to do.

use super::Failure;
use super::command::{Command, Kind, code, value};
use super::settings::Settings;
use crate::PrinterFault;

/// With the line itself this leaves one of Marlin's four command slots free, to read an `M112`.
const PROBES_WHILE_BUSY: u32 = 2;
const PROBES_WHEN_OVERDUE: u32 = 4;
const TIMEOUTS_TO_GIVE_UP: f64 = 5.0;
/// The sender does not know the machine's own speed limits, nor a speed set at its panel.
const ESTIMATE_MARGIN: f64 = 2.0;

/// Whether the firmware can be counted on to send `busy`, or temperatures, while it works.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Habit {
    Unseen,
    Seen,
    /// The job has switched it off or made it rare.
    Unreliable,
}

impl Habit {
    fn observe(&mut self) {
        if *self == Self::Unseen {
            *self = Self::Seen;
        }
    }
}

/// The wait for one command's answer.
#[derive(Default)]
struct Wait {
    began_s: f64,
    takes_s: Option<f64>,
    heating: bool,
    reports: u32,
    /// The last sign that the firmware is working on our lines.
    progress_s: f64,
    wrote_s: f64,
    user_wait_s: f64,
    unanswered: u32,
    in_doubt: bool,
}

pub struct Patience {
    settings: Settings,
    heard_s: f64,
    busy: Habit,
    auto_reports: Habit,
    wait: Wait,
}

impl Patience {
    pub fn new(settings: &Settings, now_s: f64) -> Self {
        let wait = Wait { wrote_s: now_s, ..Wait::default() };
        Self {
            settings: settings.clone(),
            heard_s: now_s,
            busy: Habit::Unseen,
            auto_reports: Habit::Unseen,
            wait,
        }
    }

    pub fn begin(&mut self, command: &Command, now_s: f64) {
        self.wait = Wait {
            began_s: now_s,
            takes_s: command.takes_s,
            heating: command.kind == Kind::HeatWait,
            progress_s: now_s,
            wrote_s: now_s,
            user_wait_s: now_s,
            ..Wait::default()
        };
        let often_s = self.settings.reply_timeout_s.max(self.settings.report_period_s());
        let habit = match code(&command.text) {
            Some(('M', 113)) => &mut self.busy,
            Some(('M', 155)) => &mut self.auto_reports,
            _ => return,
        };
        let often = value(&command.text, 'S').is_some_and(|period_s| period_s > 0.0 && period_s <= often_s);
        *habit = if often { Habit::Unseen } else { Habit::Unreliable };
    }

    pub fn heard(&mut self, now_s: f64) {
        self.heard_s = now_s;
    }

    pub fn heard_busy(&mut self, for_user: bool, now_s: f64) {
        self.busy.observe();
        self.wait.progress_s = now_s;
        if for_user {
            self.wait.user_wait_s = now_s;
        }
    }

    /// Reports show life but not progress: they go on after a line or its `ok` has been lost.
    pub fn heard_temperatures(&mut self, automatic: bool) {
        self.wait.reports = self.wait.reports.saturating_add(1);
        if automatic && !self.wait.heating {
            self.auto_reports.observe();
        }
    }

    /// The firmware has answered something, though the command is still in doubt.
    pub fn answered(&mut self, now_s: f64) {
        self.wait.progress_s = now_s;
        self.wait.unanswered = 0;
        self.wait.in_doubt = true;
    }

    pub fn wrote(&mut self, now_s: f64) {
        self.wait.wrote_s = now_s;
    }

    pub fn probed(&mut self, now_s: f64) {
        self.wait.wrote_s = now_s;
        self.wait.unanswered += 1;
    }

    pub fn wrote_s(&self) -> f64 {
        self.wait.wrote_s
    }

    pub fn probe_at_s(&self) -> f64 {
        let wait = &self.wait;
        let latest_s = wait.progress_s.max(wait.wrote_s);
        let from_s = if wait.unanswered >= PROBES_WHEN_OVERDUE {
            f64::INFINITY
        } else if wait.unanswered >= PROBES_WHILE_BUSY {
            self.overdue_s().unwrap_or(f64::INFINITY)
        } else if self.busy == Habit::Seen || (wait.in_doubt && wait.unanswered == 0) {
            latest_s
        } else {
            let expected_s = wait.began_s + wait.takes_s.unwrap_or(0.0);
            let missed_s = self.heard_s + self.settings.report_period_s();
            if self.talks_while_working() { expected_s.min(missed_s) } else { expected_s }
        };
        from_s.max(latest_s) + self.settings.reply_timeout_s
    }

    pub fn give_up_at_s(&self) -> f64 {
        let Settings { reply_timeout_s, longest_silence_s, longest_wait_s, .. } = self.settings;
        let wait = &self.wait;
        let grace_s = TIMEOUTS_TO_GIVE_UP * reply_timeout_s;
        let quiet_since_s = self.heard_s.max(wait.began_s);
        let mut at_s = match self.overdue_s() {
            Some(overdue_s) => overdue_s.max(wait.progress_s) + grace_s,
            None => quiet_since_s + longest_silence_s.max(grace_s),
        };
        if self.talks_while_working() {
            at_s = at_s.min(quiet_since_s + grace_s.max(3.0 * self.settings.report_period_s()));
        }
        let endless_s = wait.user_wait_s.max(self.overdue_s().unwrap_or(wait.began_s)) + longest_wait_s;
        // If it was this process that stalled, the last probe still gets its time.
        at_s.min(endless_s).max(wait.wrote_s + reply_timeout_s)
    }

    pub fn failure(&self, command: &Command, now_s: f64) -> Failure {
        let (waited_s, quiet_s) = (now_s - self.wait.began_s, now_s - self.heard_s);
        let state = if quiet_s > self.settings.reply_timeout_s {
            format!("has written nothing for {quiet_s:.0} s; check its power, its display and the cable")
        } else {
            "still writes but takes no commands; check its display and the cable".into()
        };
        let detail = format!("no answer to `{}` in {waited_s:.0} s: the printer {state}", command.text);
        Failure(PrinterFault::Silent, detail)
    }

    fn overdue_s(&self) -> Option<f64> {
        self.wait.takes_s.map(|takes_s| self.wait.began_s + ESTIMATE_MARGIN * takes_s)
    }

    fn talks_while_working(&self) -> bool {
        self.busy == Habit::Seen
            || self.auto_reports == Habit::Seen
            || (self.wait.heating && self.wait.reports > 2)
    }
}
