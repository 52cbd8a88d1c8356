//! Every position's temperature at any time, from the prior and the readings so far.

use super::Process;
use super::calibration::SDS_95;
use super::delay::correct_ages;
use super::memory::{Prior, unknown_offset};
use super::onset::find_beads;
use super::pool::pool;
use super::screen::{noise_k, stalled, too_hot_until_s};
use super::surface::Surface;
use super::table::Table;
use super::typical::{Expected, SURPRISES, Typical};
use crate::curve::Curve;
use crate::fit::{Belief, Fit, fit};

/// About this many positions are pooled for the typical curve; more would add nothing.
const POOLED_POSITIONS: usize = 200;
/// A position's fit leaves out readings younger than this share of its age. There cooling is steep, least
/// like an exponential, and most upset by an error in the moment of laying.
const YOUNG_SHARE: f64 = 0.15;
/// However quiet the camera, no position follows its curve better than this share of the span.
const MIN_SCATTER: f64 = 0.002;
/// A fit is poor if it scatters by this share of the span more than noise explains.
const POOR_SCATTER: f64 = 0.015;
/// So many positions may be set aside on each side, if they stand apart from all the others by this share
/// of the window. A real corner has neighbours that lead up to it.
const ROGUES: usize = 2;
const ROGUE_GAP: f64 = 0.15;

/// A forecast reading.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Estimate {
    pub celsius: f64,
    /// Of a reading about the forecast, so it includes the camera's noise.
    pub sd_k: f64,
}

impl Estimate {
    /// The two-sided 95 % prediction interval.
    pub fn interval_c(&self) -> [f64; 2] {
        [self.celsius - SDS_95 * self.sd_k, self.celsius + SDS_95 * self.sd_k]
    }
}

#[derive(Clone, Debug)]
pub struct Forecast {
    pub(super) process: Process,
    pub(super) typical: Typical,
    pub(super) typical_variance_k2: Table,
    pub(super) positions: Vec<Position>,
    /// The time scale by the earlier layers alone.
    pub(super) expected_s: Option<f64>,
    pub(super) variance_factor: f64,
    noise_k: f64,
    time_scale_s: f64,
}

#[derive(Clone, Debug)]
pub(super) struct Position {
    /// When it was laid: by the schedule, and as its first readings correct that.
    pub scheduled_s: f64,
    pub laid_s: f64,
    /// Of the readings less the typical shape; the prior, if there are none.
    pub fit: Fit,
    /// Age and temperature of the readings taken to be the bead's.
    pub readings: Vec<[f64; 2]>,
    pub rogue: bool,
    /// By its latest readings, whatever they are taken to be.
    pub too_hot_until_s: Option<f64>,
}

impl Forecast {
    /// None while there is neither an earlier layer nor a position that has been seen to cool.
    pub(super) fn new(surface: &Surface, prior: &Prior, process: Process) -> Option<Self> {
        let mut tracks: Vec<_> = surface.tracks.iter().map(|track| track.by_age()).collect();
        let raw_noise_k = noise_k(&tracks, &process).or(prior.noise_k)?;
        let late_s = prior.expected.as_ref().map_or(f64::INFINITY, |expected| 0.3 * expected.scale_s);
        let hot_ages_s: Vec<_> =
            tracks.iter().map(|readings| too_hot_until_s(readings, raw_noise_k, &process)).collect();
        let mut delays_s = find_beads(&mut tracks, surface, raw_noise_k, late_s, &process);
        let noise_k = noise_k(&tracks, &process).unwrap_or(raw_noise_k);

        let expected = prior.expected.clone().or_else(|| Expected::guess(&tracks, &process))?;
        let update = |tracks: &[Vec<[f64; 2]>], reference: &Typical| {
            let spread_k = |age_s| {
                let (_, gradient) = reference.curve.with_gradient(age_s);
                prior.spread * gradient.dot(&(unknown_offset(&process).covariance * gradient)).sqrt()
            };
            let pooled =
                pool(&errors(tracks, prior, reference), |age_s| reference.celsius(age_s), spread_k, noise_k);
            expected.update(&pooled, &SURPRISES, &process)
        };
        // Wrong ages blur the typical curve, and a blurred curve gives wrong ages, so the two take turns.
        let mut rough =
            if expected.learned { expected.typical.clone() } else { update(&tracks, &expected.typical)?.0 };
        correct_ages(&mut tracks, &mut delays_s, &rough, &process);
        rough = update(&tracks, &rough)?.0;
        correct_ages(&mut tracks, &mut delays_s, &rough, &process);
        for readings in &mut tracks {
            if stalled(readings, |age_s| rough.celsius(age_s), noise_k, &process) {
                readings.clear();
            }
        }
        let (typical, typical_variance_k2) = update(&tracks, &rough)?;

        let time_scale_s = typical.time_scale_s(&process);
        let position = |(index, mut readings): (usize, Vec<_>)| {
            let fit = fit_position(&mut readings, &prior.offsets[index], &typical, noise_k, &process);
            let scheduled_s = surface.tracks[index].laid_s;
            Position {
                scheduled_s,
                laid_s: scheduled_s + delays_s[index],
                fit,
                readings,
                rogue: false,
                too_hot_until_s: hot_ages_s[index].map(|age_s| scheduled_s + age_s),
            }
        };
        let positions = tracks.into_iter().enumerate().map(position).collect();
        let mut forecast = Self {
            variance_factor: prior.variance_factor,
            expected_s: expected.learned.then_some(expected.scale_s),
            process,
            typical,
            typical_variance_k2,
            positions,
            noise_k,
            time_scale_s,
        };
        forecast.mark_rogues();
        Some(forecast)
    }

    /// The age at which a typical position is at its best, or has all but stopped cooling.
    pub fn time_scale_s(&self) -> f64 {
        self.time_scale_s
    }

    /// The noise of one reading.
    pub fn noise_k(&self) -> f64 {
        self.noise_k
    }

    /// The exponential part of a typical position's cooling.
    pub fn typical_curve(&self) -> Curve {
        self.typical.curve
    }

    /// What a position will read at an age. None for a position that was set aside.
    pub fn estimate(&self, position: usize, age_s: f64) -> Option<Estimate> {
        let position = self.positions.get(position).filter(|position| !position.rogue)?;
        let (celsius, own_k2, shared_k2) = self.at_age(position, age_s);
        Some(Estimate { celsius, sd_k: self.reading_sd_k(own_k2 + shared_k2) })
    }

    /// The moment from which a position's ages count.
    pub fn laid_s(&self, position: usize) -> Option<f64> {
        self.positions.get(position).map(|position| position.laid_s)
    }

    /// Age and temperature of the readings taken to be the bead's. Empty for a position that is unseen.
    pub fn readings(&self, position: usize) -> &[[f64; 2]] {
        self.positions.get(position).map_or(&[], |position| &position.readings)
    }

    /// The temperature, the variance of the position's own fit, and that of the typical curve.
    pub(super) fn at_age(&self, position: &Position, age_s: f64) -> (f64, f64, f64) {
        let age_s = age_s.max(0.0);
        let (celsius, own_k2) = position.fit.at(age_s);
        (celsius + self.typical.shape_k.at(age_s), own_k2, self.typical_variance_k2.at(age_s))
    }

    /// The forecast alone, which is all that a search needs.
    pub(super) fn celsius(&self, position: &Position, age_s: f64) -> f64 {
        position.fit.curve.celsius(age_s.max(0.0)) + self.typical.shape_k.at(age_s.max(0.0))
    }

    pub(super) fn reading_sd_k(&self, model_k2: f64) -> f64 {
        (self.variance_factor * model_k2 + self.noise_k.powi(2)).sqrt()
    }

    fn mark_rogues(&mut self) {
        if self.positions.len() < 10 * ROGUES {
            return;
        }
        let gap_k = ROGUE_GAP * self.process.target.width_k();
        let mut order: Vec<_> = self
            .positions
            .iter()
            .map(|position| position.fit.curve.celsius(self.time_scale_s))
            .zip(0..)
            .collect();
        order.sort_unstable_by(|a: &(f64, usize), b| a.0.total_cmp(&b.0));
        let (coldest_c, hottest_c) = (order[ROGUES].0 - gap_k, order[order.len() - 1 - ROGUES].0 + gap_k);
        for (celsius, position) in order {
            self.positions[position].rogue = !(coldest_c..=hottest_c).contains(&celsius);
        }
    }
}

/// Each reading's age and its error from the reference curve at that position's expected offset.
fn errors(tracks: &[Vec<[f64; 2]>], prior: &Prior, reference: &Typical) -> Vec<Vec<[f64; 2]>> {
    let seen = || tracks.iter().zip(&prior.offsets).filter(|(readings, _)| !readings.is_empty());
    let errors = |(readings, offset): (&Vec<[f64; 2]>, &Belief)| {
        let curve = Curve::from_parameters(reference.curve.parameters() + offset.mean);
        let error = |&[age_s, c]: &[f64; 2]| [age_s, c - curve.celsius(age_s) - reference.shape_k.at(age_s)];
        readings.iter().map(error).collect()
    };
    seen().step_by(seen().count().div_ceil(POOLED_POSITIONS).max(1)).map(errors).collect()
}

/// The prior alone, with the readings cleared, if no curve explains them.
fn fit_position(
    readings: &mut Vec<[f64; 2]>,
    offset: &Belief,
    typical: &Typical,
    noise_k: f64,
    process: &Process,
) -> Fit {
    let about_typical =
        |offset: &Belief| Belief { mean: typical.curve.parameters() + offset.mean, ..*offset };
    let prior = about_typical(offset);
    let start = Curve::from_parameters(prior.mean);
    let young_s = readings.last().map_or(0.0, |last| YOUNG_SHARE * last[0]);
    let plain: Vec<_> = (readings.iter().filter(|reading| reading[0] >= young_s))
        .map(|&[age_s, celsius]| [age_s, celsius - typical.shape_k.at(age_s)])
        .collect();

    let min_scatter_k = noise_k.max(process.kelvin(MIN_SCATTER));
    let within = |prior: &Belief, most_k: f64| {
        fit(&plain, prior, start, min_scatter_k, f64::INFINITY).filter(|fit| fit.scatter_k <= most_k)
    };
    // Where the part's shape has changed, what was learned of the position is in the way.
    within(&prior, 2.0 * min_scatter_k)
        .or_else(|| {
            within(&about_typical(&unknown_offset(process)), 2.0 * noise_k + process.kelvin(POOR_SCATTER))
        })
        .unwrap_or_else(|| {
            readings.clear();
            Fit { curve: start, covariance: prior.covariance, scatter_k: 0.0, kept: 0 }
        })
}
