//! `plan`: the planners, on recorded data.

use std::path::Path;

use layerloop_cooling::plan_from_readings;
use layerloop_files::Table;
use serde_json::json;

use super::{Failure, Report, bad_input, warn};
use crate::loops::layer_speed;
use crate::loops::layer_time::Settings;
use crate::machine::Machine;

/// More than this many misses are counted, not listed.
pub const MOST_LISTED: usize = 10;

/// Of the loop that watches the part cool.
pub fn cooling_settings(machine: &Machine) -> Result<Settings, Failure> {
    let named = machine.loops.iter().find(|named| matches!(&*named.kind, "layer-time" | "layer-speed"));
    let named = named
        .ok_or_else(|| bad_input("the machine file has no loop of kind `layer-time` or `layer-speed`"))?;
    Settings::read(&layer_speed::split(&named.section).0, &machine.context()).map_err(bad_input)
}

pub fn layer_time(path: &Path, machine: &Machine) -> Result<Report, Failure> {
    let Settings { material, target, .. } = cooling_settings(machine)?;
    let in_file = |problem: String| bad_input(format!("{}: {problem}", path.display()));
    let mut table = Table::read(path, "time_s").map_err(bad_input)?;
    let times_s = table.take("time_s").map_err(in_file)?;
    table.require_unit("°C").map_err(in_file)?;
    for name in table.text_names() {
        warn(&format!("{}: column `{name}` holds no numbers, and is left out", path.display()));
    }
    let plan = plan_from_readings(&times_s, &table.columns, material, target).map_err(|error| {
        in_file(
            error
                .column()
                .map_or(error.to_string(), |column| format!("column `{}`: {error}", table.names[column])),
        )
    })?;

    let [low_c, high_c] = target.window_c;
    let verdict = if plan.feasible {
        format!("every position is between {low_c} and {high_c} °C")
    } else {
        format!("no time keeps every position between {low_c} and {high_c} °C; this one misses least")
    };
    let mut lines = vec![
        format!(
            "layer time {:.1} s: {verdict}, with {:.0} % confidence",
            plan.layer_time_s,
            100.0 * target.confidence
        ),
        format!(
            "  surface {:.1} °C on average, {:.1} K RMS from {} °C",
            plan.mean_c, plan.rms_error_k, target.best_c
        ),
    ];
    lines.extend(plan.misses.iter().take(MOST_LISTED).map(|miss| {
        let side = if miss.too_hot { "hot" } else { "cold" };
        format!("  {} may be too {side}, at {:.1} °C", table.names[miss.position], miss.celsius)
    }));
    if plan.misses.len() > MOST_LISTED {
        lines.push(format!("  and {} more; --json lists them all", plan.misses.len() - MOST_LISTED));
    }
    let unusable: Vec<&str> = plan.unusable.iter().map(|position| table.names[*position].as_str()).collect();
    if !unusable.is_empty() {
        lines.push(format!("  left out, as no cooling curve fits: {}", unusable.join(", ")));
    }
    let misses = plan.misses.iter().map(|miss| {
        json!({ "position": table.names[miss.position], "temperature_c": miss.celsius, "too_hot": miss.too_hot })
    });
    let json = json!({
        "layer_time_s": plan.layer_time_s,
        "feasible": plan.feasible,
        "mean_c": plan.mean_c,
        "rms_error_k": plan.rms_error_k,
        "misses": misses.collect::<Vec<_>>(),
        "unusable": unusable,
    });
    Ok(Report::new(json, lines.join("\n")))
}
