//! Laser cladding of a thin wall, to and fro. The wall heats up as it grows, so a constant power widens the pool.
//!
//! The machine switches the laser, and the DAC sets its power. The job begins when the DAC first leaves zero.

mod camera;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use self::camera::Scene;
use crate::rig::Process;

const STEP_S: f64 = 0.005;
/// Each layer is a gap with the laser off, then a track.
const GAP_S: f64 = 1.5;
const TRACK_S: f64 = 6.0;
/// The start of a track that the score leaves out, since no power gives a pool at once.
const UNSCORED_S: f64 = 0.5;

const W_PER_V: f64 = 400.0;
const LASER_LAG_S: f64 = 0.04;
const PLATE_C: f64 = 25.0;
const MELTING_C: f64 = 1420.0;
/// The wall's top is a row of cells, each joined to its neighbours and, through the wall, to the plate.
const CELLS: usize = 12;
const CELL_J_K: f64 = 1.5;
const ALONG_W_K: f64 = 0.4;
const FIRST_LAYER_DOWN_W_K: f64 = 0.25;
const RADIATION_W_K4: f64 = 6e-12;
/// The heat that the pool holds for each mm² of its width squared, and what it loses for each mm and kelvin.
const POOL_J_MM2: f64 = 7.0;
const POOL_W_MM_K: f64 = 0.085;
/// The powder stream shades the beam by a share that wanders.
const SHADE: f64 = 0.02;
const SHADE_LAG_S: f64 = 1.5;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Fault {
    #[default]
    None,
    /// Fume settles on the window while the laser is on, and halves its light in this time.
    Fogging {
        halves_in_s: f64,
    },
    FrozenCamera,
    UnpluggedCamera,
    UnpluggedSignal,
    /// `laser_on` keeps this value, whatever the laser does.
    StuckSignal(bool),
}

#[derive(Clone)]
pub struct Cladding {
    began_s: Option<f64>,
    job_s: f64,
    absorbed: f64,
    wall_rad: f64,
    power_w: f64,
    shade: f64,
    pool_j: f64,
    wall_c: [f64; CELLS],
    clearness: f64,
    /// The true width at each scored step.
    widths_mm: Vec<f32>,
    fault: Fault,
    last_frame: Vec<u16>,
    /// Apart, so that the same powder falls whether or not anyone is filming.
    powder: ChaCha8Rng,
    light: ChaCha8Rng,
}

impl Cladding {
    /// Sixteen layers. The twin goes on after them, unscored.
    pub const JOB_S: f64 = 16.0 * (GAP_S + TRACK_S);

    pub fn new(seed: u64) -> Self {
        let mut powder = ChaCha8Rng::seed_from_u64(seed);
        Self {
            began_s: None,
            job_s: 0.0,
            absorbed: powder.random_range(0.28..0.32),
            wall_rad: powder.random_range(0.0..std::f64::consts::PI),
            power_w: 0.0,
            shade: 0.0,
            pool_j: 0.0,
            wall_c: [PLATE_C; CELLS],
            clearness: 1.0,
            widths_mm: Vec::new(),
            fault: Fault::None,
            last_frame: Vec::new(),
            light: ChaCha8Rng::seed_from_u64(powder.random()),
            powder,
        }
    }

    pub fn set_fault(&mut self, fault: Fault) {
        self.frame();
        self.fault = fault;
    }

    pub fn job_s(&self) -> f64 {
        self.job_s
    }

    pub fn laser_is_on(&self) -> bool {
        self.track_s() >= 0.0
    }

    pub fn width_mm(&self) -> f64 {
        (self.pool_j / POOL_J_MM2).sqrt()
    }

    /// The root mean square of the true width's error, over the job's tracks so far.
    pub fn error_mm(&self, wanted_mm: f64) -> f64 {
        let squares = self.widths_mm.iter().map(|width_mm| (f64::from(*width_mm) - wanted_mm).powi(2));
        (squares.sum::<f64>() / self.widths_mm.len() as f64).sqrt()
    }

    fn layer(&self) -> u32 {
        (self.job_s / (GAP_S + TRACK_S)) as u32
    }

    /// Negative in the gap.
    fn track_s(&self) -> f64 {
        self.job_s % (GAP_S + TRACK_S) - GAP_S
    }

    fn step(&mut self, volts: f64) {
        let asked_w = if self.laser_is_on() { W_PER_V * volts.max(0.0) } else { 0.0 };
        self.power_w += (asked_w - self.power_w) * STEP_S / LASER_LAG_S;
        let gust: f64 = self.powder.sample(StandardNormal);
        self.shade += SHADE * (2.0 * STEP_S / SHADE_LAG_S).sqrt() * gust - self.shade * STEP_S / SHADE_LAG_S;

        let passed = ((self.track_s() / TRACK_S * CELLS as f64) as usize).min(CELLS - 1);
        // In the gap the pool still lies where the last track ended, which is where the next begins.
        let under = if self.layer() % 2 == 1 { CELLS - 1 - passed } else { passed };
        let drawn_w = POOL_W_MM_K * self.width_mm() * (MELTING_C - self.wall_c[under]).max(100.0);
        let taken_w = self.absorbed * (1.0 - self.shade) * self.power_w;
        self.pool_j = (self.pool_j + STEP_S * (taken_w - drawn_w)).max(0.0);

        let (before_c, down_w_k) = (self.wall_c, FIRST_LAYER_DOWN_W_K / f64::from(1 + self.layer()));
        let fourth = |celsius: f64| (celsius + 273.15).powi(4);
        for (at, celsius) in self.wall_c.iter_mut().enumerate() {
            let beside_c = before_c[at.saturating_sub(1)] + before_c[(at + 1).min(CELLS - 1)];
            let gained_w = if at == under { drawn_w } else { 0.0 } + ALONG_W_K * (beside_c - 2.0 * *celsius);
            let lost_w =
                down_w_k * (*celsius - PLATE_C) + RADIATION_W_K4 * (fourth(*celsius) - fourth(PLATE_C));
            *celsius += STEP_S * (gained_w - lost_w) / CELL_J_K;
        }

        if let (Fault::Fogging { halves_in_s }, true) = (self.fault, self.power_w > 1.0) {
            self.clearness *= 0.5_f64.powf(STEP_S / halves_in_s);
        }
        self.job_s += STEP_S;
        if self.track_s() >= UNSCORED_S && self.job_s < Self::JOB_S {
            self.widths_mm.push(self.width_mm() as f32);
        }
    }
}

impl Process for Cladding {
    fn channels(&self) -> usize {
        1
    }

    fn advance(&mut self, to_s: f64, volts: &[f64]) {
        let volts = volts.first().copied().unwrap_or(0.0);
        if self.began_s.is_some() || volts > 0.0 {
            let due_s = to_s - *self.began_s.get_or_insert(to_s) - self.job_s;
            (0..(due_s / STEP_S).round() as u32).for_each(|_| self.step(volts));
        }
    }

    fn frame_period_s(&self) -> Option<f64> {
        Some(camera::PERIOD_S)
    }

    fn frame(&mut self) -> Option<Vec<u16>> {
        if self.fault != Fault::FrozenCamera {
            let scene = Scene {
                width_mm: self.width_mm(),
                heading_rad: self.wall_rad + std::f64::consts::PI * f64::from(self.layer() % 2),
                spatters: self.power_w > 100.0,
                clearness: self.clearness,
            };
            self.last_frame = camera::take(&scene, &mut self.light);
        }
        (self.fault != Fault::UnpluggedCamera).then(|| self.last_frame.clone())
    }

    fn signals(&mut self) -> Vec<(&'static str, f64)> {
        let value = match self.fault {
            Fault::UnpluggedSignal => f64::NAN,
            Fault::StuckSignal(on) => f64::from(on),
            _ => f64::from(self.laser_is_on()),
        };
        vec![("laser_on", value)]
    }

    fn devices(&self) -> String {
        camera::SECTION.into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn at_constant_power_the_pool_widens_and_between_tracks_the_frames_are_black() {
        let mut wall = Cladding::new(1);
        let mut at = |job_s: f64| {
            wall.advance(job_s, &[3.0]);
            (wall.width_mm(), wall.frame().unwrap().into_iter().max().unwrap())
        };
        let [_, first, gap, last] = [0.0, 4.5, 8.9, 117.0].map(&mut at);
        assert!(first.0 > 2.0 && last.0 > 1.3 * first.0, "{first:?} {last:?}");
        assert!(first.1 > 3000 && gap.1 == 0);
    }
}
