//! The wire demo: the loop runs in the daemon, and a constant feed on the same wall in virtual time.

use std::path::Path;

use layerloop_clock::Clock;
use layerloop_twins::wire::{Laid, Wall, job};
use serde_json::json;

use super::{Scenario, Stage};
use crate::cli::{Failure, Report, failed};
use crate::simulation::wire::{SENSOR, constant_feed, serve};
use crate::text::columns;

const LAYERS: u32 = 8;
/// The layer whose error is the result.
const JUDGED: usize = 5;

pub fn stage(scenario: &Scenario, folder: &Path, clock: Clock) -> Result<Stage, Failure> {
    let seed = scenario.seed;
    let (rig, machine_file) =
        serve(Wall::new(seed), &job(LAYERS, false), SENSOR, folder, clock).map_err(failed)?;
    let outcome = move || Ok(compare(seed, &rig.with(|wall| wall.layers().to_vec())));
    Ok(Stage { machine_file, is_over: Box::new(|| false), outcome: Box::new(outcome) })
}

fn compare(seed: u64, live: &[Laid]) -> Report {
    let constant = constant_feed(Wall::new(seed), LAYERS, false);
    let Some((result, baseline)) = live.get(JUDGED - 1).zip(constant.get(JUDGED - 1)) else {
        let text = format!("The simulated wall was not finished: {} layers were laid.", live.len());
        return Report::new(json!({ "layers": live.len() }), text);
    };
    let row = |(number, (live, constant)): (u32, (&Laid, &Laid))| {
        let cells =
            [live.error_mm, constant.error_mm, live.z_mm - constant.z_mm].map(|mm| format!("{mm:.3} mm"));
        [number.to_string()].into_iter().chain(cells).collect()
    };
    let rows = (1..).zip(live.iter().zip(&constant)).map(row);
    let text = format!(
        "Simulated wire deposition of a wall on a warped plate, seed {seed}\n{}\n\
         The error is the RMS of a layer's top about its mean. In layer {JUDGED} it is {:.0} % less.",
        columns(&["layer", "layer-height", "constant feed", "Z from the job's"], rows).join("\n"),
        100.0 * (1.0 - result.error_mm / baseline.error_mm)
    );
    let errors_mm = |layers: &[Laid]| layers.iter().map(|layer| layer.error_mm).collect::<Vec<_>>();
    let json = json!({
        "metric": "rms_height_error_mm",
        "result": result.error_mm,
        "baseline": baseline.error_mm,
        "lower_is_better": true,
        "layer": JUDGED,
        "errors_mm": errors_mm(live),
        "baseline_errors_mm": errors_mm(&constant),
    });
    Report::new(json, text)
}
