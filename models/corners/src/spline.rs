//! The filament to add along one stretch of bead, as a filtered B-spline within the speed bounds: Eqs. 34 to 38.
//!
//! A G1 move feeds evenly along its length, so the added filament is a B-spline of the first degree in distance.
//! Filtered by the nozzle's lag, each basis function has a tail without end. Taking the flow at the knots as the
//! unknowns, in place of the control points, spans the same curves and leaves only neighbours joined.

use crate::goals::Goal;
use crate::hinges::{Hinges, Line};
use crate::pieces::Piece;
use crate::{Extruder, FILAMENT_SHARE};

/// What a unit of material costs, against 1 where it is in excess.
const MISSING: f64 = 0.5;
const STARVED: f64 = 6.0;
/// A short notch weakens a wall as much as one of this many widths does.
const NOTCH_WIDTHS: f64 = 0.3;
const OVER_BUDGET: f64 = 40.0;
const OUT_OF_BOUNDS: f64 = 100.0;
/// This keeps the extruder from chasing the rounding in a job's E values.
const MOVED: f64 = 0.005;
/// The share of the width that may be given up to save a move.
const ROUGHNESS: f64 = 0.003;

/// The filament per second that leaves the nozzle, in the middle of each piece and at its end.
pub(crate) fn flows_mm_s(pieces: &[Piece], lag_s: f64, mut flow_mm_s: f64) -> Vec<[f64; 2]> {
    let flows = |piece: &Piece| {
        let flows = piece
            .responses(lag_s)
            .map(|it| it.carried * flow_mm_s + it.fed_mm_s * (piece.feed + piece.added));
        flow_mm_s = flows[1];
        flows
    };
    pieces.iter().map(flows).collect()
}

/// The time that the middle and the end of a piece stand for.
pub(crate) fn spans_s(pieces: &[Piece], at: usize) -> [f64; 2] {
    let own_s = pieces[at].duration_s();
    let next_s = pieces.get(at + 1).filter(|next| next.gap_s < 1e-4).map_or(0.0, Piece::duration_s);
    // Simpson's rule. A long piece settles early, so its start stands for little of it.
    [own_s * 2.0 / 3.0, (own_s + next_s.min(3.0 * own_s)) / 6.0]
}

/// Sets what is added to each piece. `flows_mm_s` are those of the job as it is.
pub(crate) fn solve(pieces: &mut [Piece], goals: &[[Goal; 2]], flows_mm_s: &[[f64; 2]], extruder: &Extruder) {
    let length_mm: f64 = pieces.iter().map(Piece::length_mm).sum();
    let filament_mm: f64 = pieces.iter().map(|piece| piece.feed * piece.length_mm()).sum();
    // Material is counted in millimetres of bead, so that one tolerance serves every nozzle.
    let unit = filament_mm / length_mm;
    let [most_added_mm_s, most_taken_mm_s] = [-extruder.correction_mm_s[0], extruder.correction_mm_s[1]];
    let mut cost = Hinges::new(pieces.len());
    let mut feeds = Vec::with_capacity(pieces.len());
    // The search starts from the exact inverse, clipped to the bounds.
    let mut start = vec![0.0];
    for (at, piece) in pieces.iter().enumerate() {
        let responses = piece.responses(extruder.lag_s);
        let feed = [-responses[1].carried, 1.0].map(|slope| slope / responses[1].fed_mm_s);
        let short_mm_s = goals[at][1].wanted * piece.feed * piece.speeds_mm_s[1] - flows_mm_s[at][1];
        let reach = |mm_s: f64| {
            responses[1].carried * start[at] + responses[1].fed_mm_s * mm_s / (unit * piece.at(0.5).1)
        };
        start.push((short_mm_s / unit).min(reach(most_added_mm_s)).max(reach(-most_taken_mm_s)));
        let size = piece.length_mm();
        let added = Line { at, slopes: feed, offset: 0.0, size }.scaled(piece.length_mm(), 0.0);
        cost.above(added.scaled(1.0, -most_added_mm_s * piece.duration_s() / unit), OUT_OF_BOUNDS);
        cost.above(added.scaled(-1.0, -most_taken_mm_s * piece.duration_s() / unit), OUT_OF_BOUNDS);
        cost.either_way(added, [MOVED; 2]);
        cost.add_to_total(added);
        for (place, span_s) in spans_s(pieces, at).into_iter().enumerate() {
            let (response, goal) = (responses[place], goals[at][place]);
            let slopes = [response.carried + response.fed_mm_s * feed[0], response.fed_mm_s * feed[1]];
            let laid = Line { at, slopes, offset: flows_mm_s[at][place] / unit, size }.scaled(span_s, 0.0);
            let nominal = span_s * piece.at([0.5, 1.0][place]).1 * piece.feed / unit;
            cost.either_way(laid.scaled(1.0, -goal.wanted * nominal), [MISSING, 1.0]);
            let notch = (NOTCH_WIDTHS * extruder.bead_width_mm / nominal).clamp(1.0, 4.0);
            cost.above(laid.scaled(-1.0, goal.least * nominal), STARVED * notch);
        }
        feeds.push(feed);
    }
    let learned_mm: f64 =
        pieces.iter().zip(goals).map(|(it, goals)| goals[0].learned * it.feed * it.length_mm()).sum();
    let allowed_mm = [-1.0, 1.0].map(|way| way * FILAMENT_SHARE * filament_mm + learned_mm);
    let range = [allowed_mm[0].min(0.0), allowed_mm[1].max(0.0)].map(|mm| mm / unit);
    let mut last = 0.0;
    for ((piece, feed), flow) in pieces.iter_mut().zip(feeds).zip(cost.minimise(start, range, OVER_BUDGET)) {
        let per_mm = piece.duration_s() / piece.length_mm();
        let added = unit * (feed[0] * std::mem::replace(&mut last, flow) + feed[1] * flow);
        let added = added.min(most_added_mm_s * per_mm).max(-most_taken_mm_s * per_mm);
        piece.added = if added.abs() < 0.2 * ROUGHNESS * piece.feed { 0.0 } else { added };
    }
    simplify(pieces, extruder.lag_s);
}

/// Gives neighbours on a straight line one flow, so that they stay one move, where the width hardly shows it.
fn simplify(pieces: &mut [Piece], lag_s: f64) {
    let mut first = 0;
    while first < pieces.len() {
        // The flows that pass near enough to every knot so far.
        let mut fitting = [f64::NEG_INFINITY, f64::INFINITY];
        let (mut length_mm, mut added_mm, mut joined) = (0.0, 0.0, (1, pieces[first].added));
        for (count, piece) in (1..).zip(&pieces[first..]) {
            (length_mm, added_mm) =
                (length_mm + piece.length_mm(), added_mm + piece.added * piece.length_mm());
            if !(fitting[0]..=fitting[1]).contains(&(added_mm / length_mm)) {
                break;
            }
            joined = (count, added_mm / length_mm);
            let slack_mm = ROUGHNESS * lag_s * piece.feed * piece.speeds_mm_s[1];
            fitting = [
                fitting[0].max((added_mm - slack_mm) / length_mm),
                fitting[1].min((added_mm + slack_mm) / length_mm),
            ];
            if piece.turns {
                break;
            }
        }
        pieces[first..][..joined.0].iter_mut().for_each(|piece| piece.added = joined.1);
        first += joined.0;
    }
}
