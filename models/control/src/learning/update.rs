//! The norm-optimal change Δ to a command u. Within the limits it minimises
//!
//! ‖e − G Δ‖² + Σ ‖doubt Δ‖² + restraint ‖Δ‖² + smoothing ‖second difference of (u + Δ − desired)‖².
//!
//! Δ = 0 is allowed and makes the middle terms vanish, so where G is right the sum of the other two never rises from
//! one trial to the next. The last term is the zero-phase filter.

use std::f64::consts::{PI, TAU};

use super::rational::filter;
use super::response::Response;
use super::shift::add_bending;
use super::{Forecast, Trial, difference, less, rms};
use crate::banded::{Banded, dot};
use crate::{Quadratic, minimise_in_box};

const FREQUENCIES: usize = 512;
/// The restraints that are tried, as powers of ten times the square of the axis's gain.
const RESTRAINTS: std::ops::RangeInclusive<i32> = -6..=2;
/// Mallows' Cp charges 2 variances for each degree of freedom. More makes the learning stop short of the noise.
const NOISE_CHARGE: f64 = 2.5;

pub fn best_change(
    trial: &Trial,
    response: &Response,
    mut room_mm: Vec<[f64; 2]>,
    cutoff_hz: Option<f64>,
) -> Option<(Vec<f64>, Forecast)> {
    let (rows, pulse, noise_mm) = (room_mm.len(), &response.pulse, response.noise_mm);
    let spectrum = Spectrum::of(response, cutoff_hz.map(|hz| TAU * hz * trial.step_s));
    let (errors_mm, gain) = (trial.errors_mm(), pulse.iter().sum::<f64>());
    // Some machines wait at the first command, and others start from a fixed place. Moving the whole command mends
    // the start of the first kind, and a small move of the first row tells the kinds apart in the next trial.
    let may_wait = response.first_step_mm == Some(0.0);
    let lifts = may_wait && errors_mm[0].abs() > 4.0 * noise_mm && gain > 0.1 * spectrum.steady.sqrt();
    let lift_mm = if lifts { (errors_mm[0] / gain).clamp(room_mm[0][0], room_mm[0][1]) } else { 0.0 };
    let errors_mm = less(&errors_mm, gain * lift_mm);
    let learned_mm = difference(trial.command_mm, trial.desired_mm);
    let is_early = rms(&errors_mm) > (28.0 * noise_mm).max(0.2 * rms(&learned_mm));
    let first_mm = match response.first_step_mm {
        Some(_) if may_wait && is_early => 0.25 * rms(&errors_mm),
        step_mm => 10.0 * step_mm.unwrap_or(0.0).abs(),
    };
    room_mm.iter_mut().for_each(|room| *room = room.map(|mm| mm - lift_mm));
    room_mm[0] = [-first_mm, first_mm].map(|mm| mm.max(room_mm[0][0]).min(room_mm[0][1]));

    let mut hessian = gram(response, rows);
    add_bending(&mut hessian, rows, spectrum.smoothing);
    let mut bending = Banded::zeros(rows, 2);
    add_bending(&mut bending, rows, spectrum.smoothing);
    let bent = bending.times(&learned_mm);
    let pull: Vec<f64> = (0..rows).map(|row| dot(pulse, &errors_mm[row..]) - bent[row]).collect();
    let restrained = |restraint: f64| {
        let mut hessian = hessian.clone();
        (0..rows).for_each(|row| hessian.add(row, row, restraint));
        hessian
    };
    // The bolder the change, the more noise it copies into the command.
    let tried = RESTRAINTS.filter_map(|power| {
        let restraint = spectrum.steady * 10_f64.powi(power);
        let change = restrained(restraint).cholesky()?.solve(pull.clone());
        let gained = dot(&pull, &change) + restraint * dot(&change, &change);
        let copied = NOISE_CHARGE * noise_mm.powi(2) * rows as f64 * spectrum.share_learned(restraint);
        Some((copied - gained, restraint, change))
    });
    let (_, restraint, mut change) = tried.min_by(|a, b| a.0.total_cmp(&b.0))?;
    let cost = Quadratic { hessian: restrained(restraint), linear: pull.iter().map(|pull| -pull).collect() };
    let clamped = |(mm, room): (&f64, &[f64; 2])| mm.clamp(room[0], room[1]);
    if change.iter().zip(&room_mm).any(|pair| clamped(pair) != *pair.0) {
        // From no change, so that even a search that is cut short leaves the cost no higher.
        change.fill(0.0);
        minimise_in_box(&cost, &room_mm, &mut change, 1e-6, 60);
    }

    let left_mm = rms(&difference(&errors_mm, &filter(pulse, &[1.0], &change)));
    let forecast = Forecast {
        rms_mm: (left_mm.powi(2) + 2.0 * noise_mm.powi(2) * spectrum.share_learned(restraint)).sqrt(),
        fit_percent: response.fit_percent,
        noise_mm,
        cutoff_hz: spectrum.cutoff / (TAU * trial.step_s),
    };
    left_mm.is_finite().then(|| (less(&change, -lift_mm), forecast))
}

/// GᵀG, with the same of each doubt. What a row's command does after the last row does not count.
fn gram(response: &Response, rows: usize) -> Banded {
    let length = response.pulse.len();
    let sums = |apart: usize| {
        let mut sums = vec![0.0; length - apart];
        for pulse in response.doubts.iter().chain([&response.pulse]) {
            sums.iter_mut().zip(pulse.iter().zip(&pulse[apart..])).for_each(|(sum, (a, b))| *sum += a * b);
        }
        (1..sums.len()).for_each(|at| sums[at] += sums[at - 1]);
        sums
    };
    let sums: Vec<Vec<f64>> = (0..length).map(sums).collect();
    Banded::from_fn(rows, length.max(3) - 1, |row, column| {
        sums.get(row - column).map_or(0.0, |sums| sums[(rows - 1 - row).min(sums.len() - 1)])
    })
}

/// Frequencies are in radians a row.
struct Spectrum {
    /// Each frequency, with the squares of the gain and of the doubt there.
    lines: Vec<[f64; 3]>,
    /// The square of the gain at low frequencies.
    steady: f64,
    /// Half of the error is learned here, and less above.
    cutoff: f64,
    smoothing: f64,
}

fn bending(frequency: f64) -> f64 {
    (2.0 * (0.5 * frequency).sin()).powi(4)
}

impl Spectrum {
    fn of(response: &Response, cutoff: Option<f64>) -> Self {
        let line = |frequency: f64| {
            let waves = (0..response.pulse.len()).map(|row| (frequency * row as f64).sin_cos());
            let (sines, cosines): (Vec<_>, Vec<_>) = waves.unzip();
            let power = |pulse: &Vec<f64>| dot(pulse, &sines).powi(2) + dot(pulse, &cosines).powi(2);
            [frequency, power(&response.pulse), response.doubts.iter().map(power).sum()]
        };
        let lines: Vec<_> =
            (0..FREQUENCIES).map(|at| line(PI * (at as f64 + 0.5) / FREQUENCIES as f64)).collect();
        let steady = lines[0][1].max(lines[4][1]);
        let least = steady * response.least_gain.powi(2);
        let (cutoff, power) = match cutoff {
            Some(cutoff) => (cutoff.min(PI), line(cutoff.min(PI))[1].max(1e-4 * least)),
            None => (lines.iter().rfind(|line| line[1] >= least).map_or(PI, |line| line[0]), least),
        };
        Self { lines, steady, cutoff, smoothing: (power / bending(cutoff)).min(1e9 * steady) }
    }

    /// Of white noise on the measurement.
    fn share_learned(&self, restraint: f64) -> f64 {
        let share = |&[frequency, power, doubt]: &[f64; 3]| {
            power / (power + doubt + restraint + self.smoothing * bending(frequency))
        };
        self.lines.iter().map(share).sum::<f64>() / FREQUENCIES as f64
    }
}
