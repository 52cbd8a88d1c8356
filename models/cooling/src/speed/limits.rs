//! The limits as barriers: hard ones on the motion, and yielding ones on the temperature.

use super::Course;
use super::newton::Unknowns;

/// `normal · unknowns ≤ bound` on one stretch.
pub(super) struct Limit {
    pub stretch: usize,
    pub normal: Unknowns,
    pub bound: f64,
}

/// The limits on the start, the speeds and the acceleration.
pub(super) fn of_motion(course: &Course, start_s: [f64; 2]) -> Vec<Limit> {
    let mut limits = Vec::new();
    let mut between = |stretch: usize, normal: Unknowns, [least, most]: [f64; 2]| {
        limits.push(Limit { stretch, normal: -normal, bound: -least });
        limits.push(Limit { stretch, normal, bound: most });
    };
    between(0, Unknowns::x(), start_s);
    between(0, Unknowns::y(), course.square_limits(0));
    for stretch in 0..course.stretches() {
        between(stretch, Unknowns::z(), course.square_limits(stretch + 1));
        if let Some(most) = course.most_change(stretch) {
            between(stretch, Unknowns::z() - Unknowns::y(), [-most, most]);
        }
    }
    limits
}

/// One side of the window, which gives way at a cost of `weight` times the square of how far.
#[derive(Clone, Copy)]
pub(super) struct Edge {
    /// From the temperature to where the edge now is.
    pub slack_k: f64,
    given_k: f64,
}

impl Edge {
    /// For a temperature `beyond_k` outside the window: where `weight given² − barrier ln(slack)` is least.
    pub fn new(beyond_k: f64, weight: f64, barrier: f64) -> Self {
        let product = 0.5 * barrier / weight;
        // The smaller of the two comes from their product, since a difference would lose it in rounding.
        let larger_k = 0.5 * (beyond_k.abs() + (beyond_k * beyond_k + 4.0 * product).sqrt());
        match beyond_k > 0.0 {
            true => Self { slack_k: product / larger_k, given_k: larger_k },
            false => Self { slack_k: larger_k, given_k: product / larger_k },
        }
    }

    pub fn cost(&self, weight: f64, barrier: f64) -> f64 {
        weight * self.given_k * self.given_k - barrier * self.slack_k.ln()
    }
}
