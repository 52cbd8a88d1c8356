//! Tells the priming lines of start code from the first layer, where no marker does.

use crate::beads::{Bead, Bounds};

/// Priming is a few strokes. Anything longer is part of the print.
const MOST_PRIMING_BEADS: u64 = 16;
const HEIGHTS_KEPT: usize = 4;
const RUNS_KEPT: usize = 8;
/// Gives a single line some area.
const MARGIN_MM: f64 = 1.0;
/// A second layer larger than this cannot stand on a point.
const LARGEST_TIP_MM2: f64 = 2500.0;

/// Consecutive beads.
struct Group {
    approach_line: u64,
    beads: u64,
    bounds: Bounds,
}

impl Group {
    fn area_shared_mm2(&self, other: &Self) -> f64 {
        let ([low, high], [other_low, other_high]) = (self.bounds.0, other.bounds.0);
        let side = |axis: usize| high[axis].min(other_high[axis]) - low[axis].max(other_low[axis]);
        (side(0) + 2.0 * MARGIN_MM).max(0.0) * (side(1) + 2.0 * MARGIN_MM).max(0.0)
    }

    /// A first layer lies below the next and carries most of it, or is the tip that a part widens from.
    fn carries(&self, next: &Self) -> bool {
        let shared_mm2 = self.area_shared_mm2(next);
        let next_mm2 = next.area_shared_mm2(next);
        let is_tip = next_mm2 < LARGEST_TIP_MM2 && shared_mm2 > 0.9 * self.area_shared_mm2(self);
        let under = is_tip || shared_mm2 > 0.3 * next_mm2;
        under && self.bounds.0[1][2] < next.bounds.0[1][2]
    }
}

/// The first few heights of a job, each with its first few unbroken runs.
#[derive(Default)]
pub(crate) struct Opening {
    heights: Vec<(Group, Vec<Group>)>,
    complete: bool,
}

impl Opening {
    #[inline]
    pub fn begin(&mut self, bead: &Bead, new_height: bool) {
        self.complete |= new_height && self.heights.len() == HEIGHTS_KEPT;
        if self.complete {
            return;
        }
        let group = || Group { approach_line: bead.approach_line, beads: 0, bounds: Bounds::default() };
        if new_height {
            self.heights.push((group(), Vec::new()));
        }
        let Some((height, runs)) = self.heights.last_mut() else { return };
        if new_height || !bead.unbroken && runs.len() < RUNS_KEPT {
            runs.push(group());
        }
        for group in std::iter::once(height).chain(runs.last_mut()) {
            group.beads += 1;
        }
    }

    #[inline]
    pub fn include(&mut self, from_mm: [f64; 3], to_mm: [f64; 3]) {
        if let (false, Some((height, runs))) = (self.complete, self.heights.last_mut()) {
            for group in std::iter::once(height).chain(runs.last_mut()) {
                group.bounds.include(from_mm);
                group.bounds.include(to_mm);
            }
        }
    }

    /// How many heights hold only priming, and the line at which the first layer begins.
    pub fn first_layer(&self) -> Option<(usize, u64)> {
        let few = |group: &Group| group.beads <= MOST_PRIMING_BEADS;
        let primes = |pair: &[(Group, Vec<Group>)]| few(&pair[0].0) && !pair[0].0.carries(&pair[1].0);
        let skipped = self.heights.windows(2).take_while(|pair| primes(pair)).count();
        // If nothing rests on anything, the job is an odd one and not three heights of priming.
        let skipped = if skipped + 1 == HEIGHTS_KEPT { 0 } else { skipped };
        let (height, runs) = self.heights.get(skipped)?;
        let above = self.heights.get(skipped + 1).map(|(above, _)| above);
        let aside = |run: &Group| few(run) && above.is_some_and(|above| run.area_shared_mm2(above) == 0.0);
        Some((skipped, runs.iter().find(|run| !aside(run)).unwrap_or(height).approach_line))
    }
}
