//! What is known of each device.

use layerloop_api::{DeviceKind, DeviceState, DeviceStatus, EventKind, Heater, Output, Reading};
use layerloop_drivers::{Device, HeaterReading, SignalEvent};

use super::Outputs;
use crate::machine::NamedDevice;
use crate::throttle::Throttle;

/// A device may say this many things at once, and then one in each interval.
const MOST_MESSAGES: f64 = 20.0;
const MESSAGE_INTERVAL_S: f64 = 30.0;

pub struct Watched {
    status: DeviceStatus,
    /// What it is, said while nothing is wrong.
    description: String,
    heard_s: Option<f64>,
    signal_names: Vec<String>,
    chatter: Throttle,
}

impl Watched {
    pub fn new(named: &NamedDevice) -> Self {
        let (kind, description) = match &named.device {
            Device::Printer(_) | Device::Controller(_) => (DeviceKind::Printer, String::new()),
            Device::Camera(camera) => {
                (DeviceKind::Camera, format!("{} x {}", camera.spec().width, camera.spec().height))
            }
            Device::Signals(signals) => (DeviceKind::Signals, signals.spec().names.join(", ")),
            Device::Beam(beam) => {
                (DeviceKind::Beam, format!("{} W, {} µm spot", beam.spec().power_w, beam.spec().spot_fwhm_um))
            }
            Device::Dac(dac) => {
                let [lowest_v, highest_v] = dac.spec().limit_v;
                (DeviceKind::Dac, format!("{lowest_v} to {highest_v} V, safe at {} V", dac.spec().safe_v))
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
            outputs: Vec::new(),
            signals: Vec::new(),
            dropped: 0,
        };
        let signal_names = match &named.device {
            Device::Signals(signals) => signals.spec().names.clone(),
            _ => Vec::new(),
        };
        Self {
            status,
            description,
            signal_names,
            heard_s: None,
            chatter: Throttle::new(MOST_MESSAGES, MESSAGE_INTERVAL_S),
        }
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

    /// A device that will not stop talking must not fill the record.
    pub fn say(&mut self, text: &str, now_s: f64, out: &mut Outputs) {
        let Some(left_out) = self.chatter.admit(now_s) else { return };
        let text =
            if left_out == 0 { text.into() } else { format!("{text} (after {left_out} more, left out)") };
        out.event(EventKind::DeviceMessage { device: self.status.name.clone(), text });
    }

    pub fn read_signals(&mut self, event: &SignalEvent, out: &mut Outputs) {
        match event {
            SignalEvent::Sample(sample) => {
                let named = self.signal_names.iter().cloned().zip(sample.values.iter().copied());
                let readings = named.filter(|(_, value)| value.is_finite());
                self.status.signals = readings.map(|(name, value)| Reading { name, value }).collect();
                self.heard(sample.at_s);
                self.change(DeviceState::Ready, None, out);
            }
            SignalEvent::Stale(why) => {
                self.status.signals.clear();
                self.change(DeviceState::Stale, Some(why), out);
            }
        }
    }

    pub fn heaters(&self) -> &[Heater] {
        &self.status.heaters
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

    pub fn status(&self, outputs: Vec<Output>, now_s: f64) -> DeviceStatus {
        let age_s = self.heard_s.map(|heard_s| (now_s - heard_s).max(0.0));
        // After a failed write, what the channels hold is not known.
        let outputs = if self.status.state == DeviceState::Fault { Vec::new() } else { outputs };
        DeviceStatus { age_s, outputs, ..self.status.clone() }
    }
}
