//! Divides the path into stretches that cool alike.
//!
//! One speed can take out a steady slope in the temperature that the bead finds. So a partition is a stretch
//! along which that temperature, at an even speed, is close to a straight line.

use super::Spot;
use crate::Target;

/// About so many places are tried as borders.
const BORDERS: usize = 200;
/// No partition is added once the lines fit to this share of the window, or within this factor of the best fit.
const CLOSE: f64 = 0.01;
const NEARLY_BEST: f64 = 1.1;

/// Running sums of 1, x, y, x², xy and y².
type Sums = [f64; 6];

/// The squared error about the best line through the spots between two running sums.
fn scatter_k2(from: &Sums, to: &Sums) -> f64 {
    let [count, x, y, xx, xy, yy]: Sums = std::array::from_fn(|term| to[term] - from[term]);
    let (spread, together) = (xx - x * x / count, xy - x * y / count);
    let explained = if spread > 1e-12 { together * together / spread } else { 0.0 };
    (yy - y * y / count - explained).max(0.0)
}

/// The distances of the path's ends and of the borders between them.
pub(super) fn find(spots: &[Spot], landing_c: &[f64], most: usize, target: &Target) -> Vec<f64> {
    let (first_mm, last_mm) = (spots[0].distance_mm, spots[spots.len() - 1].distance_mm);
    // Each border with the sums before its spot and after it: a border's spot lies on both lines.
    let (mut sums, mut borders) = (Sums::default(), Vec::<(f64, Sums, Sums)>::new());
    for (index, (spot, celsius)) in spots.iter().zip(landing_c).enumerate() {
        let (x, y) = ((spot.distance_mm - first_mm) / (last_mm - first_mm), celsius - target.best_c);
        let (before, terms) = (sums, [1.0, x, y, x * x, x * y, y * y]);
        sums = std::array::from_fn(|term| before[term] + terms[term]);
        let is_tried = index.is_multiple_of(spots.len().div_ceil(BORDERS)) || spot.distance_mm == last_mm;
        match borders.last_mut() {
            Some(last) if last.0 == spot.distance_mm => last.2 = sums,
            _ if is_tried => borders.push((spot.distance_mm, before, sums)),
            _ => {}
        }
    }
    // For each count of partitions and each border: the least scatter up to it, and the border before.
    let mut best = vec![borders.iter().map(|to| (scatter_k2(&borders[0].1, &to.2), 0)).collect::<Vec<_>>()];
    for count in 1..most.min(borders.len() - 1) {
        let reach = |to: usize| {
            let via =
                |from: usize| (best[count - 1][from].0 + scatter_k2(&borders[from].1, &borders[to].2), from);
            (count..to).map(via).min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or((f64::INFINITY, 0))
        };
        best.push((0..borders.len()).map(reach).collect());
    }
    let mut at = borders.len() - 1;
    let least_k2 = best.iter().map(|row| row[at].0).fold(f64::INFINITY, f64::min);
    let enough_k2 =
        (NEARLY_BEST.powi(2) * least_k2).max(spots.len() as f64 * (CLOSE * target.width_k()).powi(2));
    let count = best.iter().position(|row| row[at].0 <= enough_k2).unwrap_or(0);
    let mut found_mm = vec![last_mm];
    for row in best[..=count].iter().rev() {
        at = row[at].1;
        found_mm.insert(0, borders[at].0);
    }
    found_mm
}
