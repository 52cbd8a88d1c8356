//! What earlier layers say of the next one.

use layerloop_stats as stats;
use nalgebra::Matrix3;

use super::Process;
use super::calibration::Calibration;
use super::forecast::Forecast;
use super::pool::Pooled;
use super::surface::Surface;
use super::trend::trend;
use super::typical::{Expected, Typical};
use crate::curve::Parameters;
use crate::fit::Belief;

const LAYERS: usize = 8;
/// The next layer's curve is forecast at so many ages, and smoothed by this share of the span.
const POINTS: u32 = 15;
const ROUGHNESS: f64 = 0.001;
const MAX_PACE_CHANGE: f64 = 0.15;
/// How much a position's offset may change in one layer, as a share of how much positions differ: before
/// it has been measured, and at the least.
const FIRST_CHANGE: f64 = 0.4;
const MIN_CHANGE: f64 = 0.03;
/// Offsets and the typical curve can trade a constant. Shrinking the offsets keeps it from wandering.
const OFFSET_KEPT: f64 = 0.995;

/// How positions differ from the typical curve when nothing is known of them. The start is the least
/// sure, since it takes up any error in the moment of laying.
pub(super) fn unknown_offset(process: &Process) -> Belief {
    Belief::independent(
        Parameters::zeros(),
        Parameters::new(process.kelvin(0.05), process.kelvin(0.025), 0.12),
    )
}

#[derive(Clone, Debug, Default)]
pub(super) struct Memory {
    layers: Vec<(u32, Typical)>,
    /// Of the last layer: each position, and its parameters less the typical ones.
    offsets: Vec<([f64; 2], Belief)>,
    change: Option<f64>,
    noise_k: Option<f64>,
    pub calibration: Calibration,
}

/// The memory, applied to one layer's positions.
#[derive(Clone, Debug)]
pub(super) struct Prior {
    pub expected: Option<Expected>,
    pub offsets: Vec<Belief>,
    /// The share of `unknown_offset` by which a position usually differs from its own prior.
    pub spread: f64,
    pub variance_factor: f64,
    pub noise_k: Option<f64>,
}

impl Memory {
    pub fn learn(&mut self, surface: &Surface, prior: &Prior, forecast: &Forecast, process: &Process) {
        // A layer seen only when it was already cold says nothing of the ages that matter.
        if !forecast.typical.observed || forecast.typical.seen_s[0] > forecast.time_scale_s() {
            return;
        }
        let typical = forecast.typical.curve.parameters();
        let offset = |position: &super::forecast::Position| Belief {
            mean: position.fit.curve.parameters() - typical,
            covariance: position.fit.covariance,
        };
        if !self.layers.is_empty() {
            let (_, gradient) = forecast.typical.curve.with_gradient(forecast.typical.seen_s[1]);
            let unknown_k = gradient.dot(&(unknown_offset(process).covariance * gradient)).sqrt();
            let mut changes: Vec<_> = (forecast.positions.iter().zip(&prior.offsets))
                .filter(|(position, _)| !position.readings.is_empty())
                .map(|(position, before)| {
                    (gradient.dot(&(offset(position).mean - before.mean)) / unknown_k).abs()
                })
                .collect();
            // Nine tenths of normal errors are within 1.645 standard deviations.
            self.change =
                stats::quantile(&mut changes, 0.9).map(|change| (change / 1.645).clamp(MIN_CHANGE, 1.0));
        }
        self.offsets =
            surface.tracks.iter().map(|track| track.mm).zip(forecast.positions.iter().map(offset)).collect();
        self.noise_k = Some(forecast.noise_k());
        let mut typical = forecast.typical.clone();
        // Where frames were missing, the curve still stands on the layers before.
        if let Some(expected) = &prior.expected {
            let ([youngest_s, oldest_s], before_s) = (typical.seen_s, expected.typical.seen_s);
            typical.seen_s =
                [youngest_s.min(before_s[0]), oldest_s.max(before_s[1].min(forecast.time_scale_s()))];
        }
        self.layers.push((surface.layer, typical));
        if self.layers.len() > LAYERS {
            self.layers.remove(0);
        }
    }

    /// A position inherits from the nearest one below it, and nothing from beyond `reach_mm`.
    pub fn prior(&self, surface: &Surface, reach_mm: f64, process: &Process) -> Prior {
        let unknown = unknown_offset(process);
        let change = self.change.unwrap_or(FIRST_CHANGE);
        let inherit = |mm: [f64; 2]| {
            let squared = |other: [f64; 2]| (mm[0] - other[0]).powi(2) + (mm[1] - other[1]).powi(2);
            let distances = self.offsets.iter().map(|(other, offset)| (squared(*other), offset));
            let (distance_mm2, below) = distances.reduce(|a, b| if b.0 < a.0 { b } else { a })?;
            let covariance: Matrix3<f64> =
                below.covariance * (1.0 - change * change) + unknown.covariance * change * change;
            (distance_mm2 <= reach_mm * reach_mm)
                .then(|| Belief { mean: below.mean * OFFSET_KEPT, covariance })
        };
        Prior {
            expected: self.expected(surface.layer, process),
            offsets: surface.tracks.iter().map(|track| inherit(track.mm).unwrap_or(unknown)).collect(),
            spread: if self.layers.is_empty() {
                FIRST_CHANGE
            } else {
                change.clamp(0.5 * FIRST_CHANGE, FIRST_CHANGE)
            },
            noise_k: self.noise_k,
            variance_factor: self.calibration.variance_factor(),
        }
    }

    fn expected(&self, layer: u32, process: &Process) -> Option<Expected> {
        let (_, last) = self.layers.last()?;
        let [youngest_s, oldest_s] = last.seen_s;
        let scale_s = last.time_scale_s(process);
        // One well-measured temperature is forecast. The exponential's parameters are too correlated for that.
        let all_seen_s = self.layers.iter().map(|(_, typical)| typical.seen_s[1]).fold(scale_s, f64::min);
        let telling_s = all_seen_s.max(0.6 * scale_s.min(oldest_s));
        let series: Vec<_> = self
            .layers
            .iter()
            .map(|(layer, typical)| [f64::from(*layer), typical.celsius(telling_s)])
            .collect();
        let trend = trend(&series, f64::from(layer), process.kelvin(0.005))?;
        // The next layer is the last one, run faster or slower so as to meet that forecast.
        let last_c = last.celsius(telling_s);
        let per_pace_k = ((last.celsius(0.95 * telling_s) - last_c) / 0.05).max(process.kelvin(0.05));
        let pace = 1.0 + ((last_c - trend.celsius) / per_pace_k).clamp(-MAX_PACE_CHANGE, MAX_PACE_CHANGE);
        let point = |step: u32| {
            let age_s =
                youngest_s + (oldest_s - youngest_s) * (f64::from(step) / f64::from(POINTS)).powf(1.5);
            Pooled {
                age_s: age_s / pace,
                celsius: last.celsius(age_s),
                variance_k2: process.kelvin(ROUGHNESS).powi(2),
            }
        };
        // Fitting the curve afresh smooths it, or the noise of every layer would pile up in the shape.
        let points: Vec<_> = (0..=POINTS).map(point).collect();
        let (smooth, _) =
            Expected::vague(last.curve, scale_s, process).update(&points, &[0.4, 1.0], process)?;

        let sd_k = trend.sd_k.unwrap_or(f64::INFINITY).max(process.kelvin(0.002)).min(process.kelvin(0.025));
        Some(Expected {
            typical: Typical { observed: false, ..smooth },
            scale_s,
            // A change of 1 in the log rate moves the curve by about a fifth of the span.
            sds: Parameters::new(sd_k, sd_k, sd_k / process.kelvin(0.2)),
            // The second layer is the first to lie on plastic, and its curve may have another shape.
            departure_k: if trend.sd_k.is_some() { 0.5 * sd_k } else { sd_k },
            learned: true,
        })
    }
}
