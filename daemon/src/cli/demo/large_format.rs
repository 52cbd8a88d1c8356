//! The large-format demo: planned layer times beside a fixed one.

use std::path::Path;

use layerloop_clock::Clock;
use layerloop_twins::large_format::{Scenario, Shape, Truth};
use serde_json::json;

use super::Stage;
use crate::cli::{Failure, Report, failed};
use crate::simulation::Simulation;
use crate::text::duration;

/// As long as the published wall takes to cool.
const COOLING_S: f64 = 260.0;

pub fn stage(args: &super::Scenario, folder: &Path, clock: Clock) -> Result<Stage, Failure> {
    let shape = if args.vase { Shape::Vase } else { Shape::Wall };
    let scenario = Scenario { shape, ..Scenario::new(args.seed, COOLING_S) };
    let simulation = Simulation::serve(&scenario, folder, clock).map_err(failed)?;
    simulation.host.with(|cell| cell.firmware_mut().set_logging(false));
    let machine_file = simulation.machine_file.clone();
    let outcome = move || {
        let truth = simulation.host.with(|cell| cell.truth());
        let layers = truth.layers.len();
        if layers + 1 < scenario.layers as usize {
            let text = format!("The simulated part was not finished: {layers} layers landed on plastic.");
            return Ok(Report::new(json!({ "layers": layers }), text));
        }
        Ok(compare(&scenario, &truth))
    };
    Ok(Stage { machine_file, is_over: Box::new(|| false), outcome: Box::new(outcome) })
}

/// Both sides are judged by the twin's ground truth, never by the controller's own estimate.
fn compare(scenario: &Scenario, controlled: &Truth) -> Report {
    let fixed_s = scenario.fixed_layer_time_s();
    let fixed = scenario.run_fixed(fixed_s);
    let saved_percent = 100.0 * (1.0 - controlled.build_time_s / fixed.build_time_s);
    let row = |name: &str, show: &dyn Fn(&Truth) -> String| {
        format!("{name:<26}{:>12}{:>14}", show(controlled), show(&fixed))
    };
    let time = if saved_percent >= 0.0 {
        format!("The part came to cool faster, and layerloop saved {saved_percent:.0} % of the time.")
    } else {
        format!("The part came to cool more slowly, and needed {:.0} % more time.", -saved_percent)
    };
    let text = [
        format!("Simulated large-format build: {} layers, seed {}", scenario.layers, scenario.seed),
        format!("{:<26}{:>12}{:>14}", "", "layerloop", format!("fixed {fixed_s:.0} s")),
        row("RMS error from best_c", &|truth| format!("{:.1} K", truth.rms_error_k)),
        row("surface inside the window", &|truth| format!("{:.1} %", truth.in_window_percent)),
        row("build time", &|truth| duration(truth.build_time_s)),
        time,
        "The fixed layer time is the best one for the first layers.".into(),
    ];
    let json = json!({
        "metric": "rms_error_k",
        "result": controlled.rms_error_k,
        "baseline": fixed.rms_error_k,
        "lower_is_better": true,
        "in_window_percent": controlled.in_window_percent,
        "baseline_in_window_percent": fixed.in_window_percent,
        "build_time_s": controlled.build_time_s,
        "baseline_build_time_s": fixed.build_time_s,
        "baseline_layer_time_s": fixed_s,
        "time_saved_percent": saved_percent,
    });
    Report::new(json, text.join("\n"))
}
