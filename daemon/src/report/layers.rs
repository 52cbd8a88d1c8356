//! Each layer's time, and the surface that it landed on.

use layerloop_api::Basis;
use layerloop_cooling::Curve;

use super::{Sources, figure, plots};
use crate::figures::{Mark, Plot, Series};
use crate::record::LayerRow;

pub fn section(sources: &mut Sources) -> Option<String> {
    let count = |basis| {
        sources.layers.iter().filter(|row| row.plan.as_ref().is_some_and(|plan| plan.basis == basis)).count()
    };
    let bases = match [Basis::Planned, Basis::LeastBad, Basis::Fallback].map(count) {
        [0, 0, 0] => String::new(),
        [planned, least_bad, fallback] => format!(
            "From the first bead of the layer below. {planned} came from a forecast, {least_bad} were the \
             least bad, and {fallback} took the fallback."
        ),
    };
    let landing =
        "An estimate: the loop's last forecast for the layer below, carried to the layer's real start.";
    plots([figure(&times(sources), &bases), figure(&landings(sources), landing)])
}

fn by_layer(title: &str, y_label: &str) -> Plot {
    Plot {
        title: title.into(),
        x_label: "layer".into(),
        y_label: y_label.into(),
        whole_x: true,
        ..Plot::default()
    }
}

fn times(sources: &Sources) -> Plot {
    let series = |label: &str, mark, seconds: fn(&LayerRow) -> Option<f64>| {
        let points = sources.layers.iter().filter_map(|row| Some([f64::from(row.layer), seconds(row)?]));
        Series { label: label.into(), trace: points.collect(), mark }
    };
    let advised = sources.layers.iter().any(|row| row.plan.as_ref().is_some_and(|plan| plan.is_advice()));
    let mut loops = sources.settings["loops"].as_object().into_iter().flatten();
    let fallback_s = loops.find_map(|(_, section)| section["fallback_layer_time_s"].as_f64());
    Plot {
        series: vec![
            series("real", Mark::Line, |row| row.layer_time_s),
            series(if advised { "advised" } else { "planned" }, Mark::Rings, |row| {
                Some(row.plan.as_ref()?.layer_time_s)
            }),
        ],
        levels: fallback_s
            .map(|seconds| (format!("fallback, {seconds:.0} s"), seconds))
            .into_iter()
            .collect(),
        ..by_layer("Layer time", "seconds")
    }
}

/// The surface's mean and spread. The loop forecast them for its own plan, which a pause, the fallback or
/// `advise` mode may have overruled. Its RMS error is from `best_c`, so the mean's own miss is taken out.
fn landing(forecast: [f64; 5], layer_time_s: f64, best_c: f64) -> [f64; 2] {
    let [start_c, rms_k, planned_s, asymptote_c, rate_per_s] = forecast;
    let spread_k = (rms_k.powi(2) - (start_c - best_c).powi(2)).max(0.0).sqrt();
    [Curve { start_c, asymptote_c, rate_per_s }.celsius(layer_time_s - planned_s), spread_k]
}

fn landings(sources: &Sources) -> Plot {
    let material = &sources.settings["material"];
    let best_c = material["best_c"].as_f64();
    let series = |label: &str, mark, side: f64| {
        let points = sources.layers.iter().filter_map(|row| {
            let forecast = sources.measurements.forecasts.get(&row.layer.checked_sub(1)?)?;
            let [mean_c, spread_k] = landing(*forecast, row.layer_time_s?, best_c.unwrap_or(forecast[0]));
            Some([f64::from(row.layer), mean_c + side * spread_k])
        });
        Series { label: label.into(), trace: points.collect(), mark }
    };
    let window_c = serde_json::from_value::<[f64; 2]>(material["window_c"].clone()).ok();
    Plot {
        series: vec![
            series("mean", Mark::Line, 0.0),
            series("± spread", Mark::Bound, 1.0),
            series("", Mark::Bound, -1.0),
        ],
        levels: best_c.map(|best_c| (format!("best, {best_c} °C"), best_c)).into_iter().collect(),
        band: window_c.map(|window_c| ("window".into(), window_c)),
        ..by_layer("Landing temperature", "°C")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_layer_that_starts_later_than_planned_lands_on_a_cooler_surface() {
        let forecast = [139.0, 5.0, 200.0, 39.0, std::f64::consts::LN_2 / 100.0];
        assert_eq!(landing(forecast, 200.0, 135.0), [139.0, 3.0]);
        assert!((landing(forecast, 300.0, 135.0)[0] - 89.0).abs() < 1e-9);
    }
}
