//! A first-order low-pass filter on the width, then a PI controller about the starting power.

use layerloop_control::Pid;

use super::settings::Settings;

#[derive(Clone)]
pub struct Law {
    pid: Pid,
    /// None until a track's pool has formed.
    pub filtered_mm: Option<f64>,
    pub volts: f64,
}

impl Law {
    pub fn new(settings: &Settings) -> Self {
        Self { pid: Pid::new(settings.gains), filtered_mm: None, volts: settings.start_v }
    }

    pub fn step(&mut self, settings: &Settings, width_mm: f64, dt_s: f64) {
        let Settings { start_v, power_v, filter_s, .. } = *settings;
        let filtered_mm = self.filtered_mm.get_or_insert(width_mm);
        *filtered_mm += (width_mm - *filtered_mm) * dt_s / (filter_s + dt_s);
        let change_v = self.pid.step(settings.width_mm, *filtered_mm, dt_s, power_v.map(|v| v - start_v));
        self.volts = start_v + change_v;
    }
}
