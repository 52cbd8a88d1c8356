//! The conversation as a whole: connecting, running, stopping and failing.

use std::collections::VecDeque;

use super::command::{Command, Kind, Origin};
use super::handshake::Handshake;
use super::link::Link;
use super::queries::Queries;
use super::reply::{Reader, Reply};
use super::settings::Settings;
use super::stop::Stop;
use super::{Failure, Output};
use crate::{PrinterCommand, PrinterEvent, PrinterFault, Section, SettingError};

enum State {
    Connecting(Box<Handshake>),
    Running(Box<Link>),
    Failed {
        fault: PrinterFault,
        marks_probes: bool,
        /// It has restarted or halted since the fault that the sender was told of.
        position_lost: bool,
    },
}

/// One connection to a printer, without the port. Times are seconds on any clock that never runs back.
pub struct Protocol {
    settings: Settings,
    reader: Reader,
    state: State,
    queries: Queries,
    waiting: VecDeque<Command>,
    stop: Option<Stop>,
}

impl Protocol {
    /// Takes the driver's section of the machine file, in which `port` may be left out.
    pub fn from_section(section: &Section, now_s: f64) -> Result<Self, SettingError> {
        Ok(Self::new(Settings::read(section)?, now_s))
    }

    pub(super) fn new(settings: Settings, now_s: f64) -> Self {
        Self {
            reader: Reader::default(),
            state: State::Connecting(Box::new(Handshake::new(&settings, now_s))),
            queries: Queries::new(&settings, now_s),
            waiting: VecDeque::new(),
            stop: None,
            settings,
        }
    }

    pub fn command(&mut self, command: PrinterCommand, now_s: f64) -> Output {
        let mut out = Output::default();
        match command {
            PrinterCommand::Send { .. } if matches!(self.state, State::Failed { .. }) => {}
            PrinterCommand::Send { id, text, takes_s } => {
                self.waiting.push_back(Command::new(&text, Origin::Job(id), takes_s));
            }
            PrinterCommand::Stop { last_lines, within_s } => {
                self.begin_stop(&last_lines, within_s, now_s, &mut out)
            }
            PrinterCommand::EmergencyStop => {
                // The first newline ends any half-written line. A number would hide it from Klipper.
                out.bytes.extend_from_slice(b"\nM112\n");
                let detail = "emergency stop (M112) sent; reset the printer before using it again";
                if matches!(self.state, State::Failed { .. }) {
                    out.events
                        .push(PrinterEvent::Fault { fault: PrinterFault::Halted, detail: detail.into() });
                }
                self.fail(Failure(PrinterFault::Halted, detail.into()), now_s, &mut out);
            }
        }
        self.proceed(now_s, &mut out);
        out
    }

    /// Takes bytes from the printer, cut anywhere.
    pub fn receive(&mut self, bytes: &[u8], now_s: f64) -> Output {
        let mut out = Output::default();
        // No new command goes out until all are read, as a halt may stand right behind an `ok`.
        for reply in self.reader.read(bytes) {
            if let Err(failure) = self.hear(reply, now_s, &mut out) {
                out.bytes.clear();
                self.fail(failure, now_s, &mut out);
            }
        }
        self.keep_time(now_s, &mut out);
        out
    }

    pub fn tick(&mut self, now_s: f64) -> Output {
        let mut out = Output::default();
        self.keep_time(now_s, &mut out);
        out
    }

    /// When `tick` is next due. Infinite once a fault has left nothing to do.
    pub fn deadline_s(&self) -> f64 {
        let own_s = match &self.state {
            State::Connecting(handshake) => handshake.deadline_s(),
            State::Running(link) if link.in_flight().is_some() => link.deadline_s(),
            State::Running(link) => self.queries.deadline_s(link),
            State::Failed { .. } => f64::INFINITY,
        };
        self.stop.as_ref().map_or(own_s, |stop| own_s.min(stop.deadline_s()))
    }

    pub(super) fn disconnect(&mut self, detail: String, now_s: f64) -> Output {
        let mut out = Output::default();
        self.fail(Failure(PrinterFault::Disconnected, detail), now_s, &mut out);
        self.proceed(now_s, &mut out);
        out
    }

    fn hear(&mut self, reply: Reply, now_s: f64, out: &mut Output) -> Result<(), Failure> {
        match &mut self.state {
            State::Connecting(handshake) => handshake.hear(&reply, now_s),
            State::Running(link) => {
                let polling = link.in_flight().is_some_and(|command| command.origin == Origin::Own);
                link.hear(&reply, now_s, out)?;
                if polling && link.in_flight().is_none() {
                    self.queries.polled(now_s);
                }
            }
            State::Failed { marks_probes, .. } => {
                if let Some(stop) = &mut self.stop {
                    stop.hear_bare(&reply, *marks_probes, &self.settings, now_s);
                }
            }
        }
        // While stopping, a refused retraction must not keep the heaters from being turned off.
        let printing = match &self.state {
            State::Running(link) if self.stop.is_none() => Some(link),
            _ => None,
        };
        let a_move = printing
            .and_then(|link| link.in_flight())
            .filter(|command| matches!(command.kind, Kind::Move | Kind::Home));
        match (reply, a_move) {
            (Reply::Refusal(words) | Reply::Error(words), Some(command)) => {
                let detail = format!("the printer refused `{}`: {words}", command.text);
                return Err(Failure(PrinterFault::Refused, detail));
            }
            (Reply::Refusal(words), None) if printing.is_some() => {
                return Err(Failure(PrinterFault::Refused, format!("the printer refused a move: {words}")));
            }
            (Reply::Halt(words), _) => {
                return Err(Failure(PrinterFault::Halted, format!("the firmware has halted: {words}")));
            }
            (Reply::Boot(words), _) if !matches!(self.state, State::Connecting(_)) => {
                let detail =
                    format!("the printer has restarted (`{words}`) and lost its position; check its power");
                return Err(Failure(PrinterFault::Rebooted, detail));
            }
            (Reply::Heaters { readings, unasked }, _) => {
                if unasked && matches!(&self.state, State::Running(link) if link.firmware.auto_reports) {
                    self.queries.heard_report(now_s);
                }
                out.events.push(PrinterEvent::Heaters(readings));
            }
            (Reply::Action(action), _) => out.events.push(PrinterEvent::Action(action)),
            (Reply::Refusal(words) | Reply::Error(words) | Reply::Notice(words), _) => {
                out.events.push(PrinterEvent::Message(words));
            }
            _ => {}
        }
        Ok(())
    }

    fn keep_time(&mut self, now_s: f64, out: &mut Output) {
        let outcome = match &mut self.state {
            State::Connecting(handshake) => handshake.tick(now_s, out),
            State::Running(link) => link.tick(now_s, out).map(|()| None),
            State::Failed { .. } => Ok(None),
        };
        match outcome {
            Ok(Some((firmware, last_number))) => {
                let fixed_planner = firmware.family.fixed_planner();
                out.events.push(PrinterEvent::Ready { firmware: firmware.name.clone(), fixed_planner });
                self.queries = Queries::new(&self.settings, now_s);
                self.state =
                    State::Running(Box::new(Link::new(&self.settings, firmware, last_number, now_s)));
            }
            Ok(None) => {}
            Err(failure) => self.fail(failure, now_s, out),
        }
        self.proceed(now_s, out);
    }

    fn proceed(&mut self, now_s: f64, out: &mut Output) {
        if let Err(failure) = self.send_next(now_s, out) {
            self.fail(failure, now_s, out);
        }
        self.watch_stop(now_s, out);
    }

    fn send_next(&mut self, now_s: f64, out: &mut Output) -> Result<(), Failure> {
        let State::Running(link) = &mut self.state else { return Ok(()) };
        while link.in_flight().is_none() {
            if let Some(query) = self.queries.resynchronise(now_s) {
                link.send(query, now_s, out)?;
            } else if let Some(command) = self.stop.as_mut().and_then(Stop::next_line) {
                link.send(command, now_s, out)?;
            } else if let Some(stop) = self.stop.take() {
                stop.finish(true, out);
            } else if let Some(query) = self.queries.before(self.waiting.front(), link, now_s) {
                link.send(query, now_s, out)?;
            } else {
                let Some(command) = self.waiting.pop_front() else { break };
                if let (true, Origin::Job(id)) = (command.is_void(), command.origin) {
                    out.events.push(PrinterEvent::Accepted { id });
                } else {
                    self.queries.sending(&command, now_s);
                    link.send(command, now_s, out)?;
                }
            }
        }
        Ok(())
    }

    fn begin_stop(&mut self, last_lines: &[String], within_s: f64, now_s: f64, out: &mut Output) {
        self.waiting.clear();
        let first = self.stop.is_none();
        let stop = self.stop.get_or_insert_with(|| Stop::new(&self.settings, now_s));
        stop.request(last_lines, within_s, now_s);
        match &mut self.state {
            State::Running(link) if first => {
                let written = out.bytes.len();
                link.abandon(now_s, out);
                if out.bytes.len() > written {
                    self.queries.wrote_out_of_turn();
                } else if let Some(command) =
                    link.in_flight().filter(|command| command.kind == Kind::HeatWait)
                {
                    stop.announce(
                        format!("this firmware cannot break off the heat-up `{}`", command.text),
                        out,
                    );
                }
            }
            State::Failed { position_lost, .. } => {
                if *position_lost {
                    stop.drop_moves();
                }
                if first {
                    stop.go_bare(now_s);
                }
            }
            _ => {}
        }
    }

    fn watch_stop(&mut self, now_s: f64, out: &mut Output) {
        let Some(stop) = &mut self.stop else { return };
        let mut acknowledged = stop.out_of_time(now_s).then_some(false);
        let due = now_s >= stop.deadline_s();
        match &mut self.state {
            // Nothing will answer, so waiting would only keep the heaters on for longer.
            State::Failed {
                fault: PrinterFault::Silent | PrinterFault::Halted | PrinterFault::Disconnected,
                ..
            } => {
                acknowledged = Some(false);
            }
            State::Failed { .. } if acknowledged.is_none() => {
                acknowledged = stop.tick_bare(&self.settings, now_s, out)
            }
            State::Connecting(handshake) if acknowledged.is_some() => {
                // It may be in a heat-up that an earlier host began.
                out.bytes.extend_from_slice(b"\nM108\n");
                handshake.begin_again(now_s);
            }
            State::Connecting(_) if due => stop.announce("the printer has not answered yet".into(), out),
            State::Running(link) if acknowledged.is_some() => {
                stop.take_back(link.in_flight());
                link.tracker.lose();
                self.queries.wrote_out_of_turn();
            }
            State::Running(link) if due => {
                // Marlin forgets an M108 that it reads before the wait has begun.
                link.abandon(now_s, out);
                let text = link.in_flight().map_or("", |command| &command.text);
                stop.announce(format!("the printer is still busy with `{text}`"), out);
            }
            _ => {}
        }
        if let Some(acknowledged) = acknowledged
            && let Some(stop) = self.stop.take()
        {
            stop.finish(acknowledged, out);
        }
    }

    /// Only the first fault is reported. Later ones change how a `Stop` is carried out.
    fn fail(&mut self, Failure(fault, detail): Failure, now_s: f64, out: &mut Output) {
        let (marks_probes, position_lost) = match &self.state {
            State::Failed { fault: PrinterFault::Disconnected, .. } => return,
            State::Failed { fault: earlier, marks_probes, position_lost } => {
                (*marks_probes, *position_lost || *earlier != fault)
            }
            State::Running(link) => {
                self.stop.iter_mut().for_each(|stop| stop.take_back(link.in_flight()));
                (link.firmware.marks_probes, false)
            }
            State::Connecting(_) => (false, false),
        };
        if !matches!(self.state, State::Failed { .. }) {
            out.events.push(PrinterEvent::Fault { fault, detail });
        }
        self.state = State::Failed { fault, marks_probes, position_lost };
        self.waiting.clear();
        if let Some(stop) = &mut self.stop {
            stop.drop_moves();
            stop.go_bare(now_s);
        }
    }
}
