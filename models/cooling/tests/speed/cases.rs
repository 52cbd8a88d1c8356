//! The surfaces that the tests and the benchmark share.

use std::path::PathBuf;

use layerloop_cooling::{Curve, Material, Planner, SpeedPlan, Spot, Target, plan_speed};

/// A large-format printer and carbon-filled polycarbonate.
pub const MATERIAL: Material = Material { deposition_c: 260.0, ambient_c: 24.0 };
pub const TARGET: Target = Target {
    best_c: 135.0,
    window_c: [120.0, 150.0],
    confidence: 0.95,
    time_weight: 0.0,
    max_layer_time_s: 900.0,
};
pub const SPEED_MM_S: [f64; 2] = [135.0, 360.0];
pub const ACCELERATION_MM_S2: f64 = 136.0;
pub const RAMPS: Planner = Planner::Ramps { acceleration_mm_s2: ACCELERATION_MM_S2 };

pub fn plan(spots: &[Spot], planner: Planner) -> SpeedPlan {
    plan_speed(spots, planner, SPEED_MM_S, &TARGET).unwrap()
}

pub fn cost_k2(plan: &SpeedPlan) -> f64 {
    plan.outcome.rms_error_k.powi(2)
}

/// A spot that is at its best after `best_s`.
pub fn spot(distance_mm: f64, best_s: f64, rate_per_s: f64) -> Spot {
    let curve = Curve { start_c: 55.0 + 80.0 * (rate_per_s * best_s).exp(), asymptote_c: 55.0, rate_per_s };
    Spot { distance_mm, curve, margin_k: Some(0.0) }
}

/// Spots 60 mm apart, laid at 226 mm/s, whose best times swing by `swing_s` each way.
pub fn wavy(count: u32, swing_s: f64) -> Vec<Spot> {
    let at =
        |mm: f64| spot(mm, 40.0 + mm / 226.0 + swing_s * (mm / 310.0).sin() * (mm / 1900.0).cos(), 0.011);
    (0..count).map(|index| at(60.0 * f64::from(index))).collect()
}

/// The reference wall, from the folder beside the samples.
#[expect(clippy::explicit_write, reason = "the test harness would hide what `eprintln` says")]
pub fn wall() -> Option<Vec<Spot>> {
    use std::io::Write;
    let Some(samples) = std::env::var_os("LAYERLOOP_SAMPLES").map(PathBuf::from) else {
        writeln!(std::io::stderr(), "SKIPPED: the reference wall needs LAYERLOOP_SAMPLES").unwrap();
        return None;
    };
    let text = std::fs::read_to_string(samples.join("../cases/wall-surface.csv")).unwrap();
    let row = |line: &str| {
        let cells: Vec<f64> = line.split(',').map(|cell| cell.parse().unwrap()).collect();
        let curve = Curve { start_c: cells[1], ..Curve::from_betas(cells[2], cells[3], MATERIAL) };
        Spot { distance_mm: cells[0], curve, margin_k: Some(0.0) }
    };
    Some(text.lines().skip(1).map(row).collect())
}
