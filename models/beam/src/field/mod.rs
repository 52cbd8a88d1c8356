//! The power field of least thermal variance that keeps the temperature bounds.
//!
//! A step conducts by explicit Euler, in as many equal parts as [`Body::longest_step_s`] asks for, with the input held.
//! The variance is summed, and the bounds are checked, at the end of every step.

mod constraints;
mod descent;
mod dynamics;
mod input;
mod lanes;
mod levelling;
mod model;
mod objective;
mod solver;

pub use levelling::shortest;
pub use solver::solve;

use crate::transport::Body;

/// Temperatures are kelvin above the plate. Top voxels go row by row, without the border.
#[derive(Clone, Copy, Debug)]
pub struct Problem<'a> {
    pub body: &'a Body,
    /// A state of `body`.
    pub start: &'a [f32],
    /// The top voxels whose variance counts, and which must end above the liquidus.
    pub melt: &'a [bool],
    /// The top voxels that the solidus does not bind.
    pub free: &'a [bool],
    /// The least and the most total input, as [`crate::Settings::heating_k_s`].
    pub heating_k_s: [f64; 2],
    pub step_s: f64,
    pub steps: usize,
    pub solidus_k: f32,
    pub liquidus_k: f32,
    pub cap_k: Option<f32>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Effort {
    /// How far the variance may be above the least, as a share of itself or of a tenth of the uniform field's.
    pub tolerance: f64,
    /// Iterations on longer steps count by their share of the work.
    pub most_iterations: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Field {
    pub outcome: Outcome,
    pub variance_k2_s: f64,
    /// For each step and top voxel, its share of the most input.
    pub shares: Vec<Vec<f32>>,
    /// Each top voxel at the start and after each step.
    pub top_k: Vec<Vec<f32>>,
    pub iterations: usize,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outcome {
    /// The bounds hold to [`Effort::slack_k`], and a dual bound proves the tolerance.
    Solved,
    /// The iterations ran out. The field is the best that kept the bounds, or else the one that came nearest.
    /// It has no steps if the problem's sizes disagree or its numbers make no sense.
    Inaccurate,
    /// Proved: every field breaks some bound by `by_k` or more. `bound` is the liquidus where the energy is too little,
    /// and otherwise the upper bound that is most in the way.
    Infeasible { bound: Bound, by_k: f32 },
    /// Stopped by the caller, with a field chosen as for `Inaccurate`.
    OutOfTime,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bound {
    Liquidus,
    Solidus,
    Cap,
}

impl Effort {
    /// How far a solved field may pass a bound.
    pub fn slack_k(&self) -> f32 {
        (30.0 * self.tolerance as f32).clamp(0.02, 3.0)
    }
}

impl Problem<'_> {
    fn is_sound(&self) -> bool {
        let ([columns, rows, depth], [least, most]) = (self.body.size, self.heating_k_s);
        let sizes = columns * rows * depth > 0
            && [self.melt.len(), self.free.len()] == [columns * rows; 2]
            && self.start.len() == self.body.strides()[2] * (depth + 2);
        let bounds = [self.solidus_k, self.liquidus_k, self.cap_k.unwrap_or(0.0)];
        let input = (0.0..=most).contains(&least) && ((most * self.step_s) as f32).is_normal();
        let time = self.steps > 0 && self.step_s > 0.0 && self.step_s < 1e6 * self.body.longest_step_s();
        sizes && input && time && self.start.iter().chain(&bounds).all(|k| k.is_finite())
    }
}
