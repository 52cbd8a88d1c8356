//! What the loop reports: measurements, and the picture and curves for the console.

use std::collections::BTreeMap;

use layerloop_api::{CoolingCurve, CoolingView, ForecastPoint, PathPoint, ThermalImage};
use layerloop_cooling::{Coverage, Forecast};
use layerloop_drivers::Frame;
use layerloop_vision::reduce;

use super::Settings;
use super::plan::Planned;
use super::sight::Sight;
use super::watched::Watched;

const IMAGE_PX: [usize; 2] = [160, 120];
const FORECAST_POINTS: u32 = 40;
/// A curve runs this much further than the landing.
const OVERRUN: f64 = 1.2;

pub fn view(
    (slot, frame): (usize, &Frame),
    top: Option<&Watched>,
    curves: &[CoolingCurve],
    settings: &Settings,
) -> CoolingView {
    let optics = &settings.cameras[slot];
    let small = reduce(&frame.counts, frame.width, IMAGE_PX);
    let image = ThermalImage {
        camera: optics.name.clone(),
        width: small.width,
        height: small.height,
        celsius: small.celsius(optics.kelvin_per_count),
    };
    CoolingView {
        image: Some(image),
        layer: top.map_or(0, |top| top.progress.layer.number),
        path: top.map(|top| path(&top.sights[slot], optics.size_px)).unwrap_or_default(),
        curves: curves.to_vec(),
        window_c: settings.target.window_c,
        best_c: settings.target.best_c,
    }
}

fn path(sight: &Sight, size_px: [usize; 2]) -> Vec<PathPoint> {
    let point = |index: usize| {
        let px = sight.spots[index].filter(|_| sight.sampler.in_view(index))?.centre_px;
        Some(PathPoint {
            at: [0, 1].map(|axis| ((px[axis] + sight.shift_px[axis] + 0.5) / size_px[axis] as f64) as f32),
            celsius: sight.reading(index).map(|reading| reading.celsius as f32),
        })
    };
    (0..sight.spots.len()).filter_map(point).collect()
}

/// Of the positions that are seen, those that the next bead will find hottest, typical and coldest.
pub fn curves(
    top: &Watched,
    forecast: &Forecast,
    planned: Option<&Planned>,
    now_s: f64,
) -> Vec<CoolingCurve> {
    let lands_at_s = |index: usize| {
        planned.and_then(|planned| {
            Some(planned.start.start_s + planned.lands_after_s[index]? - top.laid_s[index])
        })
    };
    let telling_s = |index: usize| lands_at_s(index).unwrap_or(forecast.time_scale_s());
    let seen = (0..top.positions.len()).filter(|&index| !forecast.readings(index).is_empty());
    let mut ranked: Vec<_> =
        seen.filter_map(|index| Some((forecast.estimate(index, telling_s(index))?.celsius, index))).collect();
    let Some(last) = ranked.len().checked_sub(1) else { return Vec::new() };

    let curve = |(name, rank): (&str, usize)| {
        let index = ranked.select_nth_unstable_by(rank, |a, b| a.0.total_cmp(&b.0)).1.1;
        let end_s = (OVERRUN * telling_s(index)).max(now_s - top.laid_s[index]);
        let point = |step: u32| {
            let age_s = end_s * f64::from(step) / f64::from(FORECAST_POINTS);
            let estimate = forecast.estimate(index, age_s)?;
            let [low_c, high_c] = estimate.interval_c();
            Some(ForecastPoint { age_s, low_c, mean_c: estimate.celsius, high_c })
        };
        let [x, y, _] = top.positions[index].mm;
        CoolingCurve {
            label: format!("{name}, X{x:.0} Y{y:.0}"),
            readings: forecast.readings(index).to_vec(),
            forecast: (0..=FORECAST_POINTS).filter_map(point).collect(),
            lands_at_s: lands_at_s(index),
        }
    };
    [("hottest", last), ("typical", last / 2), ("coldest", 0)].map(curve).into()
}

pub fn metrics(
    top: &Watched,
    forecast: Option<&Forecast>,
    planned: Option<&Planned>,
    coverage: Coverage,
    moved_px: f64,
) -> BTreeMap<String, f64> {
    let total = top.positions.len();
    let seen = forecast
        .map_or(0, |forecast| (0..total).filter(|&index| !forecast.readings(index).is_empty()).count());
    let outcome = planned.map(|planned| &planned.start.outcome);
    let metrics = [
        ("positions", Some(total as f64)),
        ("positions_seen", Some(seen as f64)),
        ("view_shift_px", Some(moved_px).filter(|px| *px > 0.0)),
        ("camera_noise_k", forecast.map(Forecast::noise_k)),
        ("cooling_rate_per_s", forecast.map(|forecast| forecast.typical_curve().rate_per_s)),
        ("asymptote_c", forecast.map(|forecast| forecast.typical_curve().asymptote_c)),
        ("best_age_s", planned.map(|planned| planned.best_age_s)),
        ("planned_layer_time_s", planned.map(|planned| planned.layer_time_s)),
        ("landing_mean_c", outcome.map(|outcome| outcome.mean_c)),
        ("landing_rms_error_k", outcome.map(|outcome| outcome.rms_error_k)),
        ("interval_coverage_percent", Some(100.0 * coverage.inside as f64 / coverage.checked as f64)),
    ];
    let known = |(name, value): (&str, Option<f64>)| {
        Some((name.to_owned(), value.filter(|value| value.is_finite())?))
    };
    metrics.into_iter().filter_map(known).collect()
}
