//! Delivers a `Stop`'s last lines, as well as the state of the link allows.

use std::collections::VecDeque;

use super::Output;
use super::command::{Command, Kind, Origin};
use super::reply::{Ack, Reply};
use super::settings::Settings;
use super::wire::write_line;
use crate::PrinterEvent;

const MOST_CALLS: u32 = 4;

enum Manner {
    /// Numbered, through the link, after the command in flight.
    InTurn,
    /// The numbering is lost. Probes show when the firmware listens, and flush out older `ok`s.
    Calling { calls: u32, answered: bool },
    /// One at a time, without numbers.
    Bare { unanswered: u32 },
}

pub struct Stop {
    lines: VecDeque<Command>,
    manner: Manner,
    act_at_s: f64,
    give_up_s: f64,
    /// Each `Stop` command is owed one `Stopped`.
    requests: usize,
    /// No line has been left out or rejected.
    whole: bool,
}

impl Stop {
    pub fn new(settings: &Settings, now_s: f64) -> Self {
        Self {
            lines: VecDeque::new(),
            manner: Manner::InTurn,
            act_at_s: now_s + settings.prompt_s(),
            give_up_s: f64::INFINITY,
            requests: 0,
            whole: true,
        }
    }

    pub fn request(&mut self, last_lines: &[String], within_s: f64, now_s: f64) {
        let commands = last_lines
            .iter()
            .flat_map(|text| text.lines())
            .map(|text| Command::new(text, Origin::Last, None));
        self.lines.extend(commands.filter(|command| !command.is_void()));
        self.give_up_s = self.give_up_s.min(now_s + within_s.max(0.0).min(f64::from(u32::MAX)));
        self.requests += 1;
    }

    pub fn deadline_s(&self) -> f64 {
        self.act_at_s.min(self.give_up_s)
    }

    pub fn out_of_time(&self, now_s: f64) -> bool {
        now_s >= self.give_up_s
    }

    pub fn next_line(&mut self) -> Option<Command> {
        self.lines.pop_front()
    }

    /// Says, once, what the stop is waiting for.
    pub fn announce(&mut self, reason: String, out: &mut Output) {
        if self.act_at_s.is_finite() {
            self.act_at_s = f64::INFINITY;
            out.events.push(PrinterEvent::StopPending(reason));
        }
    }

    /// Takes back a line that may not have arrived, if it does no harm twice.
    pub fn take_back(&mut self, in_flight: Option<&Command>) {
        match in_flight.filter(|command| command.origin == Origin::Last) {
            Some(command) if command.kind == Kind::Setting => self.lines.push_front(command.clone()),
            Some(_) => self.whole = false,
            None => {}
        }
    }

    /// A lift is dangerous once the position, or the `G91` before it, may have been lost.
    pub fn drop_moves(&mut self) {
        let before = self.lines.len();
        self.lines.retain(|command| !matches!(command.kind, Kind::Move | Kind::Home));
        self.whole &= self.lines.len() == before;
    }

    pub fn go_bare(&mut self, now_s: f64) {
        self.whole &= !matches!(self.manner, Manner::Bare { unanswered: 1.. });
        self.manner = Manner::Calling { calls: 0, answered: false };
        self.act_at_s = now_s;
    }

    pub fn hear_bare(&mut self, reply: &Reply, marks_probes: bool, settings: &Settings, now_s: f64) {
        match (&mut self.manner, reply) {
            (Manner::Calling { calls: 1.., answered }, Reply::Ok(ack))
                if *ack == Ack::Marked || !marks_probes =>
            {
                *answered = true;
                self.act_at_s = now_s + settings.settle_s();
            }
            (Manner::Bare { unanswered }, Reply::Ok(Ack::Plain | Ack::Annotated)) => {
                *unanswered = unanswered.saturating_sub(1);
                if *unanswered == 0 {
                    self.act_at_s = now_s;
                }
            }
            (Manner::Bare { .. }, Reply::Busy { .. }) => self.act_at_s = now_s + settings.reply_timeout_s,
            (Manner::Bare { .. }, Reply::LineError | Reply::Resend(_)) => {
                self.whole = false;
                self.drop_moves();
            }
            _ => {}
        }
    }

    /// Once there is nothing more to wait for, says whether every line was acknowledged.
    pub fn tick_bare(&mut self, settings: &Settings, now_s: f64, out: &mut Output) -> Option<bool> {
        if now_s < self.act_at_s {
            return None;
        }
        let unanswered = match self.manner {
            Manner::Calling { calls: MOST_CALLS, answered: false } | Manner::InTurn => return Some(false),
            Manner::Calling { calls, answered: false } => {
                write_line("M105", out);
                self.manner = Manner::Calling { calls: calls + 1, answered: false };
                self.act_at_s = now_s + settings.prompt_s();
                return None;
            }
            Manner::Calling { .. } => 0,
            Manner::Bare { unanswered } => unanswered,
        };
        if unanswered > 0 {
            self.drop_moves();
        }
        self.act_at_s = f64::INFINITY;
        let Some(command) = self.lines.pop_front() else { return (unanswered == 0).then_some(true) };
        write_line(&command.text, out);
        // The answer to an `M105` could not be told from that to a late call.
        let expects_ok = command.kind != Kind::AskTemperatures;
        self.manner = Manner::Bare { unanswered: unanswered + u32::from(expects_ok) };
        self.act_at_s = now_s + if expects_ok { settings.reply_timeout_s } else { settings.settle_s() };
        None
    }

    /// Writes whatever is left, to run when the firmware gets to it.
    pub fn finish(self, acknowledged: bool, out: &mut Output) {
        self.lines.iter().for_each(|command| write_line(&command.text, out));
        let stopped = PrinterEvent::Stopped { confirmed: acknowledged && self.whole };
        out.events.extend(std::iter::repeat_n(stopped, self.requests));
    }
}
