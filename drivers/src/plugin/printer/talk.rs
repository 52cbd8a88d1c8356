//! The conversation with a printer plug-in: which lines and stops it still owes an answer.

use std::collections::VecDeque;
use std::time::Duration;

use layerloop_clock::Clock;
use serde::Deserialize;
use serde_json::{Value, json};

use super::Keys;
use crate::plugin::commands::Commands;
use crate::plugin::program::Program;
use crate::plugin::session::{Cause, Fault, Session};
use crate::plugin::wire::Message;
use crate::{HeaterReading, HostAction, PrinterCommand, PrinterEvent, PrinterFault, Sink};

/// How long a broken plug-in is kept for the stop that its fault brings about.
const LAST_WORD: Duration = Duration::from_millis(500);

#[derive(Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum Said {
    Ready {
        #[serde(default)]
        fixed_planner: bool,
    },
    Accepted {
        id: u64,
        #[serde(default)]
        laid: bool,
    },
    Heaters {
        readings: Vec<HeaterReading>,
    },
    Position {
        mm: [f64; 3],
    },
    Action {
        action: HostAction,
    },
    Message {
        text: String,
    },
    Stopped {
        confirmed: bool,
    },
}

struct Line {
    id: u64,
    /// Its answer proves that all motion has ended.
    drains: bool,
    due_s: f64,
}

struct Stop {
    /// The lines up to this one need no answer once it has its own.
    last_id: Option<u64>,
    /// None once the daemon has been told that it is overdue.
    due_s: Option<f64>,
}

pub struct Talk {
    keys: Keys,
    clock: Clock,
    sink: Sink<PrinterEvent>,
    lines: VecDeque<Line>,
    stops: VecDeque<Stop>,
    /// No line is overdue before this, since each waits for the one before it.
    not_before_s: f64,
    lost: bool,
}

impl Talk {
    pub fn new(keys: Keys, clock: Clock, sink: Sink<PrinterEvent>) -> Self {
        Self {
            keys,
            clock,
            sink,
            lines: VecDeque::new(),
            stops: VecDeque::new(),
            not_before_s: 0.0,
            lost: false,
        }
    }

    pub fn run(mut self, program: &Program, commands: &Commands<PrinterCommand>) {
        let mut session = None;
        let Err(fault) =
            Session::start(program).and_then(|started| self.serve(session.insert(started), commands))
        else {
            return;
        };
        self.lose(fault);
        let mut command = commands.queue().recv_timeout(LAST_WORD).ok();
        loop {
            // What it says is no longer believed, but it may still obey.
            if let (Some(message), Some(session)) =
                (command.and_then(|command| self.encode(&command)), &mut session)
            {
                let _ = session.send(&message);
            }
            for _ in self.stops.drain(..).filter_map(|stop| stop.due_s) {
                (self.sink)(PrinterEvent::Stopped { confirmed: false });
            }
            command = commands.queue().try_recv().ok();
            if command.is_none() {
                session = None;
                let Ok(next) = commands.queue().recv() else { return };
                command = Some(next);
            }
        }
    }

    fn serve(&mut self, session: &mut Session, commands: &Commands<PrinterCommand>) -> Result<(), Fault> {
        session.ping_when_quiet();
        while let Some(waiting) = commands.waiting() {
            let messages: Vec<Value> = waiting.iter().filter_map(|command| self.encode(command)).collect();
            messages.iter().try_for_each(|message| session.send(message))?;
            let stop_due_s = self.stops.iter().filter_map(|stop| stop.due_s).fold(f64::INFINITY, f64::min);
            match session.next(self.clock.until(stop_due_s.min(self.line_due_s())), commands.bell()) {
                Ok(Some(message)) => self.take(session, &message)?,
                Ok(None) => {}
                // The plug-in itself is sound, and can still carry out a stop.
                Err(fault) if matches!(fault.cause, Cause::Reported(_)) && session.greeting().is_some() => {
                    self.lose(fault)
                }
                Err(fault) => return Err(fault),
            }
            let now_s = self.clock.now_s();
            if let Some(line) = self.lines.front().filter(|_| now_s >= self.line_due_s()) {
                let deed = format!("has not accepted line {} in time (accept_timeout_s)", line.id);
                self.lose(session.fault(Cause::Silent, &deed));
            }
            for _ in self.stops.iter_mut().filter_map(|stop| stop.due_s.take_if(|due_s| *due_s <= now_s)) {
                (self.sink)(PrinterEvent::Stopped { confirmed: false });
            }
        }
        Ok(())
    }

    fn line_due_s(&self) -> f64 {
        let awaited =
            self.lines.front().filter(|_| !self.lost && self.stops.iter().all(|stop| stop.due_s.is_none()));
        awaited.map_or(f64::INFINITY, |line| line.due_s.max(self.not_before_s))
    }

    /// Notes what the command is owed. None if it is not passed on.
    fn encode(&mut self, command: &PrinterCommand) -> Option<Value> {
        let now_s = self.clock.now_s();
        match command {
            PrinterCommand::Send { .. } if self.lost => None,
            PrinterCommand::Send { id, text, takes_s } => {
                let wait_s =
                    takes_s.map_or(self.keys.longest_wait_s, |s| 2.0 * s + self.keys.accept_timeout_s);
                let drains = text.trim().eq_ignore_ascii_case("M400");
                self.lines.push_back(Line { id: *id, drains, due_s: now_s + wait_s });
                Some(json!({ "type": "send", "id": id, "text": text, "takes_s": takes_s }))
            }
            PrinterCommand::Stop { last_lines, within_s } => {
                let last_id = self.lines.back().map(|line| line.id);
                self.stops.push_back(Stop { last_id, due_s: Some(now_s + within_s) });
                Some(
                    json!({ "type": "stop", "last_lines": last_lines, "within_s": within_s / self.clock.rate() }),
                )
            }
            PrinterCommand::EmergencyStop => {
                self.report(PrinterFault::Halted, "an emergency stop was sent to the plug-in".into());
                Some(json!({ "type": "emergency_stop" }))
            }
        }
    }

    fn take(&mut self, session: &Session, message: &Message) -> Result<(), Fault> {
        let now_s = self.clock.now_s();
        let event = match session.parse(message)? {
            Said::Ready { .. } | Said::Accepted { .. } if self.lost => return Ok(()),
            Said::Ready { fixed_planner } => {
                PrinterEvent::Ready { firmware: session.greeting().unwrap_or_default().into(), fixed_planner }
            }
            Said::Accepted { id, laid } => {
                let line = self.lines.pop_front().filter(|line| line.id == id);
                let line =
                    line.ok_or_else(|| session.nonsense(&format!("accepted line {id} out of turn")))?;
                self.not_before_s = now_s + self.keys.accept_timeout_s;
                (self.sink)(PrinterEvent::Accepted { id });
                if !(laid || line.drains) {
                    return Ok(());
                }
                PrinterEvent::Laid { id }
            }
            Said::Heaters { readings } => PrinterEvent::Heaters(session.heaters(readings)?),
            Said::Position { mm } => PrinterEvent::Position { mm },
            Said::Action { action } => {
                if action == HostAction::Paused {
                    self.not_before_s = now_s + self.keys.longest_wait_s;
                }
                PrinterEvent::Action(action)
            }
            Said::Message { text } => PrinterEvent::Message(session.program.secrets.fit_to_show(&text)),
            Said::Stopped { confirmed } => {
                let stop =
                    self.stops.pop_front().ok_or_else(|| session.nonsense("sent `stopped` unasked"))?;
                self.lines.retain(|line| Some(line.id) > stop.last_id);
                let Some(_) = stop.due_s else { return Ok(()) };
                PrinterEvent::Stopped { confirmed }
            }
        };
        (self.sink)(event);
        Ok(())
    }

    fn lose(&mut self, Fault { cause, detail }: Fault) {
        let fault = match cause {
            Cause::Ended => PrinterFault::Disconnected,
            Cause::Silent => PrinterFault::Silent,
            Cause::Nonsense => PrinterFault::OutOfStep,
            Cause::Reported(header) => {
                PrinterFault::deserialize(&header["cause"]).unwrap_or(PrinterFault::Disconnected)
            }
        };
        self.report(fault, detail);
    }

    fn report(&mut self, fault: PrinterFault, detail: String) {
        if !std::mem::replace(&mut self.lost, true) {
            (self.sink)(PrinterEvent::Fault { fault, detail });
        }
    }
}
