//! Nine lamps, and where their light falls.

use std::array::from_fn;

use rand::Rng;
use rand_chacha::ChaCha8Rng;

use super::{Fault, HEIGHT, PITCH_PX, WIDTH, ZONES};

/// What one lamp at full power gives the powder right under it.
const PEAK_K_S: f32 = 0.7;
/// A reflector makes a bell of light. This is its standard deviation, in pitches.
const SPREAD: f32 = 0.59;
/// The walls of the lamps' hood are this many pitches beyond the outer lamps, and mirror some of their light.
const WALL_DISTANCE: f32 = 0.5;
const WALL_MIRRORS: f32 = 0.55;
/// What the walls scatter evenly over the bed, as a share of each lamp's peak.
const SCATTERED: f32 = 0.03;
/// Outer lamps have fewer neighbours, so larger ones are fitted.
const OUTER_RATING: f32 = 1.03;
/// A phase-angle dimmer gives less than its share at low drive.
const DIMMER_EXPONENT: f64 = 1.15;

#[derive(Clone, Copy)]
struct Lamp {
    peak_k_s: f32,
    lag_s: f64,
    /// Its share of full power.
    glow: f64,
}

#[derive(Clone)]
pub(super) struct Lamps {
    lamps: [Lamp; ZONES],
    /// The footprint of each column of lamps along x, and of each row along y.
    across: [[f32; WIDTH]; 3],
    along: [[f32; HEIGHT]; 3],
}

/// The light of one moment.
pub(super) struct Light<'a> {
    rows: [[f32; WIDTH]; 3],
    along: &'a [[f32; HEIGHT]; 3],
    scattered: f32,
}

impl Lamps {
    pub fn new(random: &mut ChaCha8Rng) -> Self {
        let rating = |place: usize| if place == 1 { 1.0 } else { OUTER_RATING };
        let lamps = from_fn(|zone| Lamp {
            peak_k_s: PEAK_K_S * rating(zone % 3) * rating(zone / 3) * random.random_range(0.92..1.08),
            lag_s: random.random_range(1.8..2.2),
            glow: 0.0,
        });
        let across = from_fn(|column| footprint(column, PITCH_PX[0], random));
        let along = from_fn(|row| footprint(row, PITCH_PX[1], random));
        Self { lamps, across, along }
    }

    /// Gives the mean light of the step.
    pub fn step(&mut self, step_s: f64, volts: &[f64], fault: Fault) -> Light<'_> {
        let mut light = Light { rows: [[0.0; WIDTH]; 3], along: &self.along, scattered: 0.0 };
        for (zone, lamp) in self.lamps.iter_mut().enumerate() {
            let (before, power) = (lamp.glow, fault.drive(zone, volts).powf(DIMMER_EXPONENT));
            lamp.glow = power + (before - power) * (-step_s / lamp.lag_s).exp();
            // Arithmetic on subnormal numbers is very slow.
            if lamp.glow < 1e-12 {
                lamp.glow = 0.0;
            }
            let peak_k_s = lamp.peak_k_s * (0.5 * (before + lamp.glow)) as f32;
            light.scattered += SCATTERED * peak_k_s;
            for (sum, share) in light.rows[zone / 3].iter_mut().zip(&self.across[zone % 3]) {
                *sum += peak_k_s * share;
            }
        }
        light
    }
}

impl Light<'_> {
    pub fn row_k_s(&self, y: usize) -> [f32; WIDTH] {
        let mut sums = [self.scattered; WIDTH];
        for (row, along) in self.rows.iter().zip(self.along) {
            let share = along[y];
            sums.iter_mut().zip(row).for_each(|(sum, light)| *sum += share * light);
        }
        sums
    }
}

/// No rail of lamps hangs exactly over its zones.
fn footprint<const N: usize>(place: usize, pitch_px: usize, random: &mut ChaCha8Rng) -> [f32; N] {
    let lamp = 1.0 + place as f32 + random.random_range(-0.03..0.03);
    let images = [1.0 - WALL_DISTANCE, 3.0 + WALL_DISTANCE].map(|wall| 2.0 * wall - lamp);
    from_fn(|px| {
        let bell = |from: f32| (-0.5 * ((px as f32 / pitch_px as f32 - from) / SPREAD).powi(2)).exp();
        bell(lamp) + WALL_MIRRORS * (bell(images[0]) + bell(images[1]))
    })
}
