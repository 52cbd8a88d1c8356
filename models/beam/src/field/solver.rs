//! From the cheapest answer to the dearest: a levelled field, a proof that none exists, then descent on ever
//! shorter steps. There are no threads, since a step takes microseconds and each waits for the one before.

use super::constraints::Prices;
use super::descent::{Descent, Reading};
use super::levelling::{Ramp, follow, level};
use super::model::Model;
use super::{Effort, Field, Outcome, Problem};

/// A bound's first penalty, beside the variance's curvature of one, and the range that it is kept in.
const FIRST_PENALTY: f32 = 2.0;
const PENALTIES: [f32; 2] = [0.25, 1e5];
const FEWEST_COARSE_STEPS: usize = 6;
/// On each of the coarser problems, whose answers are only a start.
const MOST_COARSE_ITERATIONS: usize = 500;
/// Between two readings, each of which costs about two iterations.
const ITERATIONS_A_READING: usize = 12;

/// The field of least variance. `keep_going` is asked every few iterations.
pub fn solve(problem: &Problem, effort: &Effort, keep_going: &(dyn Fn() -> bool + Sync)) -> Field {
    if !problem.is_sound() {
        return Field {
            outcome: Outcome::Inaccurate,
            variance_k2_s: 0.0,
            shares: vec![],
            top_k: vec![],
            iterations: 0,
        };
    }
    let model = Model::new(problem, problem.steps);
    let mut search =
        Search { effort, keep_going, small_k2_s: small_k2_s(&model), steps: problem.steps, work: 0 };
    let mut best = Best::new(&model, level(&model, Ramp::flat_out(problem)));
    let outcome = search.run(&model, &mut best);

    let Model { dynamics, input, objective, .. } = &model;
    let (history, start) = (model.history(&best.inputs), dynamics.start());
    let voxels = |run: &[f32], unit: f32| dynamics.places().map(|at| run[at] / unit).collect();
    let runs = std::iter::once(dynamics.read(&start)).chain(history.chunks_exact(dynamics.watched));
    Field {
        outcome,
        variance_k2_s: best.cost * objective.unit_k2_s,
        shares: best.inputs.chunks_exact(dynamics.top).map(|run| voxels(run, input.total_k[1])).collect(),
        top_k: runs.map(|run| voxels(run, 1.0)).collect(),
        iterations: search.work.div_ceil(problem.steps),
    }
}

/// Below this variance the tolerance is absolute: a tenth of the uniform field's, or that of a kelvin.
fn small_k2_s(model: &Model) -> f64 {
    let Model { dynamics, input, objective, .. } = model;
    let uniform: Vec<f32> =
        objective.melt.iter().map(|melt| melt * input.total_k[1] / objective.count).collect();
    let cost = model.cost(&model.history(&uniform.repeat(dynamics.problem.steps)));
    (0.1 * cost * objective.unit_k2_s).max(dynamics.problem.step_s * dynamics.problem.steps as f64)
}

/// A high penalty moves the prices quickly and the inputs slowly, so it follows whichever is behind.
/// `before` is the excess and the charge when the prices last changed.
fn penalty_factor(now: &Reading, before: (f32, f64), slack_k: f32, allowed: f64) -> f32 {
    let inputs_settled = now.gain < (2.0 * now.charge.abs()).max(allowed);
    let prices_low = now.excess_k > slack_k.max(0.7 * before.0);
    let prices_high = -now.charge > (0.7 * before.1.abs()).max(now.gain).max(0.5 * allowed);
    if inputs_settled && (prices_low || prices_high) {
        2.0
    } else if now.excess_k < slack_k && now.gain > 5.0 * now.charge.abs() {
        0.5
    } else {
        1.0
    }
}

/// The best field so far.
struct Best {
    inputs: Vec<f32>,
    cost: f64,
    excess_k: f32,
}

impl Best {
    fn new(model: &Model, inputs: Vec<f32>) -> Self {
        let history = model.history(&inputs);
        Self { inputs, cost: model.cost(&history), excess_k: model.constraints.excess_k(&history) }
    }

    fn loses_to(&self, cost: f64, excess_k: f32, slack_k: f32) -> bool {
        (excess_k.max(slack_k), cost) < (self.excess_k.max(slack_k), self.cost)
    }
}

struct Search<'a> {
    effort: &'a Effort,
    keep_going: &'a (dyn Fn() -> bool + Sync),
    small_k2_s: f64,
    /// The problem's own.
    steps: usize,
    /// Steps swept by all iterations so far.
    work: usize,
}

impl Search<'_> {
    fn run(&mut self, model: &Model, best: &mut Best) -> Outcome {
        let problem = &model.dynamics.problem;
        if self.is_done(model, best, 0.0) {
            return Outcome::Solved;
        }
        let melting = Prices { floor: model.objective.melt.clone(), ..Prices::zero(&model.dynamics) };
        if let Some(proof) = model.refute(&melting, &best.inputs, &model.history(&best.inputs)) {
            return proof;
        }
        for ramp in Ramp::gentler(problem) {
            let other = Best::new(model, level(model, ramp));
            if best.loses_to(other.cost, other.excess_k, self.effort.slack_k()) {
                *best = other;
            }
            if self.is_done(model, best, 0.0) {
                return Outcome::Solved;
            }
        }
        let mut descent = self.warm_start(model, &best.inputs);
        self.descend(model, &mut descent, best, self.effort.most_iterations.saturating_mul(self.steps))
    }

    /// Solves the problem on longer steps first, where an iteration is cheaper and goes further.
    fn warm_start<'m>(&mut self, model: &'m Model<'m>, inputs: &[f32]) -> Descent<'m> {
        let problem = &model.dynamics.problem;
        let steps = problem.steps.div_ceil(2);
        let coarse = Model::new(problem, steps);
        if steps < FEWEST_COARSE_STEPS
            || coarse.dynamics.parts > 1
            || coarse.dynamics.watched != model.dynamics.watched
        {
            return Descent::new(model, inputs.to_vec(), Prices::zero(&model.dynamics), FIRST_PENALTY);
        }
        let mut best = Best::new(&coarse, follow(&coarse, &model.dynamics, &model.history(inputs)));
        let mut descent = self.warm_start(&coarse, &best.inputs);
        let most_work = self.work + steps * MOST_COARSE_ITERATIONS.min(self.effort.most_iterations / 2);
        self.descend(&coarse, &mut descent, &mut best, most_work);
        let inputs = follow(model, &coarse.dynamics, &coarse.history(&descent.inputs));
        let prices = descent.prices.refined(steps, problem.steps);
        Descent::new(model, inputs, prices, descent.penalty())
    }

    fn descend(
        &mut self,
        model: &Model,
        descent: &mut Descent,
        best: &mut Best,
        most_work: usize,
    ) -> Outcome {
        let (steps, slack_k) = (model.dynamics.problem.steps, self.effort.slack_k());
        let (mut least_cost, mut since_pricing, mut priced) = (0.0_f64, 0, (f32::MAX, f64::MAX));
        let first_work = self.work;
        loop {
            let reading = descent.read();
            least_cost = least_cost.max(reading.cost + reading.charge - reading.gain);
            if best.loses_to(reading.cost, reading.excess_k, slack_k) {
                *best =
                    Best { inputs: descent.inputs.clone(), cost: reading.cost, excess_k: reading.excess_k };
            }
            if self.is_done(model, best, least_cost) {
                descent.prices = reading.prices;
                return Outcome::Solved;
            }
            if best.excess_k > slack_k
                && let Some(proof) = model.refute(&reading.prices, &descent.inputs, &descent.history)
            {
                descent.prices = reading.prices;
                return proof;
            }
            if self.work + steps > most_work {
                return Outcome::Inaccurate;
            }
            if !(self.keep_going)() {
                return Outcome::OutOfTime;
            }
            // Prices that change at a fixed pace keep the momentum swinging for ever, so the pace slows.
            if since_pricing > steps / 2 + (self.work - first_work) / steps / 10 {
                let factor = penalty_factor(&reading, priced, slack_k, self.allowed(model, reading.cost));
                let penalty = (factor * descent.penalty()).clamp(PENALTIES[0], PENALTIES[1]);
                if penalty != descent.penalty() {
                    descent.set_penalty(penalty);
                }
                (descent.prices, since_pricing, priced) =
                    (reading.prices, 0, (reading.excess_k, reading.charge));
            }
            for _ in 0..ITERATIONS_A_READING.min((most_work - self.work) / steps) {
                descent.iterate();
                self.work += steps;
                since_pricing += 1;
            }
        }
    }

    fn allowed(&self, model: &Model, cost: f64) -> f64 {
        self.effort.tolerance * cost.max(self.small_k2_s / model.objective.unit_k2_s)
    }

    fn is_done(&self, model: &Model, best: &Best, least_cost: f64) -> bool {
        best.excess_k <= self.effort.slack_k() && best.cost - least_cost <= self.allowed(model, best.cost)
    }
}
