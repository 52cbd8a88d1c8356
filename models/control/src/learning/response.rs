//! How an axis answers a change in its command, and how far that answer can be trusted.

use nalgebra::DMatrix;

use super::rational::{FINEST_MM, Rational, delayed, filter};
use super::{LearnError, Trial, difference, less, mean, rms, spread};
use crate::TransferFunction;
use crate::banded::dot;
use crate::identify::{noise_cost, solve};

const LONGEST_ROWS: usize = 400;
/// A response ends where less than this share of it is still to come.
const NEGLIGIBLE: f64 = 1e-4;
/// The search for poles looks at no more rows than this.
const SEARCHED_ROWS: usize = 2000;
/// The numerator gets so many more terms at each end, so that it cannot be sure of what the trial did not show.
const SPARE_TERMS: usize = 6;
/// The doubts are so many standard errors.
const CAUTION: f64 = 1.5;
/// The lowest gain, as a share of the steady one, at which each kind of model is inverted unless a cutoff is given.
const LEAST_GAIN_IDENTIFIED: f64 = 0.01;
const LEAST_GAIN_GIVEN: f64 = 0.02;

pub struct Response {
    /// To a command of 1 for one row.
    pub pulse: Vec<f64>,
    /// Independent ways in which `pulse` may be wrong, each as long as it.
    pub doubts: Vec<Vec<f64>>,
    pub least_gain: f64,
    pub noise_mm: f64,
    pub fit_percent: f64,
    /// How far the first command was from the one at which the axis rested: zero if the trial cannot tell them
    /// apart, and None if the axis was moving.
    pub first_step_mm: Option<f64>,
}

impl Response {
    pub fn given(model: &TransferFunction, trial: &Trial, stride: usize) -> Result<Self, LearnError> {
        let rows = trial.command_mm.len();
        // Averaged rows stand for their middles, and the command is no longer held between them.
        let lead = 0.5 - 0.5 / stride as f64;
        let times_s: Vec<f64> =
            (0..rows.min(LONGEST_ROWS)).map(|row| (row as f64 + lead) * trial.step_s).collect();
        let steps = model.step_response(&times_s);
        let settled = model.step_response(&[1e3 * rows as f64 * trial.step_s])[0];
        let is_sound =
            model.gain() > 0.0 && model.delay_s >= 0.0 && (settled / model.gain() - 1.0).abs() < 1e-3;
        if !is_sound || rms(&steps) == 0.0 {
            return Err(LearnError::BadModel);
        }
        let mut pulse = difference(&steps, &delayed(&steps, 1));
        pulse.truncate(lasts(&pulse));
        let moved = filter(&pulse, &[1.0], &less(trial.command_mm, trial.command_mm[0]));
        let columns = vec![vec![1.0; rows], filter(&pulse, &[1.0], &vec![1.0; rows])];
        let (weights, residuals) = solve(columns, difference(trial.measured_mm, &moved));
        Ok(Self { least_gain: LEAST_GAIN_GIVEN, ..Self::new(pulse, trial, &residuals, Some(weights[1])) })
    }

    pub fn identified(trial: &Trial) -> Option<Self> {
        let (rows, command) = (trial.command_mm.len(), trial.command_mm);
        let span = |from: usize| from..rows.min(from + SEARCHED_ROWS);
        let starts = || (0..=rows.saturating_sub(SEARCHED_ROWS)).step_by(SEARCHED_ROWS / 4);
        let widest = starts().map(|from| spread(&command[span(from)])).fold(0.0, f64::max);
        let from = starts().find(|from| spread(&command[span(*from)]) >= 0.3 * widest)?;
        let model = Rational::fit(&command[span(from)], &trial.measured_mm[span(from)])?;
        let model = if from == 0 { model } else { model.restarted(command[0]) };

        let moved = less(command, model.rest_mm);
        let terms =
            model.delay.saturating_sub(SPARE_TERMS)..model.delay + model.numerator.len() + SPARE_TERMS;
        let input = filter(&[1.0], &model.denominator, &moved);
        let mut columns: Vec<_> = terms.clone().map(|back| delayed(&input, back)).collect();
        let missed = difference(trial.measured_mm, &model.respond(&moved));
        let (start, missed) = solve(model.start_columns(rows), missed);
        for column in &mut columns {
            *column = solve(model.start_columns(rows), std::mem::take(column)).1;
        }
        // Before the trial is seen, the numerator may be wrong by its own size.
        let (count, error_mm) = (columns.len(), rms(&missed).max(FINEST_MM));
        let prior = error_mm * (count as f64 / dot(&model.numerator, &model.numerator)).sqrt();
        for (index, column) in columns.iter_mut().enumerate() {
            column.extend((0..count).map(|row| if row == index { prior } else { 0.0 }));
        }
        let triangle = DMatrix::from_fn(rows + count, count, |row, column| columns[column][row]).qr().r();
        let errors =
            triangle.solve_upper_triangular(&DMatrix::identity(count, count))? * (CAUTION * error_mm);
        let (corrections, residuals) = solve(columns, [missed, vec![0.0; count]].concat());

        let unit: Vec<f64> = (0..rows.min(LONGEST_ROWS)).map(|row| f64::from(row == 0)).collect();
        let through = |numerator: &[f64]| delayed(&filter(numerator, &model.denominator, &unit), terms.start);
        let mut pulse = model.respond(&unit);
        pulse.iter_mut().zip(through(&corrections)).for_each(|(value, more)| *value += more);
        pulse.truncate(lasts(&pulse).max(terms.end));
        let doubt = |terms: &[f64]| through(terms)[..pulse.len()].to_vec();
        let doubts = errors.as_slice().chunks(count).map(doubt).collect();
        let first_step_mm = (!model.is_moving).then(|| moved[0] + start[1]);
        let response = Self { doubts, ..Self::new(pulse, trial, &residuals[..rows], first_step_mm) };
        response.pulse.iter().all(|value| value.is_finite()).then_some(response)
    }

    fn new(pulse: Vec<f64>, trial: &Trial, residuals: &[f64], first_step_mm: Option<f64>) -> Self {
        let noise_mm = |values: &[f64]| (noise_cost(values) / values.len() as f64).sqrt();
        let agreement = dot(&less(trial.command_mm, mean(trial.command_mm)), trial.measured_mm);
        let follows = agreement > 0.0 || mean(&pulse) > 0.0;
        let unclear_mm = 5.0 * rms(residuals).max(FINEST_MM);
        let explained = 1.0 - rms(residuals) / spread(trial.measured_mm).max(FINEST_MM);
        Self {
            pulse,
            doubts: Vec::new(),
            least_gain: LEAST_GAIN_IDENTIFIED,
            noise_mm: noise_mm(residuals).min(noise_mm(&trial.errors_mm())).max(FINEST_MM),
            fit_percent: if follows { 100.0 * explained.max(0.0) } else { 0.0 },
            first_step_mm: first_step_mm.map(|mm| if mm.abs() < unclear_mm { 0.0 } else { mm }),
        }
    }
}

fn lasts(pulse: &[f64]) -> usize {
    let whole: f64 = pulse.iter().map(|value| value.abs()).sum();
    let mut tail = 0.0;
    let is_felt = |value: &f64| {
        tail += value.abs();
        tail > NEGLIGIBLE * whole
    };
    pulse.iter().rposition(is_felt).map_or(1, |last| last + 1)
}
