//! Fields made in one sweep, each step looking no further than its own end.

use super::Problem;
use super::dynamics::{Dynamics, State};
use super::input::{BARRED, above, share_out};
use super::lanes::largest;
use super::model::Model;

/// The mask's level over time: from its start to `end_k`, as this power of the time's share.
#[derive(Clone, Copy)]
pub struct Ramp {
    pub end_k: f32,
    pub power: i32,
}

impl Ramp {
    /// All the power goes to the mask, as far as the cap allows.
    pub fn flat_out(problem: &Problem) -> Self {
        Self { end_k: problem.cap_k.unwrap_or(1e9), power: 0 }
    }

    /// For surplus energy. A steady rise is gentle, an early one sheds most heat, and a late one spares the neighbours.
    pub fn gentler(problem: &Problem) -> impl Iterator<Item = Self> + use<> {
        let (liquidus_k, cap_k) = (problem.liquidus_k, problem.cap_k.unwrap_or(f32::MAX));
        let ends_k = [1.2, 1.0, 1.08, 1.5].map(|share| (share * liquidus_k).min(cap_k));
        [1, 4, 0].into_iter().flat_map(move |power| ends_k.map(|end_k| Self { end_k, power }))
    }
}

/// The fewest steps, up to `problem.steps`, in which all the power brings the mask evenly to the liquidus.
pub fn shortest(problem: &Problem) -> Option<usize> {
    if !problem.is_sound() {
        return None;
    }
    let model = Model::new(problem, problem.steps);
    let Model { dynamics, constraints, .. } = &model;
    let (mut state, mut input) = (dynamics.start(), vec![0.0; dynamics.top]);
    (1..=problem.steps).find(|_| {
        step(dynamics, &mut state, &mut input, |drift_k, input| fill(&model, drift_k, 1e9, input));
        constraints.shortfall_k(&dynamics.read(&state)[..dynamics.top]) <= 0.0
    })
}

/// Fills the mask's coldest voxels up to the ramp, and the coldest of the others with what must still be spent.
pub fn level(model: &Model, ramp: Ramp) -> Vec<f32> {
    let Problem { steps, cap_k, .. } = model.dynamics.problem;
    let start_k = model.objective.mean_k(model.dynamics.read(&model.dynamics.start()));
    sweep(&model.dynamics, |step, drift_k, input| {
        let ramp_k = start_k + (ramp.end_k - start_k) * ((step + 1) as f32 / steps as f32).powi(ramp.power);
        let hottest_k = largest(drift_k, &model.objective.melt, |k, melt| k + (1.0 - melt) * BARRED);
        fill(model, drift_k, ramp_k.max(hottest_k).min(cap_k.unwrap_or(f32::MAX)), input);
    })
}

/// The field that follows the top of `history`, which `coarse` made in fewer steps.
pub fn follow(model: &Model, coarse: &Dynamics, history: &[f32]) -> Vec<f32> {
    let (start, mut threshold) = (coarse.start(), 0.0);
    let runs: Vec<_> =
        std::iter::once(coarse.read(&start)).chain(history.chunks_exact(coarse.watched)).collect();
    sweep(&model.dynamics, |step, drift_k, input| {
        let time = ((step + 1) * coarse.problem.steps) as f32 / model.dynamics.problem.steps as f32;
        let before = (time as usize).min(runs.len() - 2);
        let goals_k = runs[before]
            .iter()
            .zip(runs[before + 1])
            .map(|(from, to)| from + (to - from) * (time - before as f32));
        for (((input, goal_k), drift_k), barred) in
            input.iter_mut().zip(goals_k).zip(drift_k).zip(&model.input.barred)
        {
            *input = goal_k - drift_k + barred;
        }
        model.input.project(input, &mut threshold);
    })
}

fn sweep(dynamics: &Dynamics, mut choose: impl FnMut(usize, &[f32], &mut [f32])) -> Vec<f32> {
    let (mut state, mut inputs) = (dynamics.start(), vec![0.0; dynamics.problem.steps * dynamics.top]);
    for (at, input) in inputs.chunks_exact_mut(dynamics.top).enumerate() {
        step(dynamics, &mut state, input, |drift_k, input| choose(at, drift_k, input));
    }
    inputs
}

/// `choose` gets the top as it would end without its input.
fn step(
    dynamics: &Dynamics,
    state: &mut State,
    input: &mut [f32],
    mut choose: impl FnMut(&[f32], &mut [f32]),
) {
    // In a step of several parts the input itself spreads, which takes a few rounds to allow for.
    for _ in 0..if dynamics.parts == 1 { 1 } else { 12 } {
        let mut trial = state.clone();
        dynamics.advance(&mut trial, input);
        let drift_k: Vec<f32> =
            dynamics.read(&trial).iter().zip(&*input).map(|(k, input)| k - input).collect();
        choose(&drift_k, input);
    }
    dynamics.advance(state, input);
}

fn fill(model: &Model, drift_k: &[f32], level_k: f32, input: &mut [f32]) {
    let (melt, [least, most]) = (&model.objective.melt, model.input.total_k);
    let mean_k = model.objective.mean_k(drift_k);
    for ((input, k), melt) in input.iter_mut().zip(drift_k).zip(melt) {
        *input = if *melt > 0.0 { mean_k - k } else { BARRED };
    }
    let lowest = if model.dynamics.problem.melt.contains(&false) { 0.0 } else { least };
    let spent = above(input, mean_k - level_k).clamp(lowest, most);
    share_out(input, spent, &mut 0.0);
    if spent < least {
        let others = drift_k.iter().zip(melt).zip(&model.input.barred);
        let mut surplus: Vec<f32> = others.map(|((k, melt), barred)| melt * BARRED + barred - k).collect();
        share_out(&mut surplus, least - spent, &mut 0.0);
        input.iter_mut().zip(surplus).for_each(|(input, surplus)| *input += surplus);
    }
}
