//! The ways in which the pool and the laser can disagree. Each is timed across tracks, so short ones hide nothing.

use layerloop_api::{Mode, Priority, Reading};

use super::Phase;
use super::settings::Settings;
use crate::loops::Condition;

/// The share of the power's range that counts as its upper limit, so that noise cannot hide it.
const NEAR_LIMIT: f64 = 0.02;

#[derive(Clone, Default)]
pub struct Doubts {
    /// Time with the laser on since a pool was last seen, and how much of that is put down to its forming.
    blind_s: f64,
    excused_s: f64,
    /// Time at the upper limit, less time below it.
    limited_s: f64,
    /// Time for which a pool has been seen with the laser off.
    unlit_s: f64,
    width_mm: Option<f64>,
}

impl Doubts {
    pub fn note(&mut self, settings: &Settings, phase: Phase, width_mm: Option<f64>, volts: f64, dt_s: f64) {
        self.width_mm = width_mm;
        self.unlit_s = if phase == Phase::Off && width_mm.is_some() { self.unlit_s + dt_s } else { 0.0 };
        match (phase, width_mm) {
            (Phase::Off | Phase::Idle, _) => {}
            (_, Some(_)) => (self.blind_s, self.excused_s) = (0.0, 0.0),
            (Phase::Forming, None) => {
                self.blind_s += dt_s;
                self.excused_s = (self.excused_s + dt_s).min(settings.forming_s);
            }
            (Phase::Melting, None) => self.blind_s += dt_s,
        }
        // What a loop only advises has no effect on the pool, so its power says nothing.
        if matches!(phase, Phase::Forming | Phase::Melting) && settings.mode == Mode::Control {
            let [lowest_v, highest_v] = settings.power_v;
            let limited = volts >= highest_v - NEAR_LIMIT * (highest_v - lowest_v);
            self.limited_s = (self.limited_s + if limited { dt_s } else { -dt_s }).max(0.0);
        }
    }

    pub fn fault(&self, settings: &Settings, now_s: f64) -> Option<Condition> {
        let Settings { camera, laser_on, width_mm, power_v: [_, highest_v], .. } = settings;
        let (code, lasted_s, message, check) = if self.blind_s > self.excused_s + settings.lost_after_s {
            (
                "pool_lost",
                self.blind_s,
                format!("Camera {camera} has seen no pool in {:.1} s with the laser on", self.blind_s),
                "Check the camera's window for fume, that the laser fires, and `threshold`",
            )
        } else if self.limited_s > settings.at_limit_s {
            (
                "power_at_limit",
                self.limited_s,
                format!(
                    "The laser has been at its limit of {highest_v} V for {:.1} s to hold a pool of {width_mm} mm",
                    self.limited_s
                ),
                "Check the camera's window for fume, which makes the pool look narrow, then the laser's optics. \
                 Inspect the last tracks, which may be too wide",
            )
        } else if self.unlit_s > settings.afterglow_s {
            (
                "pool_without_laser",
                self.unlit_s,
                format!(
                    "Camera {camera} has seen a pool for {:.1} s while {laser_on} says off",
                    self.unlit_s
                ),
                "Check that the laser is really off, and the signal's wiring. A part that glows for longer needs \
                 a longer afterglow_s",
            )
        } else {
            return None;
        };
        Some(Condition {
            code,
            device: Some(camera.clone()),
            priority: Priority::Critical,
            message,
            check: check.into(),
            reading: self.width_mm.map(|value| Reading { name: "width_mm".into(), value }),
            since_s: Some(now_s - lasted_s),
            ..Condition::default()
        })
    }
}
