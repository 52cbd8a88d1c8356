//! The powder bed's demo: one controller runs in the daemon, and the others on the same bed in virtual time.

use std::path::Path;
use std::sync::Arc;

use layerloop_clock::Clock;
use layerloop_twins::heaters::{Bed, Profile};
use layerloop_twins::rig::{Process, Rig, Wire};
use serde_json::json;

use super::{Scenario, Stage};
use crate::cli::{Failure, Report, failed};
use crate::commission::Kind;
use crate::simulation::heaters::{Judged, SETPOINT_C, Score, bed_loop, score, tune};
use crate::simulation::write_machine;
use crate::text::columns;

const PROFILE: Profile = Profile::HotCorner;

pub fn stage(scenario: &Scenario, folder: &Path, clock: Clock) -> Result<Stage, Failure> {
    let seed = scenario.seed;
    let model = tune(Bed::new(seed, Profile::Even), &bed_loop("mpc"), Kind::Prbs).map_err(failed)?;
    let rig = Arc::new(Rig::serve(Judged::new(seed, PROFILE), folder, clock, Wire::Iio).map_err(failed)?);
    let expiry = format!("protection = {{ expire_after_s = {} }}", 2.0 * clock.rate().max(1.0));
    let sections =
        format!("{}\n{}mpc = {{ whole_bed = true }}\n{expiry}\n\n{model}", rig.devices(), bed_loop("mpc"));
    let judge = rig.clone();
    Ok(Stage {
        machine_file: write_machine(folder, "simulated-bed", &sections, clock.rate()).map_err(failed)?,
        is_over: Box::new(move || rig.with(|bed| bed.is_over())),
        outcome: Box::new(move || compare(seed, &model, judge.with(|bed| bed.score())).map_err(failed)),
    })
}

/// Full power up to the setpoint, then the one voltage that does best from there on.
fn open_loop(seed: u64) -> Score {
    let run = |hold_v: f64| {
        let (mut judged, mut volts) = (Judged::new(seed, PROFILE), 4.5);
        for step in 0..=(5.0 * Score::RUN_S) as u32 {
            judged.advance(0.2 * f64::from(step), &[volts; 10]);
            if judged.bed.zones_c().iter().sum::<f64>() / 9.0 >= SETPOINT_C - 2.0 {
                volts = hold_v;
            }
        }
        judged.score()
    };
    let scores = (10..=25).map(|tenths| run(f64::from(tenths) / 10.0));
    scores.min_by(|a, b| a.settled_rms_k.total_cmp(&b.settled_rms_k)).unwrap_or_default()
}

fn compare(seed: u64, model: &str, live: Score) -> Result<Report, String> {
    let other = |controller: &str, more: &str| score(seed, PROFILE, &(bed_loop(controller) + more));
    let baseline = open_loop(seed);
    let rows = [
        ("open loop", Ok(baseline)),
        ("single-loop", other("single-loop", "")),
        ("multi-zone", other("multi-zone", "")),
        ("multi-zone, caps", other("multi-zone", "caps = { limit_v = 2 }")),
        ("mpc", other("mpc", model)),
        ("mpc, whole bed", Ok(live)),
    ];
    let cells = |(name, score): &(&str, Result<Score, String>)| match score {
        Err(_) => vec![(*name).into(), "tripped".into()],
        Ok(score) => {
            let kelvin =
                [score.overshoot_k, score.deviation_k, score.settled_rms_k].map(|k| format!("{k:.2} K"));
            let risen = score.risen_s.map_or("never".into(), |risen_s| format!("{risen_s:.0} s"));
            [(*name).into(), risen].into_iter().chain(kelvin).collect()
        }
    };
    let table =
        columns(&["", "risen in", "overshoot", "across zones", "whole bed, RMS"], rows.iter().map(cells));
    let text = format!(
        "Simulated powder bed with a hot corner, 100 to {SETPOINT_C} °C, seed {seed}\n{}\n\
         The last two columns are from {} s on. The last row ran in the daemon.",
        table.join("\n"),
        Score::SETTLED_S
    );
    let controllers = rows.iter().map(|(name, score)| match score {
        Err(why) => json!({ "controller": name, "trip": why }),
        Ok(score) => json!({
            "controller": name,
            "risen_s": score.risen_s,
            "overshoot_k": score.overshoot_k,
            "deviation_k": score.deviation_k,
            "settled_rms_error_k": score.settled_rms_k,
        }),
    });
    let json = json!({
        "metric": "settled_rms_error_k",
        "result": live.settled_rms_k,
        "baseline": baseline.settled_rms_k,
        "lower_is_better": true,
        "controllers": controllers.collect::<Vec<_>>(),
    });
    Ok(Report::new(json, text))
}
