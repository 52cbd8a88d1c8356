//! The layer time: the weighted objective under chance constraints, or the least bad time.

use crate::Target;

const SCAN_POINTS: usize = 24;
/// The scan is geometric, and its first step is this share of the range.
const FIRST_STEP: f64 = 1e-4;
/// Each narrows the bracket to 0.618 of its width.
const GOLDEN_STEPS: usize = 24;

/// One position when the next bead lands on it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Landing {
    pub position: usize,
    pub celsius: f64,
    /// From the forecast to its one-sided bound. None for a position too little known to constrain the time.
    pub margin_k: Option<f64>,
}

impl Landing {
    /// How far the bounds reach below and above the window.
    fn violations_k(&self, [low_c, high_c]: [f64; 2]) -> [f64; 2] {
        self.margin_k.map_or([0.0; 2], |margin_k| {
            [(low_c - self.celsius + margin_k).max(0.0), (self.celsius + margin_k - high_c).max(0.0)]
        })
    }
}

/// A position that is not inside the window with the confidence asked for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Miss {
    pub position: usize,
    /// The forecast itself, which may be inside the window while its bound is not.
    pub celsius: f64,
    pub too_hot: bool,
}

/// The surface as the next layer finds it.
#[derive(Clone, Debug, PartialEq)]
pub struct Outcome {
    pub mean_c: f64,
    /// From the best temperature.
    pub rms_error_k: f64,
    /// The worst first.
    pub misses: Vec<Miss>,
}

pub(crate) fn outcome(landings: impl Iterator<Item = Landing>, target: &Target) -> Outcome {
    let (mut count, mut sum_c, mut squares) = (0.0, 0.0, 0.0);
    let mut misses = Vec::new();
    for landing in landings {
        count += 1.0;
        sum_c += landing.celsius;
        squares += (landing.celsius - target.best_c).powi(2);
        let [cold_k, hot_k] = landing.violations_k(target.window_c);
        if cold_k + hot_k > 0.0 {
            let miss = Miss { position: landing.position, celsius: landing.celsius, too_hot: hot_k > cold_k };
            misses.push((cold_k.max(hot_k), miss));
        }
    }
    misses.sort_by(|a, b| b.0.total_cmp(&a.0));
    Outcome {
        mean_c: sum_c / count,
        rms_error_k: (squares / count).sqrt(),
        misses: misses.into_iter().map(|(_, miss)| miss).collect(),
    }
}

/// Compared in order: any gain in the violation outweighs the objective.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
struct Cost {
    violation_k2: f64,
    objective: f64,
}

fn cost(landings: impl Iterator<Item = Landing>, time_s: f64, target: &Target) -> Cost {
    let (mut count, mut squares, mut violation_k2) = (0.0, 0.0, 0.0);
    for landing in landings {
        let [cold_k, hot_k] = landing.violations_k(target.window_c);
        count += 1.0;
        squares += (landing.celsius - target.best_c).powi(2);
        violation_k2 += cold_k * cold_k + hot_k * hot_k;
    }
    Cost { violation_k2, objective: squares / count + target.time_weight * time_s }
}

/// The best time from `earliest_s` to the target's longest. The problem need not be convex, so a scan
/// finds the right valley and a golden-section search its floor. Violation falls towards the feasible
/// times from both sides, so they are found even if they lie between two points of the scan.
pub(crate) fn best_time_s<L: Iterator<Item = Landing>>(
    landings: impl Fn(f64) -> L,
    earliest_s: f64,
    target: &Target,
) -> f64 {
    let range_s = target.max_layer_time_s - earliest_s;
    if range_s <= 0.0 {
        return earliest_s;
    }
    let scan_s = |point: usize| match point {
        0 => earliest_s,
        _ => earliest_s + range_s * FIRST_STEP.powf(1.0 - (point - 1) as f64 / (SCAN_POINTS - 1) as f64),
    };
    let judge = |time_s: f64| (cost(landings(time_s), time_s, target), time_s);
    let better = |a: (Cost, f64), b: (Cost, f64)| if b.0 < a.0 { b } else { a };

    let (mut best, mut best_point) = (judge(earliest_s), 0);
    for point in 1..=SCAN_POINTS {
        let tried = judge(scan_s(point));
        if tried.0 < best.0 {
            (best, best_point) = (tried, point);
        }
    }
    let mut from_s = scan_s(best_point.saturating_sub(1));
    let mut to_s = scan_s((best_point + 1).min(SCAN_POINTS));
    let golden = (5f64.sqrt() - 1.0) / 2.0;
    let mut early = judge(to_s - golden * (to_s - from_s));
    let mut late = judge(from_s + golden * (to_s - from_s));
    for _ in 0..GOLDEN_STEPS {
        if late.0 < early.0 {
            (from_s, early) = (early.1, late);
            late = judge(from_s + golden * (to_s - from_s));
        } else {
            (to_s, late) = (late.1, early);
            early = judge(to_s - golden * (to_s - from_s));
        }
    }
    better(best, better(early, late)).1
}
