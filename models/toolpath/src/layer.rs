//! One layer: where its beads lie, and when the head is there.

use std::sync::Arc;

use crate::Along;
use crate::arc::between;
use crate::passes::first_passes;
use crate::segment::Segment;

/// However many are asked for, so that a careless limit cannot exhaust the memory.
const MOST_POSITIONS: usize = 1_000_000;

/// Times are in seconds from the layer's first step, and places in machine coordinates.
#[derive(Debug, Clone)]
pub struct Layer {
    /// Counted from 1.
    pub number: u32,
    /// The height of its highest bead.
    pub z_mm: f64,
    /// The line of its first step.
    pub first_line: u64,
    /// The sum of its steps' durations.
    pub duration_s: f64,
    /// The first bead's start and the last bead's end.
    pub beads_s: [f64; 2],
    /// G4 time before the first bead.
    pub lead_dwell_s: f64,
    /// G4 time after the last bead.
    pub trail_dwell_s: f64,
    /// It follows the layer before with no break in the bead, as in a spiral vase: there is no place to stop.
    pub continuous: bool,
    /// The slowest and the fastest speed commanded for a bead, with M220 and before any limit.
    pub bead_speed_mm_s: [f64; 2],
    pub bead_length_mm: f64,
    /// The speeds that it was given in place of the job's. Empty if none.
    pub given_mm_s: Arc<Along>,
    /// What a [`crate::Rewriter`] does to it. The other fields leave out its raise and its shift.
    pub reshape: Option<Arc<crate::Reshape>>,
    pub(crate) start_mm: [f64; 3],
    pub(crate) thinned: bool,
    pub(crate) segments: Arc<Vec<Segment>>,
}

/// A spot on a bead.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Position {
    pub mm: [f64; 3],
    /// When the head passes.
    pub at_s: f64,
    /// The length of bead that the layer has by then.
    pub distance_mm: f64,
}

impl Layer {
    /// How far above the job's Z it is laid.
    pub fn raised_mm(&self) -> f64 {
        self.reshape.as_ref().map_or(0.0, |reshape| reshape.raise_mm)
    }

    /// Spots in laying order, each in the middle of an equal share of the beads' length.
    /// A layer shorter than the spacing still has one.
    pub fn positions(&self, most: usize, least_spacing_mm: f64) -> Vec<Position> {
        let room = self.bead_length_mm / least_spacing_mm.max(1e-9) + 1e-9;
        let count = (room as usize).clamp(1, MOST_POSITIONS).min(most);
        let mut beads = self.segments.iter().filter(|segment| segment.bead).peekable();
        let Some(mut bead) = beads.next() else { return Vec::new() };
        let mut positions: Vec<Position> = (0..count)
            .map(|index| {
                let wanted_mm = (index as f64 + 0.5) * self.bead_length_mm / count as f64;
                // A thinned layer has gaps, and then the nearer side of one serves.
                while let Some(next) =
                    beads.next_if(|next| bead.laid_mm[1] + next.laid_mm[0] < 2.0 * wanted_mm)
                {
                    bead = next;
                }
                let [start_mm, end_mm] = bead.laid_mm;
                let distance_mm = wanted_mm.max(start_mm).min(end_mm);
                let fraction =
                    if end_mm > start_mm { (distance_mm - start_mm) / (end_mm - start_mm) } else { 0.0 };
                Position { mm: bead.point_mm(fraction), at_s: bead.time_at_s(fraction), distance_mm }
            })
            .collect();
        positions.dedup();
        positions
    }

    /// When this layer's bead lands on each of another layer's positions, seen from above: the time at the
    /// closest point of the first pass within `within_mm`, or `None` where there is none.
    pub fn passes(&self, over: &[Position], within_mm: f64) -> Vec<Option<f64>> {
        first_passes(&self.segments, over, within_mm)
    }

    /// Where the head is. Before and after the layer, that is where the layer begins and ends.
    pub fn head_at(&self, at_s: f64) -> [f64; 3] {
        let begun = self.segments.partition_point(|segment| segment.times_s[0] <= at_s);
        let Some(segment) = self.segments[..begun].last() else { return self.start_mm };
        match self.segments.get(begun) {
            // Bead is missing between the two only in a thinned layer, where the head was not standing still.
            Some(next) if at_s > segment.times_s[1] && next.laid_mm[0] > segment.laid_mm[1] + 1e-6 => {
                let fraction = (at_s - segment.times_s[1]) / (next.times_s[0] - segment.times_s[1]);
                between(segment.to_mm, next.from_mm, fraction)
            }
            _ => segment.point_mm(segment.fraction_at(at_s)),
        }
    }
}
