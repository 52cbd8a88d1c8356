//! The time to plan a layer's start and speeds under the acceleration limit, beside SciPy's SLSQP.
#![allow(clippy::unwrap_used)]

#[path = "../tests/speed/cases.rs"]
mod cases;

use std::hint::black_box;
use std::io::Write;
use std::process::{Command, Stdio};
use std::time::Instant;

use cases::{ACCELERATION_MM_S2, RAMPS, SPEED_MM_S, TARGET, cost_k2, plan, wall, wavy};
use layerloop_cooling::{Planner, Spot};

/// The best of twenty runs, in milliseconds, and the plan's cost.
fn ours(spots: &[Spot], planner: Planner) -> [f64; 2] {
    let rounds = (0..20).map(|_| {
        let start = Instant::now();
        let plan = plan(black_box(spots), planner);
        [start.elapsed().as_secs_f64() * 1e3, cost_k2(&plan)]
    });
    rounds.min_by(|a, b| a[0].total_cmp(&b[0])).unwrap()
}

/// The same of three runs. None without Python.
fn slsqp(spots: &[Spot]) -> Option<[f64; 2]> {
    let Some(python) = std::env::var_os("LAYERLOOP_PYTHON") else {
        println!("SKIPPED: set LAYERLOOP_PYTHON to a Python with SciPy");
        return None;
    };
    let rows: Vec<_> = (spots.iter())
        .map(|Spot { distance_mm, curve, .. }| {
            [*distance_mm, curve.start_c, curve.asymptote_c, curve.rate_per_s]
        })
        .collect();
    let problem = format!(
        r#"{{"spots": {rows:?}, "speed_mm_s": {SPEED_MM_S:?}, "acceleration_mm_s2": {ACCELERATION_MM_S2},
            "best_c": {}, "window_c": {:?}, "latest_s": {}}}"#,
        TARGET.best_c, TARGET.window_c, TARGET.max_layer_time_s
    );
    let mut child = Command::new(python)
        .env("OPENBLAS_NUM_THREADS", "1")
        .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/peers/slsqp_speed.py"))
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    child.stdin.take().unwrap().write_all(problem.as_bytes()).unwrap();
    let answer = String::from_utf8(child.wait_with_output().unwrap().stdout).unwrap();
    let (ms, cost_k2) = answer.trim().split_once(' ').unwrap();
    Some([ms, cost_k2].map(|number| number.parse().unwrap()))
}

fn main() {
    let named = wall().map(|wall| ("the reference wall", wall));
    let (name, spots) = named.unwrap_or_else(|| ("a wavy wall", wavy(150, 3.0)));
    let told = |[ms, cost_k2]: [f64; 2]| format!("{ms:.1} ms, {cost_k2:.3} K²");
    let ramps = ours(&spots, RAMPS);
    if let Some(peer) = slsqp(&spots) {
        let (ours, theirs, times) = (told(ramps), told(peer), peer[0] / ramps[0]);
        println!("Plan speeds on {name} | {ours} | SciPy's SLSQP | {theirs}: {times:.0} times as slow");
    }
    let even = Planner::Start { speed_mm_s: 226.0 };
    for (what, spots, planner) in [
        ("a speed per partition on the same", spots, Planner::Partitions { most: 12 }),
        ("speeds, 1,500 positions", wavy(1500, 3.0), RAMPS),
        ("speeds, 1,500 positions that cannot meet the window", wavy(1500, 30.0), RAMPS),
    ] {
        let [planned, even] = [planner, even].map(|planner| told(ours(&spots, planner)));
        println!("Plan {what} | {planned} | The start time alone | {even}");
    }
}
