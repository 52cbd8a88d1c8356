//! A triangulation sensor on the head: noise, reflections, and stretches where the shiny bead blinds it.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::LENGTH_MM;

const NOISE_MM: f64 = 0.02;
const LOST: f64 = 0.03;
const REFLECTED: f64 = 0.02;

pub(super) struct Sensor {
    rng: ChaCha8Rng,
    blind_mm: [f64; 2],
}

impl Sensor {
    pub fn new(seed: u64) -> Self {
        Self { rng: ChaCha8Rng::seed_from_u64(seed ^ 0x5ca9), blind_mm: [0.0; 2] }
    }

    /// Each bead shines somewhere else.
    pub fn next_bead(&mut self) {
        let from_mm = self.rng.random_range(0.0..LENGTH_MM);
        self.blind_mm = [from_mm, from_mm + self.rng.random_range(2.0..8.0)];
    }

    /// What it makes of a true value, at a place along the wall.
    pub fn read(&mut self, along_mm: f64, true_mm: f64) -> Option<f64> {
        let luck: f64 = self.rng.random();
        if luck < LOST || (self.blind_mm[0]..self.blind_mm[1]).contains(&along_mm) {
            return None;
        }
        let spike_mm = if luck < LOST + REFLECTED { self.rng.random_range(-2.0..2.0) } else { 0.0 };
        Some(true_mm + spike_mm + NOISE_MM * self.rng.sample::<f64, _>(StandardNormal))
    }
}
