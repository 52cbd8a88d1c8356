//! What a plan costs, and how the window is put before all else.

use super::course::{Course, Place, Spot};
use super::limits;
use super::search::Search;
use crate::Target;

/// One spot's miss weighs so many times as much as the same error from the best temperature at all of them. The
/// second weight is for a plan that misses, and may yet meet the window.
const MISS_WEIGHTS: [f64; 2] = [1e2, 1e5];
/// The window is narrowed by this share, for what its edges give way.
const INSET: f64 = 2e-4;

pub(super) struct Problem<'a> {
    pub course: &'a Course,
    pub spots: &'a [Spot],
    pub places: &'a [Place],
    pub target: &'a Target,
}

/// A plan, and what follows from it.
pub(super) struct Point {
    pub start_s: f64,
    pub squares: Vec<f64>,
    pub landing_c: Vec<f64>,
    /// From each limit on the motion.
    pub slacks: Vec<f64>,
}

impl Problem<'_> {
    /// From a start, and squares that are inside every limit.
    pub fn solve(&self, start_s: f64, squares: Vec<f64>, earliest_s: f64) -> (f64, Vec<f64>) {
        let latest_s = self.target.max_layer_time_s.max(earliest_s);
        let range_s = (latest_s - earliest_s).max(1e-6 * (1.0 + earliest_s.abs()));
        let limits = limits::of_motion(self.course, [earliest_s, earliest_s + range_s]);
        // Near enough to a bound to stay in the valley that was found.
        let laying_s = self.course.times_s(self.places, &squares).into_iter().fold(1e-6, f64::max);
        let room_s = (1e-3 * range_s).min(0.1 * laying_s);
        let start_s = start_s.max(earliest_s + room_s).min(earliest_s + range_s - room_s);
        let descend =
            |weight: f64| Search::run(self, &limits, weight * self.spots.len() as f64, (start_s, &squares));
        let mut point = descend(MISS_WEIGHTS[0]);
        // A plan inside the window costs no more than this, so a miss that costs more cannot be avoided.
        let inside_k2 = self.target.width_k().powi(2)
            + self.target.time_weight * range_s
            + 4.0 * self.course.speed_weight;
        let misses_k2 = self.misses_k2(&point);
        if misses_k2 > (INSET * self.target.width_k()).powi(2) && MISS_WEIGHTS[0] * misses_k2 < inside_k2 {
            point =
                Some(descend(MISS_WEIGHTS[1])).filter(|it| self.misses_k2(it) < misses_k2).unwrap_or(point);
        }
        (point.start_s.min(latest_s), point.squares)
    }

    /// For each edge of each spot's window: the spot, the way out, and how far out it is.
    pub fn beyond_k(&self, point: &Point) -> impl Iterator<Item = (usize, f64, f64)> {
        let ([low_c, high_c], inset_k) = (self.target.window_c, INSET * self.target.width_k());
        let bound = self.spots.iter().zip(&point.landing_c).enumerate();
        bound.filter_map(|(index, (spot, celsius))| Some((index, spot.margin_k?, celsius))).flat_map(
            move |(index, margin_k, celsius)| {
                let margin_k = margin_k + inset_k;
                [(index, -1.0, low_c + margin_k - celsius), (index, 1.0, celsius + margin_k - high_c)]
            },
        )
    }

    pub fn misses_k2(&self, point: &Point) -> f64 {
        self.beyond_k(point).map(|(_, _, beyond_k)| beyond_k.max(0.0).powi(2)).sum()
    }

    pub fn errors_k2(&self, point: &Point) -> f64 {
        point.landing_c.iter().map(|celsius| (celsius - self.target.best_c).powi(2)).sum()
    }

    /// The weight on one knot's change of speed, and on the start, in a sum over the spots.
    pub fn weights(&self) -> (f64, f64) {
        let spots = self.spots.len() as f64;
        (self.course.speed_weight * spots / self.course.knots.len() as f64, self.target.time_weight * spots)
    }
}
