//! Accelerated projected gradient descent on the augmented Lagrangian, with a restart whenever it goes uphill.

use multiversion::multiversion;

use super::constraints::{FAR_K, Prices, add_prices};
use super::lanes::{larger, largest, sum};
use super::model::Model;

/// Times the inverse of the curvature. Full momentum on a quadratic is stable up to 4/3.
const LONGEST_MOVE: f32 = 1.25;

/// Where the descent stands, in units of cost.
pub struct Reading {
    pub cost: f64,
    pub excess_k: f32,
    /// The new prices' charge. The cost plus this is the Lagrangian.
    pub charge: f64,
    /// The most that the Lagrangian could still fall, by its tangent.
    pub gain: f64,
    /// What the multipliers would become.
    pub prices: Prices,
}

pub struct Descent<'m> {
    model: &'m Model<'m>,
    pub inputs: Vec<f32>,
    /// Of `inputs`, after `read`.
    pub history: Vec<f32>,
    pub prices: Prices,
    penalty: f32,
    /// The inputs, carried on by their momentum.
    ahead: Vec<f32>,
    gradient: Vec<f32>,
    /// For each step, the length of a move for each unit of gradient, and the projection's threshold.
    moves: Vec<(f32, f32)>,
    since_restart: f32,
}

impl<'m> Descent<'m> {
    pub fn new(model: &'m Model<'m>, inputs: Vec<f32>, prices: Prices, penalty: f32) -> Self {
        let (history, gradient) = (vec![0.0; prices.ceiling.len()], vec![0.0; inputs.len()]);
        let ahead = inputs.clone();
        let mut descent = Self {
            model,
            inputs,
            history,
            prices,
            penalty,
            ahead,
            gradient,
            moves: vec![],
            since_restart: 0.0,
        };
        descent.set_penalty(penalty);
        descent
    }

    pub fn penalty(&self) -> f32 {
        self.penalty
    }

    /// The Hessian is at most a matrix without negative entries, and that is at most the diagonal of its row sums,
    /// which one sweep each way gives.
    pub fn set_penalty(&mut self, penalty: f32) {
        let Model { dynamics, objective, constraints, .. } = self.model;
        let (steps, watched) = (dynamics.problem.steps, dynamics.watched);
        self.penalty = penalty;
        dynamics.response(&dynamics.inside.repeat(steps), &mut self.history);
        let penalties: Vec<f32> = (0..steps).map(|step| self.penalty_at(step)).collect();
        dynamics.backward(&mut self.gradient, |step, costate| {
            let melts = objective.melt.iter().chain(std::iter::repeat(&0.0));
            let voxels = self.history[step * watched..].iter().zip(&constraints.ceiling_k).zip(melts);
            for (to, ((k, ceiling_k), melt)) in costate.iter_mut().zip(voxels) {
                let bounded = *ceiling_k < FAR_K || (step + 1 == steps && *melt > 0.0);
                *to += k * (melt + f32::from(bounded) * penalties[step]);
            }
        });
        let sums = self.gradient.chunks_exact(dynamics.top).map(|sums| largest(sums, sums, |sum, _| sum));
        self.moves = sums.map(|sum| (LONGEST_MOVE / sum.max(1e-3), 0.0)).collect();
    }

    pub fn iterate(&mut self) {
        let Model { dynamics, input, .. } = self.model;
        dynamics.forward(&self.ahead, &mut self.history);
        self.find_gradient();
        self.since_restart += 1.0;
        let (momentum, mut uphill) = (self.since_restart / (self.since_restart + 3.0), 0.0);
        let runs = self.inputs.chunks_exact_mut(dynamics.top).zip(self.ahead.chunks_exact_mut(dynamics.top));
        let moves = self.gradient.chunks_exact_mut(dynamics.top).zip(&mut self.moves);
        for ((now, ahead), (next, (length, threshold))) in runs.zip(moves) {
            descend(next, ahead, &input.barred, *length);
            input.project(next, threshold);
            uphill += carry_on(now, ahead, next, momentum) / *length;
        }
        if uphill > 0.0 {
            self.since_restart = 0.0;
            self.ahead.copy_from_slice(&self.inputs);
        }
    }

    pub fn read(&mut self) -> Reading {
        let Model { dynamics, constraints, .. } = self.model;
        dynamics.forward(&self.inputs, &mut self.history);
        self.find_gradient();
        let mut prices = Prices::zero(dynamics);
        let runs = self
            .prices
            .ceiling
            .chunks_exact(dynamics.watched)
            .zip(self.history.chunks_exact(dynamics.watched));
        for (step, (new, (old, run))) in
            prices.ceiling.chunks_exact_mut(dynamics.watched).zip(runs).enumerate()
        {
            add_prices(new, old, run, &constraints.ceiling_k, self.penalty_at(step), 1.0);
        }
        let (top, penalty) =
            (constraints.last_top(&self.history), self.penalty_at(dynamics.problem.steps - 1));
        add_prices(&mut prices.floor, &self.prices.floor, top, &constraints.floor_k, -penalty, 1.0);
        Reading {
            cost: self.model.cost(&self.history),
            excess_k: constraints.excess_k(&self.history),
            charge: constraints.charge(&prices, &self.history),
            gain: self.model.best_gain(&self.gradient, &self.inputs),
            prices,
        }
    }

    /// The last step's bounds stand against the variance of the whole exposure, so they weigh as much as many steps.
    fn penalty_at(&self, step: usize) -> f32 {
        let steps = self.model.dynamics.problem.steps;
        self.penalty * if step + 1 == steps { larger(0.5 * steps as f32, 1.0) } else { 1.0 }
    }

    fn find_gradient(&mut self) {
        let Model { dynamics, objective, constraints, .. } = self.model;
        let last = dynamics.problem.steps - 1;
        let last_penalty = self.penalty_at(last);
        dynamics.backward(&mut self.gradient, |step, costate| {
            let (run, prices) =
                (&self.history[step * dynamics.watched..], &self.prices.ceiling[step * dynamics.watched..]);
            let penalty = if step == last { last_penalty } else { self.penalty };
            objective.add_gradient(run, costate);
            add_prices(costate, prices, run, &constraints.ceiling_k, penalty, 1.0);
            if step == last {
                add_prices(costate, &self.prices.floor, run, &constraints.floor_k, -penalty, -1.0);
            }
        });
    }
}

/// Turns a gradient into the point that it leads to.
#[multiversion(targets("x86_64+avx2+fma", "x86_64+avx", "aarch64+neon"))]
fn descend(gradient: &mut [f32], from: &[f32], barred: &[f32], length: f32) {
    for ((gradient, from), barred) in gradient.iter_mut().zip(from).zip(barred) {
        *gradient = from - length * *gradient + barred;
    }
}

/// Moves on to `next`, which is used up, and returns how far the momentum went against the gradient.
#[multiversion(targets("x86_64+avx2+fma", "x86_64+avx", "aarch64+neon"))]
fn carry_on(now: &mut [f32], ahead: &mut [f32], next: &mut [f32], momentum: f32) -> f32 {
    for ((now, ahead), next) in now.iter_mut().zip(ahead).zip(next.iter_mut()) {
        let moved = *next - *now;
        (*now, *ahead, *next) = (*next, *next + momentum * moved, (*ahead - *next) * moved);
    }
    sum(next, next, |uphill, _| uphill)
}
