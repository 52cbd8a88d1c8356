//! From a scan's raw readings to one height for each place, or none.

use layerloop_stats::SD_PER_MAD;

use super::Course;

/// A reading is compared with so many on either side.
const NEIGHBOURS: usize = 4;
/// A spike is this many standard deviations out, and at least this share of a layer.
const SPIKE_DEVIATIONS: f64 = 4.0;
const LEAST_SPIKE_LAYERS: f64 = 0.08;
/// Fewer than this along a whole layer leave gaps, however evenly they are spread.
const FEWEST_READINGS: f64 = 10.0;

pub(super) struct Profile {
    pub heights_mm: Vec<Option<f64>>,
    pub spikes: usize,
}

/// Zero if there are none, as for `median`.
pub(super) fn mean(values: impl Iterator<Item = f64>) -> f64 {
    layerloop_stats::mean(values).unwrap_or(0.0)
}

pub(super) fn median(values: impl Iterator<Item = f64>) -> f64 {
    layerloop_stats::median(values).unwrap_or(0.0)
}

impl Profile {
    /// `readings` are finite pairs of distance and height. A gap up to `bridge_mm` long is filled from its sides.
    pub fn new(course: &Course, mut readings: Vec<[f64; 2]>, bridge_mm: f64) -> Self {
        let (count, spacing_mm) = (course.joined.len(), course.spacing_mm);
        readings.retain(|reading| (0.0..=count as f64 * spacing_mm).contains(&reading[0]));
        readings.sort_by(|a, b| a[0].total_cmp(&b[0]));
        let place = |reading: &[f64; 2]| ((reading[0] / spacing_mm) as usize).min(count.saturating_sub(1));

        // A dense scan becomes one reading for each place, so that a spike's width is judged in millimetres.
        let points: Vec<[f64; 2]> = readings
            .chunk_by(|a, b| place(a) == place(b))
            .map(|same| [0, 1].map(|part| middle(same.iter().map(|reading| reading[part]))))
            .collect();
        let pitch_mm = median(points.windows(2).map(|pair| pair[1][0] - pair[0][0]));
        let pitch_mm = pitch_mm.min(count as f64 * spacing_mm / FEWEST_READINGS);
        let bridge_mm = bridge_mm.max(2.5 * pitch_mm);
        let kept = without_spikes(&points, course.layer_mm, bridge_mm);

        let height = |(at, mm): (usize, f64)| {
            let next = kept.partition_point(|point| point[0] < mm);
            let is_same_bead = |point: &&[f64; 2]| {
                let (own, is_near) = (place(point), (point[0] - mm).abs() <= bridge_mm);
                is_near && (own.min(at) + 1..=own.max(at)).all(|between| course.joined[between])
            };
            match [kept[..next].last(), kept.get(next)].map(|point| point.filter(is_same_bead)) {
                [Some(a), Some(b)] if b[0] - a[0] <= bridge_mm => {
                    Some(a[1] + (b[1] - a[1]) * (mm - a[0]) / (b[0] - a[0]))
                }
                sides => {
                    let mut sides = sides.into_iter().flatten();
                    sides
                        .find(|point| (point[0] - mm).abs() <= pitch_mm.max(spacing_mm))
                        .map(|point| point[1])
                }
            }
        };
        let heights_mm = course.distances_mm().enumerate().map(height).collect();
        Self { heights_mm, spikes: points.len() - kept.len() }
    }
}

/// The median, halfway between the two middle values of an even number.
fn middle(values: impl Iterator<Item = f64> + Clone) -> f64 {
    0.5 * (median(values.clone()) - median(values.map(|value| -value)))
}

/// Each point is compared with a line through its neighbours that a minority of them cannot bend, so a slope at a
/// bead's end is no spike. A point with too few neighbours cannot be checked, and goes too.
fn without_spikes(points: &[[f64; 2]], layer_mm: f64, reach_mm: f64) -> Vec<[f64; 2]> {
    let off_mm = |at: usize| {
        let first = at.saturating_sub(NEIGHBOURS).min(points.len().saturating_sub(2 * NEIGHBOURS + 1));
        let near = points[first..].iter().take(2 * NEIGHBOURS + 1);
        let near: Vec<_> = near.filter(|point| (point[0] - points[at][0]).abs() <= 2.0 * reach_mm).collect();
        let slope_from = |a: &&[f64; 2]| {
            middle(near.iter().filter(|b| b[0] != a[0]).map(|b| (b[1] - a[1]) / (b[0] - a[0])))
        };
        let slope = median(near.iter().map(slope_from));
        let expected_mm = median(near.iter().map(|point| point[1] + slope * (points[at][0] - point[0])));
        if near.len() < 3 { f64::INFINITY } else { (points[at][1] - expected_mm).abs() }
    };
    let offs_mm: Vec<f64> = (0..points.len()).map(off_mm).collect();
    let deviation_mm = SD_PER_MAD * median(offs_mm.iter().copied().filter(|mm| mm.is_finite()));
    let most_mm = (SPIKE_DEVIATIONS * deviation_mm).max(LEAST_SPIKE_LAYERS * layer_mm);
    let is_kept = |at: &usize| offs_mm[*at] <= most_mm || off_the_curve_mm(points, *at) <= most_mm;
    (0..points.len()).filter(is_kept).map(|at| points[at]).collect()
}

/// From the cubic through two neighbours on each side. The top of a real lump is off any line, and on this.
fn off_the_curve_mm(points: &[[f64; 2]], at: usize) -> f64 {
    let Some(&[a, b, [own_mm, height_mm], c, d]) = points.get(at.wrapping_sub(2)..at + 3) else {
        return f64::INFINITY;
    };
    let around = [a, b, c, d];
    let part_mm = |one: &[f64; 2]| {
        let others = around.iter().filter(|other| other[0] != one[0]);
        one[1] * others.map(|other| (own_mm - other[0]) / (one[0] - other[0])).product::<f64>()
    };
    (height_mm - around.iter().map(part_mm).sum::<f64>()).abs()
}
