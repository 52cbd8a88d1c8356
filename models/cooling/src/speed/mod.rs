//! When to start a layer and how fast to lay each stretch, so that the bead finds the surface at its best.
//!
//! The method is set out in `docs/layer-speed.md`.

mod course;
mod limits;
mod newton;
mod partitions;
mod problem;
mod search;

pub use course::{Course, Knot, Spot};

use crate::Target;
use crate::planner::{self, Landing, Outcome};

/// A stretch between two spots gets a knot for each such share of the longest ramp, up to so many.
const RAMP_SHARE: f64 = 0.25;
const MOST_PARTS: f64 = 8.0;
/// Spots nearer together than this share of the path have one knot.
const SAME_PLACE: f64 = 1e-6;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Planner {
    /// The start time alone, at this speed.
    Start { speed_mm_s: f64 },
    /// One speed for each stretch that cools alike, which changes at once. There are no more than `most`.
    Partitions { most: usize },
    /// A speed that changes no faster than this.
    Ramps { acceleration_mm_s2: f64 },
}

#[derive(Clone, Debug, PartialEq)]
pub struct SpeedPlan {
    /// When the head is at the first knot.
    pub start_s: f64,
    /// The distance and the speed of each knot. Without an acceleration, it is the speed up to that knot.
    pub speeds: Vec<[f64; 2]>,
    /// For each spot.
    pub arrival_s: Vec<f64>,
    pub speed_mm_s: Vec<f64>,
    pub landing_c: Vec<f64>,
    /// No plan meets the window if this has misses, and this one misses least.
    pub outcome: Outcome,
}

/// Plans for spots in order of distance, whose curves count from now. The head may enter and leave at any
/// speed within `speed_mm_s`. None without a spot.
pub fn plan_speed(
    spots: &[Spot],
    planner: Planner,
    speed_mm_s: [f64; 2],
    target: &Target,
) -> Option<SpeedPlan> {
    let ends_mm = [spots.first()?.distance_mm, spots.last()?.distance_mm];
    let course = |distances_mm: &[f64], [slowest_mm_s, fastest_mm_s]: [f64; 2], acceleration_mm_s2| {
        let usual_mm_s = 0.5 * (slowest_mm_s + fastest_mm_s);
        let knot = |&distance_mm: &f64| Knot { distance_mm, fastest_mm_s, usual_mm_s };
        let knots = distances_mm.iter().map(knot).collect();
        Course { knots, slowest_mm_s, acceleration_mm_s2, speed_weight: 0.0 }
    };
    let plan = |course: Course| course.plan(spots, 0.0, target);
    match planner {
        Planner::Start { speed_mm_s } => plan(course(&ends_mm, [speed_mm_s; 2], None)),
        Planner::Partitions { most } => {
            let even = plan(course(&ends_mm, speed_mm_s, None))?;
            plan(course(&partitions::find(spots, &even.landing_c, most, target), speed_mm_s, None))
        }
        Planner::Ramps { acceleration_mm_s2 } => {
            let ramp_mm = (speed_mm_s[1].powi(2) - speed_mm_s[0].powi(2)) / (2.0 * acceleration_mm_s2);
            let knots_mm = knots_mm(spots, ends_mm, RAMP_SHARE * ramp_mm);
            plan(course(&knots_mm, speed_mm_s, Some(acceleration_mm_s2)))
        }
    }
}

/// One at each spot, and more where the spots are further apart than `widest_mm`.
fn knots_mm(spots: &[Spot], [first_mm, last_mm]: [f64; 2], widest_mm: f64) -> Vec<f64> {
    let (mut knots_mm, mut from_mm) = (vec![first_mm], first_mm);
    for spot in spots {
        let gap_mm = spot.distance_mm - from_mm;
        if gap_mm > SAME_PLACE * (last_mm - first_mm) {
            let parts = (gap_mm / widest_mm).ceil().clamp(1.0, MOST_PARTS) as u32;
            knots_mm.extend((1..=parts).map(|part| from_mm + gap_mm * f64::from(part) / f64::from(parts)));
            from_mm = spot.distance_mm;
        }
    }
    knots_mm
}

impl Course {
    /// The best plan that starts from `earliest_s` to the target's longest layer time. Every limit on the
    /// motion is kept, whatever becomes of the window. None without a spot or a knot.
    pub fn plan(&self, spots: &[Spot], earliest_s: f64, target: &Target) -> Option<SpeedPlan> {
        spots.first().and(self.knots.first())?;
        let places: Vec<_> = spots.iter().map(|spot| self.place(spot.distance_mm)).collect();
        let landings = |start_s: f64, after_s: &[f64]| {
            let land = |(position, (spot, after_s)): (usize, (&Spot, &f64))| Landing {
                position,
                celsius: spot.curve.celsius(start_s + after_s),
                margin_k: spot.margin_k,
            };
            spots.iter().zip(after_s).enumerate().map(land).collect::<Vec<_>>().into_iter()
        };
        let mut squares = self.inner_squares();
        let after_s = self.times_s(&places, &squares);
        // The cost may have several valleys along the start time, so a scan finds the one to descend.
        let mut start_s = planner::best_time_s(|start_s| landings(start_s, &after_s), earliest_s, target);
        if self.has_choice() {
            let problem = problem::Problem { course: self, spots, places: &places, target };
            (start_s, squares) = problem.solve(start_s, squares, earliest_s);
        }
        let after_s = self.times_s(&places, &squares);
        Some(SpeedPlan {
            start_s,
            speeds: self.knots.iter().zip(&squares).map(|(knot, it)| [knot.distance_mm, it.sqrt()]).collect(),
            arrival_s: after_s.iter().map(|after_s| start_s + after_s).collect(),
            speed_mm_s: places.iter().map(|place| self.speed_mm_s(*place, &squares)).collect(),
            landing_c: landings(start_s, &after_s).map(|landing| landing.celsius).collect(),
            outcome: planner::outcome(landings(start_s, &after_s), target),
        })
    }
}
