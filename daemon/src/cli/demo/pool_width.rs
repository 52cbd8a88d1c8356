//! The cladding demo: the loop runs in the daemon, and every constant power on the same wall in virtual time.

use std::path::Path;
use std::sync::Arc;

use layerloop_clock::Clock;
use layerloop_twins::cladding::Cladding;
use layerloop_twins::rig::{Rig, Wire};
use serde_json::json;

use super::{Scenario, Stage};
use crate::cli::{Failure, Report, failed};
use crate::simulation::cladding::{WIDTH_MM, best_constant_power, pool_width_at};
use crate::simulation::write_machine;
use crate::text::columns;

pub fn stage(scenario: &Scenario, folder: &Path, clock: Clock) -> Result<Stage, Failure> {
    let seed = scenario.seed;
    let rig = Arc::new(Rig::serve(Cladding::new(seed), folder, clock, Wire::Iio).map_err(failed)?);
    let sections = format!("{}\n{}", rig.devices(), pool_width_at(clock.rate()));
    let judge = rig.clone();
    Ok(Stage {
        machine_file: write_machine(folder, "simulated-cladding", &sections, clock.rate()).map_err(failed)?,
        is_over: Box::new(move || rig.with(|wall| wall.job_s() >= Cladding::JOB_S)),
        outcome: Box::new(move || Ok(compare(seed, judge.with(|wall| wall.error_mm(WIDTH_MM))))),
    })
}

fn compare(seed: u64, live_mm: f64) -> Report {
    let (volts, constant_mm) = best_constant_power(seed);
    let rows = [(format!("best constant power, {volts:.2} V"), constant_mm), ("pool-width".into(), live_mm)];
    let cells = rows.into_iter().map(|(name, error_mm)| vec![name, format!("{error_mm:.3} mm")]);
    let text = format!(
        "Simulated cladding of a thin wall with a {WIDTH_MM} mm pool, seed {seed}\n{}\n\
         The first half second of each track is left out of both. The last row ran in the daemon.",
        columns(&["", "width error, RMS"], cells).join("\n")
    );
    let json = json!({
        "metric": "rms_width_error_mm",
        "result": live_mm,
        "baseline": constant_mm,
        "lower_is_better": true,
        "baseline_v": volts,
    });
    Report::new(json, text)
}
