//! What earlier layers say of the next one.

use nalgebra::Matrix3;

use super::Process;
use super::calibration::Calibration;
use super::forecast::Forecast;
use super::surface::Surface;
use super::table::Table;
use super::trend::trend;
use super::typical::{Expected, Typical};
use crate::curve::Parameters;
use crate::fit::{Belief, fit};
use crate::robust;

const LAYERS: usize = 8;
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
                robust::quantile(&mut changes, 0.9).map(|change| (change / 1.645).clamp(MIN_CHANGE, 1.0));
        }
        self.offsets =
            surface.tracks.iter().map(|track| track.mm).zip(forecast.positions.iter().map(offset)).collect();
        self.noise_k = Some(forecast.noise_k());
        self.layers.push((surface.layer, forecast.typical.clone()));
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
            spread: if self.layers.is_empty() { FIRST_CHANGE } else { change.min(FIRST_CHANGE) },
            noise_k: self.noise_k,
            variance_factor: self.calibration.variance_factor(),
        }
    }

    fn expected(&self, layer: u32, process: &Process) -> Option<Expected> {
        let (_, last) = self.layers.last()?;
        let [youngest_s, oldest_s] = last.seen_s;
        let telling_s = last.time_scale_s(process).min(oldest_s);
        let series: Vec<_> = self
            .layers
            .iter()
            .map(|(layer, typical)| [f64::from(*layer), typical.celsius(telling_s)])
            .collect();
        let trend = trend(&series, f64::from(layer), process.kelvin(0.005));
        let celsius = |age_s: f64| {
            // Beyond the ages seen, the layers' curves are guesses, and a trend in guesses would only grow.
            let seen_s = age_s.max(youngest_s).min(oldest_s);
            let layers = self.layers.iter().zip(&trend.weights);
            let next_c: f64 = layers.map(|((_, typical), weight)| weight * typical.celsius(seen_s)).sum();
            last.celsius(age_s) + next_c - last.celsius(seen_s)
        };

        // Splitting the curve afresh into an exponential and a shape keeps the shape small.
        let ages_s = (0..=16).map(|step| youngest_s + (oldest_s - youngest_s) * f64::from(step) / 16.0);
        let points: Vec<_> = ages_s.map(|age_s| [age_s, celsius(age_s)]).collect();
        let loose = Parameters::new(process.kelvin(0.1), process.kelvin(0.1), 0.5);
        let near_last = Belief::independent(last.curve.parameters(), loose);
        let curve = fit(&points, &near_last, last.curve, process.kelvin(0.01), f64::INFINITY)?.curve;
        let scale_s = last.time_scale_s(process);
        let shape_k = Table::new(scale_s, |age_s| celsius(age_s) - curve.celsius(age_s));

        let sd_k = trend.sd_k.unwrap_or(f64::INFINITY).max(process.kelvin(0.001)).min(process.kelvin(0.025));
        Some(Expected {
            typical: Typical { curve, shape_k, seen_s: last.seen_s, observed: false },
            scale_s,
            // A change of 1 in the log rate moves the curve by about a fifth of the span.
            sds: Parameters::new(sd_k, sd_k, sd_k / process.kelvin(0.2)),
            departure_k: 0.3 * sd_k,
            learned: true,
        })
    }
}
