//! The path demo: a lagging gantry learns its part's outline, beside the same job as it is.

use std::path::Path;

use layerloop_clock::Clock;
use serde_json::json;

use super::{Scenario, Stage};
use crate::cli::{Failure, Report, failed};
use crate::simulation::gantry::{serve, uncorrected_mm};
use crate::text::columns;

const LAYERS: u32 = 8;

pub fn stage(scenario: &Scenario, folder: &Path, clock: Clock) -> Result<Stage, Failure> {
    let seed = scenario.seed;
    let (rig, machine_file) = serve(seed, LAYERS, folder, clock).map_err(failed)?;
    let outcome = move || Ok(compare(seed, &rig.with(|gantry| gantry.contour_errors_mm())));
    Ok(Stage { machine_file, is_over: Box::new(|| false), outcome: Box::new(outcome) })
}

fn compare(seed: u64, learned_mm: &[f64]) -> Report {
    let plain_mm = uncorrected_mm(seed, learned_mm.len() as u32);
    let rows = (1..).zip(learned_mm.iter().zip(&plain_mm)).map(|(layer, (learned_mm, plain_mm))| {
        vec![format!("{layer}"), format!("{learned_mm:.3} mm"), format!("{plain_mm:.3} mm")]
    });
    let text = format!(
        "Simulated gantry with lagging axes, seed {seed}: RMS contour error\n{}",
        columns(&["layer", "path-learning", "job as it is"], rows).join("\n")
    );
    let json = json!({
        "metric": "last_layer_rms_contour_error_mm",
        "result": learned_mm.last(),
        "baseline": plain_mm.last(),
        "lower_is_better": true,
        "by_layer_mm": learned_mm,
    });
    Report::new(json, text)
}
