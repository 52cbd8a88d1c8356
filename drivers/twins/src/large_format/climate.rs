//! How strongly the surroundings draw heat from the part, by height, place and layer.

use std::f64::consts::{PI, TAU};

use rand::Rng;
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::{
    LAYER_HEIGHT_MM,
    scenario::{Draught, Scenario, Stream},
};

/// The drift begins above these, so that an operator has settled layers to judge by.
pub(super) const STEADY_LAYERS: u32 = 4;
/// A shorter build sees only the start of the drift, rather than all of it at once.
const FEWEST_DRIFT_LAYERS: u32 = 8;
/// The standard deviation of one layer's loss about the drift.
const GUST: f64 = 0.015;
/// The logarithm of the loss on a draught's windward side, over that in still air. The lee is spared as much.
const DRAUGHT: f64 = 0.3;
/// A turning draught goes round once in so many layers.
const TURN_LAYERS: f64 = 8.0;

/// A standing pattern in the air over the bed.
#[derive(Clone)]
struct Eddy {
    radians_per_mm: [f64; 3],
    phase: f64,
    strength: f64,
}

#[derive(Clone)]
pub(super) struct Climate {
    /// The logarithm of the loss at the top of the build over that at its foot.
    drift: f64,
    /// Bends the drift so that it comes early or late.
    bow: f64,
    drift_height_mm: f64,
    eddies: [Eddy; 3],
    gusts: ChaCha8Rng,
    gust: f64,
    draught: Draught,
    /// The bearing of its windward side, from the middle of the bed.
    windward: f64,
}

impl Climate {
    pub fn new(scenario: &Scenario) -> Self {
        let mut random = scenario.random(Stream::Climate);
        let size: f64 = random.random_range(1.6..1.8);
        let drift_layers = scenario.layers.saturating_sub(STEADY_LAYERS + 1).max(FEWEST_DRIFT_LAYERS);
        Self {
            drift: if scenario.seed.is_multiple_of(2) { size.ln() } else { -size.ln() },
            bow: random.random_range(-0.15..0.15),
            drift_height_mm: f64::from(drift_layers) * LAYER_HEIGHT_MM,
            eddies: [1400.0, 600.0, 250.0].map(|wavelength_mm: f64| {
                let (sin, cos) = random.random_range(0.0..TAU).sin_cos();
                let lean = random.random_range(-1.0..1.0);
                Eddy {
                    radians_per_mm: [cos, sin, lean].map(|part| part * TAU / wavelength_mm),
                    phase: random.random_range(0.0..TAU),
                    strength: 0.03 * (wavelength_mm / 1400.0).sqrt(),
                }
            }),
            gusts: scenario.random(Stream::Gusts),
            gust: 0.0,
            draught: scenario.draught,
            windward: scenario.random(Stream::Draught).random_range(0.0..TAU),
        }
    }

    pub fn next_layer(&mut self) {
        self.gust = GUST * self.gusts.sample::<f64, _>(StandardNormal);
        if self.draught == Draught::Turning {
            self.windward += TAU / TURN_LAYERS;
        }
    }

    /// The factor on convection and radiation for a wall whose top is here.
    pub fn exposure(&self, mm: [f64; 3]) -> f64 {
        let risen =
            ((mm[2] - f64::from(STEADY_LAYERS) * LAYER_HEIGHT_MM) / self.drift_height_mm).clamp(0.0, 1.0);
        let swirl = self.eddies.iter().map(|eddy| {
            let angle: f64 = eddy.radians_per_mm.iter().zip(mm).map(|(rate, mm)| rate * mm).sum();
            eddy.strength * (angle + eddy.phase).sin()
        });
        let bearing = (mm[1] - 200.0).atan2(mm[0] - 500.0);
        let blown =
            if self.draught == Draught::None { 0.0 } else { DRAUGHT * (bearing - self.windward).cos() };
        (blown + self.drift * (risen + self.bow * (PI * risen).sin()) + swirl.sum::<f64>() + self.gust).exp()
    }
}
