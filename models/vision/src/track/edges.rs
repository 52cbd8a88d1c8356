//! Edges to a fraction of a pixel, from the picture before CLAHE, whose uneven gain would move them.

use std::ops::Range;

use super::band::Band;
use super::grid::{Sums, span};
use super::zone::Zone;

const SLICE_ROWS: usize = 8;
const LEVEL_PX: f32 = 12.0;

pub struct Slice {
    pub row: f32,
    pub edges: [f32; 2],
}

/// How far to each side of an edge its blur and its wander may reach.
pub fn blur_px(band: &Band) -> f32 {
    (0.3 * band.width()).min(3.0 + 0.07 * band.width())
}

/// The powder's level and the track's, next to one edge. Side 0 is the left.
fn levels(sums: &Sums, runs: &[Range<usize>], band: &Band, side: usize) -> [f32; 2] {
    let (edge, inward, blur) = (band.edges[side], [1.0, -1.0][side], blur_px(band));
    let mean = |near: f32, far: f32| {
        let [a, b] = [near, far].map(|depth| edge + inward * depth);
        sums.mean_of(runs, &span(a.min(b), a.max(b)))
    };
    [mean(-blur, -blur - LEVEL_PX), mean(blur, (blur + LEVEL_PX).min(band.width() - blur))]
}

/// Where a sharp step would give the same sum as the window around `near`. Even blur does not move it.
fn edge(sums: &Sums, runs: &[Range<usize>], near: f32, blur: f32, levels: [f32; 2], side: usize) -> f32 {
    let (window, [powder, track]) = (span(near - blur, near + blur), levels);
    let share = |column: usize| (sums.mean_of(runs, &(column..column + 1)) - powder) / (track - powder);
    let filled = window.clone().map(share).sum::<f32>().clamp(0.0, window.len() as f32);
    [window.end as f32 - filled, window.start as f32 + filled][side]
}

/// The mean edges over these rows. None if they do not show the track.
pub fn refine(sums: &Sums, runs: &[Range<usize>], mut band: Band) -> Option<Band> {
    for _ in 0..3 {
        let levels = [0, 1].map(|side| levels(sums, runs, &band, side));
        let steps = levels.map(|[powder, track]| track - powder);
        let edges = [0, 1].map(|side| edge(sums, runs, band.edges[side], blur_px(&band), levels[side], side));
        let sound = steps.iter().all(|step| step * band.contrast > 0.0) && edges[1] - edges[0] > 2.0;
        band = sound.then_some(Band { edges, contrast: (steps[0] + steps[1]) / 2.0, ..band })?;
    }
    Some(band)
}

/// The edges along the track, each sought where the zone's outline puts it.
pub fn slices(sums: &Sums, runs: &[Range<usize>], band: &Band, zone: &Zone) -> Vec<Slice> {
    let (blur, half) = (blur_px(band), band.width() / 2.0);
    let slice = |start: usize| {
        let (row, rows) = (start + SLICE_ROWS / 2, start..start + SLICE_ROWS);
        // The contrast fades as the track cools, so the levels are taken nearby.
        let around = row.saturating_sub(2 * SLICE_ROWS)..row + 2 * SLICE_ROWS;
        let around: Vec<_> =
            runs.iter().map(|run| run.start.max(around.start)..run.end.min(around.end)).collect();
        let outline = zone.extent(row)?;
        let edges = [0, 1].map(|side| {
            let near = outline[side].clamp(band.edges[side] - half / 2.0, band.edges[side] + half / 2.0);
            edge(sums, std::slice::from_ref(&rows), near, blur, levels(sums, &around, band, side), side)
        });
        (edges[1] > edges[0]).then_some(Slice { row: row as f32, edges })
    };
    let starts =
        |run: &Range<usize>| (run.start..(run.end + 1).saturating_sub(SLICE_ROWS)).step_by(SLICE_ROWS);
    runs.iter().flat_map(starts).filter_map(slice).collect()
}

/// The perimeter ratio and the width's variance. NaN if too little of the track shows.
pub fn signatures(slices: &[Slice]) -> [f32; 2] {
    let (mut perimeter, mut length) = (0.0, 0.0);
    for (a, b) in slices.iter().zip(slices.iter().skip(1)) {
        let step = b.row - a.row;
        perimeter += step.hypot(b.edges[0] - a.edges[0]) + step.hypot(b.edges[1] - a.edges[1]);
        length += step;
    }
    let (widths, count) = (slices.iter().map(|slice| slice.edges[1] - slice.edges[0]), slices.len() as f32);
    let mean = widths.clone().sum::<f32>() / count;
    [perimeter / length, widths.map(|width| (width - mean).powi(2)).sum::<f32>() / (count - 1.0).max(0.0)]
}
