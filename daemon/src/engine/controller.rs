//! A controller that runs the job itself: its health, and what a build needs to hear of it.

use layerloop_api::{DeviceState, Priority, State};
use layerloop_drivers::{ControllerEvent, Role, RunState};

use super::Engine;
use crate::loops::Condition;

const UNAVAILABLE: &str = "printer_unavailable";

/// Its driver connects by itself, since that resets nothing.
pub struct ControllerPort {
    pub device: usize,
    /// The last `Report` or `Down`.
    last: Option<ControllerEvent>,
}

impl ControllerPort {
    pub fn new(device: usize) -> Self {
        Self { device, last: None }
    }
}

impl Engine {
    pub(super) fn controller_event(&mut self, event: ControllerEvent, now_s: f64) {
        let building = self.state().is_building();
        let Some(port) = &mut self.controller else { return };
        let (device, out) = (&mut self.devices[port.device], &mut self.out);
        match &event {
            ControllerEvent::Report { state, layer, .. } => {
                let state = format!("{state:?}").to_lowercase();
                let detail = if *layer == 0 { state } else { format!("{state}, layer {layer}") };
                device.heard(now_s);
                device.change(DeviceState::Ready, Some(&detail), out);
                out.withdraw(UNAVAILABLE, Some(device.name()));
                port.last = Some(event.clone());
            }
            ControllerEvent::Down { detail, job_lost } => {
                device.change(DeviceState::Fault, Some(detail), out);
                let waits = building && !job_lost && self.workplace.role != Some(Role::Watch);
                let meanwhile = if waits { ". The machine waits at its next layer pause" } else { "" };
                out.raise(Condition {
                    code: UNAVAILABLE,
                    device: Some(device.name().into()),
                    priority: Priority::High,
                    message: detail.clone(),
                    action: format!(
                        "Waits for it to come back, which a plug-in does only with the daemon{meanwhile}"
                    ),
                    check: "Check the controller, its network and the `host` setting".into(),
                    ..Condition::default()
                });
                port.last = Some(event.clone());
            }
            ControllerEvent::Heaters { readings } => device.read_heaters(readings),
            ControllerEvent::Message { text } => device.say(text, now_s, out),
            ControllerEvent::Begun | ControllerEvent::Refused { .. } | ControllerEvent::Stopped { .. } => {}
        }
        if let Some(build) = &mut self.build {
            build.controller_event(&event, self.layer_gate.as_ref(), now_s, out);
        }
    }

    /// Gives a recorded build's job to the controller, once that has answered.
    pub(super) fn hand_over(&mut self, now_s: f64) {
        let starting =
            |build: &&mut crate::build::Build| build.is_controlled() && build.state() == State::Starting;
        let Some(build) = self.build.as_mut().filter(starting).filter(|_| self.recorded) else { return };
        let gate = self.layer_gate.as_ref();
        match self.controller.as_ref().and_then(|port| port.last.as_ref()) {
            Some(down @ ControllerEvent::Down { .. }) => {
                build.controller_event(down, gate, now_s, &mut self.out)
            }
            Some(_) => build.hand_over(gate, &mut self.out),
            None => {}
        }
    }

    /// A new start would close the interrupted build, and then be refused by a machine that is still in it.
    pub(super) fn controller_holds_interrupted(&self) -> bool {
        let last = self.controller.as_ref().and_then(|port| port.last.as_ref());
        let free = matches!(
            last,
            Some(ControllerEvent::Report {
                state: RunState::Idle | RunState::Finished | RunState::Cancelled | RunState::Failed,
                ..
            })
        );
        self.controller.is_some() && self.interrupted.is_some() && !free
    }
}
