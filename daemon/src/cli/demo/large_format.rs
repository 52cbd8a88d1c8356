//! The large-format demo: planned layer times beside a fixed one, or planned speeds beside the best layer times.

use std::path::Path;

use layerloop_clock::Clock;
use layerloop_twins::large_format::{Draught, Scenario, Shape, Truth};
use serde_json::json;

use super::Stage;
use crate::cli::{Failure, Report, failed};
use crate::simulation::Simulation;
use crate::text::duration;

/// As long as the published wall takes to cool.
const COOLING_S: f64 = 260.0;

pub fn stage(args: &super::Scenario, folder: &Path, clock: Clock) -> Result<Stage, Failure> {
    let shape = if args.vase { Shape::Vase } else { Shape::Wall };
    let mut scenario = Scenario { shape, ..Scenario::new(args.seed, COOLING_S) };
    let plans_speeds = args.layer_speed;
    if plans_speeds {
        scenario = Scenario { draught: Draught::Standing, agile: true, layers: 6, ..scenario };
    }
    let simulation = Simulation::serve(&scenario, folder, clock).map_err(failed)?;
    simulation.host.with(|cell| cell.firmware_mut().set_logging(false));
    let machine_file = simulation.machine_file.clone();
    if plans_speeds {
        let text = std::fs::read_to_string(&machine_file).map_err(failed)?;
        std::fs::write(&machine_file, text.replace("\"layer-time\"", "\"layer-speed\"")).map_err(failed)?;
    }
    let outcome = move || {
        let truth = simulation.host.with(|cell| cell.truth());
        let layers = truth.layers.len();
        if layers + 1 < scenario.layers as usize {
            let text = format!("The simulated part was not finished: {layers} layers landed on plastic.");
            return Ok(Report::new(json!({ "layers": layers }), text));
        }
        Ok(if plans_speeds { compare_speeds(&scenario, &truth) } else { compare(&scenario, &truth) })
    };
    Ok(Stage { machine_file, is_over: Box::new(|| false), outcome: Box::new(outcome) })
}

fn table([(name, truth), (other_name, other)]: [(&str, &Truth); 2]) -> String {
    let row =
        |what: &str, show: fn(&Truth) -> String| format!("{what:<26}{:>12}{:>14}", show(truth), show(other));
    let rows = [
        format!("{:<26}{name:>12}{other_name:>14}", ""),
        row("RMS error from best_c", |truth| format!("{:.1} K", truth.rms_error_k)),
        row("surface inside the window", |truth| format!("{:.1} %", truth.in_window_percent)),
        row("build time", |truth| duration(truth.build_time_s)),
    ];
    rows.join("\n")
}

fn compare_speeds(scenario: &Scenario, controlled: &Truth) -> Report {
    let timed = scenario.run_oracle();
    let text = [
        format!("Simulated wall in a draught: {} layers, seed {}", scenario.layers, scenario.seed),
        table([("layer-speed", controlled), ("timed only", &timed)]),
        "Timed only: the job's speed, and for each layer the time with the least true error.".into(),
    ];
    let json = json!({
        "metric": "in_window_percent",
        "result": controlled.in_window_percent,
        "baseline": timed.in_window_percent,
        "lower_is_better": false,
        "rms_error_k": controlled.rms_error_k,
        "baseline_rms_error_k": timed.rms_error_k,
        "build_time_s": controlled.build_time_s,
        "baseline_build_time_s": timed.build_time_s,
    });
    Report::new(json, text.join("\n"))
}

/// Both sides are judged by the twin's ground truth, never by the controller's own estimate.
fn compare(scenario: &Scenario, controlled: &Truth) -> Report {
    let fixed_s = scenario.fixed_layer_time_s();
    let fixed = scenario.run_fixed(fixed_s);
    let saved_percent = 100.0 * (1.0 - controlled.build_time_s / fixed.build_time_s);
    let time = if saved_percent >= 0.0 {
        format!("The part came to cool faster, and layerloop saved {saved_percent:.0} % of the time.")
    } else {
        format!("The part came to cool more slowly, and needed {:.0} % more time.", -saved_percent)
    };
    let text = [
        format!("Simulated large-format build: {} layers, seed {}", scenario.layers, scenario.seed),
        table([("layerloop", controlled), (&format!("fixed {fixed_s:.0} s"), &fixed)]),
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
