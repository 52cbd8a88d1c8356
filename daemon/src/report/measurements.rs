//! Each loop's metrics over the build, with those of one unit in one plot.

use std::collections::BTreeMap;

use layerloop_api::Unit;

use super::{Sources, figure, plots};
use crate::figures::{Mark, Plot, Series, Trace};
use crate::record::Stored;

/// A loop's settings that are drawn among its temperatures.
const LEVELS_C: [&str; 2] = ["setpoint_c", "trip_c"];
const FORECAST: [&str; 5] =
    ["landing_mean_c", "landing_rms_error_k", "planned_layer_time_s", "asymptote_c", "cooling_rate_per_s"];
/// As many as have a colour of their own.
const MOST_SERIES: usize = 9;

#[derive(Default)]
pub struct Measurements {
    /// By loop, then by name.
    traces: BTreeMap<String, BTreeMap<String, Trace>>,
    /// The last of each of `FORECAST` while each layer was on top, or NaN.
    pub forecasts: BTreeMap<u32, [f64; FORECAST.len()]>,
    x_label: &'static str,
}

impl Measurements {
    /// Also gives what was passed over.
    pub fn read(stored: &Stored) -> (Self, Vec<String>) {
        let (unit_s, x_label) = match stored.summary.elapsed_s {
            ..300.0 => (1.0, "seconds since the start"),
            ..18_000.0 => (60.0, "minutes since the start"),
            _ => (3600.0, "hours since the start"),
        };
        let mut all = Self { x_label, ..Self::default() };
        let passed_over = stored.metrics(|metric| {
            let trace =
                all.traces.entry(metric.source.into()).or_default().entry(metric.name.into()).or_default();
            trace.push([metric.elapsed_s / unit_s, metric.value]);
            if let Some(which) = FORECAST.iter().position(|name| *name == metric.name) {
                all.forecasts.entry(metric.layer).or_insert([f64::NAN; _])[which] = metric.value;
            }
        });
        (all, passed_over)
    }
}

pub fn section(sources: &mut Sources) -> Option<String> {
    let mut figures = Vec::new();
    for (source, traces) in &sources.measurements.traces {
        for Unit { ending, symbol: unit, quantity: title } in &Unit::ALL {
            let ours = |name: &str| Unit::of(name).0.ending == *ending;
            let traces: Vec<_> = traces.iter().filter(|(name, _)| ours(name)).collect();
            let series = |(name, trace): &(&String, &Trace)| Series {
                label: Unit::of(name).1,
                trace: Trace::clone(trace),
                mark: Mark::Line,
            };
            let level =
                |key: &&str| Some((key.replace("_c", ""), sources.settings["loops"][source][key].as_f64()?));
            for traces in traces.chunks(MOST_SERIES) {
                let plot = Plot {
                    title: format!("{source}: {title}"),
                    x_label: sources.measurements.x_label.into(),
                    y_label: (*unit).into(),
                    series: traces.iter().map(series).collect(),
                    levels: LEVELS_C.iter().filter(|_| *ending == "_c").filter_map(level).collect(),
                    ..Plot::default()
                };
                figures.push(figure(&plot, ""));
            }
        }
    }
    plots(figures)
}
