//! The engine's thread: it takes each message, and carries out the effects.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, SyncSender};
use std::time::{Duration, Instant};

use layerloop_api::{EventKind, Mode, Status, TelemetryStatus, View};
use layerloop_clock::Clock;
use layerloop_drivers::{ControllerCommand, ControllerEvent, PrinterCommand, PrinterEvent, PrinterFault};
use tokio::sync::watch;

use super::Message;
use super::dacs::Dacs;
use super::devices::Devices;
use super::loops::LoopInbox;
use super::supervisor::Supervisor;
use crate::build::BeamCommand;
use crate::engine::{Effect, Engine, Input};
use crate::gate::DacEvent;
use crate::loops::Observation;
use crate::machine::Machine;
use crate::record::{Entry, Tape, TripFile};

const PUBLISH_EVERY: Duration = Duration::from_millis(100);
/// How long a printer is given to take its last lines after the engine has panicked.
const LAST_RESORT: Duration = Duration::from_secs(3);

pub struct Control {
    pub machine: Arc<Machine>,
    pub engine: Engine,
    pub clock: Clock,
    pub dacs: Dacs,
    pub beam: Sender<BeamCommand>,
    pub devices: Devices,
    pub loops: Vec<LoopInbox>,
    pub record: SyncSender<Entry>,
    pub tape: Tape,
    pub status: watch::Sender<Status>,
    pub views: watch::Sender<Vec<Arc<View>>>,
    pub telemetry: Option<watch::Receiver<TelemetryStatus>>,
    pub exit_when_done: bool,
    /// Events that found the record's queue full.
    pub unrecorded: u64,
}

impl Control {
    /// Runs until it has been told to stop, or the build is done, and the machine is safe. It gives the last
    /// status, or None after a panic.
    pub fn run(mut self, messages: &Receiver<Message>) -> Option<Status> {
        if catch_unwind(AssertUnwindSafe(|| self.serve(messages))).is_ok() {
            return Some(self.status.borrow().clone());
        }
        drop(self.dacs);
        if let Some(last_lines) = self.engine.last_resort() {
            let within_s = 0.5 * LAST_RESORT.as_secs_f64() * self.clock.rate();
            let until = Instant::now() + LAST_RESORT;
            let mut waiting = self.devices.command(PrinterCommand::Stop { last_lines, within_s });
            while waiting
                && let Ok(message) = messages.recv_timeout(until.saturating_duration_since(Instant::now()))
            {
                let stopped = matches!(message, Message::Input(Input::Printer(PrinterEvent::Stopped { .. })));
                waiting = !stopped && Instant::now() < until;
            }
        }
        None
    }

    fn serve(&mut self, messages: &Receiver<Message>) {
        let mut supervisor = Supervisor::ready();
        let mut stopping = false;
        let mut publish_at = Instant::now();
        loop {
            let state = self.engine.state();
            let wait = self
                .clock
                .until(self.engine.deadline_s())
                .min(publish_at.saturating_duration_since(Instant::now()));
            let message = messages.recv_timeout(wait).unwrap_or(Message::Input(Input::Tick));
            if matches!(message, Message::Input(Input::Shutdown(_)))
                && !std::mem::replace(&mut stopping, true)
            {
                supervisor.stopping();
            }
            self.take(message);

            let ended = self.engine.state().has_ended();
            if self.exit_when_done && ended || stopping && !self.engine.state().is_building() {
                break;
            }
            if state != self.engine.state() || Instant::now() >= publish_at {
                let busy_for = self.find_stuck();
                self.publish();
                supervisor.report(&self.status.borrow(), busy_for);
                publish_at = Instant::now() + PUBLISH_EVERY;
            }
        }
        self.handle(Input::Event(EventKind::DaemonStopped));
        self.publish();
    }

    /// Tells the engine of each loop and DAC that is stuck, and gives the longest that a loop in control has
    /// been busy.
    fn find_stuck(&mut self) -> Duration {
        let limit_s = self.machine.general.loop_timeout_s;
        let limit = Duration::try_from_secs_f64(limit_s).unwrap_or(Duration::MAX);
        let (mut inputs, mut longest) = (Vec::new(), Duration::ZERO);
        for (by, (inbox, named)) in self.loops.iter().zip(&self.machine.loops).enumerate() {
            let busy_for = inbox.pulse.busy_for();
            if named.setup.mode == Mode::Control {
                longest = longest.max(busy_for);
            }
            if busy_for > limit {
                inputs.push(Input::LoopFailed { by, why: format!("it has been stuck for over {limit_s} s") });
            }
        }
        for device in self.dacs.stuck(limit) {
            longest = Duration::MAX;
            inputs.push(Input::Dac { device, event: DacEvent::Stuck });
        }
        inputs.into_iter().for_each(|input| self.handle(input));
        longest
    }

    fn take(&mut self, message: Message) {
        let now_s = self.clock.now_s();
        let (effects, reply) = match message {
            Message::Input(input) => return self.handle(input),
            // The file may have been lifted since it was seen.
            Message::TripFileSeen if self.trip_file().is_set() => return self.handle(Input::Trip),
            Message::TripFileSeen => return,
            Message::JobToStart(job, reply) => return drop(reply.send(self.engine.job_to_start(job))),
            Message::BuildToRecover(reply) => {
                let _ = reply.send(self.engine.build_to_recover());
                return self.handle(Input::Tick);
            }
            Message::Start(job, reply) => (self.engine.start(*job, now_s), reply),
            Message::Command(command, reply) => (self.engine.command(&command, now_s), reply),
            Message::Remote(_, by, reply) if Instant::now() > by => (Err("it went stale".into()), reply),
            Message::Remote(command, _, reply) => (self.engine.remote(command, now_s), reply),
        };
        let done = effects.map(|effects| self.carry_out(effects));
        self.publish();
        // A client that has left needs no answer.
        let _ = reply.send(done);
    }

    fn handle(&mut self, input: Input) {
        let effects = self.engine.handle(input, self.clock.now_s());
        self.carry_out(effects);
    }

    fn carry_out(&mut self, effects: Vec<Effect>) {
        let mut lost = None;
        for effect in effects {
            match effect {
                Effect::Connect => self.devices.connect(),
                Effect::Printer(command) => {
                    let stops = matches!(command, PrinterCommand::Stop { .. });
                    if !self.devices.command(command) {
                        let detail = "The printer's driver has stopped".into();
                        let fault = PrinterEvent::Fault { fault: PrinterFault::Disconnected, detail };
                        let event = if stops { PrinterEvent::Stopped { confirmed: false } } else { fault };
                        lost = Some(Input::Printer(event));
                    }
                }
                Effect::Controller(command) => {
                    let answer = match command {
                        ControllerCommand::Stop => ControllerEvent::Stopped { confirmed: false },
                        _ => {
                            ControllerEvent::Refused { detail: "The controller's driver has stopped".into() }
                        }
                    };
                    if !self.devices.instruct(command) {
                        lost = Some(Input::Controller(answer));
                    }
                }
                Effect::Dac { device, command } => self.dacs.command(device, command),
                // A layer that gets no answer trips the build in time.
                Effect::Beam(command) => drop(self.beam.send(command)),
                Effect::Observe(observation) => {
                    if matches!(observation, Observation::BuildStarted) {
                        let now_s = self.clock.now_s();
                        self.tape.begin(self.engine.status(now_s).build, now_s);
                    }
                    for inbox in &self.loops {
                        inbox.offer(observation.clone());
                    }
                }
                Effect::Record(entry) => self.record(entry),
                Effect::LiftTrip => self.trip_file().lift(),
            }
        }
        if let Some(input) = lost {
            self.handle(input);
        }
    }

    fn trip_file(&self) -> TripFile {
        TripFile::of(&self.machine.general.state_dir)
    }

    /// Never waits for the disk.
    fn record(&mut self, entry: Entry) {
        let is_event = matches!(entry, Entry::Event { .. });
        if self.record.try_send(entry).is_err() {
            self.unrecorded += u64::from(is_event);
        } else if let count @ 1.. = std::mem::take(&mut self.unrecorded) {
            let kind = EventKind::EventsLost { seqs: None, count, reason: "the disk did not keep up".into() };
            if self.record.try_send(Entry::Event { time: jiff::Timestamp::now(), build: None, kind }).is_err()
            {
                self.unrecorded = count;
            }
        }
    }

    fn publish(&mut self) {
        for counts in self.devices.frame_counts() {
            self.handle(counts);
        }
        let telemetry = self.telemetry.as_ref().map(|telemetry| telemetry.borrow().clone());
        self.status.send_replace(Status { telemetry, ..self.engine.status(self.clock.now_s()) });
        self.views.send_replace(self.engine.views());
    }
}
