//! What a heat loop's guard watches, and its `protection` table.

use layerloop_api::Mode;
use layerloop_drivers::{Section, SettingError};
use serde::Deserialize;

use crate::gate::interlocks::InterlockKeys;
use crate::gate::{Watch, WatchKeys, Wiring};
use crate::loops::{Context, Signal};

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct GuardKeys {
    debounce_s: Option<f64>,
    frozen_after_s: Option<f64>,
    first_frame_s: Option<f64>,
    lowest_c: Option<f64>,
    expire_after_s: Option<f64>,
    rise_k: Option<f64>,
    rise_within_s: Option<f64>,
    unheated_rise_k: Option<f64>,
    cover_s: Option<f64>,
    jump_k: Option<f64>,
    #[serde(default)]
    interlocks: Vec<InterlockKeys>,
}

#[derive(Clone, Debug)]
pub enum Sensor {
    /// A pixel for each heater. A reading is the mean of the square that reaches `radius_px` around it.
    Camera { name: String, spots_px: Vec<[usize; 2]>, radius_px: usize },
    /// One reading for all the heaters.
    Signal { signal: Signal, place: String },
}

/// The heaters of one loop.
#[derive(Clone, Debug)]
pub struct Zones {
    pub mode: Mode,
    pub sensor: Sensor,
    pub dac: String,
    /// Each heater's name and channel.
    pub heaters: Vec<(String, u32)>,
    pub setpoint_c: f64,
    pub trip_c: f64,
    pub period_s: f64,
    /// Whether something, such as a recoater, passes between the sensor and the surface.
    pub gets_covered: bool,
}

#[derive(Clone, Debug)]
pub struct Guard {
    pub zones: Zones,
    pub limit_v: [f64; 2],
    pub cover_s: f64,
    pub jump_k: f64,
    /// The name of each reading.
    pub places: Vec<String>,
    pub(super) lowest_c: f64,
    pub(super) debounce_s: f64,
    pub(super) stale_after_s: f64,
    pub(super) rise_k: f64,
    pub(super) rise_within_s: f64,
    pub(super) unheated_rise_k: f64,
    pub(super) watch: Watch,
    /// The regulator's own signals.
    pub(super) heard: Vec<Signal>,
}

impl GuardKeys {
    pub fn validate(self, section: &Section, context: &Context, zones: Zones) -> Result<Guard, SettingError> {
        let Zones { setpoint_c, trip_c, period_s, .. } = zones;
        section.require(trip_c > setpoint_c, "trip_c", "must be above setpoint_c")?;
        section.positive("period_s", period_s)?;
        let (stale_after_s, places) = match &zones.sensor {
            Sensor::Signal { signal, place } => (signal.stale_after_s, vec![place.clone()]),
            Sensor::Camera { name, .. } => {
                let (spec, _) = context.thermal_camera(section, name)?;
                if let Some(clip_c) = spec.clip_c.filter(|clip_c| trip_c >= *clip_c) {
                    let problem = format!("is beyond {clip_c:.0} °C, where the camera clips");
                    return Err(section.error("trip_c", problem));
                }
                (spec.stale_after_s, zones.heaters.iter().map(|(name, _)| name.clone()).collect())
            }
        };
        let rise_within_s = self.rise_within_s.unwrap_or((30.0 * period_s).max(20.0));
        let Self { frozen_after_s, first_frame_s, expire_after_s, interlocks, .. } = self;
        let is_signal = matches!(zones.sensor, Sensor::Signal { .. });
        section.positive("protection.rise_within_s", rise_within_s)?;
        let frozen_after_s = frozen_after_s.or(is_signal.then_some(rise_within_s));
        let watch = WatchKeys { frozen_after_s, first_frame_s, expire_after_s, interlocks };
        let guard = Guard {
            watch: watch.validate(section, context, stale_after_s, period_s)?,
            limit_v: context.dac(section, &zones.dac)?.limit_v,
            lowest_c: self.lowest_c.unwrap_or(-20.0),
            debounce_s: self.debounce_s.unwrap_or(0.5),
            rise_k: self.rise_k.unwrap_or(2.0),
            unheated_rise_k: self.unheated_rise_k.unwrap_or(5.0),
            cover_s: self.cover_s.unwrap_or(if zones.gets_covered { 3.0 } else { 0.0 }),
            jump_k: self.jump_k.unwrap_or(3.0),
            heard: Vec::new(),
            rise_within_s,
            stale_after_s,
            places,
            zones,
        };
        section.not_negative("protection.debounce_s", guard.debounce_s)?;
        section.not_negative("protection.cover_s", guard.cover_s)?;
        for (key, value) in
            [("rise_k", guard.rise_k), ("unheated_rise_k", guard.unheated_rise_k), ("jump_k", guard.jump_k)]
        {
            section.positive(&format!("protection.{key}"), value)?;
        }
        section.require(guard.lowest_c < trip_c, "protection.lowest_c", "must be below trip_c")?;
        Ok(guard)
    }
}

impl Guard {
    /// Gives the signal's place in `Step::signals`.
    pub fn listen(&mut self, signal: Signal) -> usize {
        self.heard.push(signal);
        self.heard.len() - 1
    }

    /// The same for a temperature that the regulator cannot do without, and that trips as a zone's would.
    pub fn depend_on(&mut self, signal: Signal) -> usize {
        let within = [self.lowest_c, self.zones.trip_c];
        self.watch.depend_on(signal.clone(), within, self.debounce_s);
        self.listen(signal)
    }

    /// The interlocks', the regulator's, and last the sensor's.
    pub fn signals(&self) -> Vec<Signal> {
        let sensor = match &self.zones.sensor {
            Sensor::Signal { signal, .. } => Some(signal),
            Sensor::Camera { .. } => None,
        };
        self.watch.signals().chain(&self.heard).chain(sensor).cloned().collect()
    }

    pub fn camera(&self) -> Option<&String> {
        match &self.zones.sensor {
            Sensor::Camera { name, .. } => Some(name),
            Sensor::Signal { .. } => None,
        }
    }

    pub fn wiring(&self) -> Wiring {
        self.watch.wiring(&self.zones.dac, &self.zones.heaters)
    }

    /// Of the range that the DAC allows.
    pub fn share(&self, volts: f64) -> f64 {
        ((volts - self.limit_v[0]) / (self.limit_v[1] - self.limit_v[0])).clamp(0.0, 1.0)
    }
}
