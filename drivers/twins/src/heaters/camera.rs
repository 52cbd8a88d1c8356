//! The thermal camera over the bed.

use rand::Rng;
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::{HEIGHT, WIDTH, ZERO_CELSIUS_K};

pub(super) const SECTION: &str = "[devices.ir]\ndriver = \"raw-stream\"\npath = \"camera.fifo\"\nwidth = 64\n\
    height = 48\nformat = \"y16\"\nkelvin_per_count = 0.01\nstale_after_s = 1\n";
pub(super) const PERIOD_S: f64 = 0.1;

const NOISE_K: f32 = 0.2;
/// What each pixel is wrong by for good, and what the whole picture flickers by.
const PATTERN_K: f32 = 0.04;
const FLICKER_K: f32 = 0.02;
/// Each frame's noise is a window on one long table, which is much quicker than drawing it afresh.
const NOISE_WINDOWS: usize = 1 << 15;

#[derive(Clone)]
pub(super) struct Camera {
    noise_k: Vec<f32>,
    pattern_k: Vec<f32>,
    random: ChaCha8Rng,
}

impl Camera {
    pub fn new(mut random: ChaCha8Rng) -> Self {
        let mut draw = |count: usize, size_k: f32| {
            (0..count).map(|_| size_k * random.sample::<f32, _>(StandardNormal)).collect()
        };
        let (noise_k, pattern_k) =
            (draw(WIDTH * HEIGHT + NOISE_WINDOWS, NOISE_K), draw(WIDTH * HEIGHT, PATTERN_K));
        Self { noise_k, pattern_k, random }
    }

    pub fn take(&mut self, scene_c: &[f32]) -> Vec<u16> {
        let noise_k = &self.noise_k[self.random.random_range(0..NOISE_WINDOWS)..];
        let offset_k = ZERO_CELSIUS_K as f32 + FLICKER_K * self.random.sample::<f32, _>(StandardNormal);
        let pixels = scene_c.iter().zip(noise_k).zip(&self.pattern_k);
        pixels
            .map(|((celsius, noise), pattern)| (100.0 * (celsius + offset_k + noise + pattern) + 0.5) as u16)
            .collect()
    }
}
