//! A candidate's response, pole by pole, which is exact for a held input at any spacing of the rows.
//!
//! Once the poles and the delay are chosen, the output is linear in the offset, the numerator and the first
//! state. Each of those has a column here.

use nalgebra::Complex;

use super::samples::Samples;
use super::search::Fit;
use crate::TransferFunction;
use crate::banded::add_scaled;

type Pole = Complex<f64>;

/// A lag of 100 times the log's length is an integrator, for all that the log can tell.
pub const SLOWEST_RATE: f64 = 0.01;
/// Partial fractions need distinct poles, so they are kept this share apart.
const SEPARATION: f64 = 1e-3;

/// The plant before the first row, with the input that it had then.
#[derive(Clone, Copy)]
pub enum Start {
    RestingAt(f64),
    Free(f64),
}

#[derive(Clone, Copy)]
pub struct Shape {
    pub poles: usize,
    pub zeros: usize,
    pub delayed: bool,
    pub may_ring: bool,
    pub start: Start,
}

/// The unknowns in which the output is not linear.
#[derive(Clone)]
pub struct Dynamics {
    /// Natural logarithms. One pole has a rate; two have a frequency and a damping ratio; three have those two,
    /// then a rate.
    pub logs: Vec<f64>,
    pub delay: f64,
}

impl Shape {
    pub fn unknowns(&self) -> usize {
        self.poles + self.zeros + usize::from(self.delayed)
    }

    fn earlier_input(&self) -> f64 {
        let (Start::RestingAt(level) | Start::Free(level)) = self.start;
        level
    }
}

/// A faster lag is over between two rows.
pub fn fastest_rate(samples: &Samples) -> f64 {
    10.0 / samples.interval
}

impl Dynamics {
    /// Whether a time constant is longer than the log.
    pub fn outlasts(&self, samples: &Samples) -> bool {
        self.poles(samples).iter().any(|pole| pole.norm_sqr() < 1.0)
    }

    fn poles(&self, samples: &Samples) -> Vec<Pole> {
        let real = |rate: f64| Pole::from(-rate.max(SLOWEST_RATE).min(fastest_rate(samples)));
        let (pairs, single) = self.logs.as_chunks::<2>();
        let pair = |logs: &[f64; 2]| {
            let [frequency, damping] = logs.map(f64::exp);
            let spread = (damping * damping - 1.0).abs().sqrt().max(SEPARATION);
            if damping < 1.0 {
                [spread, -spread].map(|turn| Pole::new(-damping, turn) * frequency)
            } else {
                [real(frequency / (damping + spread)), real(frequency * (damping + spread))]
            }
        };
        let mut poles: Vec<Pole> = Vec::new();
        for mut pole in pairs.iter().flat_map(pair).chain(single.iter().map(|log| real(log.exp()))) {
            while poles.iter().any(|other| (other - pole).norm_sqr() < SEPARATION.powi(2) * pole.norm_sqr()) {
                pole *= 1.0 + SEPARATION;
            }
            poles.push(pole);
        }
        poles
    }
}

/// 1 − exp(pole × time): the share of the way to its input that a lag goes in that time.
fn progress(pole: Pole, time: f64) -> Pole {
    if pole.im == 0.0 {
        return Pole::from(-(pole.re * time).exp_m1());
    }
    let (sine, cosine) = (pole.im * time).sin_cos();
    1.0 - Pole::new(cosine, sine) * (pole.re * time).exp()
}

/// A lag of unit gain, which begins at `state`, at each row. `changes` are times and levels.
fn lag(pole: Pole, mut state: Pole, times: &[f64], changes: &[(f64, f64)]) -> Vec<Pole> {
    let (mut now, mut level) = (0.0, 0.0);
    let mut changes = changes.iter().peekable();
    // Evenly spaced rows ask for the same two exponentials again and again.
    let mut known = [(0.0, Pole::from(0.0)); 2];
    let mut advance = |to: f64, level: f64, slot: usize| {
        let gap: f64 = to - std::mem::replace(&mut now, to);
        if (gap - known[slot].0).abs() > 1e-10 * gap {
            known[slot] = (gap, progress(pole, gap));
        }
        state += (level - state) * known[slot].1;
        state
    };
    let at = |&time: &f64| {
        while let Some(change) = changes.next_if(|change| change.0 <= time) {
            advance(change.0, std::mem::replace(&mut level, change.1), 0);
        }
        advance(time, level, 1)
    };
    times.iter().map(at).collect()
}

/// A constant; then sᵏ / denominator(s) on the input, for each power in the numerator; then any free responses.
pub fn columns(samples: &Samples, shape: &Shape, dynamics: &Dynamics) -> Vec<Vec<f64>> {
    let (poles, rows) = (dynamics.poles(samples), samples.time.len());
    let changes: Vec<(f64, f64)> = (samples.input.iter())
        .map(|change| (change.time + dynamics.delay, change.level - shape.earlier_input()))
        .collect();
    let mut forced = vec![vec![0.0; rows]; shape.zeros + 1];
    let mut free = vec![vec![0.0; rows]; if matches!(shape.start, Start::Free(_)) { shape.poles } else { 0 }];
    // A complex pole stands for its conjugate too.
    for &pole in poles.iter().filter(|pole| pole.im >= 0.0) {
        let slope: Pole = poles.iter().filter(|other| **other != pole).map(|other| pole - other).product();
        let residue = if pole.im > 0.0 { 2.0 } else { 1.0 } / (-pole * slope);
        let add = |columns: &mut [Vec<f64>], mode: Vec<Pole>| {
            for (column, power) in columns.iter_mut().zip(0..) {
                let weight = residue * pole.powu(power);
                column.iter_mut().zip(&mode).for_each(|(sum, state)| *sum += (weight * state).re);
            }
        };
        add(&mut forced, lag(pole, 0.0.into(), &samples.time, &changes));
        if !free.is_empty() {
            add(&mut free, lag(pole, 1.0.into(), &samples.time, &[]));
        }
    }
    // With as many zeros as poles, some of the input passes straight through.
    for (sum, time) in forced.get_mut(shape.poles).into_iter().flatten().zip(&samples.time) {
        *sum +=
            changes[..changes.partition_point(|change| change.0 <= *time)].last().map_or(0.0, |last| last.1);
    }
    [vec![1.0; rows]].into_iter().chain(forced).chain(free).collect()
}

/// The model, its offset and its output at each row, in the log's own units.
pub fn in_units(samples: &Samples, fit: &Fit) -> (TransferFunction, f64, Vec<f64>) {
    let (Fit { shape, dynamics, weights, .. }, scale) = (fit, samples.scale);
    let mut denominator = vec![Pole::from(1.0)];
    for pole in dynamics.poles(samples) {
        denominator.push(0.0.into());
        for index in (1..denominator.len()).rev() {
            denominator[index] = denominator[index] - denominator[index - 1] * pole / scale.time_s;
        }
    }
    let term = |power: usize| {
        weights[1 + power] * scale.output / scale.input / scale.time_s.powi((shape.poles - power) as i32)
    };
    let model = TransferFunction {
        numerator: (0..=shape.zeros).rev().map(term).collect(),
        denominator: denominator.iter().map(|term| term.re).collect(),
        delay_s: dynamics.delay * scale.time_s,
    };
    let offset =
        scale.output_zero + scale.output * weights[0] - model.gain() * shape.earlier_input() * scale.input;
    let mut simulated = vec![scale.output_zero; samples.time.len()];
    for (column, weight) in columns(samples, shape, dynamics).iter().zip(weights) {
        add_scaled(&mut simulated, weight * scale.output, column);
    }
    (model, offset, simulated)
}
