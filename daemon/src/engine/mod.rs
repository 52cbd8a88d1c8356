//! The daemon's logic in one state machine: inputs and the time go in, effects come out. The runtime
//! does the I/O, so tests can run whole builds through it on a clock of their own.

mod alarms;
mod beam;
mod commands;
mod controller;
mod decisions;
mod devices;
mod interrupted;
mod outputs;
mod printer;
mod remote;

use std::path::PathBuf;
use std::sync::Arc;

use jiff::Timestamp;
use layerloop_api::{DeviceState, EventKind, Outcome, Priority, State, Status, View};
use layerloop_drivers::{CameraState, ControllerEvent, Device, PrinterEvent, Probe, SignalEvent};

use self::alarms::Alarms;
use self::controller::ControllerPort;
use self::decisions::RunningLoop;
use self::devices::Watched;
pub use self::interrupted::{Interrupted, may_start_unattended};
pub use self::outputs::{Effect, Outputs};
use self::printer::PrinterPort;
pub use self::remote::{RemoteAction, RemoteCommand};
use crate::build::{BeamEvent, Build, Workplace};
use crate::gate::{DacEvent, LayerGate, OutputGate};
use crate::loops::{Condition, Decision};
use crate::machine::Machine;
use crate::record::{Entry, Past, Progress};

/// Real seconds between two notes of how far the build has come.
const PROGRESS_EVERY_S: f64 = 0.2;
const SAFE_REQUESTED: &str = "safe_requested";

/// Devices and loops are numbered in the machine's order.
pub enum Input {
    Printer(PrinterEvent),
    Controller(ControllerEvent),
    Camera {
        device: usize,
        state: CameraState,
    },
    /// A camera's last frame, and how many have been dropped so far.
    Frames {
        device: usize,
        last_s: f64,
        dropped: u64,
    },
    Signals {
        device: usize,
        event: SignalEvent,
    },
    Dac {
        device: usize,
        event: DacEvent,
    },
    Beam(BeamEvent),
    BeamProbed(Probe),
    Decided {
        by: usize,
        decisions: Vec<Decision>,
    },
    /// It has panicked or is stuck.
    LoopFailed {
        by: usize,
        why: String,
    },
    /// The new build's folder and first event are on disk, or why not.
    Recorded(Result<(), String>),
    /// Something wrong outside the loops, and its end. A critical condition is a trip.
    Raise(Condition),
    Clear(&'static str),
    /// Something that has happened outside the loops, and that a person should know of.
    Latch(Condition),
    Event(EventKind),
    /// A build that has no job has done its work.
    Finish,
    /// `safe` has been run.
    Trip,
    /// The daemon has been told to stop, for this reason.
    Shutdown(String),
    Tick,
}

pub struct Engine {
    name: String,
    simulated: bool,
    default_job: Option<PathBuf>,
    workplace: Workplace,
    devices: Vec<Watched>,
    printer: Option<PrinterPort>,
    controller: Option<ControllerPort>,
    loops: Vec<RunningLoop>,
    layer_gate: Option<LayerGate>,
    output_gate: OutputGate,
    build: Option<Build>,
    /// It stays until a resumed build is back in its job, so that a failed attempt loses nothing.
    interrupted: Option<Interrupted>,
    recorded: bool,
    /// The last progress that was noted, and when.
    noted: (Progress, f64),
    shutting_down: bool,
    out: Outputs,
}

impl Engine {
    /// Its first effects come with the first input.
    pub fn new(machine: &Machine, past: Past) -> Self {
        let printer = machine.devices.iter().position(|named| matches!(named.device, Device::Printer(_)));
        let controller =
            machine.devices.iter().position(|named| matches!(named.device, Device::Controller(_)));
        let simulated = machine.simulation.is_some();
        let mut out = Outputs::default();
        out.event(EventKind::DaemonStarted { version: env!("CARGO_PKG_VERSION").into(), simulated });
        let (alarms, cleared) = Alarms::restore(past.alarms, machine.general.alarm_quiet_s);
        out.alarms = alarms;
        out.events(cleared);
        let workplace = Workplace {
            printer: printer.or(controller).map(|index| machine.devices[index].name.clone()),
            role: controller.map(|_| machine.controller_role()),
            guards: machine.guards(),
            beam: machine.exposing().map(|exposing| (exposing.beam.clone(), exposing.mode)),
            state_dir: machine.general.state_dir.clone(),
            motion: machine.motion.clone(),
            rewriting: machine.loops.iter().find_map(|it| Some((it.setup.mode, it.setup.rewriting?))),
            max_pause_s: machine.general.max_pause_s,
            clock_rate: machine.clock_rate(),
        };
        let interrupted = past.open.map(|open| Interrupted::found(open, &workplace, &mut out));
        let printer =
            printer.map(|at| PrinterPort::connect(at, interrupted.as_ref(), machine.clock_rate(), &mut out));
        past.damage.into_iter().for_each(|condition| out.latch(condition));
        Self {
            name: machine.general.name.clone(),
            simulated,
            default_job: machine.general.job.clone(),
            workplace,
            devices: machine.devices.iter().map(Watched::new).collect(),
            printer,
            controller: controller.map(ControllerPort::new),
            loops: machine.loops.iter().map(RunningLoop::new).collect(),
            layer_gate: machine.loops.iter().find_map(|named| {
                Some(LayerGate::new(named.setup.mode, named.setup.pacing.clone()?, &machine.motion))
            }),
            output_gate: OutputGate::new(machine),
            build: None,
            interrupted,
            recorded: false,
            noted: (Progress::default(), f64::NEG_INFINITY),
            shutting_down: false,
            out,
        }
    }

    pub fn state(&self) -> State {
        match (&self.build, &self.interrupted) {
            (Some(build), _) => build.state(),
            (None, Some(_)) => State::Interrupted,
            (None, None) => State::Idle,
        }
    }

    /// When a `Tick` is next needed.
    pub fn deadline_s(&self) -> f64 {
        let build_s = self.build.as_ref().map_or(self.poll_deadline_s(), Build::deadline_s);
        build_s.min(self.output_gate.deadline_s()).min(self.out.alarms.deadline_s())
    }

    pub fn handle(&mut self, input: Input, now_s: f64) -> Vec<Effect> {
        self.out.now_s = now_s;
        match input {
            Input::Printer(event) => self.printer_event(&event, now_s),
            Input::Controller(event) => self.controller_event(event, now_s),
            Input::Camera { device, state } => match state {
                CameraState::Live => self.devices[device].change(DeviceState::Ready, None, &mut self.out),
                CameraState::Shutter => {}
                CameraState::Stale(why) => {
                    self.devices[device].change(DeviceState::Stale, Some(&why), &mut self.out)
                }
            },
            Input::Frames { device, last_s, dropped } => {
                self.devices[device].heard(last_s);
                self.devices[device].set_dropped(dropped);
            }
            Input::Signals { device, event } => self.devices[device].read_signals(&event, &mut self.out),
            Input::Dac { device, event } => self.dac_event(device, &event, now_s),
            Input::Beam(event) => self.beam_event(event, now_s),
            Input::BeamProbed(probe) => self.note_beam(probe.err().as_deref(), None),
            Input::Decided { by, decisions } => {
                decisions.into_iter().for_each(|decision| self.decide(by, decision, now_s))
            }
            Input::LoopFailed { by, why } => self.loop_failed(by, &why, now_s),
            Input::Recorded(Ok(())) => self.recorded = true,
            Input::Recorded(Err(message)) => {
                if let Some(build) = &mut self.build {
                    let check = "Check the free space and permissions of the state folder".into();
                    let fault = Condition { code: "record_failed", message, check, ..Condition::default() };
                    build.fail(fault, true, now_s, &mut self.out);
                }
            }
            Input::Raise(condition) if condition.priority == Priority::Critical => {
                self.trip(condition, now_s)
            }
            Input::Raise(condition) => self.out.raise(condition),
            Input::Clear(code) => self.out.clear(code, None),
            Input::Latch(condition) => self.out.latch(condition),
            Input::Event(kind) => self.out.event(kind),
            Input::Finish => self.build.iter_mut().for_each(Build::complete),
            Input::Trip => self.trip_from_outside(now_s),
            Input::Shutdown(reason) => {
                self.shutting_down = true;
                if let Some(build) = &mut self.build {
                    build.abort(&reason, now_s, &mut self.out);
                    build.hurry(&mut self.out);
                }
            }
            Input::Tick => {}
        }
        self.advance(now_s)
    }

    fn dac_event(&mut self, device: usize, event: &DacEvent, now_s: f64) {
        let (watched, out) = (&mut self.devices[device], &mut self.out);
        match event {
            DacEvent::Safe { .. } => watched.change(DeviceState::Ready, None, out),
            DacEvent::Failed { detail, .. } => watched.change(DeviceState::Fault, Some(detail), out),
            DacEvent::Stuck => watched.change(DeviceState::Fault, Some("a write has not returned"), out),
            DacEvent::Expired { .. } => {}
        }
        if let Some(fault) = self.output_gate.event(device, event, now_s, out) {
            self.trip(fault, now_s);
        }
    }

    /// Makes every output safe, ends the build, and latches the alarm.
    fn trip(&mut self, fault: Condition, now_s: f64) {
        let since_s = fault.since_s.unwrap_or(now_s);
        self.output_gate.close(since_s, now_s, &mut self.out);
        let build = self.build.as_mut().filter(|build| build.state().is_building());
        let done =
            build.as_ref().map_or("Keeps the outputs safe, and starts nothing", |b| b.stop_action(true));
        let action = if fault.action.is_empty() { done.into() } else { fault.action.clone() };
        let reason = fault.message.clone();
        self.out.raise(Condition { priority: Priority::Critical, action, ..fault });
        if let Some(build) = build {
            build.stop(Outcome::Failed, reason, true, since_s, now_s, &mut self.out);
        }
    }

    fn trip_from_outside(&mut self, now_s: f64) {
        if self.out.alarms.trips().all(|alarm| alarm.code != SAFE_REQUESTED) {
            let fault = Condition {
                code: SAFE_REQUESTED,
                message: "The safe state was asked for from outside, with `layerloop safe`".into(),
                check: "Find out who or what asked for it, and why".into(),
                ..Condition::default()
            };
            self.trip(fault, now_s);
        }
    }

    fn advance(&mut self, now_s: f64) -> Vec<Effect> {
        self.output_gate.advance(now_s, &mut self.out);
        self.hand_over(now_s);
        if let Some(build) = &mut self.build {
            if build.state() == State::Starting && self.recorded {
                build.run(self.layer_gate.as_ref(), self.printer.as_ref().and_then(PrinterPort::link), now_s);
            }
            build.advance(self.layer_gate.as_ref(), now_s, &mut self.out);
            match (build.wants_outputs(), self.output_gate.is_open()) {
                (true, false) => self.output_gate.open(),
                (false, true) => self.output_gate.close(now_s, now_s, &mut self.out),
                _ => {}
            }
            if self.output_gate.has_settled() {
                build.close(now_s, &mut self.out);
            }
        }
        self.follow_recovery(now_s);
        self.note_progress(now_s);
        let cleared = self.out.alarms.advance(now_s);
        self.out.events(cleared);
        self.out.take()
    }

    fn note_progress(&mut self, now_s: f64) {
        let due = now_s >= self.noted.1 + PROGRESS_EVERY_S * self.workplace.clock_rate;
        let due = due || self.build.as_ref().is_some_and(|build| build.released_layer() > self.noted.0.layer);
        let Some(build) = self.build.as_ref().filter(|_| due && self.interrupted.is_none()) else { return };
        let heaters = self.printer.as_ref().map(|port| self.devices[port.device].heaters());
        // A printer that is being stopped, or is lost, says nothing of what the job needs.
        let heaters = heaters.filter(|heaters| !heaters.is_empty() && build.wants_outputs());
        if let Some(progress) = build.progress(heaters.unwrap_or(&self.noted.0.heaters), now_s) {
            self.out.push(Effect::Record(Entry::Progress(progress.clone())));
            self.noted = (progress, now_s);
        }
    }

    /// What to send a printer if the engine itself fails.
    pub fn last_resort(&self) -> Option<Vec<String>> {
        self.state().is_building().then(|| self.noted.0.heat_off_lines())
    }

    pub fn views(&self) -> Vec<Arc<View>> {
        self.loops.iter().filter_map(|running| running.view.clone()).collect()
    }

    pub fn status(&self, now_s: f64) -> Status {
        let waiting = self.interrupted.as_ref().filter(|_| self.build.is_none());
        let build = self.build.as_ref();
        let devices = self.devices.iter().enumerate();
        Status {
            version: layerloop_api::VERSION,
            machine: self.name.clone(),
            online: true,
            time: Timestamp::now(),
            simulated: self.simulated,
            clock_rate: self.workplace.clock_rate,
            state: self.state(),
            detail: waiting
                .map(Interrupted::detail)
                .or_else(|| build?.detail(self.output_gate.is_safe(), now_s)),
            job: self.default_job.as_ref().map(|job| job.display().to_string()),
            build: waiting
                .map(Interrupted::status)
                .or_else(|| Some(build?.status(self.layer_gate.as_ref(), now_s))),
            interruption: waiting
                .map(|waiting| waiting.summary(self.controller.is_some() || self.workplace.beam.is_some())),
            devices: devices.map(|(at, device)| device.status(self.output_gate.outputs(at), now_s)).collect(),
            loops: self.loops.iter().map(|running| running.status.clone()).collect(),
            alarms: self.out.alarms.standing(),
            telemetry: None,
        }
    }
}
