//! A layer's plan, and the bead that the model expects with it and without it.

use std::ops::AddAssign;

use layerloop_toolpath::{Along, Layer, Reshape};
use rayon::prelude::*;

use crate::goals::{self, Goal, make_room};
use crate::pieces::{CALM, Piece, cut};
use crate::spline::{flows_mm_s, solve, spans_s};
use crate::{Bead, Extruder};

/// After this many lags without a bead, the nozzle has forgotten the last one.
const DRAINED_LAGS: f64 = 3.0;

#[derive(Clone, Debug, Default)]
pub struct Plan {
    pub reshape: Reshape,
    /// In laying order, and densest at corners.
    pub samples: Vec<Sample>,
    pub before: Misses,
    pub after: Misses,
    /// What the job feeds into this layer's beads, and what the plan adds to that.
    pub filament_mm: f64,
    pub added_mm: f64,
    pieces: Vec<Piece>,
    width_mm: f64,
    first_flow_mm_s: f64,
}

/// A width is the area laid per millimetre of path, as in Eq. 9.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sample {
    pub laid_mm: f64,
    pub at_s: f64,
    pub speed_mm_s: f64,
    /// Filament, as the mean over the move.
    pub added_mm_s: f64,
    pub wanted_mm: f64,
    pub before_mm: f64,
    pub after_mm: f64,
}

/// The area laid beyond the wanted width, and short of it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Misses {
    pub excess_mm2: f64,
    pub missing_mm2: f64,
}

impl AddAssign for Misses {
    fn add_assign(&mut self, other: Self) {
        self.excess_mm2 += other.excess_mm2;
        self.missing_mm2 += other.missing_mm2;
    }
}

/// `learned` is the width in millimetres that is wanted beyond the model's. A thinned layer no longer holds all of
/// its corners, so its plan is empty.
pub fn plan(layer: &Layer, extruder: &Extruder, learned: &Along) -> Plan {
    if layer.is_thinned() {
        return Plan::default();
    }
    let Extruder { lag_s, bead_width_mm: width_mm, .. } = *extruder;
    let bead = Bead::new(layer, width_mm);
    let mut pieces = cut(layer, &bead, extruder, learned);
    // The layer below is taken to have ended at the speed at which this one begins, as it does in a spiral.
    let first = pieces.first().filter(|_| layer.number > 1);
    let first_flow_mm_s = first.map_or(0.0, |piece| piece.feed * piece.speeds_mm_s[0]);
    let before_mm_s = flows_mm_s(&pieces, lag_s, first_flow_mm_s);
    let mut goals: Vec<_> =
        pieces.par_iter().map(|piece| goals::of(piece, &bead, extruder, learned)).collect();

    let (mut goals_left, mut flows_left) = (&mut goals[..], &before_mm_s[..]);
    let stretches = pieces.chunk_by_mut(|_, next| next.gap_s < DRAINED_LAGS * lag_s).filter_map(|pieces| {
        Some((goals_left.split_off_mut(..pieces.len())?, flows_left.split_off(..pieces.len())?, pieces))
    });
    (stretches.collect::<Vec<_>>().into_par_iter())
        .for_each(|(goals, before_mm_s, pieces)| plan_stretch(pieces, goals, before_mm_s, extruder));

    let mut plan = Plan { pieces, width_mm, first_flow_mm_s, ..Plan::default() };
    plan.write_reshape();
    plan.predict(&goals, &before_mm_s, lag_s);
    plan
}

fn plan_stretch(
    pieces: &mut [Piece],
    goals: &mut [[Goal; 2]],
    before_mm_s: &[[f64; 2]],
    extruder: &Extruder,
) {
    make_room(goals, pieces, &[], extruder);
    solve(pieces, goals, before_mm_s, extruder);
    // Where too little may be added as the head speeds up, pressure is built before the corner, which swells it.
    let alone: Vec<Piece> = pieces.iter().map(|piece| Piece { feed: 0.0, ..*piece }).collect();
    let added_mm_s = flows_mm_s(&alone, extruder.lag_s, 0.0);
    let swelling = |at: usize| {
        let laid = width_share(&pieces[at], 0.5, before_mm_s[at][0] + added_mm_s[at][0]);
        Some(laid - goals[at][0].wanted).filter(|over| *over > 3.0 * CALM).unwrap_or(0.0)
    };
    let swellings: Vec<f64> = (0..pieces.len()).map(swelling).collect();
    if swellings.iter().any(|over| *over > 0.0) && make_room(goals, pieces, &swellings, extruder) {
        solve(pieces, goals, before_mm_s, extruder);
    }
}

/// Where the head all but stops, the width has no meaning, so the piece's mean speed stands in.
fn width_share(piece: &Piece, share: f64, flow_mm_s: f64) -> f64 {
    flow_mm_s / (piece.feed * piece.at(share).1.max(0.5 * piece.at(0.5).1))
}

impl Plan {
    /// At each sample, for a nozzle with this lag.
    pub fn widths_with(&self, lag_s: f64) -> Vec<f64> {
        let flows = self.pieces.iter().zip(flows_mm_s(&self.pieces, lag_s, self.first_flow_mm_s));
        let shares =
            flows.flat_map(|(it, [middle, end])| [width_share(it, 0.5, middle), width_share(it, 1.0, end)]);
        shares.map(|share| share * self.width_mm).collect()
    }

    fn write_reshape(&mut self) {
        let knots = &mut self.reshape.extra_mm.0;
        let mut last: Option<&Piece> = None;
        for piece in &self.pieces {
            if last.map_or(0.0, |last| last.added) != piece.added {
                knots.push([piece.laid_mm[0], self.added_mm]);
            }
            self.filament_mm += piece.feed * piece.length_mm();
            self.added_mm += piece.added * piece.length_mm();
            last = Some(piece);
        }
        knots.extend(last.filter(|last| last.added != 0.0).map(|last| [last.laid_mm[1], self.added_mm]));
    }

    fn predict(&mut self, goals: &[[Goal; 2]], before_mm_s: &[[f64; 2]], lag_s: f64) {
        let (after_mm_s, width_mm) = (flows_mm_s(&self.pieces, lag_s, self.first_flow_mm_s), self.width_mm);
        self.samples.reserve(2 * self.pieces.len());
        for (at, piece) in self.pieces.iter().enumerate() {
            for (place, share) in [0.5, 1.0].into_iter().enumerate() {
                let ((laid_mm, speed_mm_s), wanted) = (piece.at(share), goals[at][place].wanted);
                let flows_mm_s = [before_mm_s[at][place], after_mm_s[at][place]];
                for (misses, flow_mm_s) in [&mut self.before, &mut self.after].into_iter().zip(flows_mm_s) {
                    let over_mm2_s = width_mm * (flow_mm_s / piece.feed - wanted * speed_mm_s);
                    let over_mm2 = over_mm2_s * spans_s(&self.pieces, at)[place];
                    *misses += Misses { excess_mm2: over_mm2.max(0.0), missing_mm2: (-over_mm2).max(0.0) };
                }
                let [before_mm, after_mm] = flows_mm_s.map(|flow| width_mm * width_share(piece, share, flow));
                self.samples.push(Sample {
                    laid_mm,
                    at_s: piece.times_s[0] + share * piece.duration_s(),
                    speed_mm_s,
                    added_mm_s: piece.added * piece.length_mm() / piece.duration_s(),
                    wanted_mm: wanted * width_mm,
                    before_mm,
                    after_mm,
                });
            }
        }
    }
}
