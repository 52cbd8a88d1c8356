//! A layer's beads as evenly spaced cuts, and what has been measured at each.

use std::collections::HashMap;
use std::ops::Range;

use layerloop_stats::quantile;

/// How far behind the nozzle a bead is looked at, in bead widths. Nearer than the first, it is still spreading.
const BEHIND: [f64; 2] = [1.2, 16.0];
/// Two beads whose middles are nearer than this many widths spoil each other's edges.
const ROOM: f64 = 1.6;
const MOST_READINGS: usize = 16;

/// A line across the bead.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cut {
    pub laid_mm: f64,
    /// When the nozzle passes, by the layer's plan.
    pub at_s: f64,
    pub centre_mm: [f64; 2],
    /// Of unit length.
    pub left: [f64; 2],
}

#[derive(Clone, Copy)]
pub(super) struct Reading {
    pub halves_mm: [Option<f64>; 2],
    /// The frame showed a corner, so its place does not rest on the clock.
    pub anchored: bool,
}

pub struct Trail {
    pub(super) cuts: Vec<Cut>,
    pub(super) width_mm: f64,
    pub(super) free: Vec<bool>,
    readings: Vec<Vec<Reading>>,
}

impl Trail {
    /// The cuts are in laying order, about a tenth of `width_mm` apart.
    pub fn new(cuts: Vec<Cut>, width_mm: f64) -> Self {
        let room_mm = ROOM * width_mm;
        let square = |cut: &Cut| cut.centre_mm.map(|mm| (mm / room_mm).floor() as i64);
        let mut squares: HashMap<[i64; 2], Vec<&Cut>> = HashMap::new();
        cuts.iter().step_by(2).for_each(|cut| squares.entry(square(cut)).or_default().push(cut));
        let is_free = |cut: &Cut| {
            let crowds = |other: &&Cut| {
                let [x, y] = [0, 1].map(|axis| other.centre_mm[axis] - cut.centre_mm[axis]);
                let (aside_mm, later_mm) = (x * cut.left[0] + y * cut.left[1], other.laid_mm - cut.laid_mm);
                let is_beside = aside_mm.abs() > 0.4 * width_mm || later_mm.abs() > 2.0 * room_mm;
                is_beside && later_mm < BEHIND[1] * width_mm && x * x + y * y < room_mm * room_mm
            };
            let [x, y] = square(cut);
            let near = (0..9)
                .filter_map(|at| squares.get(&[x.saturating_add(at % 3 - 1), y.saturating_add(at / 3 - 1)]));
            !near.flatten().any(crowds)
        };
        let free = cuts.iter().map(is_free).collect();
        Self { readings: vec![Vec::new(); cuts.len()], free, cuts, width_mm }
    }

    pub fn cuts(&self) -> &[Cut] {
        &self.cuts
    }

    /// No corner and no other bead is near this cut, so its width is all its own.
    pub fn is_free(&self, index: usize) -> bool {
        self.free.get(index) == Some(&true)
    }

    /// To the left and to the right: the median over the frames, and over the anchored ones if there are any.
    pub fn halves_mm(&self, index: usize) -> [Option<f64>; 2] {
        let readings = self.readings.get(index).map_or(&[][..], Vec::as_slice);
        let anchored = readings.iter().any(|reading| reading.anchored);
        [0, 1].map(|side| {
            let best = readings.iter().filter(|reading| reading.anchored == anchored);
            let mut halves_mm: Vec<f64> = best.filter_map(|reading| reading.halves_mm[side]).collect();
            Some((quantile(&mut halves_mm, 0.49)? + quantile(&mut halves_mm, 0.51)?) / 2.0)
        })
    }

    pub fn width_mm(&self, index: usize) -> Option<f64> {
        let [left_mm, right_mm] = self.halves_mm(index);
        Some(left_mm? + right_mm?)
    }

    pub(super) fn add(&mut self, index: usize, reading: Reading) {
        if reading.halves_mm != [None; 2] && self.readings[index].len() < MOST_READINGS {
            self.readings[index].push(reading);
        }
    }

    /// The cuts that can be looked at by this time.
    pub(super) fn behind(&self, at_s: f64) -> Range<usize> {
        let laid = &self.cuts[..self.cuts.partition_point(|cut| cut.at_s <= at_s)];
        let Some(last) = laid.last() else { return 0..0 };
        let [end, start] = BEHIND
            .map(|widths| laid.partition_point(|cut| cut.laid_mm < last.laid_mm - widths * self.width_mm));
        start..end
    }
}
