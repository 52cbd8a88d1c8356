//! What becomes of a loop's decisions, and of a loop that fails.

use std::sync::Arc;

use layerloop_api::{LoopStatus, Mode, Priority, View};

use super::Engine;
use crate::build::Build;
use crate::loops::{Condition, Decision, Halt};
use crate::machine::NamedLoop;
use crate::record::Learned;

/// Seconds between two rows of a loop's metrics in the record, where no layer time sets the scale.
const METRICS_PERIOD_S: f64 = 1.0;

pub struct RunningLoop {
    pub status: LoopStatus,
    pub view: Option<Arc<View>>,
    paces: bool,
    exposes: bool,
    /// The conditions that it has raised, with their devices.
    raised: Vec<(&'static str, Option<String>)>,
    recorded_s: f64,
}

impl RunningLoop {
    pub fn new(named: &NamedLoop) -> Self {
        let status = LoopStatus {
            name: named.name.clone(),
            kind: named.kind.clone(),
            mode: named.setup.mode,
            metrics: Default::default(),
        };
        let paces = named.setup.pacing.is_some();
        let exposes = named.setup.exposing.is_some();
        Self { status, view: None, paces, exposes, raised: Vec::new(), recorded_s: f64::NEG_INFINITY }
    }
}

impl Engine {
    pub(super) fn decide(&mut self, by: usize, decision: Decision, now_s: f64) {
        let running = &mut self.loops[by];
        match decision {
            Decision::NextLayer(plan) => {
                if let Some(gate) = self.layer_gate.as_mut().filter(|_| running.paces) {
                    gate.set_plan(Some(plan));
                }
            }
            Decision::Reshape { layer, reshape } => {
                self.build.iter_mut().for_each(|build| build.reshape(layer, reshape.clone()))
            }
            Decision::Drive(volts) => {
                if let Err(why) = self.output_gate.drive(by, &volts, now_s, &mut self.out) {
                    self.loop_failed(by, &why, now_s);
                }
            }
            Decision::Expose(exposure) => {
                self.build.iter_mut().for_each(|build| build.expose(exposure.clone()))
            }
            Decision::Refuse(fault) => {
                let mode = running.status.mode;
                self.refuse(mode, fault, now_s)
            }
            Decision::Raise(condition) => self.raise_for(by, condition, now_s),
            Decision::Halt(halt, condition) => self.halt(by, halt, condition, now_s),
            Decision::Clear(code) => {
                for (code, device) in running.raised.extract_if(.., |(raised, _)| *raised == code) {
                    self.out.clear(code, device.as_deref());
                }
            }
            Decision::ClearFor(code, device) => {
                running.raised.retain(|raised| raised.0 != code || raised.1.as_ref() != Some(&device));
                self.out.clear(code, Some(&device));
            }
            Decision::Metrics(mut values) => {
                values.retain(|_, value| value.is_finite());
                // About fifty rows for each layer, at any time scale.
                let gate = self.layer_gate.as_ref().filter(|_| running.paces);
                let period_s = gate.map_or(METRICS_PERIOD_S, |gate| gate.pacing.fallback_layer_time_s / 50.0);
                let build = self.build.as_ref().filter(|build| build.state().is_building());
                if let Some(build) = build.filter(|_| now_s >= running.recorded_s + period_s) {
                    let status = build.status(None, now_s);
                    self.out.metrics(&running.status.name, status.elapsed_s, status.layer, values.clone());
                    running.recorded_s = now_s;
                }
                running.status.metrics = values;
            }
            Decision::Show(view) => running.view = Some(view),
            // It goes to the record from the loop's own thread.
            Decision::Keep(_) => {}
            Decision::Remember(_) => self.out.clear(Learned::UNUSABLE, None),
            Decision::Event(kind) => self.out.event(kind),
            Decision::Finish => self.build.iter_mut().for_each(Build::complete),
        }
    }

    fn raise_for(&mut self, by: usize, condition: Condition, now_s: f64) {
        let running = &mut self.loops[by];
        let key = (condition.code, condition.device.clone());
        if !running.raised.contains(&key) {
            running.raised.push(key);
        }
        match (condition.priority, running.status.mode) {
            (Priority::Critical, Mode::Control) => self.trip(condition, now_s),
            (Priority::Critical, Mode::Advise) => {
                let action = "Nothing, since the loop only advises. In control it would have tripped".into();
                self.out.raise(Condition { priority: Priority::High, action, ..condition });
            }
            _ => self.out.raise(condition),
        }
    }

    fn halt(&mut self, by: usize, halt: Halt, fault: Condition, now_s: f64) {
        let advises = self.loops[by].status.mode == Mode::Advise;
        let done = match (self.build.as_mut().filter(|build| build.state().is_building()), halt) {
            (_, Halt::Pause) if advises => Err("the loop only advises. In control it would pause".into()),
            (_, Halt::Abort) if advises => Err("the loop only advises. In control it would abort".into()),
            (None, _) => Err("no build is running".into()),
            (Some(build), Halt::Pause) => build
                .pause(&fault.message, now_s, &mut self.out)
                .map(|()| (Priority::High, "Paused the build")),
            (Some(build), Halt::Abort) => {
                let action = build.stop_action(true);
                build.abort(&fault.message, now_s, &mut self.out);
                Ok((Priority::Critical, action))
            }
        };
        let mut standing = self.out.alarms.standing().into_iter();
        let is_latched =
            standing.any(|old| old.latched && old.code == fault.code && old.device == fault.device);
        match done {
            Ok((priority, action)) => {
                // An alarm that stands unlatched would otherwise stay so.
                if !is_latched {
                    self.out.withdraw(fault.code, fault.device.as_deref());
                }
                self.out.latch(Condition { priority, action: action.into(), ..fault })
            }
            // The alarm of an earlier halt keeps its words.
            Err(_) if is_latched => {}
            Err(why) => self.raise_for(by, Condition { action: format!("Nothing: {why}"), ..fault }, now_s),
        }
    }

    pub(super) fn loop_failed(&mut self, by: usize, why: &str, now_s: f64) {
        let running = &mut self.loops[by];
        if let Some(gate) = self.layer_gate.as_mut().filter(|_| running.paces) {
            gate.set_plan(None);
        }
        // A loop that starts afresh does not know what it had raised.
        for (code, device) in running.raised.drain(..) {
            self.out.clear(code, device.as_deref());
        }
        let fault = Condition {
            code: "loop_failed",
            message: format!("The loop {} failed: {why}", running.status.name),
            check: "This is a fault in layerloop: report it, with the build's record".into(),
            ..Condition::default()
        };
        match running.status.mode {
            // A loop that stays stuck is reported again and again.
            Mode::Control if self.out.alarms.trips().any(|alarm| alarm.code == fault.code) => {}
            Mode::Control => self.trip(fault, now_s),
            // It has forgotten its part, and the build would wait for ever.
            Mode::Advise if running.exposes => self.refuse(Mode::Advise, fault, now_s),
            Mode::Advise => {
                self.out.latch(Condition { action: "Nothing, since it only advises".into(), ..fault })
            }
        }
    }
}
