//! The robust fit of a curve to readings, given what was believed before.

use layerloop_stats as stats;
use nalgebra::Matrix3;

use crate::curve::{Curve, Parameters};

/// Tukey's biweight ignores a reading this many standard deviations from the curve.
const OUTLIER_SDS: f64 = 4.685;
const MAX_STEPS: usize = 40;
/// The linearisation in the log rate holds no further than this.
const MAX_LOG_RATE_STEP: f64 = 0.5;

/// A normal distribution over curves.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Belief {
    pub mean: Parameters,
    pub covariance: Matrix3<f64>,
}

impl Belief {
    pub fn independent(mean: Parameters, sds: Parameters) -> Self {
        Self { mean, covariance: Matrix3::from_diagonal(&sds.component_mul(&sds)) }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Fit {
    pub curve: Curve,
    pub covariance: Matrix3<f64>,
    /// The standard deviation about the curve of the readings that were kept.
    pub scatter_k: f64,
    pub kept: usize,
}

impl Fit {
    /// The curve's temperature and, by the delta method, its variance.
    pub fn at(&self, age_s: f64) -> (f64, f64) {
        let (celsius, gradient) = self.curve.with_gradient(age_s);
        (celsius, gradient.dot(&(self.covariance * gradient)).max(0.0))
    }
}

pub(crate) fn limit_step(step: Parameters) -> Parameters {
    step * (MAX_LOG_RATE_STEP / step.z.abs()).min(1.0)
}

/// The most probable curve by Gauss-Newton steps from `start`, reweighted at each step. Readings are age
/// and temperature. They are never taken to be better than `min_scatter_k`, and the first step heeds only
/// those within `reach_k` of `start`.
pub(crate) fn fit(
    readings: &[[f64; 2]],
    prior: &Belief,
    start: Curve,
    min_scatter_k: f64,
    mut reach_k: f64,
) -> Option<Fit> {
    let prior_precision = prior.covariance.try_inverse()?;
    let mut parameters = start.parameters();
    let mut errors = Vec::with_capacity(readings.len());
    let mut near = Vec::with_capacity(readings.len());
    let (mut result, mut overshoot_k) = (None, 0.0);
    for _ in 0..MAX_STEPS {
        let curve = Curve::from_parameters(parameters);
        errors.clear();
        errors.extend(readings.iter().map(|&[age_s, celsius]| {
            let (model_c, gradient) = curve.with_gradient(age_s);
            (celsius - model_c, gradient)
        }));
        near.clear();
        near.extend(errors.iter().map(|error| error.0).filter(|error| error.abs() < reach_k));
        let noise_k = stats::scatter(near.iter().copied())?.max(min_scatter_k);
        // A long step lands off its aim. Readings that it left behind must not be taken for outliers.
        let scale_k = noise_k.max(overshoot_k);
        reach_k = OUTLIER_SDS * scale_k;

        let mut precision = prior_precision;
        let mut pull = prior_precision * (prior.mean - parameters);
        let (mut kept, mut squares) = (0, 0.0);
        for (error, gradient) in errors.iter().filter(|error| error.0.abs() < reach_k) {
            let weighted = gradient * ((1.0 - (error / reach_k).powi(2)) / scale_k).powi(2);
            precision += weighted * gradient.transpose();
            pull += weighted * *error;
            kept += 1;
            squares += error * error;
        }
        let covariance = precision.cholesky()?.inverse();
        let step = limit_step(covariance * pull);
        parameters += step;
        if !parameters.iter().all(|value| value.is_finite()) {
            return None;
        }
        let scatter_k = (squares / (kept as f64 - 3.0).max(1.0)).sqrt();
        let stepped = Curve::from_parameters(parameters);
        result = Some(Fit { curve: stepped, covariance, scatter_k, kept });
        // The step, in standard errors, squared.
        if step.dot(&pull) < 0.25 && overshoot_k <= noise_k {
            break;
        }
        let off_aim_k = |index: usize| {
            let ([age_s, celsius], (error, gradient)) = (readings[index], errors[index]);
            (stepped.celsius(age_s) - (celsius - error + gradient.dot(&step))).abs()
        };
        overshoot_k = off_aim_k(readings.len() / 2).max(off_aim_k(readings.len() - 1));
        reach_k += overshoot_k;
    }
    result
}

/// How far each reading lies from the line through its neighbours, scaled to the noise of one reading.
/// It measures noise without a model of the curve.
pub(crate) fn roughness(readings: &[[f64; 2]]) -> impl Iterator<Item = f64> {
    readings.array_windows().filter(|[before, _, after]| after[0] > before[0]).map(|[before, at, after]| {
        let share = (at[0] - before[0]) / (after[0] - before[0]);
        let line_c = before[1] + share * (after[1] - before[1]);
        (at[1] - line_c) / (1.0 + share * share + (1.0 - share).powi(2)).sqrt()
    })
}
