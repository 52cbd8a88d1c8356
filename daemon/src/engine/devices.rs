//! What is known of each device.

use layerloop_api::{DeviceKind, DeviceState, DeviceStatus, EventKind, Heater};
use layerloop_drivers::{Device, HeaterReading};

use super::Outputs;
use crate::machine::NamedDevice;

pub struct Watched {
    status: DeviceStatus,
    /// What it is, said while nothing is wrong.
    description: String,
    heard_s: Option<f64>,
}

impl Watched {
    pub fn new(named: &NamedDevice) -> Self {
        let (kind, description) = match &named.device {
            Device::Printer(_) => (DeviceKind::Printer, String::new()),
            Device::Camera(camera) => {
                (DeviceKind::Camera, format!("{} x {}", camera.spec().width, camera.spec().height))
            }
        };
        let status = DeviceStatus {
            name: named.name.clone(),
            kind,
            driver: named.driver.clone(),
            state: DeviceState::Connecting,
            detail: description.clone(),
            age_s: None,
            heaters: Vec::new(),
            dropped: 0,
        };
        Self { status, description, heard_s: None }
    }

    pub fn name(&self) -> &str {
        &self.status.name
    }

    pub fn state(&self) -> DeviceState {
        self.status.state
    }

    /// With no `detail`, it goes back to its description.
    pub fn change(&mut self, state: DeviceState, detail: Option<&str>, out: &mut Outputs) {
        self.status.detail = detail.unwrap_or(&self.description).into();
        if state != DeviceState::Ready {
            self.status.heaters.clear();
        }
        if std::mem::replace(&mut self.status.state, state) != state {
            let detail = self.status.detail.clone();
            out.event(EventKind::DeviceChanged { device: self.status.name.clone(), state, detail });
        }
    }

    pub fn heard(&mut self, at_s: f64) {
        self.heard_s = Some(at_s);
    }

    pub fn set_dropped(&mut self, dropped: u64) {
        self.status.dropped = dropped;
    }

    /// A report may name only some of the heaters.
    pub fn read_heaters(&mut self, readings: &[HeaterReading]) {
        for HeaterReading { name, actual_c, target_c } in readings.iter().cloned() {
            let heaters = &mut self.status.heaters;
            match heaters.iter().position(|heater| heater.name == name) {
                Some(index) => {
                    heaters[index] = Heater { name, actual_c, target_c: target_c.or(heaters[index].target_c) }
                }
                None if heaters.len() < 32 => heaters.push(Heater { name, actual_c, target_c }),
                None => {}
            }
        }
    }

    pub fn status(&self, now_s: f64) -> DeviceStatus {
        DeviceStatus { age_s: self.heard_s.map(|heard_s| (now_s - heard_s).max(0.0)), ..self.status.clone() }
    }
}
