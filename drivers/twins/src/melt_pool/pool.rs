//! The light of a healthy pool, as a sum of soft elliptical glows.
//!
//! Lengths are in pool radii, with x ahead of the laser. A brightness of 1 fills the sensor's range.

use std::f64::consts::TAU;

use rand::Rng;
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::Scenario;

/// The share of each wandering quantity that is left a frame later.
const MEMORY: f64 = 0.7;
const SPARKS_PER_FRAME: f64 = 0.12;

/// A Gaussian patch of light.
#[derive(Clone, Copy)]
pub struct Glow {
    pub at: [f64; 2],
    pub sigma: [f64; 2],
    pub tilt_rad: f64,
    pub peak: f64,
}

impl Glow {
    pub fn round(at: [f64; 2], sigma: f64, peak: f64) -> Self {
        Self { at, sigma: [sigma; 2], tilt_rad: 0.0, peak }
    }

    pub fn scale(&mut self, factor: f64) {
        self.at = self.at.map(|x| x * factor);
        self.sigma = self.sigma.map(|x| x * factor);
    }
}

pub fn polar(distance: f64, bearing_rad: f64) -> [f64; 2] {
    [distance * bearing_rad.cos(), distance * bearing_rad.sin()]
}

pub struct Scene {
    /// The liquid metal: the core, and a lobe that makes its outline uneven.
    pub liquid: Vec<Glow>,
    pub tail: [Glow; 2],
    /// Vapour and particles.
    pub airborne: Vec<Glow>,
}

impl Scene {
    pub fn glows(&self) -> Vec<Glow> {
        [&self.liquid[..], &self.tail, &self.airborne].concat()
    }
}

struct Proportions {
    elongation: f64,
    /// The core's peak, which is clipped when above 1.
    exposure: f64,
    tail_length: f64,
    tail_peak: f64,
    halo_peak: f64,
    /// Scales the flicker and the wobble.
    unrest: f64,
}

const TESTBED: Proportions = Proportions {
    elongation: 1.35,
    exposure: 3.0,
    tail_length: 1.3,
    tail_peak: 0.17,
    halo_peak: 0.05,
    unrest: 1.0,
};

pub struct Pool {
    usual: Proportions,
    /// Each has unit variance.
    wander: [f64; 9],
    rng: ChaCha8Rng,
}

impl Pool {
    pub fn new(scenario: &Scenario, mut rng: ChaCha8Rng) -> Self {
        let other = Proportions {
            elongation: rng.random_range(1.0..2.1),
            exposure: rng.random_range(-0.3..1.9_f64).exp(),
            tail_length: rng.random_range(0.7..2.0),
            tail_peak: rng.random_range(0.03..0.3),
            halo_peak: rng.random_range(0.0..0.1),
            unrest: rng.random_range(0.6..1.8),
        };
        let wander = std::array::from_fn(|_| rng.sample(StandardNormal));
        Self { usual: if scenario.other_camera { other } else { TESTBED }, wander, rng }
    }

    pub fn advance(&mut self, frames_on_line: u32) -> Scene {
        let (usual, rng) = (&self.usual, &mut self.rng);
        for value in &mut self.wander {
            *value = MEMORY * *value + (1.0 - MEMORY * MEMORY).sqrt() * rng.sample::<f64, _>(StandardNormal);
        }
        let [size, stretch, flicker, tilt, lobe_x, lobe_y, tail, sway, halo] =
            self.wander.map(|value| value * usual.unrest);
        // A turn leaves the pool rounder and its tail shorter, until it has run straight for a while.
        let grown = 1.0 - 0.45 * (-f64::from(frames_on_line) / 3.0).exp();
        let aspect = ((1.0 + (usual.elongation - 1.0) * grown) * (0.06 * stretch).exp()).sqrt();
        // This puts the edge, where the light is half of what the sensor shows at the centre, at radius 1.
        let sigma = (0.045 * size).exp() / (2.0 * (2.0 * usual.exposure.max(1.0)).ln()).sqrt();
        let peak = usual.exposure * (0.08 * flicker).exp();
        let core =
            Glow { at: [0.0; 2], sigma: [sigma * aspect, sigma / aspect], tilt_rad: 0.15 * tilt, peak };
        let lobe = Glow::round([0.22 * lobe_x - 0.1, 0.2 * lobe_y], 0.7 * sigma, 0.25 * peak);

        let length = usual.tail_length * grown;
        let tail = [(1.2, 0.7, 1.0), (2.0, 1.1, 0.3)].map(|(behind, spread, share)| Glow {
            at: polar(-behind * length, 0.05 * sway),
            sigma: [spread * length, 0.55],
            tilt_rad: 0.05 * sway,
            peak: share * usual.tail_peak * usual.exposure.min(1.0) * (0.18 * tail).exp(),
        });

        let mut airborne = vec![Glow::round([-0.2, 0.0], 1.4, usual.halo_peak * (0.2 * halo).exp())];
        if rng.random_bool(SPARKS_PER_FRAME) {
            let at = polar(rng.random_range(2.0..8.0), rng.random_range(0.0..TAU));
            airborne.push(Glow::round(at, rng.random_range(0.12..0.22), rng.random_range(0.03..0.12)));
        }
        Scene { liquid: vec![core, lobe], tail, airborne }
    }
}
