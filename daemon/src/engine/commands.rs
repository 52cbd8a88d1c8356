//! What an operator may ask of the engine, and when.

use std::path::PathBuf;

use layerloop_api::{Command, DeviceState, EventKind, Outcome, State};
use layerloop_drivers::{ControllerCommand, PrinterCommand};

use super::interrupted::BUILD_INTERRUPTED;
use super::{Effect, Engine, Interrupted, SAFE_REQUESTED};
use crate::build::{Build, NOT_STARTED};
use crate::job::{Job, Origin};
use crate::loops::Condition;
use crate::record::Entry;

impl Engine {
    fn may_start(&self, resuming: bool) -> Result<(), String> {
        if self.shutting_down {
            return Err("the daemon is stopping".into());
        }
        if self.state().is_building() {
            return Err(format!("a build is already {}", self.state()));
        }
        let mut devices = self.devices.iter().enumerate();
        let driven = |at: usize| !self.output_gate.outputs(at).is_empty();
        if let Some((_, dac)) =
            devices.find(|(at, device)| device.state() == DeviceState::Fault && driven(*at))
        {
            return Err(format!("{} cannot be written; `ctl status` says why", dac.name()));
        }
        match self.out.alarms.trips().find(|alarm| !(resuming && alarm.code == BUILD_INTERRUPTED)) {
            Some(alarm) => Err(format!("acknowledge the alarm first, with `ctl ack`: {}", alarm.message)),
            None if !resuming && self.controller_holds_interrupted() => {
                Err("the machine may still be in the interrupted job: resume the build, or close it".into())
            }
            None => Ok(()),
        }
    }

    /// The job that a `start` would print, if one may start now.
    pub fn job_to_start(&self, job: Option<PathBuf>) -> Result<Option<PathBuf>, String> {
        self.may_start(false).map(|()| job.or_else(|| self.default_job.clone()))
    }

    /// The interrupted build, if it may be resumed now. A printer that was lost is opened again.
    pub fn build_to_recover(&mut self) -> Result<Interrupted, String> {
        self.may_start(true)?;
        let interrupted = self.interrupted.clone().ok_or("no build is interrupted")?;
        if self.printer.is_some() && interrupted.open.layers > 0 && interrupted.reported_mm.is_none() {
            self.reconnect();
            return Err(
                "the printer has not said where its head is. Once `ctl status` shows that, try again".into(),
            );
        }
        Ok(interrupted)
    }

    pub fn start(&mut self, job: Job, now_s: f64) -> Result<Vec<Effect>, String> {
        self.out.now_s = now_s;
        let Job { id, name, origin, print, part } = job;
        let before = match origin {
            Origin::New(folder) => {
                self.may_start(false)?;
                self.close_interrupted("another build was started");
                self.out.build = Some(id.clone());
                self.out.push(Effect::Record(Entry::Open(folder)));
                let layers = print.as_ref().map(|print| print.summary.layers);
                let layers = layers.or(part.as_ref().map(|job| job.part.layers())).unwrap_or(0);
                self.out.event(EventKind::BuildStarted { job: name.clone(), layers });
                self.default_job = (print.is_some() || part.is_some()).then(|| name.clone().into());
                None
            }
            Origin::Interrupted => {
                let open = self.build_to_recover()?.open;
                if open.id != id {
                    return Err("another build is interrupted now".into());
                }
                let rejoin = print.as_ref().and_then(|print| print.rejoin.as_ref());
                self.out.withdraw(BUILD_INTERRUPTED, None);
                let next = part.as_ref().map(|job| job.part.layers().min(job.handed + 1));
                let layer = rejoin.map(|rejoin| rejoin.layer).or(next).unwrap_or(0);
                self.out.event(EventKind::BuildRecovered { layer });
                Some(open.progress)
            }
        };
        self.retire_build();
        self.recorded = false;
        self.noted = (before.clone().unwrap_or_default(), f64::NEG_INFINITY);
        if let Some(gate) = &mut self.layer_gate {
            gate.set_plan(None);
        }
        self.out.withdraw("stop_unconfirmed", self.workplace.printer.as_deref());
        // It may name any device, even one that the machine file no longer has.
        for alarm in self.out.alarms.standing().into_iter().filter(|alarm| alarm.code == NOT_STARTED) {
            self.out.withdraw(NOT_STARTED, alarm.device.as_deref());
        }
        if print.is_some() {
            self.reconnect();
        }
        let build = Build::new(id, name, print, before, self.workplace.clone(), now_s, &mut self.out);
        self.build = Some(build.with_part(part));
        Ok(self.advance(now_s))
    }

    /// Any command but `start` and `recover`, which need their job prepared first.
    pub fn command(&mut self, command: &Command, now_s: f64) -> Result<Vec<Effect>, String> {
        self.out.now_s = now_s;
        let interrupted = self.state() == State::Interrupted;
        let out = &mut self.out;
        match (command, self.build.as_mut().filter(|build| build.state().is_building())) {
            (Command::Ack, _) => {
                if out.alarms.trips().any(|alarm| alarm.code == SAFE_REQUESTED) {
                    out.push(Effect::LiftTrip);
                }
                let events = out.alarms.acknowledge();
                out.events(events);
            }
            (Command::Trip, _) => self.trip_from_outside(now_s),
            (Command::EmergencyStop, _) => {
                if self.printer.is_some() {
                    out.printer(PrinterCommand::EmergencyStop);
                }
                if self.controller.is_some() {
                    out.controller(ControllerCommand::EmergencyStop);
                }
                self.emergency_stop(now_s);
            }
            (Command::Pause, Some(build)) => build.pause("asked for by an operator", now_s, out)?,
            (Command::Resume, Some(build)) => build.resume(now_s, out)?,
            (Command::Abort, Some(build)) => build.abort("aborted by an operator", now_s, out),
            (Command::Abort | Command::Close, None) if interrupted => {
                self.close_interrupted("closed by an operator")
            }
            (Command::Close, _) => {
                return Err("no build is interrupted; `ctl abort` ends a running one".into());
            }
            _ if interrupted => return Err("the build is interrupted: resume it or close it".into()),
            _ => return Err("no build is running".into()),
        }
        Ok(self.advance(now_s))
    }

    fn emergency_stop(&mut self, now_s: f64) {
        let fault = Condition {
            code: "emergency_stop",
            message: "An operator made an emergency stop".into(),
            action: "Put the outputs in their safe state, and halted any printer".into(),
            check: "Find out why. A halted printer needs a reset".into(),
            ..Default::default()
        };
        // The head is not lifted: a halted printer has lost its position.
        if let Some(build) = &mut self.build {
            build.stop(Outcome::Failed, fault.message.clone(), false, now_s, now_s, &mut self.out);
        }
        self.trip(fault, now_s);
    }
}
