//! A bed to close the loop on, which the benchmark shares.

use layerloop_control::{BedModel, MpcSettings};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

pub const DT_S: f64 = 0.2;
pub const FULL_V: [f64; 2] = [0.0, 4.5];

/// Nine lamps over `side` × `side` points. Full drive heats the middle at 1.5 K/s or so from 100 °C.
pub fn model(side: usize) -> BedModel {
    let place = |index: usize, side: usize| {
        [index % side, index / side].map(|at| 2.0 * at as f64 / (side - 1) as f64)
    };
    let gains = |output: usize| {
        let gain = |heater: usize| {
            let (a, b) = (place(output, side), place(heater, 3));
            0.19 / (1.0 + ((a[0] - b[0]).powi(2) + (a[1] - b[1]).powi(2)) / 0.8).powi(2)
        };
        (0..9).map(gain).collect()
    };
    let outputs = side * side;
    BedModel {
        lag_s: 2.0,
        loss_per_s: vec![0.01; outputs],
        gain_k_per_v_s: (0..outputs).map(gains).collect(),
    }
}

/// Jiang's Table III.
pub fn paper(outputs: usize) -> MpcSettings {
    MpcSettings {
        step_s: 1.0,
        horizon: 30,
        moves: 12,
        move_weight: 0.1,
        drive_weight: 0.1,
        output_weights: vec![1.0; outputs],
        limit_c: [100.0, 170.0],
    }
}

#[derive(Clone)]
pub struct Bed {
    pub celsius: Vec<f64>,
    pub ambient_c: f64,
    /// The true gains over the model's.
    pub strength: f64,
    /// A lamp's power goes as its drive to this exponent.
    pub exponent: f64,
    pub glow_v: Vec<f64>,
    model: BedModel,
    random: ChaCha8Rng,
}

impl Bed {
    pub fn new(model: &BedModel, strength: f64, exponent: f64) -> Self {
        Self {
            celsius: vec![100.0; model.loss_per_s.len()],
            ambient_c: 90.0,
            strength,
            exponent,
            glow_v: vec![0.0; model.gain_k_per_v_s[0].len()],
            model: model.clone(),
            random: ChaCha8Rng::seed_from_u64(1),
        }
    }

    pub fn read(&mut self) -> Vec<f64> {
        self.celsius
            .iter()
            .map(|celsius| celsius + 0.2 * self.random.sample::<f64, _>(StandardNormal))
            .collect()
    }

    pub fn heat(&mut self, volts: &[f64], for_s: f64) {
        let dt_s = for_s / 20.0;
        for _ in 0..20 {
            for (glow_v, volts) in self.glow_v.iter_mut().zip(volts) {
                *glow_v +=
                    dt_s * (FULL_V[1] * (volts / FULL_V[1]).powf(self.exponent) - *glow_v) / self.model.lag_s;
            }
            for ((celsius, gains), loss) in
                self.celsius.iter_mut().zip(&self.model.gain_k_per_v_s).zip(&self.model.loss_per_s)
            {
                let heating: f64 = gains.iter().zip(&self.glow_v).map(|(gain, glow_v)| gain * glow_v).sum();
                *celsius += dt_s * (self.strength * heating - loss * (*celsius - self.ambient_c));
            }
        }
    }
}
