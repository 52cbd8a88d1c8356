//! The search for poles and delay: a coarse grid, then Levenberg-Marquardt from its best points. The linear
//! unknowns are solved for at every point (variable projection).

use super::least_squares::{noise_cost, solve};
use super::response::{Dynamics, SLOWEST_RATE, Shape, columns, fastest_rate};
use super::samples::Samples;
use crate::banded::{add_scaled, dot};

/// An RMS error below this share of the output's range is as good as none, and earns no further pole.
const EXACT: f64 = 1e-4;
const LONGEST_DELAY: f64 = 0.8;
const LEAST_DAMPING: f64 = 0.01;
const SEEDS_REFINED: usize = 2;
const MOST_ITERATIONS: usize = 40;
/// The search ends once a step gains less than this share of the cost.
const CONVERGED: f64 = 2e-5;
const NUDGE: f64 = 1e-4;

pub struct Fit {
    pub shape: Shape,
    pub dynamics: Dynamics,
    /// Of the response's columns.
    pub weights: Vec<f64>,
    pub residuals: Vec<f64>,
    /// The sum of squared residuals.
    pub cost: f64,
}

impl Fit {
    pub fn leaves_only_noise(&self) -> bool {
        self.cost < 2.0 * (noise_cost(&self.residuals) + EXACT * EXACT * self.residuals.len() as f64)
    }
}

/// Shapes come simplest first, because each begins from what the earlier ones found.
pub fn fit_each(samples: &Samples, shapes: impl IntoIterator<Item = Shape>) -> Vec<Fit> {
    let mut fits = Vec::new();
    for shape in shapes {
        let search = Search { samples, shape };
        let found = search.best_from(search.seeds(&fits), SEEDS_REFINED);
        fits.extend(found.map(|fit| search.try_other_delays(fit)));
    }
    fits
}

fn cheapest<F: std::borrow::Borrow<Fit>>(fits: impl Iterator<Item = F>) -> Option<F> {
    fits.min_by(|one, other| one.borrow().cost.total_cmp(&other.borrow().cost))
}

/// `count` logarithms, evenly spaced between those of the two ends.
fn log_grid(from: f64, to: f64, count: u32) -> impl Iterator<Item = f64> + Clone {
    (0..count).map(move |index| from.ln() + (to / from).ln() * f64::from(index) / f64::from(count - 1))
}

struct Search<'a> {
    samples: &'a Samples,
    shape: Shape,
}

impl Search<'_> {
    fn delays(&self) -> Vec<f64> {
        log_grid(self.samples.interval / 2.0, LONGEST_DELAY, 30).map(f64::exp).chain([0.0]).collect()
    }

    fn seeds(&self, earlier: &[Fit]) -> Vec<Dynamics> {
        let best_with = |poles: usize| cheapest(earlier.iter().filter(|fit| fit.shape.poles == poles));
        let (simpler, alike) = (best_with(self.shape.poles - 1), best_with(self.shape.poles));
        let rates = |count| log_grid(0.5, 1.0 / self.samples.interval, count);
        let mut poles: Vec<Vec<f64>> = match simpler.map(|fit| fit.dynamics.logs.as_slice()) {
            None => rates(6).map(|rate| vec![rate]).collect(),
            Some(&[first]) => {
                let lags =
                    rates(8).map(|rate| vec![(first + rate) / 2.0, ((first - rate) / 2.0).cosh().ln()]);
                let ringing = rates(16).filter(|_| self.shape.may_ring).map(|rate| vec![rate, 0.3_f64.ln()]);
                lags.chain(ringing).collect()
            }
            Some(pair) => rates(8).map(|rate| [pair, &[rate]].concat()).collect(),
        };
        poles.extend(alike.map(|fit| fit.dynamics.logs.clone()));
        // A new lag takes over some of what a simpler model had to call delay.
        let mut delays = match simpler.map(|fit| fit.dynamics.delay) {
            _ if !self.shape.delayed => vec![0.0],
            None => self.delays(),
            Some(delay) => {
                [0.0, delay / 2.0, delay].into_iter().chain(alike.map(|fit| fit.dynamics.delay)).collect()
            }
        };
        delays.sort_by(f64::total_cmp);
        delays.dedup();
        poles
            .iter()
            .flat_map(|logs| delays.iter().map(|&delay| Dynamics { logs: logs.clone(), delay }))
            .collect()
    }

    fn best_from(&self, seeds: Vec<Dynamics>, refined: usize) -> Option<Fit> {
        let mut fits: Vec<Fit> = seeds.into_iter().map(|seed| self.evaluate(self.bounded(seed))).collect();
        fits.sort_by(|one, other| one.cost.total_cmp(&other.cost));
        cheapest(fits.into_iter().take(refined).map(|fit| self.refine(fit)))
            .filter(|fit| fit.cost.is_finite())
    }

    /// A switching input gives the delay many local minima.
    fn try_other_delays(&self, fit: Fit) -> Fit {
        let with = |delay| self.evaluate(Dynamics { delay, ..fit.dynamics.clone() });
        match cheapest(self.delays().into_iter().filter(|_| self.shape.delayed).map(with)) {
            Some(other) if other.cost < fit.cost => self.refine(other),
            _ => fit,
        }
    }

    fn evaluate(&self, dynamics: Dynamics) -> Fit {
        let (weights, residuals) =
            solve(columns(self.samples, &self.shape, &dynamics), self.samples.output.clone());
        let cost = dot(&residuals, &residuals) + EXACT * EXACT * residuals.len() as f64;
        Fit { shape: self.shape, dynamics, weights, residuals, cost: cost.min(f64::INFINITY) }
    }

    fn bounded(&self, mut dynamics: Dynamics) -> Dynamics {
        let least_damping = if self.shape.may_ring { LEAST_DAMPING } else { 1.0 };
        for (index, log) in dynamics.logs.iter_mut().enumerate() {
            let least = if index == 1 { least_damping } else { SLOWEST_RATE };
            *log = log.max(least.ln()).min(fastest_rate(self.samples).ln());
        }
        dynamics.delay = if dynamics.delay > 0.0 { dynamics.delay.min(LONGEST_DELAY) } else { 0.0 };
        dynamics
    }

    /// A step has the logarithms first, then any delay, in rows.
    fn moved(&self, from: &Dynamics, step: &[f64]) -> Dynamics {
        let mut moved = from.clone();
        add_scaled(&mut moved.logs, 1.0, step);
        moved.delay += step.get(self.shape.poles).map_or(0.0, |rows| rows * self.samples.interval);
        moved
    }

    /// How the residuals fall along each unknown. One that presses against its bound gets zeros, and stays.
    fn slopes(&self, fit: &Fit) -> Vec<Vec<f64>> {
        let count = self.shape.poles + usize::from(self.shape.delayed);
        let slope = |index: usize| {
            let along = |size: f64| {
                let step: Vec<f64> =
                    (0..count).map(|other| if other == index { size } else { 0.0 }).collect();
                self.moved(&fit.dynamics, &step)
            };
            let nudged = self.evaluate(along(NUDGE)).residuals;
            let slope: Vec<f64> =
                fit.residuals.iter().zip(nudged).map(|(old, new)| (old - new) / NUDGE).collect();
            let downhill = self.bounded(along(NUDGE.copysign(dot(&slope, &fit.residuals))));
            let is_stuck = downhill.logs == fit.dynamics.logs && downhill.delay == fit.dynamics.delay;
            if is_stuck { vec![0.0; slope.len()] } else { slope }
        };
        (0..count).map(slope).collect()
    }

    fn refine(&self, mut fit: Fit) -> Fit {
        let mut caution = 1e-3;
        for _ in 0..MOST_ITERATIONS {
            let slopes = self.slopes(&fit);
            let downhill: Vec<f64> = slopes.iter().map(|slope| dot(slope, &fit.residuals)).collect();
            let curvature: Vec<Vec<f64>> =
                slopes.iter().map(|one| slopes.iter().map(|other| dot(one, other)).collect()).collect();
            let better = (0..8).find_map(|_| {
                let mut damped = curvature.clone();
                damped.iter_mut().enumerate().for_each(|(index, column)| column[index] *= 1.0 + caution);
                // Equal diagonals keep the solver from mistaking a weak unknown for a dependent one.
                let sizes: Vec<f64> =
                    damped.iter().enumerate().map(|(at, column)| column[at].sqrt().max(1e-150)).collect();
                let scaled =
                    |column: &[f64]| column.iter().zip(&sizes).map(|(value, size)| value / size).collect();
                let (step, _) =
                    solve(damped.iter().map(|column| scaled(column)).collect(), scaled(&downhill));
                let trial = self.evaluate(self.bounded(self.moved(&fit.dynamics, &step)));
                caution *= if trial.cost < fit.cost { 0.2 } else { 10.0 };
                (trial.cost < fit.cost).then_some(trial)
            });
            match better {
                Some(better) if better.cost < (1.0 - CONVERGED) * fit.cost => fit = better,
                last => return last.unwrap_or(fit),
            }
        }
        fit
    }
}
