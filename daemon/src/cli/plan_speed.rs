//! `plan speed`: the start and the head's speeds for a surface whose cooling is known.

use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};
use layerloop_cooling::{Curve, Material, Planner, SpeedPlan, Spot, Target, plan_speed};
use layerloop_files::Table;
use layerloop_thermal::ZERO_CELSIUS_K;
use serde_json::json;

use super::plan::{MOST_LISTED, cooling_settings};
use super::{Failure, Report, bad_input};
use crate::loops::layer_speed::need_motion;
use crate::machine::Machine;

const MOST_ROWS: usize = 100_000;
/// No table of a real part has a temperature, or a distance, outside these.
const CELSIUS: [f64; 2] = [-ZERO_CELSIUS_K, 1e4];
const FURTHEST_MM: f64 = 1e9;

#[derive(Args)]
pub struct PlanSpeed {
    /// Columns: distance_mm along the path, temperature_c now, and beta0 and beta1 of dT/dt = beta0 + beta1 (T - ambient_c)
    #[arg(value_name = "SURFACE.csv")]
    surface: PathBuf,
    #[arg(long, default_value = "acceleration")]
    planner: Which,
    /// For `--planner start`: the speed [default: the middle of motion.speed_mm_s]
    #[arg(long, value_name = "MM_S")]
    speed_mm_s: Option<f64>,
    /// For `--planner partitions`: the most that the path is divided into [default: 12]
    #[arg(long, value_name = "COUNT", value_parser = clap::value_parser!(u8).range(1..=100))]
    partitions: Option<u8>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Which {
    /// The start time alone, at one speed
    Start,
    /// One speed for each stretch that cools alike, with no limit on the acceleration
    Partitions,
    /// A speed at every position, within the acceleration limit
    Acceleration,
}

impl PlanSpeed {
    fn planner(&self, machine: &Machine, [slowest, fastest]: [f64; 2]) -> Result<Planner, Failure> {
        if self.speed_mm_s.is_some() && self.planner != Which::Start {
            return Err(bad_input("--speed-mm-s goes with --planner start"));
        }
        if self.partitions.is_some() && self.planner != Which::Partitions {
            return Err(bad_input("--partitions goes with --planner partitions"));
        }
        match (self.planner, self.speed_mm_s.unwrap_or(0.5 * (slowest + fastest))) {
            (Which::Start, speed_mm_s) if (slowest..=fastest).contains(&speed_mm_s) => {
                Ok(Planner::Start { speed_mm_s })
            }
            (Which::Start, _) => Err(bad_input(format!(
                "--speed-mm-s must be within motion.speed_mm_s, {slowest} to {fastest}"
            ))),
            (Which::Partitions, _) => Ok(Planner::Partitions { most: self.partitions.unwrap_or(12).into() }),
            (Which::Acceleration, _) => {
                let limit = need_motion(machine.motion.acceleration_mm_s2, "acceleration_mm_s2");
                Ok(Planner::Ramps { acceleration_mm_s2: limit.map_err(bad_input)? })
            }
        }
    }
}

fn read(path: &Path, material: Material) -> Result<Vec<Spot>, Failure> {
    let in_file = |problem: String| bad_input(format!("{}: {problem}", path.display()));
    let mut table = Table::read(path, "distance_mm").map_err(bad_input)?;
    let mut take = |name| table.take(name).map_err(in_file);
    let (distances_mm, now_c, beta0, beta1) =
        (take("distance_mm")?, take("temperature_c")?, take("beta0")?, take("beta1")?);
    if distances_mm.len() > MOST_ROWS {
        return Err(in_file(format!("has {} rows, and the limit is {MOST_ROWS}", distances_mm.len())));
    }
    let is_real = |celsius: f64| (CELSIUS[0]..=CELSIUS[1]).contains(&celsius);
    let spot = |(row, line): (usize, &u64)| {
        let curve = Curve { start_c: now_c[row], ..Curve::from_betas(beta0[row], beta1[row], material) };
        let checks = [
            (distances_mm[row].abs() <= FURTHEST_MM, "distance_mm is too large"),
            (
                distances_mm[row] >= distances_mm[row.saturating_sub(1)],
                "distance_mm falls: put the rows in the order of laying",
            ),
            (is_real(curve.start_c), "temperature_c is no real temperature"),
            (beta1[row] < 0.0, "beta1 must be below 0, or the surface would never settle"),
            (beta1[row] > -1e6, "beta1 is too far below 0"),
            (
                is_real(curve.asymptote_c),
                "ambient_c - beta0 / beta1, where it settles, is no real temperature",
            ),
        ];
        match checks.into_iter().find(|(holds, _)| !holds) {
            Some((_, problem)) => Err(in_file(format!("line {line}: {problem}"))),
            None => Ok(Spot { distance_mm: distances_mm[row], curve, margin_k: Some(0.0) }),
        }
    };
    table.lines.iter().enumerate().map(spot).collect()
}

pub fn plan(args: &PlanSpeed, machine: &Machine) -> Result<Report, Failure> {
    let settings = cooling_settings(machine)?;
    let speed_mm_s = need_motion(machine.motion.speed_mm_s, "speed_mm_s").map_err(bad_input)?;
    let planner = args.planner(machine, speed_mm_s)?;
    let spots = read(&args.surface, settings.material)?;
    let plan = plan_speed(&spots, planner, speed_mm_s, &settings.target);
    let plan = plan.ok_or_else(|| bad_input(format!("{}: has no rows", args.surface.display())))?;

    let misses = plan.outcome.misses.iter().map(|miss| {
        json!({ "distance_mm": spots[miss.position].distance_mm, "temperature_c": miss.celsius, "too_hot": miss.too_hot })
    });
    let mut json = json!({
        "arrival_s": plan.arrival_s,
        "feasible": plan.outcome.misses.is_empty(),
        "speed_mm_s": plan.speed_mm_s,
        "temperature_c": plan.landing_c,
        "cost_k2": plan.outcome.rms_error_k.powi(2),
        "misses": misses.collect::<Vec<_>>(),
    });
    let mut lines = summary(&spots, &plan, &settings.target);
    if args.planner == Which::Partitions {
        let partitions =
            || plan.speeds.array_windows().map(|[[from_mm, _], [to_mm, speed]]| (from_mm, to_mm, speed));
        let entry = |(from, to, speed)| json!({ "from_mm": from, "to_mm": to, "speed_mm_s": speed });
        json["partitions"] = partitions().map(entry).collect();
        lines.extend(
            partitions().map(|(from, to, speed)| format!("  {speed:.0} mm/s from {from:.0} to {to:.0} mm")),
        );
    }
    lines.push("  --json gives the arrival, speed and temperature for each row".into());
    Ok(Report::new(json, lines.join("\n")))
}

fn summary(spots: &[Spot], plan: &SpeedPlan, target: &Target) -> Vec<String> {
    let ([low_c, high_c], outcome) = (target.window_c, &plan.outcome);
    let verdict = if outcome.misses.is_empty() {
        format!("every position is between {low_c} and {high_c} °C")
    } else {
        format!("no plan keeps every position between {low_c} and {high_c} °C; this one misses least")
    };
    let [slowest, fastest] =
        [f64::min, f64::max].map(|pick| plan.speed_mm_s.iter().copied().reduce(pick).unwrap_or(0.0));
    let laying_s = plan.arrival_s.last().map_or(0.0, |end_s| end_s - plan.start_s);
    let mut lines = vec![
        format!("start in {:.1} s: {verdict}", plan.start_s),
        format!(
            "  surface {:.1} °C on average, {:.1} K RMS from {} °C",
            outcome.mean_c, outcome.rms_error_k, target.best_c
        ),
        format!("  laid in {laying_s:.1} s, at {slowest:.0} to {fastest:.0} mm/s"),
    ];
    lines.extend(outcome.misses.iter().take(MOST_LISTED).map(|miss| {
        let (side, distance_mm) =
            (if miss.too_hot { "hot" } else { "cold" }, spots[miss.position].distance_mm);
        format!("  too {side} at {distance_mm:.0} mm: {:.1} °C", miss.celsius)
    }));
    if outcome.misses.len() > MOST_LISTED {
        lines.push(format!("  and {} more", outcome.misses.len() - MOST_LISTED));
    }
    lines
}
