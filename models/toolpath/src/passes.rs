//! Finds when a layer's bead covers given spots.

use crate::Position;
use crate::arc::norm;
use crate::beads::Bounds;
use crate::segment::Segment;

/// Ends closer than this are one point of an unbroken bead.
const JOINED_MM: f64 = 1e-4;

/// The closest approach of one pass: a stretch of bead that stays within reach of a spot.
#[derive(Clone, Copy)]
struct Pass {
    distance_mm: f64,
    at_s: f64,
    /// The bead begins or ends within reach. At the seam of a loop, both ends are near spots that only
    /// one of them covers, so such a pass yields to a closer one.
    partial: bool,
}

#[derive(Clone, Copy, Default)]
struct Spot {
    best: Option<Pass>,
    /// The pass in progress, whose last segment ended within reach.
    open: Option<Pass>,
}

impl Spot {
    fn is_settled(&self) -> bool {
        self.best.is_some_and(|best| !best.partial)
    }

    fn close(&mut self, pass: Pass) {
        match &mut self.best {
            Some(best) if best.distance_mm <= pass.distance_mm + JOINED_MM => {}
            best => *best = Some(pass),
        }
    }
}

pub(crate) fn first_passes(segments: &[Segment], over: &[Position], within_mm: f64) -> Vec<Option<f64>> {
    if within_mm.is_nan() || within_mm < 0.0 {
        return vec![None; over.len()];
    }
    let within_mm = within_mm.min(1e9) + 1e-9;
    let grid = Grid::new(over, within_mm);
    let mut spots = vec![Spot::default(); over.len()];
    let apart_mm = |a: [f64; 3], b: [f64; 3]| norm([a[0] - b[0], a[1] - b[1]]);
    let mut beads = segments.iter().filter(|segment| segment.bead).peekable();
    while let Some(bead) = beads.next() {
        let runs_on = beads.peek().is_some_and(|next| apart_mm(bead.to_mm, next.from_mm) < JOINED_MM);
        grid.near(bead, within_mm, |index| {
            let (spot, spot_mm) = (&mut spots[index], over[index].mm);
            if spot.is_settled() {
                return;
            }
            let fraction = closest_fraction(bead, spot_mm);
            let distance_mm = apart_mm(bead.point_mm(fraction), spot_mm);
            if distance_mm > within_mm && spot.open.is_none() {
                return;
            }
            let at_s = bead.time_at_s(fraction);
            let mut pass = match spot.open.take() {
                Some(open) if open.distance_mm <= distance_mm => open,
                Some(open) => Pass { distance_mm, at_s, ..open },
                None => Pass { distance_mm, at_s, partial: apart_mm(bead.from_mm, spot_mm) <= within_mm },
            };
            let ends_near = apart_mm(bead.to_mm, spot_mm) <= within_mm;
            if ends_near && runs_on {
                spot.open = Some(pass);
            } else {
                pass.partial |= ends_near;
                spot.close(pass);
            }
        });
    }
    spots.into_iter().map(|spot| spot.best.or(spot.open).map(|pass| pass.at_s)).collect()
}

fn closest_fraction(segment: &Segment, spot_mm: [f64; 3]) -> f64 {
    let [x, y] = [0, 1].map(|axis| segment.to_mm[axis] - segment.from_mm[axis]);
    let along = (spot_mm[0] - segment.from_mm[0]) * x + (spot_mm[1] - segment.from_mm[1]) * y;
    if along > 0.0 { (along / (x * x + y * y)).min(1.0) } else { 0.0 }
}

/// The spots sorted into square cells, row by row.
struct Grid {
    origin_mm: [f64; 2],
    cell_mm: f64,
    /// Columns and rows.
    size: [usize; 2],
    /// Where each cell begins in `spots`, and then where the last one ends.
    firsts: Vec<usize>,
    spots: Vec<usize>,
}

impl Grid {
    fn new(over: &[Position], within_mm: f64) -> Self {
        let mut spots: Vec<usize> =
            (0..over.len()).filter(|&index| over[index].mm[..2].iter().all(|mm| mm.abs() < 1e15)).collect();
        let mut bounds = Bounds::default();
        spots.iter().for_each(|&index| bounds.include(over[index].mm));
        let [low, high] = if spots.is_empty() { [[0.0; 3]; 2] } else { bounds.0 };
        let extent_mm = [high[0] - low[0], high[1] - low[1]];
        let cell_mm = (extent_mm[0].max(extent_mm[1]) / (spots.len() as f64 + 1.0).sqrt()).max(within_mm);
        let size = extent_mm.map(|extent| (extent / cell_mm) as usize + 1);
        let mut grid =
            Self { origin_mm: [low[0], low[1]], cell_mm, size, firsts: Vec::new(), spots: Vec::new() };
        let cell =
            |&index: &usize| grid.index(1, over[index].mm[1]) * size[0] + grid.index(0, over[index].mm[0]);
        spots.sort_by_cached_key(cell);
        let firsts = (0..=size[0] * size[1]).map(|first| spots.partition_point(|spot| cell(spot) < first));
        grid.firsts = firsts.collect();
        grid.spots = spots;
        grid
    }

    fn index(&self, axis: usize, mm: f64) -> usize {
        (((mm - self.origin_mm[axis]) / self.cell_mm) as usize).min(self.size[axis] - 1)
    }

    /// Visits, once each, the spots in the cells along a segment. A long diagonal touches few of them.
    fn near(&self, segment: &Segment, within_mm: f64, mut visit: impl FnMut(usize)) {
        let reach_mm = within_mm + 2.0 * JOINED_MM;
        let ([x0, y0, _], [x1, y1, _]) = (segment.from_mm, segment.to_mm);
        for row in self.index(1, y0.min(y1) - reach_mm)..=self.index(1, y0.max(y1) + reach_mm) {
            let bottom_mm = self.origin_mm[1] + row as f64 * self.cell_mm;
            let x_at = |y: f64| x0 + (x1 - x0) * ((y - y0) / (y1 - y0)).clamp(0.0, 1.0);
            let [a, b] = if y0 == y1 {
                [x0, x1]
            } else {
                [bottom_mm - reach_mm, bottom_mm + self.cell_mm + reach_mm].map(x_at)
            };
            let [first, last] =
                [a.min(b) - reach_mm, a.max(b) + reach_mm].map(|x| row * self.size[0] + self.index(0, x));
            self.spots[self.firsts[first]..self.firsts[last + 1]].iter().copied().for_each(&mut visit);
        }
    }
}
