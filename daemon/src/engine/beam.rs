//! A beam machine's news, and a layer that cannot be planned for it.

use layerloop_api::{DeviceState, Mode, Outcome, Priority};

use super::Engine;
use crate::build::BeamEvent;
use crate::loops::Condition;

impl Engine {
    pub(super) fn note_beam(&mut self, fault: Option<&str>, heard_s: Option<f64>) {
        let Some((name, _)) = &self.workplace.beam else { return };
        let Some(device) = self.devices.iter_mut().find(|device| device.name() == name) else { return };
        device.change(fault.map_or(DeviceState::Ready, |_| DeviceState::Fault), fault, &mut self.out);
        heard_s.into_iter().for_each(|at_s| device.heard(at_s));
    }

    pub(super) fn beam_event(&mut self, event: BeamEvent, now_s: f64) {
        self.note_beam(event.counts.as_ref().err().map(String::as_str), Some(now_s));
        if let Some(build) = &mut self.build {
            build.beam_event(event, now_s, &mut self.out);
        }
    }

    pub(super) fn refuse(&mut self, mode: Mode, fault: Condition, now_s: f64) {
        match (mode, self.build.as_mut().filter(|build| build.state().is_building())) {
            (_, None) => {}
            (Mode::Control, _) => self.trip(fault, now_s),
            (Mode::Advise, Some(build)) => {
                let reason = fault.message.clone();
                let action = "Ended the record. In control it would have tripped".into();
                self.out.latch(Condition { priority: Priority::High, action, ..fault });
                build.stop(Outcome::Failed, reason, true, now_s, now_s, &mut self.out);
            }
        }
    }
}
