//! The inputs that the machine can give in one step: none below zero, and their total between two bounds.

use multiversion::multiversion;

use super::dynamics::Dynamics;
use super::lanes::{larger, largest, sum};

/// Stands for a voxel that may get nothing.
pub const BARRED: f32 = -1e30;

pub struct Input {
    /// The least and the most total of a step.
    pub total_k: [f32; 2],
    /// 0 for a top voxel, `BARRED` for the border.
    pub barred: Vec<f32>,
}

impl Input {
    pub fn new(dynamics: &Dynamics) -> Self {
        Self {
            total_k: dynamics.problem.heating_k_s.map(|k_s| (k_s * dynamics.problem.step_s) as f32),
            barred: dynamics.inside.iter().map(|inside| (1.0 - inside) * BARRED).collect(),
        }
    }

    /// Moves to the nearest allowed input. `guess` carries the threshold from one call to the next.
    pub fn project(&self, wanted: &mut [f32], guess: &mut f32) {
        let [least, most] = self.total_k;
        let total = if least < most { above(wanted, 0.0).clamp(least, most) } else { most };
        share_out(wanted, total, guess);
    }

    /// How much a cost with this gradient falls from `input` to the best allowed input, which is all on one voxel.
    pub fn best_gain(&self, gradient: &[f32], input: &[f32]) -> f64 {
        let lowest = -largest(gradient, &self.barred, |gradient, barred| barred - gradient);
        let total = self.total_k[usize::from(lowest < 0.0)];
        let unused = if self.total_k[0] < self.total_k[1] { above(input, 0.0) - total } else { 0.0 };
        f64::from(sum(gradient, input, |gradient, input| (gradient - lowest) * input))
            + f64::from(lowest * unused)
    }
}

#[multiversion(targets("x86_64+avx2+fma", "x86_64+avx", "aarch64+neon"))]
pub fn above(values: &[f32], threshold: f32) -> f32 {
    sum(values, values, |value, _| larger(value - threshold, 0.0))
}

/// Keeps what lies above the one threshold that leaves `total`: the projection on a simplex.
///
/// What is kept is convex and piecewise linear in the threshold, so Newton's method ends when no value changes side.
#[multiversion(targets("x86_64+avx2+fma", "x86_64+avx", "aarch64+neon"))]
pub fn share_out(values: &mut [f32], total: f32, threshold: &mut f32) {
    if total <= 0.0 {
        return values.fill(0.0);
    }
    let (mut level, mut before) = (*threshold, 0.0);
    for _ in 0..64 {
        let count = sum(values, values, |value, _| if value > level { 1.0 } else { 0.0 });
        if count == 0.0 {
            level = largest(values, values, |value, _| value) - total;
            before = 0.0;
        } else if count == before {
            break;
        } else {
            let kept = sum(values, values, |value, _| larger(value - level, 0.0));
            level += (kept - total) / count;
            // A sum far above the total has too few digits to end on.
            before = if kept < 8.0 * total { count } else { 0.0 };
        }
    }
    values.iter_mut().for_each(|value| *value = larger(*value - level, 0.0));
    *threshold = level;
}
