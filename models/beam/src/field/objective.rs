//! The variance over the mask. The solver's cost is half the sum of squared deviations, whose curvature is one.

use multiversion::multiversion;

use super::dynamics::Dynamics;
use super::lanes::sum;

pub struct Objective {
    /// A run over the top with 1 in the mask.
    pub melt: Vec<f32>,
    /// The mask's voxels, and at least one.
    pub count: f32,
    /// The cumulative variance of one unit of cost.
    pub unit_k2_s: f64,
}

impl Objective {
    pub fn new(dynamics: &Dynamics) -> Self {
        let melt = dynamics.spread(dynamics.problem.melt);
        let count = melt.iter().sum::<f32>().max(1.0);
        Self { melt, count, unit_k2_s: 2.0 * dynamics.problem.step_s / f64::from(count) }
    }

    pub fn mean_k(&self, run: &[f32]) -> f32 {
        mean_k(&run[..self.melt.len()], &self.melt, self.count)
    }

    pub fn cost(&self, run: &[f32]) -> f64 {
        let mean_k = self.mean_k(run);
        0.5 * f64::from(sum(&run[..self.melt.len()], &self.melt, |k, melt| {
            melt * (k - mean_k) * (k - mean_k)
        }))
    }

    pub fn add_gradient(&self, run: &[f32], gradient: &mut [f32]) {
        add_deviations(gradient, run, &self.melt, self.mean_k(run));
    }
}

#[multiversion(targets("x86_64+avx2+fma", "x86_64+avx", "aarch64+neon"))]
fn mean_k(top: &[f32], melt: &[f32], count: f32) -> f32 {
    // Summed about one of the mask's own values, which keeps the digits that tell nearly equal voxels apart.
    let near_k = melt.iter().position(|melt| *melt > 0.0).map_or(0.0, |at| top[at]);
    near_k + sum(top, melt, |k, melt| melt * (k - near_k)) / count
}

#[multiversion(targets("x86_64+avx2+fma", "x86_64+avx", "aarch64+neon"))]
fn add_deviations(gradient: &mut [f32], run: &[f32], melt: &[f32], mean_k: f32) {
    for ((gradient, k), melt) in gradient.iter_mut().zip(run).zip(melt) {
        *gradient += melt * (k - mean_k);
    }
}
