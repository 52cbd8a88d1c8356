//! The exposure as a linear map from inputs to temperatures, and its adjoint.
//!
//! An input is the kelvin that each top voxel gets in a step. Inputs and temperatures are flat runs of a state that
//! begin at its first voxel and include the border between rows, so that no loop needs an index.

use std::ops::Range;

use multiversion::multiversion;

use super::Problem;

/// Added to the top in every step: the tail of a heat front would otherwise be subnormal numbers, which are slow.
const TRACE: f32 = 1e-18;

pub struct Dynamics<'a> {
    /// With this map's own steps.
    pub problem: Problem<'a>,
    /// The length of a run that covers the top.
    pub top: usize,
    /// The length of a run that covers every voxel that can be the first to pass a bound.
    pub watched: usize,
    /// 1 for a top voxel, 0 for the border.
    pub inside: Vec<f32>,
    pub parts: usize,
    first: usize,
}

/// A state or costate, and room for the next.
#[derive(Clone)]
pub struct State([Vec<f32>; 2]);

impl<'a> Dynamics<'a> {
    /// The same exposure, cut into `steps`.
    pub fn new(problem: &Problem<'a>, steps: usize) -> Self {
        let (body, step_s) = (problem.body, problem.step_s * (problem.steps as f64 / steps as f64));
        let ([columns, rows, depth], [_, row, plane]) = (body.size, body.strides());
        let parts = (step_s / body.longest_step_s()).ceil().max(1.0) as usize;
        // Nothing heats the lower planes, so they cannot pass a bound before the second does, unless they start past it.
        let lowest_k = problem.solidus_k.min(problem.cap_k.unwrap_or(f32::MAX));
        let cool_below = parts == 1 && problem.start[2 * plane..].iter().all(|k| *k <= lowest_k);
        let planes = if cool_below { depth.min(2) } else { depth };
        Self {
            problem: Problem { step_s, steps, ..*problem },
            top: rows * row,
            watched: (planes - 1) * plane + rows * row,
            inside: (0..rows * row).map(|at| f32::from(at % row < columns)).collect(),
            parts,
            first: body.index([0, 0, 0]),
        }
    }

    /// Where each top voxel lies in a run.
    pub fn places(&self) -> impl Iterator<Item = usize> + use<> {
        let [columns, rows, _] = self.problem.body.size;
        (0..rows).flat_map(move |y| (0..columns).map(move |x| y * (columns + 2) + x))
    }

    /// A run over the top with 1 for each chosen voxel.
    pub fn spread(&self, chosen: &[bool]) -> Vec<f32> {
        let mut run = vec![0.0; self.top];
        self.places().zip(chosen).for_each(|(at, chosen)| run[at] = f32::from(*chosen));
        run
    }

    pub fn start(&self) -> State {
        State([self.problem.start.to_vec(), self.problem.body.at_rest()])
    }

    pub fn rest(&self) -> State {
        State([self.problem.body.at_rest(), self.problem.body.at_rest()])
    }

    pub fn read<'s>(&self, state: &'s State) -> &'s [f32] {
        &state.0[0][self.run()]
    }

    pub fn advance(&self, state: &mut State, input: &[f32]) {
        self.advance_with(state, input, self.problem.body.ambient_k_s());
    }

    /// Fills `history` with the watched run after each step.
    pub fn forward(&self, inputs: &[f32], history: &mut [f32]) {
        self.sweep(self.start(), self.problem.body.ambient_k_s(), inputs, history);
    }

    /// What the inputs alone add to the history.
    pub fn response(&self, inputs: &[f32], history: &mut [f32]) {
        self.sweep(self.rest(), 0.0, inputs, history);
    }

    /// A cost's gradient by the inputs. `add` adds the gradient by the watched run after the given step.
    pub fn backward(&self, gradient: &mut [f32], mut add: impl FnMut(usize, &mut [f32])) {
        let mut costate = self.rest();
        for (step, gradient) in gradient.chunks_exact_mut(self.top).enumerate().rev() {
            add(step, &mut costate.0[0][self.run()]);
            gradient.fill(0.0);
            for _ in 0..self.parts {
                let top = &mut costate.0[0][self.run()][..self.top];
                gather(gradient, top, &self.inside, 1.0 / self.parts as f32);
                self.conduct(&mut costate);
            }
        }
    }

    fn run(&self) -> Range<usize> {
        self.first..self.first + self.watched
    }

    fn sweep(&self, mut state: State, ambient_k_s: f32, inputs: &[f32], history: &mut [f32]) {
        for (input, after) in inputs.chunks_exact(self.top).zip(history.chunks_exact_mut(self.watched)) {
            self.advance_with(&mut state, input, ambient_k_s);
            after.copy_from_slice(self.read(&state));
        }
    }

    fn advance_with(&self, state: &mut State, input: &[f32], ambient_k_s: f32) {
        let share = 1.0 / self.parts as f32;
        let ambient_k = ambient_k_s * share * self.problem.step_s as f32 + TRACE;
        for _ in 0..self.parts {
            self.conduct(state);
            heat(&mut state.0[0][self.run()], input, &self.inside, [share, ambient_k]);
        }
    }

    fn conduct(&self, State([now, next]): &mut State) {
        self.problem.body.conduct(now, next, (self.problem.step_s / self.parts as f64) as f32);
        std::mem::swap(now, next);
    }
}

#[multiversion(targets("x86_64+avx2+fma", "x86_64+avx", "aarch64+neon"))]
fn heat(top: &mut [f32], input: &[f32], inside: &[f32], rates: [f32; 2]) {
    let [share, ambient_k] = rates;
    for ((top, input), inside) in top.iter_mut().zip(input).zip(inside) {
        *top += inside * (share * input + ambient_k);
    }
}

#[multiversion(targets("x86_64+avx2+fma", "x86_64+avx", "aarch64+neon"))]
fn gather(gradient: &mut [f32], top: &mut [f32], inside: &[f32], share: f32) {
    for ((gradient, top), inside) in gradient.iter_mut().zip(top).zip(inside) {
        *gradient += share * *top;
        *top += inside * TRACE;
    }
}
