//! Projected Newton for a convex, piecewise-quadratic cost with bounds on each unknown.

use crate::banded::{Banded, dot};

/// The share of the decrease promised by the gradient that a step must deliver.
const SUFFICIENT_DECREASE: f64 = 1e-4;
/// A decrease below this share of the cost is lost in rounding.
const ROUNDING: f64 = 1e-13;
const MOST_HALVINGS: usize = 40;

/// A strictly convex cost with a continuous gradient.
pub trait Objective {
    /// The cost at `x`. Overwrites `gradient`.
    fn value(&self, x: &[f64], gradient: &mut [f64]) -> f64;
    /// The second derivatives at `x` among the unknowns in `free`, which ascends.
    fn hessian(&self, x: &[f64], free: &[usize]) -> Banded;
}

/// ½ xᵀ H x + linearᵀ x.
#[derive(Clone, Debug)]
pub struct Quadratic {
    pub hessian: Banded,
    pub linear: Vec<f64>,
}

impl Objective for Quadratic {
    fn value(&self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let product = self.hessian.times(x);
        gradient.iter_mut().zip(product.iter().zip(&self.linear)).for_each(|(slope, (a, b))| *slope = a + b);
        0.5 * dot(&product, x) + dot(&self.linear, x)
    }

    fn hessian(&self, _: &[f64], free: &[usize]) -> Banded {
        self.hessian.select(free)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Solved {
        iterations: usize,
    },
    /// The answer is within the bounds and no worse than the start.
    OutOfIterations,
    /// The cost is not finite or not strictly convex, or the bounds do not give each unknown a range.
    IllPosed,
}

/// Moves `x` to the least cost within `bounds`, a `[low, high]` for each unknown.
///
/// The answer to a similar problem is a good start: with the right unknowns on their bounds, one iteration is
/// enough. The search ends when Newton's step moves no unknown by more than `tolerance`.
pub fn minimise_in_box(
    objective: &impl Objective,
    bounds: &[[f64; 2]],
    x: &mut [f64],
    tolerance: f64,
    most_iterations: usize,
) -> Outcome {
    if bounds.len() != x.len() || !bounds.iter().all(|[low, high]| low <= high) {
        return Outcome::IllPosed;
    }
    x.iter_mut().zip(bounds).for_each(|(x, &[low, high])| *x = x.clamp(low, high));
    let mut gradient = vec![0.0; x.len()];
    let mut value = objective.value(x, &mut gradient);
    let (mut trial, mut trial_gradient) = (x.to_vec(), gradient.clone());
    for iterations in 0..most_iterations {
        let Some(step) = newton_step(objective, bounds, x, &gradient).filter(|_| value.is_finite()) else {
            return Outcome::IllPosed;
        };
        if step.iter().all(|step| step.abs() <= tolerance) {
            return Outcome::Solved { iterations };
        }
        // Halving alone would creep towards the nearest bound and never land on it.
        let room = |i: usize| (bounds[i][usize::from(step[i] > 0.0)] - x[i]) / step[i];
        let nearest = (0..x.len()).filter(|&i| step[i] != 0.0).map(room).fold(1.0, f64::min);
        let halvings = || std::iter::successors(Some(1.0), |length| Some(length * 0.5)).take(MOST_HALVINGS);
        let bent = halvings().take_while(|&length| length > nearest);
        let accepted = bent.chain(halvings().map(|share| share * nearest)).find_map(|length| {
            let mut promised = 0.0;
            for (i, trial) in trial.iter_mut().enumerate() {
                let lands = step[i] != 0.0 && room(i) <= length;
                *trial = if lands { bounds[i][usize::from(step[i] > 0.0)] } else { x[i] + length * step[i] };
                *trial = trial.clamp(bounds[i][0], bounds[i][1]);
                promised += gradient[i] * (*trial - x[i]);
            }
            let reached = objective.value(&trial, &mut trial_gradient);
            let needed = value + SUFFICIENT_DECREASE * promised.min(0.0) + ROUNDING * value.abs();
            (reached <= needed).then_some(reached)
        });
        let Some(reached) = accepted else { return Outcome::IllPosed };
        value = reached;
        x.copy_from_slice(&trial);
        std::mem::swap(&mut gradient, &mut trial_gradient);
    }
    Outcome::OutOfIterations
}

/// Newton's step, with an unknown held on its bound if either the gradient or the step points out of the box.
fn newton_step(
    objective: &impl Objective,
    bounds: &[[f64; 2]],
    x: &[f64],
    gradient: &[f64],
) -> Option<Vec<f64>> {
    let blocked =
        |i: usize, way: f64| (x[i] <= bounds[i][0] && way <= 0.0) || (x[i] >= bounds[i][1] && way >= 0.0);
    let mut free: Vec<usize> = (0..x.len()).filter(|&i| !blocked(i, -gradient[i])).collect();
    let mut hessian = objective.hessian(x, &free);
    loop {
        let moves = hessian.clone().cholesky()?.solve(free.iter().map(|&i| -gradient[i]).collect());
        if moves.len() != free.len() || !moves.iter().all(|value| value.is_finite()) {
            return None;
        }
        let kept: Vec<usize> = (0..free.len()).filter(|&k| !blocked(free[k], moves[k])).collect();
        if kept.len() == free.len() {
            let mut step = vec![0.0; x.len()];
            free.iter().zip(moves).for_each(|(&i, value)| step[i] = value);
            return Some(step);
        }
        hessian = hessian.select(&kept);
        free = kept.iter().map(|&k| free[k]).collect();
    }
}
