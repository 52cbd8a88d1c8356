//! The pieces put together, and the proof that no field exists.

use super::constraints::{Constraints, Prices};
use super::dynamics::Dynamics;
use super::input::Input;
use super::objective::Objective;
use super::{Outcome, Problem};

/// The problem's pieces, at one length of step.
pub struct Model<'a> {
    pub dynamics: Dynamics<'a>,
    pub input: Input,
    pub objective: Objective,
    pub constraints: Constraints,
}

impl<'a> Model<'a> {
    pub fn new(problem: &Problem<'a>, steps: usize) -> Self {
        let dynamics = Dynamics::new(problem, steps);
        let (input, objective) = (Input::new(&dynamics), Objective::new(&dynamics));
        Self { input, objective, constraints: Constraints::new(&dynamics), dynamics }
    }

    pub fn history(&self, inputs: &[f32]) -> Vec<f32> {
        let mut history = vec![0.0; self.dynamics.problem.steps * self.dynamics.watched];
        self.dynamics.forward(inputs, &mut history);
        history
    }

    pub fn cost(&self, history: &[f32]) -> f64 {
        history.chunks_exact(self.dynamics.watched).map(|run| self.objective.cost(run)).sum()
    }

    /// Farkas' lemma: the charge is linear in the inputs, so its least value is known exactly. If that is above zero,
    /// every field breaks a bound by at least the charge for each unit of price.
    pub fn refute(&self, prices: &Prices, inputs: &[f32], history: &[f32]) -> Option<Outcome> {
        /// Clear of what single precision loses in a sweep.
        const CERTAIN_K: f64 = 0.01;
        let (charge, total) = (self.constraints.charge(prices, history), prices.total());
        if charge <= CERTAIN_K * total {
            return None;
        }
        let mut gradient = vec![0.0; inputs.len()];
        self.dynamics.backward(&mut gradient, |step, costate| {
            costate
                .iter_mut()
                .zip(&prices.ceiling[step * self.dynamics.watched..])
                .for_each(|(to, price)| *to += price);
            if step + 1 == self.dynamics.problem.steps {
                costate.iter_mut().zip(&prices.floor).for_each(|(to, price)| *to -= price);
            }
        });
        let by_k = (charge - self.best_gain(&gradient, inputs)) / total;
        (by_k > CERTAIN_K)
            .then(|| Outcome::Infeasible { bound: self.constraints.blame(prices), by_k: by_k as f32 })
    }

    /// How much a cost with this gradient falls from `inputs` to the best that are allowed.
    pub fn best_gain(&self, gradient: &[f32], inputs: &[f32]) -> f64 {
        let steps = gradient.chunks_exact(self.dynamics.top).zip(inputs.chunks_exact(self.dynamics.top));
        steps.map(|(gradient, input)| self.input.best_gain(gradient, input)).sum()
    }
}
