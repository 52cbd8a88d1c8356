//! Finds the firmware by asking, since a pty has no banner and a booting board swallows lines.

use super::firmware::{Family, Firmware};
use super::reply::{Ack, Reply};
use super::settings::Settings;
use super::wire::{frame, write_line};
use super::{Failure, Output};
use crate::PrinterFault;

/// Leaves room for any build within the nine digits that a line may spend on its number.
const HIGHEST_FIRST_NUMBER: u64 = 100_000_000;
/// The counter reset, `M115` and `M105`.
const QUESTIONS: u64 = 3;

pub struct Handshake {
    settings: Settings,
    give_up_s: f64,
    /// However busy the firmware says that it is.
    latest_s: f64,
    act_at_s: f64,
    first_number: u64,
    /// How many questions have been asked since the last fresh beginning.
    asked: u64,
    answered: bool,
    /// The last question was turned down, so an `ok` now answers nothing.
    rejected: bool,
    /// Counter resets that may yet be answered.
    resets: u32,
    rejections: u32,
    heard: bool,
    firmware: Firmware,
}

impl Handshake {
    pub fn new(settings: &Settings, now_s: f64) -> Self {
        let name = "unnamed firmware".into();
        Self {
            settings: settings.clone(),
            give_up_s: now_s + settings.connect_timeout_s,
            latest_s: now_s + settings.longest_silence_s,
            act_at_s: now_s,
            first_number: 0,
            asked: 0,
            answered: false,
            rejected: false,
            resets: 0,
            rejections: 0,
            heard: false,
            firmware: Firmware { family: Family::Nameless, name, auto_reports: false, marks_probes: false },
        }
    }

    pub fn deadline_s(&self) -> f64 {
        self.act_at_s.min(self.give_up_s)
    }

    pub fn hear(&mut self, reply: &Reply, now_s: f64) {
        self.heard = true;
        match reply {
            Reply::Ok(ack) if self.asked > 0 && !self.rejected => {
                self.firmware.marks_probes |= *ack == Ack::Marked;
                self.answered = true;
                // Answers to earlier tries must all be in before the next question, or each would be
                // taken for the answer to the one after it. On a slow link they are a retry apart.
                self.resets = self.resets.saturating_sub(1);
                let quiet_s = if self.resets > 0 { 1.25 * self.retry_s() } else { self.settle_s() };
                self.act_at_s = now_s + quiet_s;
            }
            Reply::Resend(wanted) => {
                self.rejections = self.rejections.saturating_add(1);
                let asked_again = self.asked > 1 && *wanted == Some(self.first_number + self.asked - 1);
                if asked_again {
                    self.asked -= 1;
                } else if self.asked == 1 && self.rejections > 1 {
                    // A firmware that checks even the number of an M110 gets the number that it wants.
                    self.first_number = wanted.filter(|number| *number <= HIGHEST_FIRST_NUMBER).unwrap_or(0);
                }
                self.begin_again(now_s);
                self.answered = asked_again;
            }
            Reply::LineError | Reply::Boot(_) => self.begin_again(now_s),
            Reply::Name(name) if !name.is_empty() => {
                self.firmware.family = Family::named(name);
                self.firmware.name.clone_from(name);
            }
            Reply::AutoReports => self.firmware.auto_reports = true,
            // It is still at work on the last host's lines, and more questions would only fill its buffer.
            Reply::Busy { .. } if !self.answered => {
                self.act_at_s = self.act_at_s.max(now_s + self.settings.reply_timeout_s);
                self.wait_on(now_s);
            }
            Reply::Heaters { readings, unasked: true }
                if readings.iter().any(|heater| heater.target_c > Some(0.0)) =>
            {
                self.wait_on(now_s)
            }
            _ => {}
        }
    }

    fn wait_on(&mut self, now_s: f64) {
        self.give_up_s = self.give_up_s.max(self.latest_s.min(now_s + self.settings.connect_timeout_s));
    }

    /// Gives the firmware and the last line number used, once it has answered everything.
    pub fn tick(&mut self, now_s: f64, out: &mut Output) -> Result<Option<(Firmware, u64)>, Failure> {
        if now_s >= self.give_up_s || self.rejections > self.settings.max_resends {
            return Err(self.failure());
        }
        if now_s < self.act_at_s {
            return Ok(None);
        }
        if !self.answered {
            self.asked = 0;
        }
        let number = self.first_number + self.asked;
        let question = match self.asked {
            0 => format!("M110 N{number}"),
            1 => "M115".into(),
            QUESTIONS => {
                let family = self.settings.firmware.unwrap_or(self.firmware.family);
                return Ok(Some((Firmware { family, ..self.firmware.clone() }, number - 1)));
            }
            _ => "M105".into(),
        };
        write_line(&frame(number, &question), out);
        let resetting = self.asked == 0;
        self.resets = if resetting { self.resets.saturating_add(1) } else { 0 };
        self.act_at_s = now_s + if resetting { self.retry_s() } else { 2.0 * self.retry_s() };
        self.asked += 1;
        self.rejected = false;
        self.answered = false;
        Ok(None)
    }

    /// Starts afresh once the line is quiet.
    pub fn begin_again(&mut self, now_s: f64) {
        (self.rejected, self.answered, self.resets) = (true, false, 0);
        self.act_at_s = now_s + self.settle_s();
    }

    fn settle_s(&self) -> f64 {
        self.settings.settle_s().min(self.settings.connect_timeout_s / 20.0)
    }

    fn retry_s(&self) -> f64 {
        (2.0 * self.settings.prompt_s()).min(self.settings.connect_timeout_s / 5.0)
    }

    fn failure(&self) -> Failure {
        if self.rejections > 1 {
            let detail = "the printer keeps rejecting the first lines; check the cable and `baud`";
            return Failure(PrinterFault::OutOfStep, detail.into());
        }
        let advice = if self.heard {
            "it writes, but does not acknowledge; check `baud`, and that it is not busy with another job"
        } else {
            "check that it is switched on and not halted, and check `port` and `baud`"
        };
        let waited_s = self.settings.connect_timeout_s;
        Failure(PrinterFault::Silent, format!("the printer did not answer within {waited_s} s: {advice}"))
    }
}
