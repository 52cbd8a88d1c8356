//! Cuts a layer's beads into the pieces that may each be given a flow of their own.

use layerloop_toolpath::{Along, Layer, Stroke};

use crate::{Bead, Extruder};

/// How much the speed may change within a piece. The width then ripples by 1 %, and braking from 100 mm/s still
/// fits into the 16 moves that Marlin looks ahead.
const SPEED_STEP: f64 = 0.3;
/// The rewriter makes no piece under 0.01 mm.
const SHORTEST_MM: f64 = 0.011;
/// Where a steady stretch is cut, in lags after a disturbance and before one.
const AFTER_LAGS: [f64; 6] = [0.12, 0.27, 0.45, 0.7, 1.4, 3.0];
const BEFORE_LAGS: [f64; 5] = [0.12, 0.27, 0.45, 0.7, 2.0];
/// A smaller change in speed, flow or room disturbs nothing.
pub(crate) const CALM: f64 = 0.01;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Piece {
    pub laid_mm: [f64; 2],
    pub times_s: [f64; 2],
    pub speeds_mm_s: [f64; 2],
    /// Since the piece before. The nozzle drains meanwhile.
    pub gap_s: f64,
    /// The job's filament per millimetre, and what the plan adds to that.
    pub feed: f64,
    pub added: f64,
    /// The path turns or breaks at its end.
    pub turns: bool,
}

/// How the flow at some moment of a piece follows from the flow as the last piece ended, and from the feed.
#[derive(Clone, Copy)]
pub(crate) struct Response {
    pub carried: f64,
    pub fed_mm_s: f64,
}

impl Piece {
    pub fn length_mm(&self) -> f64 {
        self.laid_mm[1] - self.laid_mm[0]
    }

    pub fn duration_s(&self) -> f64 {
        self.times_s[1] - self.times_s[0]
    }

    /// The length of bead and the speed, after this share of its time.
    pub fn at(&self, share: f64) -> (f64, f64) {
        let [entry, exit] = self.speeds_mm_s;
        let speed_mm_s = entry + share * (exit - entry);
        (self.laid_mm[0] + self.length_mm() * share * (entry + speed_mm_s) / (entry + exit), speed_mm_s)
    }

    /// In its middle and at its end. It is exact: Eq. 32 under a ramp.
    pub fn responses(&self, lag_s: f64) -> [Response; 2] {
        let [entry, exit] = self.speeds_mm_s;
        let behind_mm_s = lag_s * (exit - entry) / self.duration_s();
        let kept = if self.gap_s > 0.0 { (-self.gap_s / lag_s).exp() } else { 1.0 };
        let half = -(-0.5 * self.duration_s() / lag_s).exp_m1();
        [(0.5, half), (1.0, half * (2.0 - half))].map(|(share, settled)| Response {
            carried: kept * (1.0 - settled),
            fed_mm_s: (entry - behind_mm_s) * settled + share * (exit - entry),
        })
    }
}

pub(crate) fn cut(layer: &Layer, bead: &Bead, extruder: &Extruder, learned: &Along) -> Vec<Piece> {
    let is_laid = |it: &Stroke| it.bead && it.extrusion_mm > 0.0 && it.laid_mm[1] - it.laid_mm[0] > 1e-4;
    let strokes: Vec<Stroke> =
        layer.strokes().filter(|it| is_laid(it) && it.times_s[1] > it.times_s[0]).collect();
    let mut wholes: Vec<Piece> = Vec::with_capacity(strokes.len());
    for (at, stroke) in strokes.iter().enumerate() {
        let Stroke { laid_mm, times_s, speeds_mm_s, extrusion_mm, .. } = *stroke;
        let gap_s = times_s[0] - wholes.last().map_or(0.0, |last| last.times_s[1]);
        let turns = strokes.get(at + 1).is_none_or(|next| !is_straight(stroke, next));
        let feed = extrusion_mm / (laid_mm[1] - laid_mm[0]);
        wholes.push(Piece { laid_mm, times_s, speeds_mm_s, gap_s, feed, added: 0.0, turns });
    }

    let differ = |a: f64, b: f64| (a - b).abs() > CALM * a.max(b);
    let mut disturbed_s = Vec::new();
    for (at, whole) in wholes.iter().enumerate() {
        let last = wholes[..at].last().filter(|_| whole.gap_s < 1e-4);
        let width_mm = extruder.bead_width_mm;
        let is_calm = last.is_some_and(|last| {
            let ramps = [last, whole].iter().any(|it| differ(it.speeds_mm_s[0], it.speeds_mm_s[1]));
            let is_crowded = || last.turns && differ(1.0, bead.section(last.laid_mm[1]).room(width_mm));
            !(ramps || differ(last.feed, whole.feed) || is_crowded())
        });
        disturbed_s.extend((!is_calm).then_some(whole.times_s[0]));
    }

    let mut pieces = Vec::with_capacity(4 * wholes.len());
    let mut cuts_s = Vec::new();
    for whole in &wholes {
        let ([start_s, end_s], [entry, exit]) = (whole.times_s, whole.speeds_mm_s);
        cuts_s.clear();
        if differ(entry, exit) {
            ramp_cuts(whole, extruder.shortest_move_s, &mut cuts_s);
        } else {
            let scale_s = extruder.lag_s.max(1.5 * extruder.bead_width_mm / entry);
            let next = disturbed_s.partition_point(|at_s| *at_s <= start_s);
            for (at_s, lags, way) in [
                (disturbed_s[..next].last(), &AFTER_LAGS[..], 1.0),
                (disturbed_s.get(next), &BEFORE_LAGS, -1.0),
            ] {
                cuts_s.extend(
                    at_s.iter().flat_map(|at_s| lags.iter().map(move |it| *at_s + way * it * scale_s)),
                );
            }
            let knots = &learned.0[learned.0.partition_point(|knot| knot[0] <= whole.laid_mm[0])..];
            let knots = knots.iter().take_while(|knot| knot[0] < whole.laid_mm[1]);
            cuts_s.extend(knots.map(|knot| start_s + (knot[0] - whole.laid_mm[0]) / entry));
        }
        cuts_s.sort_by(f64::total_cmp);
        let mut rest = *whole;
        for &cut_s in cuts_s.iter().filter(|cut_s| (start_s..end_s).contains(cut_s)) {
            let (laid_mm, speed_mm_s) = whole.at((cut_s - start_s) / (end_s - start_s));
            let (mut first, mut second) = (Piece { turns: false, ..rest }, Piece { gap_s: 0.0, ..rest });
            (first.laid_mm[1], first.times_s[1], first.speeds_mm_s[1]) = (laid_mm, cut_s, speed_mm_s);
            (second.laid_mm[0], second.times_s[0], second.speeds_mm_s[0]) = (laid_mm, cut_s, speed_mm_s);
            let is_long =
                |it: &Piece| it.length_mm() >= SHORTEST_MM && it.duration_s() >= extruder.shortest_move_s;
            if is_long(&first) && is_long(&second) {
                pieces.push(first);
                rest = second;
            }
        }
        pieces.push(rest);
    }
    pieces
}

fn is_straight(before: &Stroke, after: &Stroke) -> bool {
    let step = |it: &Stroke| {
        [0, 1, 2].map(|axis| (it.to_mm[axis] - it.from_mm[axis]) / (it.laid_mm[1] - it.laid_mm[0]))
    };
    before.to_mm == after.from_mm && step(before).iter().zip(step(after)).all(|(a, b)| (a - b).abs() < 1e-6)
}

/// From the slow end, where a small error in flow is a large one in width.
fn ramp_cuts(ramp: &Piece, shortest_s: f64, cuts_s: &mut Vec<f64>) {
    let [entry, exit] = ramp.speeds_mm_s;
    let acceleration = (exit - entry).abs() / ramp.duration_s();
    let mut gone_s = 0.0;
    while gone_s < ramp.duration_s() {
        let speed_mm_s = entry.min(exit) + acceleration * gone_s;
        let least_mm_s = (speed_mm_s.powi(2) + 2.0 * acceleration * SHORTEST_MM).sqrt() - speed_mm_s;
        gone_s += 1.001 * ((SPEED_STEP * speed_mm_s).max(least_mm_s) / acceleration).max(shortest_s);
        cuts_s.push(if entry < exit { ramp.times_s[0] + gone_s } else { ramp.times_s[1] - gone_s });
    }
}
