//! Whole plans: the reference case beside the paper's own tracker, then solid layers of growing area.
#![allow(clippy::unwrap_used)]

#[path = "../tests/common/mod.rs"]
#[allow(dead_code)]
mod common;

use std::time::Instant;

use layerloop_beam::{Mask, Settings, baselines};

fn peak_mb() -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    line.trim().trim_end_matches(" kB").parse::<f64>().unwrap() / 1e3
}

fn timed<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let began = Instant::now();
    (work(), began.elapsed().as_secs_f64())
}

fn main() {
    let (settings, mask) = (Settings::PAPER, common::shapes().swap_remove(0).1);
    let (plan, ours_s) = timed(|| common::plan(&settings, &mask).unwrap());
    let (others, peer_s) = timed(|| baselines(&settings, &mask, &plan));
    println!(
        "Plan the reference beam layer | {ours_s:.2} s, {:.1} K²·s | The three baselines | {peer_s:.2} s, at best {:.0} K²·s",
        plan.check.variance_k2_s,
        others.iter().map(|other| other.check.variance_k2_s).fold(f64::INFINITY, f64::min)
    );
    for side_mm in [25, 50, 100] {
        let side = 5 * side_mm;
        let mask =
            Mask::from_fn(side + 10, side + 10, |x, y| [x, y].iter().all(|at| (5..side + 5).contains(at)));
        let (plan, took_s) = timed(|| common::plan(&settings, &mask).unwrap());
        println!(
            "Plan a solid beam layer, {side_mm} mm square | {took_s:.0} s, {:.0} MB | | {} regions, of which {} reused",
            peak_mb(),
            plan.regions,
            plan.reused
        );
    }
}
