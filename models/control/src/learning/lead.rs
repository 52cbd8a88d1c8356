//! Finds a measurement that moves before its command does, as one on another clock can.
//!
//! Being ahead is not proof: so is an axis with much feed-forward, on a steady slope. But no axis turns before it
//! is told to, so the proof is a model that fits far better once it is shown the commands to come.

use super::response::Response;
use super::{Trial, less, mean};
use crate::banded::dot;

/// In a shorter trial, a model may fit better by chance.
const FEWEST_JUDGED_ROWS: usize = 100;
/// Less alike than this, the two are not one path at two times.
const LEAST_CORRELATION: f64 = 0.5;
/// The axis's own lag hides part of a lead, so the model is shown this many rows more.
const SPARE_ROWS: usize = 8;
/// Of what a model leaves unexplained, the commands to come must explain over half, and over this much in all.
const LEAST_GAIN_PERCENT: f64 = 0.1;

/// About how far ahead the measurement is, where no axis could have made it.
pub fn impossible_lead_s(trial: &Trial) -> Option<f64> {
    let lead = apparent_lead(trial.command_mm, trial.measured_mm)?;
    let ahead = lead + lead / 4 + SPARE_ROWS;
    let rows = trial.command_mm.len().checked_sub(ahead).filter(|rows| *rows >= FEWEST_JUDGED_ROWS)?;
    let unexplained_percent = |from: usize| {
        let shifted = Trial {
            step_s: trial.step_s,
            desired_mm: &trial.desired_mm[from..from + rows],
            command_mm: &trial.command_mm[from..from + rows],
            measured_mm: &trial.measured_mm[..rows],
        };
        Response::identified(&shifted).map(|response| 100.0 - response.fit_percent)
    };
    let (causal, foreseeing) = (unexplained_percent(0)?, unexplained_percent(ahead)?);
    (causal - foreseeing > foreseeing.max(LEAST_GAIN_PERCENT)).then_some(lead as f64 * trial.step_s)
}

/// The rows by which the measurement is ahead where the two are most alike. None if it is not ahead.
fn apparent_lead(command: &[f64], measured: &[f64]) -> Option<usize> {
    let rows = command.len();
    let shifts = || {
        std::iter::successors(Some(0_usize), |shift| Some(shift + 1 + shift / 8))
            .take_while(|shift| *shift <= rows / 8)
    };
    let leads = shifts().map(|by| (by, correlation(&command[by..], &measured[..rows - by])));
    let lags = shifts().map(|by| (0, correlation(&command[..rows - by], &measured[by..])));
    let alike = leads.chain(lags).filter(|(_, correlation)| *correlation > LEAST_CORRELATION);
    alike.max_by(|a, b| a.1.total_cmp(&b.1)).map(|best| best.0).filter(|lead| *lead > 0)
}

/// Not a number where either stands still.
fn correlation(one: &[f64], other: &[f64]) -> f64 {
    let [one, other] = [one, other].map(|values| less(values, mean(values)));
    dot(&one, &other) / (dot(&one, &one) * dot(&other, &other)).sqrt()
}
