//! The corners demo: the loop begins with a wrong lag and refines it from the camera, beside the job as it is.

use std::path::Path;

use layerloop_clock::Clock;
use layerloop_twins::corners::Judged;
use serde_json::json;

use super::{Scenario, Stage};
use crate::cli::{Failure, Report, failed};
use crate::simulation::corners::{NOZZLE, serve, uncompensated, worst_corner};
use crate::text::columns;

const LAYERS: u32 = 6;
const WRONG_PERCENT: f64 = 30.0;

pub fn stage(scenario: &Scenario, folder: &Path, clock: Clock) -> Result<Stage, Failure> {
    let (seed, lag_s) = (scenario.seed, NOZZLE.lag_s * (1.0 + WRONG_PERCENT / 100.0));
    let (rig, machine_file) = serve(folder, clock, seed, LAYERS, lag_s).map_err(failed)?;
    let outcome = move || {
        Ok(compare(seed, rig.with(|filmed| [1, LAYERS].map(|layer| worst_corner(&filmed.wall, layer)))))
    };
    Ok(Stage { machine_file, is_over: Box::new(|| false), outcome: Box::new(outcome) })
}

fn compare(seed: u64, [first, last]: [Judged; 2]) -> Report {
    let plain = uncompensated();
    let rows = [
        ("the job as it is".to_owned(), plain),
        (format!("layer 1, lag {WRONG_PERCENT} % too long"), first),
        (format!("layer {LAYERS}, refined by the camera"), last),
    ];
    let cells = rows.into_iter().map(|(name, judged)| {
        let shares = [judged.over_extrusion_index, judged.narrowest_share]
            .map(|share| format!("{:.1} %", 100.0 * share));
        [name]
            .into_iter()
            .chain(shares)
            .chain([format!("{:.3} mm²", judged.excess_mm2 + judged.missing_mm2)])
            .collect()
    });
    let text = format!(
        "Simulated square tube at 20 mm/s, the worst of its corners, seed {seed}\n{}\nThe last two rows ran in the daemon.",
        columns(&["", "over-extrusion", "least width", "excess + missing"], cells).join("\n")
    );
    let json = json!({
        "metric": "over_extrusion_index",
        "result": last.over_extrusion_index,
        "baseline": plain.over_extrusion_index,
        "lower_is_better": true,
        "first_layer": first.over_extrusion_index,
        "narrowest_share": last.narrowest_share,
    });
    Report::new(json, text)
}
