//! The daemon's logic in one state machine: inputs and the time go in, effects come out. The runtime
//! does the I/O, so tests can run whole builds through it on a clock of their own.

mod alarms;
mod devices;
mod outputs;

use std::path::PathBuf;
use std::sync::Arc;

use jiff::Timestamp;
use layerloop_api::{Command, DeviceState, EventKind, LoopStatus, Priority, State, Status, View};
use layerloop_drivers::{CameraState, Device, PrinterCommand, PrinterEvent};

use self::devices::Watched;
pub use self::outputs::{Effect, Outputs};
use crate::build::{self, Build, Workplace};
use crate::gate::LayerGate;
use crate::job::Job;
use crate::loops::{Condition, Decision};
use crate::machine::Machine;

/// Devices and loops are numbered in the machine's order.
pub enum Input {
    Printer(PrinterEvent),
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
    Decided {
        by: usize,
        decisions: Vec<Decision>,
    },
    LoopFailed {
        by: usize,
        why: String,
    },
    /// The new build's folder and first event are on disk, or why not.
    Recorded(Result<(), String>),
    /// Something wrong outside the loops, and its end.
    Raise(Condition),
    Clear(&'static str),
    /// The daemon has been told to stop, for this reason.
    Shutdown(String),
    Tick,
}

struct RunningLoop {
    status: LoopStatus,
    paces: bool,
    view: Option<Arc<View>>,
    /// The conditions that it has raised, with their devices.
    raised: Vec<(&'static str, Option<String>)>,
    recorded_s: f64,
}

pub struct Engine {
    name: String,
    simulated: bool,
    clock_rate: f64,
    default_job: Option<PathBuf>,
    workplace: Option<Workplace>,
    devices: Vec<Watched>,
    printer: Option<usize>,
    /// Set while the printer is ready: whether its planner is fixed.
    fixed_planner: Option<bool>,
    loops: Vec<RunningLoop>,
    gate: Option<LayerGate>,
    build: Option<Build>,
    recorded: bool,
    next_id: u64,
    shutting_down: bool,
    out: Outputs,
}

impl Engine {
    /// Its first effects come with the first input.
    pub fn new(machine: &Machine) -> Self {
        let printer = machine.devices.iter().position(|named| matches!(named.device, Device::Printer(_)));
        let mut out = Outputs::default();
        let simulated = machine.simulation.is_some();
        out.event(EventKind::DaemonStarted { version: env!("CARGO_PKG_VERSION").into(), simulated });
        if printer.is_some() {
            out.connect();
        }
        let loops = machine.loops.iter().map(|named| RunningLoop {
            status: LoopStatus {
                name: named.name.clone(),
                kind: named.kind.clone(),
                mode: named.setup.mode,
                metrics: Default::default(),
            },
            paces: named.setup.pacing.is_some(),
            view: None,
            raised: Vec::new(),
            recorded_s: f64::NEG_INFINITY,
        });
        Self {
            name: machine.general.name.clone(),
            simulated,
            clock_rate: machine.clock_rate(),
            default_job: machine.general.job.clone(),
            workplace: printer.map(|index| Workplace {
                printer: machine.devices[index].name.clone(),
                motion: machine.motion.clone(),
                max_pause_s: machine.general.max_pause_s,
                clock_rate: machine.clock_rate(),
            }),
            devices: machine.devices.iter().map(Watched::new).collect(),
            printer,
            fixed_planner: None,
            loops: loops.collect(),
            gate: machine.loops.iter().find_map(|named| {
                Some(LayerGate::new(named.setup.mode, named.setup.pacing.clone()?, &machine.motion))
            }),
            build: None,
            recorded: false,
            next_id: 1,
            shutting_down: false,
            out,
        }
    }

    pub fn state(&self) -> State {
        self.build.as_ref().map_or(State::Idle, Build::state)
    }

    /// When a `Tick` is next needed.
    pub fn deadline_s(&self) -> f64 {
        self.build.as_ref().map_or(f64::INFINITY, Build::deadline_s)
    }

    pub fn handle(&mut self, input: Input, now_s: f64) -> Vec<Effect> {
        match input {
            Input::Printer(event) => self.printer_event(&event, now_s),
            Input::Camera { device, state } => match state {
                CameraState::Live => self.devices[device].change(DeviceState::Ready, None, &mut self.out),
                CameraState::Stale(why) => {
                    self.devices[device].change(DeviceState::Stale, Some(&why), &mut self.out)
                }
            },
            Input::Frames { device, last_s, dropped } => {
                self.devices[device].heard(last_s);
                self.devices[device].set_dropped(dropped);
            }
            Input::Decided { by, decisions } => {
                decisions.into_iter().for_each(|decision| self.decide(by, decision, now_s))
            }
            Input::LoopFailed { by, why } => self.loop_failed(by, &why),
            Input::Recorded(Ok(())) => self.recorded = true,
            Input::Recorded(Err(why)) => {
                if let Some(build) = &mut self.build {
                    let check = "Check the free space and permissions of the state folder";
                    build.fail("record_failed", false, why, check, true, now_s, &mut self.out);
                }
            }
            Input::Raise(condition) => self.out.raise(condition),
            Input::Clear(code) => self.out.clear(code, None),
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

    fn advance(&mut self, now_s: f64) -> Vec<Effect> {
        if let Some(build) = &mut self.build {
            if let (State::Starting, true, Some(fixed_planner)) =
                (build.state(), self.recorded, self.fixed_planner)
            {
                build.run(self.gate.as_ref(), self.next_id, fixed_planner, now_s);
            }
            build.advance(self.gate.as_ref(), now_s, &mut self.out);
        }
        self.out.take()
    }

    /// The job that a `start` would print, if one may start now.
    pub fn job_to_start(&self, job: Option<PathBuf>) -> Result<Option<PathBuf>, String> {
        if self.workplace.is_none() {
            return Err("this machine has no printer".into());
        }
        if self.shutting_down {
            return Err("the daemon is stopping".into());
        }
        if self.state().is_building() {
            return Err(format!("a build is already {}", self.state()));
        }
        match self.out.alarms.trip() {
            Some(alarm) => Err(format!("acknowledge the alarm first, with `ctl ack`: {}", alarm.message)),
            None => Ok(job.or_else(|| self.default_job.clone())),
        }
    }

    pub fn start(&mut self, job: Job, now_s: f64) -> Result<Vec<Effect>, String> {
        self.job_to_start(None)?;
        let (Some(workplace), Some(printer)) = (self.workplace.clone(), self.printer) else {
            return Ok(Vec::new());
        };
        self.next_id = self.build.as_ref().and_then(Build::next_id).unwrap_or(self.next_id);
        self.default_job = Some(job.name.clone().into());
        self.recorded = false;
        if let Some(gate) = &mut self.gate {
            gate.set_plan(None);
        }
        self.out.clear("stop_unconfirmed", Some(&workplace.printer));
        self.build = Some(Build::new(job, workplace, now_s, &mut self.out));
        // Opening a port resets many boards, so after a fault only a person's start does it.
        if self.devices[printer].state() == DeviceState::Fault {
            self.devices[printer].change(DeviceState::Connecting, None, &mut self.out);
            self.out.connect();
        }
        Ok(self.advance(now_s))
    }

    /// Any command but `start`, which needs its job prepared first.
    pub fn command(&mut self, command: &Command, now_s: f64) -> Result<Vec<Effect>, String> {
        let out = &mut self.out;
        match (command, self.build.as_mut().filter(|build| build.state().is_building())) {
            (Command::Ack, _) => out.acknowledge(),
            (Command::EmergencyStop, _) => match self.printer.map(|printer| self.devices[printer].state()) {
                None => return Err("this machine has no printer".into()),
                Some(_) => out.printer(PrinterCommand::EmergencyStop),
            },
            (Command::Pause, Some(build)) => build.pause("asked for by an operator", now_s, out)?,
            (Command::Resume, Some(build)) => build.resume(out)?,
            (Command::Abort, Some(build)) => build.abort("aborted by an operator", now_s, out),
            _ => return Err("no build is running".into()),
        }
        Ok(self.advance(now_s))
    }

    fn printer_event(&mut self, event: &PrinterEvent, now_s: f64) {
        let building = self.state().is_building();
        let Some(printer) = self.printer.map(|index| &mut self.devices[index]) else { return };
        let out = &mut self.out;
        match event {
            PrinterEvent::Ready { firmware, fixed_planner } => {
                self.fixed_planner = Some(*fixed_planner);
                printer.heard(now_s);
                printer.change(DeviceState::Ready, Some(firmware), out);
                out.clear("printer_unavailable", Some(printer.name()));
            }
            PrinterEvent::Fault { fault, detail } => {
                self.fixed_planner = None;
                printer.change(DeviceState::Fault, Some(detail), out);
                if !building {
                    out.raise(Condition {
                        code: "printer_unavailable",
                        device: Some(printer.name().into()),
                        priority: Priority::High,
                        message: detail.clone(),
                        action: "Will connect again at the next start".into(),
                        check: build::advice(*fault).1.into(),
                    });
                }
            }
            PrinterEvent::Heaters(readings) => {
                printer.heard(now_s);
                printer.read_heaters(readings);
                if !readings.is_empty() && readings.iter().all(|heater| heater.target_c == Some(0.0)) {
                    out.clear("stop_unconfirmed", Some(printer.name()));
                }
            }
            PrinterEvent::Accepted { .. } => printer.heard(now_s),
            PrinterEvent::Message(text) => {
                out.event(EventKind::DeviceMessage { device: printer.name().into(), text: text.clone() })
            }
            _ => {}
        }
        if let Some(build) = &mut self.build {
            build.printer_event(event, now_s, out);
        }
    }

    fn decide(&mut self, by: usize, decision: Decision, now_s: f64) {
        let running = &mut self.loops[by];
        match decision {
            Decision::NextLayer(plan) => {
                if let Some(gate) = self.gate.as_mut().filter(|_| running.paces) {
                    gate.set_plan(Some(plan));
                }
            }
            Decision::Raise(condition) => {
                let key = (condition.code, condition.device.clone());
                if !running.raised.contains(&key) {
                    running.raised.push(key);
                }
                self.out.raise(condition);
            }
            Decision::Clear(code) => {
                for (code, device) in running.raised.extract_if(.., |(raised, _)| *raised == code) {
                    self.out.clear(code, device.as_deref());
                }
            }
            Decision::Metrics(mut values) => {
                values.retain(|_, value| value.is_finite());
                // About fifty rows for each layer, at any time scale.
                let period_s =
                    self.gate.as_ref().map_or(1.0, |gate| gate.pacing.fallback_layer_time_s / 50.0);
                let build = self.build.as_ref().filter(|build| build.state().is_building());
                if let Some(build) = build.filter(|_| now_s >= running.recorded_s + period_s) {
                    let status = build.status(None, now_s);
                    self.out.metrics(&running.status.name, status.elapsed_s, status.layer, values.clone());
                    running.recorded_s = now_s;
                }
                running.status.metrics = values;
            }
            Decision::Show(view) => running.view = Some(view),
        }
    }

    fn loop_failed(&mut self, by: usize, why: &str) {
        if let Some(gate) = self.gate.as_mut().filter(|_| self.loops[by].paces) {
            gate.set_plan(None);
        }
        self.out.raise(Condition {
            code: "loop_failed",
            device: None,
            priority: Priority::High,
            message: format!("The loop {} failed: {why}", self.loops[by].status.name),
            action: "Started it afresh; the fallback applies until it has a forecast".into(),
            check: "This is a fault in layerloop: report it, with the build's record".into(),
        });
    }

    pub fn views(&self) -> Vec<Arc<View>> {
        self.loops.iter().filter_map(|running| running.view.clone()).collect()
    }

    pub fn status(&self, now_s: f64) -> Status {
        Status {
            version: layerloop_api::VERSION,
            machine: self.name.clone(),
            online: true,
            time: Timestamp::now(),
            simulated: self.simulated,
            clock_rate: self.clock_rate,
            state: self.state(),
            detail: self.build.as_ref().and_then(|build| build.detail(now_s)),
            job: self.default_job.as_ref().map(|job| job.display().to_string()),
            build: self.build.as_ref().map(|build| build.status(self.gate.as_ref(), now_s)),
            devices: self.devices.iter().map(|device| device.status(now_s)).collect(),
            loops: self.loops.iter().map(|running| running.status.clone()).collect(),
            alarms: self.out.alarms.standing(),
        }
    }
}
