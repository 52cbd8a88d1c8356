//! A build whose controller runs the job: how it begins, and what the controller's reports do to it.

use layerloop_api::{Outcome, Priority};
use layerloop_drivers::{ControllerCommand, ControllerEvent, Role, RunState};

use super::escort::Escort;
use super::feed::Pause;
use super::{Build, Phase, report_stop};
use crate::engine::Outputs;
use crate::gate::LayerGate;
use crate::loops::Condition;
use crate::record;

/// Real seconds for a machine to leave our pause, after which it is taken to stay for another reason.
const RESUME_WITHIN_S: f64 = 10.0;

impl Build {
    /// The record is open, and the controller has answered.
    pub fn hand_over(&mut self, gate: Option<&LayerGate>, out: &mut Outputs) {
        if self.layers == 0 && !std::mem::replace(&mut self.guarding, true) {
            let (name, longest_wait_s) = (self.id.clone(), self.workplace.max_pause_s);
            let (job, role) = (Default::default(), Role::Guard);
            out.controller(ControllerCommand::Begin { job, name, role, longest_wait_s });
        }
        let Some(print) = self.print.take() else { return };
        let role = match self.workplace.role {
            Some(Role::Start) if self.before.is_some() => Role::Rejoin,
            role => role.unwrap_or(Role::Watch),
        };
        let hold_s = gate.map_or(0.0, |gate| gate.pacing.max_layer_time_s);
        out.controller(ControllerCommand::Begin {
            job: record::build_folder(&self.workplace.state_dir, &self.id).join(record::JOB_FILE),
            name: self.id.clone(),
            role,
            longest_wait_s: hold_s + self.workplace.max_pause_s,
        });
        let done_s = print.skipped_s;
        self.escort = Some(Escort::new(print, role, done_s, self.workplace.clock_rate));
    }

    /// Its job is the controller's to run.
    pub fn is_controlled(&self) -> bool {
        self.workplace.role.is_some() && (self.layers > 0 || self.workplace.guards)
    }

    pub fn controller_event(
        &mut self,
        event: &ControllerEvent,
        gate: Option<&LayerGate>,
        now_s: f64,
        out: &mut Outputs,
    ) {
        match (event, &self.phase) {
            _ if !self.is_controlled() => {}
            (ControllerEvent::Stopped { confirmed }, Phase::Stopping { outcome, reason, since_s, .. }) => {
                report_stop(self.workplace.printer.as_deref(), *confirmed, None, now_s - since_s, out);
                self.phase = Phase::Closing { outcome: *outcome, reason: Some(reason.clone()) };
            }
            (_, Phase::Stopping { .. } | Phase::Closing { .. } | Phase::Ended { .. }) => {}
            (ControllerEvent::Begun, Phase::Starting) if self.escort.is_some() || self.guarding => {
                self.phase = Phase::Running
            }
            (ControllerEvent::Refused { detail }, _) => {
                self.lose("controller_refused", detail.clone(), now_s, out)
            }
            (ControllerEvent::Down { detail, job_lost: true }, _)
            | (ControllerEvent::Down { detail, .. }, Phase::Starting) => {
                self.lose("printer_halted", detail.clone(), now_s, out)
            }
            (ControllerEvent::Down { .. }, _) => {
                self.escort.iter_mut().for_each(Escort::lose_sight);
                self.down_s.get_or_insert(now_s);
            }
            (ControllerEvent::Report { state, layer, detail }, Phase::Running | Phase::Paused { .. }) => {
                self.down_s = None;
                self.report(*state, *layer, detail, gate, now_s, out);
            }
            _ => {}
        }
    }

    fn report(
        &mut self,
        state: RunState,
        layer: u32,
        detail: &str,
        gate: Option<&LayerGate>,
        now_s: f64,
        out: &mut Outputs,
    ) {
        let Some(escort) = &mut self.escort else { return };
        // Only a person takes a machine from a pause to running without our asking.
        let resumed_there = (escort.state, state) == (Some(RunState::Paused), RunState::Running)
            && self.resumed_s == f64::NEG_INFINITY;
        let was_in_job = escort.number() > 0 || self.before.is_some();
        let said = if detail.is_empty() { String::new() } else { format!(": {detail}") };
        if layer > self.layers && escort.role != Role::Watch {
            let message =
                format!("The controller is at layer {layer} of a job of {}, so it runs another", self.layers);
            return self.lose("job_differs", message, now_s, out);
        }
        if let Err(error) = escort.follow(state, layer, gate, now_s, out) {
            let message = format!("The job's copy in the record cannot be read: {error}");
            return self.lose("job_unreadable", message, now_s, out);
        }
        let (reached, role) = (escort.number(), escort.role);
        match (state, &self.phase) {
            (RunState::Finished, _) if reached < self.layers && gate.is_some_and(LayerGate::controls) => {
                let message = format!("The controller ended the job at layer {reached} of {}", self.layers);
                self.lose("job_ended_early", message, now_s, out);
            }
            (RunState::Finished, _) => {
                out.controller(ControllerCommand::End);
                self.phase = Phase::Closing { outcome: Outcome::Completed, reason: None };
            }
            (RunState::Cancelled, _) => self.abort("cancelled at the printer", now_s, out),
            (RunState::Failed, _) => {
                self.lose("printer_halted", format!("The controller has a fault{said}"), now_s, out)
            }
            (RunState::Idle, _) if was_in_job => self.lose(
                "printer_rebooted",
                "The controller is no longer running the job".into(),
                now_s,
                out,
            ),
            (RunState::Paused, Phase::Running)
                if now_s >= self.resumed_s + RESUME_WITHIN_S * self.workplace.clock_rate =>
            {
                self.enter_pause(Pause::Firmware, format!("paused at the machine{said}"), now_s, out)
            }
            (RunState::Running | RunState::Waiting, Phase::Paused { pause, .. })
                if resumed_there || *pause == Pause::Firmware =>
            {
                if *pause == Pause::Ours && role != Role::Watch {
                    out.controller(ControllerCommand::Resume);
                }
                self.leave_pause(out);
            }
            _ => {}
        }
        if state != RunState::Paused {
            self.resumed_s = f64::NEG_INFINITY;
        }
    }

    pub(super) fn advance_escort(
        &mut self,
        gate: Option<&LayerGate>,
        pause: Pause,
        now_s: f64,
        out: &mut Outputs,
    ) {
        if now_s >= self.link_deadline_s() {
            let message =
                format!("The controller was out of reach for max_pause_s ({} s)", self.workplace.max_pause_s);
            self.lose("printer_silent", message, now_s, out);
        } else if let Some(escort) = &mut self.escort {
            escort.advance(gate, pause != Pause::None, now_s, out);
        }
    }

    pub(super) fn link_deadline_s(&self) -> f64 {
        self.down_s.map_or(f64::INFINITY, |down_s| down_s + self.workplace.max_pause_s)
    }

    /// False if there is nothing to wait for: the machine is only watched, or is left as it was found.
    pub(super) fn stop_controller(&self, out: &mut Outputs) -> bool {
        let guard = self.guarding.then_some(Role::Guard);
        let Some(role) = self.escort.as_ref().map(|escort| escort.role).or(guard) else { return false };
        let stops = role != Role::Watch && !self.is_rejoining();
        out.controller(if stops { ControllerCommand::Stop } else { ControllerCommand::End });
        stops
    }

    fn lose(&mut self, code: &'static str, message: String, now_s: f64, out: &mut Outputs) {
        let fault = Condition {
            code,
            device: self.workplace.printer.clone(),
            priority: Priority::High,
            message,
            check: "Look at the machine and at its controller's own messages".into(),
            ..Condition::default()
        };
        self.fail(fault, false, now_s, out);
    }
}
