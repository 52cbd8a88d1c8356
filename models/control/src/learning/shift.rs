//! Learning along a path rather than in time, for a machine whose firmware keeps the timing to itself.

use std::ops::Range;

use super::contour::{length, towards};
use crate::Banded;

/// A place, and when the head was there or was meant to be.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Waypoint {
    pub at_s: f64,
    pub mm: [f64; 2],
}

/// From each point of `path` to where the head passed it. None where the trace has ended, or has a hole of over `gap_s`.
///
/// The head passes the points in order, each within `slack_s` of its time. Of all such pairings the closest is
/// taken, so that a neighbouring bead is not mistaken for this one.
pub fn misses_mm(path: &[Waypoint], trace: &[Waypoint], slack_s: f64, gap_s: f64) -> Vec<Option<[f64; 2]>> {
    if trace.len() < 2 {
        return vec![None; path.len()];
    }
    let line_at = |at_s: f64| trace.partition_point(|it| it.at_s <= at_s).clamp(1, trace.len() - 1) - 1;
    let way = |line: usize, point: &Waypoint| towards([trace[line].mm, trace[line + 1].mm], point.mm);
    // For each point, the lines that it may lie on, and the least cost of all points so far with it on each.
    let mut costs: Vec<(Range<usize>, Vec<f64>)> = Vec::new();
    for point in path {
        let before = costs.last();
        let first = line_at(point.at_s - slack_s).max(before.map_or(0, |before| before.0.start));
        let lines = first..line_at(point.at_s + slack_s).max(first) + 1;
        let mut earlier = before.into_iter().flat_map(|(lines, costs)| lines.clone().zip(costs)).peekable();
        let mut least = if before.is_some() { f64::INFINITY } else { 0.0 };
        let cost = |line: usize| {
            while let Some((_, cost)) = earlier.next_if(|(earlier, _)| *earlier <= line) {
                least = least.min(*cost);
            }
            least + length(way(line, point))
        };
        let row = lines.clone().map(cost).collect();
        costs.push((lines, row));
    }

    let (mut latest, mut misses) = (usize::MAX, Vec::new());
    for (point, (lines, costs)) in path.iter().zip(costs).rev() {
        let allowed = lines.clone().zip(costs).filter(|(line, _)| *line <= latest);
        latest = allowed.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(lines.start, |best| best.0);
        // Beside a hole, the nearest line is only the last one that was seen.
        let around = trace.get(latest.wrapping_sub(1)..latest + 3);
        let is_seen =
            around.is_some_and(|around| around.windows(2).all(|it| it[1].at_s - it[0].at_s <= gap_s));
        misses.push(is_seen.then(|| way(latest, point)));
    }
    misses.reverse();
    misses
}

/// Adds `weight` times the sum of the squared second differences to a cost's matrix.
pub(super) fn add_bending(matrix: &mut Banded, rows: usize, weight: f64) {
    const STENCIL: [f64; 3] = [1.0, -2.0, 1.0];
    for first in 0..rows.saturating_sub(2) {
        for (row, column) in (0..3).flat_map(|row| (0..=row).map(move |column| (row, column))) {
            matrix.add(first + row, first + column, weight * STENCIL[row] * STENCIL[column]);
        }
    }
}

/// A zero-phase low-pass filter, which halves a wave of 2π × `rows` and leaves a straight line as it is.
pub fn smooth(values: &[f64], rows: f64) -> Vec<f64> {
    let mut matrix = Banded::from_fn(values.len(), 2, |row, column| f64::from(row == column));
    add_bending(&mut matrix, values.len(), rows.powi(4));
    matrix.cholesky().map_or_else(|| values.to_vec(), |factor| factor.solve(values.to_vec()))
}
