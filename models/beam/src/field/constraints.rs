//! A ceiling on every voxel after every step, a floor under the mask after the last, and the prices of both.

use multiversion::multiversion;

use super::Bound;
use super::dynamics::Dynamics;
use super::lanes::{larger, largest, sum};

/// The distance of a bound that does not apply.
pub const FAR_K: f32 = 1e20;

pub struct Constraints {
    /// Over the watched run.
    pub ceiling_k: Vec<f32>,
    /// Over the top.
    pub floor_k: Vec<f32>,
    cap_k: Option<f32>,
}

/// Lagrange multipliers, none below zero.
#[derive(Clone)]
pub struct Prices {
    /// A watched run for each step.
    pub ceiling: Vec<f32>,
    pub floor: Vec<f32>,
}

impl Prices {
    pub fn zero(dynamics: &Dynamics) -> Self {
        Self { ceiling: vec![0.0; dynamics.problem.steps * dynamics.watched], floor: vec![0.0; dynamics.top] }
    }

    /// The same prices on more steps. Those of the exposure's end stay there.
    pub fn refined(&self, steps: usize, to_steps: usize) -> Self {
        let (watched, scale) = (self.ceiling.len() / steps, to_steps as f32 / steps as f32);
        let run = |step: usize| &self.ceiling[step * watched..][..watched];
        let mut ceiling = Vec::with_capacity(to_steps * watched);
        for step in 1..to_steps {
            let nearest = ((step as f32 / scale).round() as usize).clamp(1, steps);
            ceiling.extend(run(nearest - 1).iter().map(|price| if nearest < steps { *price } else { 0.0 }));
        }
        // The cost grows with the number of steps, and a price at a single time must grow with it.
        ceiling.extend(run(steps - 1).iter().map(|price| price * scale));
        Self { ceiling, floor: self.floor.iter().map(|price| price * scale).collect() }
    }

    pub fn total(&self) -> f64 {
        let parts = self.ceiling.chunks(1024).chain(self.floor.chunks(1024));
        parts.map(|part| f64::from(sum(part, part, |price, _| price))).sum()
    }
}

impl Constraints {
    pub fn new(dynamics: &Dynamics) -> Self {
        let problem = &dynamics.problem;
        let cap_k = problem.cap_k.unwrap_or(FAR_K);
        let (mut ceiling_k, mut floor_k) = (vec![FAR_K; dynamics.watched], vec![-FAR_K; dynamics.top]);
        for (at, (melt, free)) in dynamics.places().zip(problem.melt.iter().zip(problem.free)) {
            let column = ceiling_k[at..].iter_mut().step_by(problem.body.strides()[2]);
            column.for_each(|k| *k = problem.solidus_k.min(cap_k));
            if *melt || *free {
                ceiling_k[at] = cap_k;
            }
            if *melt {
                floor_k[at] = problem.liquidus_k;
            }
        }
        Self { ceiling_k, floor_k, cap_k: problem.cap_k }
    }

    /// The furthest that a history passes a bound. Below zero, it is the margin.
    pub fn excess_k(&self, history: &[f32]) -> f32 {
        let runs = history.chunks_exact(self.ceiling_k.len());
        let over_k = runs.map(|run| largest(run, &self.ceiling_k, |k, ceiling_k| k - ceiling_k));
        over_k.fold(self.shortfall_k(self.last_top(history)), larger)
    }

    pub fn shortfall_k(&self, top: &[f32]) -> f32 {
        largest(top, &self.floor_k, |k, floor_k| floor_k - k)
    }

    /// The sum over all bounds of price times excess.
    pub fn charge(&self, prices: &Prices, history: &[f32]) -> f64 {
        let watched = self.ceiling_k.len();
        let mut excess_k = vec![0.0; watched];
        let mut charge = |prices: &[f32], run: &[f32], bounds_k: &[f32]| {
            excess_k
                .iter_mut()
                .zip(run.iter().zip(bounds_k))
                .for_each(|(excess_k, (k, bound_k))| *excess_k = k - bound_k);
            f64::from(sum(prices, &excess_k[..prices.len()], |price, excess_k| price * excess_k))
        };
        let runs = prices.ceiling.chunks_exact(watched).zip(history.chunks_exact(watched));
        let above: f64 = runs.map(|(prices, run)| charge(prices, run, &self.ceiling_k)).sum();
        above - charge(&prices.floor, self.last_top(history), &self.floor_k)
    }

    /// The bound that these prices blame. Melting is the aim, so an upper bound that stands in its way comes first.
    pub fn blame(&self, prices: &Prices) -> Bound {
        let (mut solidus, mut cap) = (0.0, 0.0);
        for (price, ceiling_k) in prices.ceiling.iter().zip(self.ceiling_k.iter().cycle()) {
            *(if Some(*ceiling_k) == self.cap_k { &mut cap } else { &mut solidus }) += f64::from(*price);
        }
        match (solidus + cap > 0.01 * prices.total(), cap > solidus) {
            (false, _) => Bound::Liquidus,
            (true, false) => Bound::Solidus,
            (true, true) => Bound::Cap,
        }
    }

    pub fn last_top<'h>(&self, history: &'h [f32]) -> &'h [f32] {
        &history[history.len() - self.ceiling_k.len()..][..self.floor_k.len()]
    }
}

/// Adds `sign` times each bound's new price: the old one plus `penalty` times the excess, or zero if that is more.
/// The penalty of a floor is negative, since its excess lies below it.
#[multiversion(targets("x86_64+avx2+fma", "x86_64+avx", "aarch64+neon"))]
pub fn add_prices(to: &mut [f32], old: &[f32], run: &[f32], bounds_k: &[f32], penalty: f32, sign: f32) {
    for (((to, old), k), bound_k) in to.iter_mut().zip(old).zip(run).zip(bounds_k) {
        *to += sign * larger(old + penalty * (k - bound_k), 0.0);
    }
}
