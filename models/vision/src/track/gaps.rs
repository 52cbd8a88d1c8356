//! Discontinuities: stretches where the whole width looks like powder, with track before and after.

use std::ops::Range;

use super::band::Band;
use super::grid::{Sums, span, spread};
use super::zone::Zone;

const LENGTHS_PX: [usize; 9] = [3, 5, 8, 12, 17, 24, 32, 44, 60];
/// The track on each side is judged over this many rows, past the blur of the gap's end.
const SIDE_ROWS: usize = 22;
const BLUR_ROWS: usize = 2;
/// How far to each side of an edge its step is taken.
const RIM_PX: f32 = 9.0;
const LANE_PX: usize = 20;
/// In standard deviations: the dip that is enough alone, and where the zone is parted too.
const DIP_SIGMAS: f32 = 4.8;
const PARTED_SIGMAS: f32 = 4.0;
const SIDE_SIGMAS: f32 = 2.5;

/// In rows of the strip. They may overlap.
pub fn find(sums: &Sums, band: &Band, zone: &Zone) -> Vec<Range<usize>> {
    let ([left, right], inset) = (band.edges, (0.1 * band.width()).max(1.0));
    let (core, middle) = (span(left + inset, right - inset), (left + right) / 2.0);
    let halves = [span(left + inset, middle), span(middle, right - inset)];
    let flanks = [
        span(left - 2.0 * inset - 20.0, left - 2.0 * inset),
        span(right + 2.0 * inset, right + 2.0 * inset + 20.0),
    ];
    let rim = RIM_PX.min(middle - left);
    let rims = [
        [span(left + 1.0, left + rim), span(left - RIM_PX, left - 1.0)],
        [span(right - rim, right - 1.0), span(right + 1.0, right + RIM_PX)],
    ];
    let powder = |rows: &Range<usize>| {
        let around = rows.start.saturating_sub(12)..rows.end + 12;
        flanks.iter().map(|flank| sums.mean(&around, flank)).sum::<f32>() / 2.0
    };
    let level = |rows: &Range<usize>, columns: &Range<usize>| {
        (sums.mean(rows, columns) - powder(rows)) / band.contrast
    };
    let known = |rows: &Range<usize>| sums.total(rows, &core)[1];
    let mut gaps = Vec::new();
    for length in LENGTHS_PX {
        let noise =
            cell_noise(sums, band, length.min(12), core.len().clamp(1, LANE_PX)) / band.contrast.abs();
        let is_gap = |gap: &Range<usize>| {
            let floor = level(gap, &core);
            // Dust can hide a part of the track, and that is no gap.
            if floor > 0.7 || known(gap) < 0.6 * (length * core.len()) as f32 {
                return false;
            }
            let (before, after) = (gap.start - BLUR_ROWS, gap.end + BLUR_ROWS);
            let sides = [before.saturating_sub(SIDE_ROWS)..before, after..after + SIDE_ROWS];
            let ([a, b], [in_a, in_b]) =
                (sides.each_ref().map(|rows| level(rows, &core)), sides.each_ref().map(known));
            let sigmas =
                |level: f32, cells: f32| (level - floor) / noise / (1.0 / cells + 1.0 / known(gap)).sqrt();
            let beside = (a * in_a + b * in_b) / (in_a + in_b);
            let parted = gap.clone().any(|row| zone.extent(row).is_none());
            // Past the track's end, light that the fit missed has a level but no edges.
            let step = |[inner, outer]: &[Range<usize>; 2]| {
                sums.mean(&sides[1], inner) - sums.mean(&sides[1], outer)
            };
            let edges = rims.iter().map(step).sum::<f32>() / 2.0 / band.contrast;
            a.min(b) > 0.3 * beside.max(1.0)
                && edges > 0.25 * beside.max(1.0)
                && b * in_b.sqrt() / noise > SIDE_SIGMAS
                && floor < (0.45 * beside).min(0.6 * a.min(b))
                && halves.iter().all(|half| level(gap, half) < 0.65 * beside)
                && [(a, in_a), (b, in_b)].iter().all(|(level, cells)| sigmas(*level, *cells) > SIDE_SIGMAS)
                && sigmas(beside, in_a + in_b) > if parted { PARTED_SIGMAS } else { DIP_SIGMAS }
        };
        let starts = BLUR_ROWS + 2..sums.rows.saturating_sub(length + BLUR_ROWS + 2);
        gaps.extend(starts.map(|start| start..start + length).filter(is_gap));
    }
    gaps
}

/// The noise that independent cells would need, to vary as patches of this size do along the powder.
fn cell_noise(sums: &Sums, band: &Band, rows: usize, columns: usize) -> f32 {
    let track = span(band.edges[0] - 4.0, band.edges[1] + 4.0);
    let lanes = (0..sums.columns.saturating_sub(columns)).step_by(columns.div_ceil(2));
    let lanes = lanes.filter(|start| start + columns <= track.start || *start >= track.end);
    let changes = lanes.flat_map(|start| {
        let patch = move |row: usize| sums.mean(&(row..row + rows), &(start..start + columns));
        (0..sums.rows.saturating_sub(2 * rows + 6))
            .step_by(4)
            .map(move |row| patch(row) - patch(row + rows + 6))
    });
    spread(changes) * ((rows * columns) as f32 / 2.0).sqrt()
}
