//! What `plan beam` says of the layers that it has.

use serde_json::json;

use super::folder::Row;
use crate::cli::Report;
use crate::text::columns;

/// Times and variances are summed over the layers, and each temperature is the worst of them.
pub fn summary(rows: &[Row], layers: u32) -> Report {
    let sum = |value: fn(&Row) -> f64| rows.iter().map(value).fold(0.0, |sum, value| sum + value);
    let count = |value: fn(&Row) -> usize| rows.iter().map(value).sum::<usize>();
    let (variance_k2_s, duration_s) = (sum(|row| row.variance_k2_s), sum(|row| row.duration_s));
    let (points, regions, reused) =
        (count(|row| row.points), count(|row| row.regions), count(|row| row.reused));
    let coldest_k = rows.iter().filter_map(|row| row.coldest_k).reduce(f64::min);
    let hottest_elsewhere_k = rows.iter().filter_map(|row| row.hottest_elsewhere_k).reduce(f64::max);
    let outcome = rows.iter().map(|row| row.outcome.as_str()).find(|it| *it != "solved").unwrap_or("solved");
    let baselines = if let [only] = rows { &only.baselines[..] } else { &[] };
    let json = json!({
        "outcome": outcome,
        "layers": layers,
        "planned_layers": rows.len(),
        "points": points,
        "regions": regions,
        "reused_regions": reused,
        "duration_s": duration_s,
        "variance_k2_s": variance_k2_s,
        "coldest_k": coldest_k,
        "hottest_elsewhere_k": hottest_elsewhere_k,
        "hottest_k": rows.iter().filter_map(|row| row.hottest_k).reduce(f64::max),
        "planning_s": sum(|row| row.planned_in_s),
        "baselines": baselines,
    });
    let cells = |name: &str, variance_k2_s: f64, kelvins: [f64; 2]| {
        let figures = [
            format!("{variance_k2_s:.2} K²·s"),
            format!("{:.0} K", kelvins[0]),
            format!("{:.0} K", kelvins[1]),
        ];
        [name.into()].into_iter().chain(figures).collect::<Vec<String>>()
    };
    let ours = coldest_k.zip(hottest_elsewhere_k).map(|kelvins| cells("plan", variance_k2_s, kelvins.into()));
    let others =
        baselines.iter().map(|it| cells(&it.name, it.variance_k2_s, [it.coldest_k, it.hottest_elsewhere_k]));
    let table =
        columns(&["", "variance", "coldest in mask", "hottest elsewhere"], ours.into_iter().chain(others));
    let text = format!(
        "{outcome}: {} of {layers} layers, {points} spots, {:.2} ms of beam; {reused} of {regions} regions reused\n{}\n",
        rows.len(),
        1e3 * duration_s,
        table.join("\n")
    );
    Report::new(json, text)
}
