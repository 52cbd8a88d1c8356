//! Fits a ratio of polynomials in 1/z to one trial, by Steiglitz and McBride's iteration. Each candidate is judged
//! in free simulation, so noise on the position does not bias it.

use super::{difference, less, mean, rms};
use crate::banded::dot;
use crate::identify::{noise_cost, solve};

const MOST_POLES: usize = 6;
const DELAYS: [usize; 12] = [0, 1, 2, 3, 5, 7, 10, 14, 19, 26, 36, 50];
/// The searches begin with every pole at one of these.
const FIRST_POLES: [f64; 2] = [0.6, 0.92];
const MOST_ITERATIONS: usize = 15;
/// No sensor is finer, so a closer fit is no better.
pub const FINEST_MM: f64 = 2e-4;

/// measured = level + numerator / denominator × (command − rest), `delay` rows late.
#[derive(Clone, Debug)]
pub struct Rational {
    pub numerator: Vec<f64>,
    /// It begins with 1, and is stable.
    pub denominator: Vec<f64>,
    pub delay: usize,
    pub level_mm: f64,
    pub rest_mm: f64,
    /// The axis was already moving at the first row.
    pub is_moving: bool,
    residuals: Vec<f64>,
}

/// From rest.
pub fn filter(numerator: &[f64], denominator: &[f64], input: &[f64]) -> Vec<f64> {
    let mut output = vec![0.0; input.len()];
    let back =
        |terms: &[f64], past: &[f64]| terms.iter().zip(past.iter().rev()).map(|(a, b)| a * b).sum::<f64>();
    for row in 0..input.len() {
        let value = back(numerator, &input[..=row]) - back(&denominator[1..], &output[..row]);
        // Numbers that have all but vanished are very slow to work with.
        output[row] = if value.abs() < 1e-100 { 0.0 } else { value };
    }
    output
}

pub fn delayed(column: &[f64], rows: usize) -> Vec<f64> {
    std::iter::repeat_n(0.0, rows).chain(column.iter().copied()).take(column.len()).collect()
}

fn product(one: &[f64], other: &[f64]) -> Vec<f64> {
    filter(one, &[1.0], &[other, &vec![0.0; one.len() - 1]].concat())
}

fn repeated(pole: f64, count: usize) -> Vec<f64> {
    (0..count).fold(vec![1.0], |terms, _| product(&terms, &[1.0, -pole]))
}

/// By Schur and Cohn's recursion.
fn is_stable(denominator: &[f64]) -> bool {
    let mut terms = denominator.to_vec();
    while let [first, .., last] = terms[..] {
        if (last / first).abs() >= 1.0 || !last.is_finite() {
            return false;
        }
        let mirrored = terms.iter().zip(terms[1..].iter().rev());
        terms = mirrored.map(|(term, mirror)| term - last / first * mirror).collect();
    }
    true
}

/// How many rows can be averaged into one, and still leave about four to the axis's time constant.
pub fn stride(command: &[f64], measured: &[f64]) -> usize {
    let moved = less(command, command[0]);
    let cost = |stride: usize| {
        let lagged = filter(&[1.0], &repeated(1.0 - 0.25 / stride as f64, 2), &moved);
        let columns = vec![vec![1.0; moved.len()], delayed(&lagged, stride), lagged];
        (stride, rms(&solve(columns, measured.to_vec()).1))
    };
    (0..9).map(|power| cost(1 << power)).min_by(|a, b| a.1.total_cmp(&b.1)).map_or(1, |best| best.0)
}

impl Rational {
    /// The best by the Bayesian information criterion.
    pub fn fit(command: &[f64], measured: &[f64]) -> Option<Self> {
        let resting = Self::search(command, measured, false)?;
        let cost = dot(&resting.residuals, &resting.residuals);
        if cost < 1.5 * noise_cost(&resting.residuals) || rms(&resting.residuals) < 5.0 * FINEST_MM {
            return Some(resting);
        }
        let moving = Self::search(command, measured, true);
        Some(moving.filter(|it| rms(&it.residuals) < 0.7 * rms(&resting.residuals)).unwrap_or(resting))
    }

    fn search(command: &[f64], measured: &[f64], is_moving: bool) -> Option<Self> {
        let fit = |denominator: Vec<f64>, delay: usize| {
            let numerator =
                vec![denominator.iter().sum::<f64>() / denominator.len() as f64; denominator.len()];
            let rest_mm = measured[0] + mean(command) - mean(measured);
            let first = Self {
                numerator,
                denominator,
                delay,
                level_mm: measured[0],
                rest_mm,
                is_moving,
                residuals: vec![],
            };
            first.refined(command, measured)
        };
        let best = |fits: Vec<Self>| fits.into_iter().min_by(|a, b| a.score().total_cmp(&b.score()));
        let cold =
            |poles, delay| FIRST_POLES.into_iter().filter_map(move |pole| fit(repeated(pole, poles), delay));
        let delays = DELAYS.into_iter().filter(|delay| 6 * delay < command.len());
        let delay = best(delays.flat_map(|delay| cold(2, delay)).collect())?.delay;
        let mut by_order: Vec<Self> = Vec::new();
        for poles in 1..=MOST_POLES.min(command.len() / 10) {
            let near = by_order.last().filter(|_| poles > 2).map_or(delay, |last| last.delay);
            let mut fits = Vec::new();
            for delay in near.saturating_sub(2)..=near + 1 {
                fits.extend(cold(poles, delay));
                let warm = by_order.last().map(|last| product(&last.denominator, &[1.0, -0.5]));
                fits.extend(warm.and_then(|denominator| fit(denominator, delay)));
            }
            by_order.push(best(fits)?);
        }
        best(by_order)
    }

    fn score(&self) -> f64 {
        let rows = self.residuals.len() as f64;
        let unknowns = (2 + usize::from(self.is_moving)) * self.denominator.len();
        2.0 * rows * rms(&self.residuals).max(FINEST_MM).ln() + unknowns as f64 * rows.ln()
    }

    /// The same axis, at rest at another command.
    pub fn restarted(self, rest_mm: f64) -> Self {
        Self { rest_mm, is_moving: false, ..self }
    }

    pub fn respond(&self, input: &[f64]) -> Vec<f64> {
        delayed(&filter(&self.numerator, &self.denominator, input), self.delay)
    }

    /// What an error in the level adds to the position, and then what an error in the first state does.
    pub fn start_columns(&self, rows: usize) -> Vec<Vec<f64>> {
        let ones = vec![1.0; rows];
        if !self.is_moving {
            return vec![ones.clone(), self.respond(&ones)];
        }
        let pulse = difference(&ones, &delayed(&ones, 1));
        let ring = filter(&[1.0], &self.denominator, &pulse);
        let states = (0..self.delay + self.denominator.len()).map(|row| delayed(&ring, row));
        [ones].into_iter().chain(states).collect()
    }

    fn refined(mut self, command: &[f64], measured: &[f64]) -> Option<Self> {
        let (mut best, mut last_mm) = (None::<Self>, f64::INFINITY);
        for _ in 0..MOST_ITERATIONS {
            self.iterate(command, measured);
            let missed_mm = rms(&self.residuals);
            if missed_mm.is_finite() && best.as_ref().is_none_or(|best| missed_mm < rms(&best.residuals)) {
                best = Some(self.clone());
            }
            if !missed_mm.is_finite() || missed_mm < FINEST_MM || (missed_mm / last_mm - 1.0).abs() < 1e-3 {
                break;
            }
            last_mm = missed_mm;
        }
        best
    }

    fn iterate(&mut self, command: &[f64], measured: &[f64]) {
        let (poles, rows) = (self.denominator.len() - 1, command.len());
        let input = filter(&[1.0], &self.denominator, &less(command, self.rest_mm));
        let output = filter(&[1.0], &self.denominator, &less(measured, self.level_mm));
        let mut columns: Vec<_> = (1..=poles).map(|back| delayed(&output, back)).collect();
        columns.extend((0..=poles).map(|back| delayed(&input, self.delay + back)));
        columns.extend(self.start_columns(rows));
        let (weights, _) = solve(columns, output);
        self.denominator = [1.0].into_iter().chain(weights[..poles].iter().map(|weight| -weight)).collect();
        if !self.is_moving {
            self.rest_mm -= weights[2 * poles + 2];
        }
        for _ in 0..200 {
            if is_stable(&self.denominator) {
                break;
            }
            self.denominator.iter_mut().zip(0..).for_each(|(term, power)| *term *= 0.97_f64.powi(power));
        }

        // With the poles fixed, the rest is linear.
        self.numerator = weights[poles..=2 * poles].to_vec();
        let input = filter(&[1.0], &self.denominator, &less(command, self.rest_mm));
        let mut columns: Vec<_> = (0..=poles).map(|back| delayed(&input, self.delay + back)).collect();
        columns.extend(self.start_columns(rows));
        let (weights, residuals) = solve(columns, measured.to_vec());
        (self.numerator, self.level_mm) = (weights[..=poles].to_vec(), weights[poles + 1]);
        self.residuals = residuals;
        if !self.is_moving {
            self.rest_mm -= weights[poles + 2];
            let simulated = self.respond(&less(command, self.rest_mm));
            self.residuals = difference(&less(measured, self.level_mm), &simulated);
        }
    }
}
