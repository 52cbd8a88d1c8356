//! Applies each layer's [`Reshape`] to its steps. Modes stay as the job has them, and so does every line that the
//! change does not reach.

use std::fmt::Write;
use std::sync::Arc;

use crate::arc::between;
use crate::macros::{Behaviour, Macro, Saved};
use crate::moves::{Move, NEGLIGIBLE_MM};
use crate::raising::Levels;
use crate::words::split_words;
use crate::{Layer, Reshape, State, Step, StepKind};

/// No piece is shorter, since firmware drops a move of only a few motor steps.
const SHORTEST_MM: f64 = 0.01;
/// X, Y, Z and E, and the decimals that each is written with.
const AXES: [(char, i32); 4] = [('X', 4), ('Y', 4), ('Z', 4), ('E', 5)];
/// As slicers write them.
const WORD_ORDER: &str = "XYZIJKREF";
const UNSEEN_MM: f64 = 5e-6;
/// The reader takes this move for a straight line, so its pieces would not lie on the curve.
const SPLINE: u16 = 5;

#[derive(Default)]
pub struct Rewriter {
    reshape: Arc<Reshape>,
    /// The layer, where it has speeds of its own.
    retimed: Option<Layer>,
    laid_mm: f64,
    /// How far X, Y, Z and E are from where the job has them, and the modal feed if it is not the job's.
    offset_mm: [f64; 4],
    feed_mm_s: Option<f64>,
    /// Those two, as they were when the job saved its state.
    saved: Saved<([f64; 4], Option<f64>)>,
    /// The last move went out in pieces, which leave the machine in G1.
    was_split: bool,
    /// The job's state after the last step.
    before: State,
    levels: Levels,
}

/// One straight part of a move.
struct Piece {
    /// Where it ends on the job's own path, and the share of the move that then lies behind.
    to_mm: [f64; 3],
    share: f64,
    offset_mm: [f64; 4],
    feed_mm_s: Option<f64>,
}

fn number(word: &str) -> Option<f64> {
    word[1..].trim().parse().ok()
}

fn is_motion((letter, word): &(char, &str)) -> bool {
    *letter == 'G' && number(word).is_some_and(|code| code <= 3.0 || code == f64::from(SPLINE))
}

pub(crate) fn has_motion_code(text: &str) -> bool {
    split_words(text).any(|word| is_motion(&word))
}

/// Each drive's share of E, where the line lists them as RepRapFirmware does: `E0.3:0.1`.
fn drive_shares(text: &str) -> Option<Vec<f64>> {
    let (_, word) = text.contains(':').then(|| split_words(text).find(|word| word.0 == 'E'))??;
    let lengths: Vec<f64> = word[1..].split(':').map(|it| it.trim().parse().ok()).collect::<Option<_>>()?;
    let sum: f64 = lengths.iter().sum();
    (sum.abs() > NEGLIGIBLE_MM).then(|| lengths.iter().map(|length| length / sum).collect())
}

/// A list in whole parts of 1 / `scale`, which add up to `total`.
fn shared_out(total: f64, shares: &[f64], scale: f64) -> String {
    let (mut so_far, mut given) = (0.0_f64, 0.0_f64);
    let part = |share: &f64| {
        so_far += share;
        let due = (so_far * total * scale).round();
        let before = std::mem::replace(&mut given, due);
        ((due - before) / scale + 0.0).to_string()
    };
    shares.iter().map(part).collect::<Vec<_>>().join(":")
}

impl Rewriter {
    /// No travel is raised above `ceiling_mm`. `raised_mm` is how far above the job's path the head is already.
    pub fn new(ceiling_mm: Option<f64>, raised_mm: f64) -> Self {
        let reshape = Arc::new(Reshape { raise_mm: raised_mm, ..Reshape::default() });
        let mut rewriter = Self { reshape, offset_mm: [0.0, 0.0, raised_mm, 0.0], ..Self::default() };
        rewriter.levels.ceiling_mm = ceiling_mm;
        rewriter
    }

    /// The next layer as it is without a plan: at the last one's raise, unless it begins another object.
    pub fn unplanned(&self, layer: &Layer) -> Layer {
        let raise_mm = if self.levels.starts_afresh(layer) { 0.0 } else { self.reshape.raise_mm };
        Layer { reshape: Some(Arc::new(Reshape { raise_mm, ..Reshape::default() })), ..layer.clone() }
    }

    /// Call it before a layer's first step. Without a reshape the layer keeps only the last one's height. Gives the
    /// layer with the times that it will now have.
    pub fn begin(&mut self, reshape: Option<Arc<Reshape>>, layer: &Layer) -> Layer {
        self.reshape = reshape.or_else(|| self.unplanned(layer).reshape).unwrap_or_default();
        self.levels.enter(layer);
        let speeds = Some(&self.reshape.speed_mm_s).filter(|speeds| !speeds.is_empty());
        (self.retimed, self.laid_mm) = (speeds.map(|speeds| layer.at_speeds(speeds)), 0.0);
        Layer { reshape: Some(self.reshape.clone()), ..self.retimed.as_ref().unwrap_or(layer).clone() }
    }

    /// Adds the step to `out`, as one or several. Their states are those that the machine will really be in, and only
    /// the last has the step's own line number.
    pub fn rewrite(&mut self, mut step: Step, out: &mut Vec<Step>) {
        let before = std::mem::replace(&mut self.before, step.state);
        let Some(motion) = step.motion else {
            let redefines =
                split_words(&step.text).any(|(letter, word)| letter == 'G' && number(word) == Some(92.0));
            for (axis, (letter, _)) in AXES.into_iter().enumerate() {
                let is_lost = step.state.position_mm.get(axis).is_some_and(Option::is_none)
                    && step.kind == StepKind::Wait;
                // Homing and probing put Z somewhere new. A macro leaves the head as raised as it was.
                let is_lost = is_lost
                    && (axis != 2
                        || step.text.starts_with(['G', 'g'])
                            && step.text[1..].starts_with(|c: char| c.is_ascii_digit()));
                let is_set = redefines && split_words(&step.text).any(|word| word.0 == letter);
                // A bare G92 sets E too.
                let resets_e = is_set || redefines && step.state.extruder_mm != before.extruder_mm;
                if is_lost || axis == 3 && resets_e {
                    self.offset_mm[axis] = 0.0;
                } else if is_set {
                    // The job's new coordinate is given to a head that is not where the job has it.
                    let offset_mm = self.offset_mm[axis] / if step.state.inches { 25.4 } else { 1.0 };
                    let moved = |(own, word): (char, &str)| match number(word).filter(|_| own == letter) {
                        Some(value) if offset_mm != 0.0 => format!("{letter}{:.5}", value + offset_mm),
                        _ => word.into(),
                    };
                    step.text = split_words(&step.text).map(moved).collect::<Vec<_>>().join(" ");
                }
            }
            if step.state.feed_mm_s != before.feed_mm_s {
                self.feed_mm_s = None;
            }
            self.save_or_restore(&step.text);
            step.state = self.real(step.state);
            return out.push(step);
        };
        if self.was_split && motion.code != 1 {
            step.spell_out_motion();
        }
        let pieces = self.pieces(&step, &motion);
        self.was_split = pieces.len() > 1;
        let (mut from, began_mm) = ((motion.from_mm, 0.0), self.laid_mm);
        for (index, piece) in pieces.iter().enumerate() {
            let (is_last, from_share) = (index + 1 == pieces.len(), from.1);
            let mut state = step.state;
            for (axis, position_mm) in state.position_mm.iter_mut().enumerate() {
                *position_mm = position_mm.map(|end_mm| end_mm + piece.to_mm[axis] - motion.to_mm[axis]);
            }
            state.extruder_mm -= (1.0 - piece.share) * motion.extrusion_mm;
            let travel_mm = [0, 1, 2].map(|axis| piece.to_mm[axis] - from.0[axis]);
            let travel_mm =
                [travel_mm[0], travel_mm[1], travel_mm[2], (piece.share - from_share) * motion.extrusion_mm];
            let text = self.write(&step, &state, travel_mm, piece, (pieces.len() > 1).then_some(index));
            let duration_s = match self.retimed.as_ref().filter(|_| step.kind == StepKind::Bead) {
                Some(layer) => {
                    layer.time_between([from_share, piece.share].map(|it| began_mm + it * motion.length_mm))
                }
                None => (piece.share - from_share) * step.duration_s,
            };
            let (line, arc) = (step.line - u64::from(!is_last), step.arc && pieces.len() == 1);
            let (state, motion_code) = (self.real(state), Some(if self.was_split { 1 } else { motion.code }));
            out.push(Step { line, text, arc, duration_s, state, motion: None, motion_code, ..step });
            from = (piece.to_mm, piece.share);
        }
        if step.kind == StepKind::Bead {
            self.laid_mm += motion.length_mm;
        }
    }

    /// The firmware saves its real E, feed and place, so our changes to them come back too.
    fn save_or_restore(&mut self, text: &str) {
        let Ok(named) = Macro::read(text.as_bytes()) else { return };
        match (named.behaviour(), self.saved.get(&named)) {
            (Behaviour::SavesModes, _) => self.saved.save(&named, (self.offset_mm, self.feed_mm_s)),
            (Behaviour::RestoresModes { moves }, Some((offset_mm, feed_mm_s))) => {
                (self.offset_mm[3], self.feed_mm_s) = (offset_mm[3], feed_mm_s);
                if moves {
                    self.offset_mm = offset_mm;
                }
            }
            _ => {}
        }
    }

    fn real(&self, mut state: State) -> State {
        for (position_mm, offset_mm) in state.position_mm.iter_mut().zip(self.offset_mm) {
            *position_mm = position_mm.map(|mm| mm + offset_mm);
        }
        state.extruder_mm += self.offset_mm[3];
        State { feed_mm_s: self.feed_mm_s.or(state.feed_mm_s), ..state }
    }

    fn pieces(&self, step: &Step, motion: &Move) -> Vec<Piece> {
        let Reshape { speed_mm_s, flow, extra_mm, shift_mm, raise_mm } = &*self.reshape;
        let (from_mm, length_mm, state) = (self.laid_mm, motion.length_mm, &step.state);
        // An axis can be moved only where the line can say so.
        let is_known = |axis: usize| state.relative || state.position_mm[axis].is_some();
        let raise_mm = match step.kind {
            StepKind::Bead => *raise_mm,
            _ => self.levels.travel_raise_mm(motion.to_mm[2], self.offset_mm[2], *raise_mm),
        };
        let offset_at = |distance_mm: f64, extruded_mm: f64| {
            let wanted_mm = [shift_mm[0].at(distance_mm), shift_mm[1].at(distance_mm), raise_mm];
            let [x, y, z] =
                [0, 1, 2].map(|axis| if is_known(axis) { wanted_mm[axis] } else { self.offset_mm[axis] });
            [x, y, z, extruded_mm]
        };
        let whole = |offset_mm| vec![Piece { to_mm: motion.to_mm, share: 1.0, offset_mm, feed_mm_s: None }];
        if step.kind != StepKind::Bead {
            // A retraction stays one, and an arc keeps its centre.
            let stays = motion.length_mm == 0.0 || step.arc;
            return whole(if stays { self.offset_mm } else { offset_at(from_mm, self.offset_mm[3]) });
        }

        let span_mm = [from_mm + SHORTEST_MM, from_mm + length_mm - SHORTEST_MM];
        let knots = self.reshape.curves().into_iter().flat_map(|curve| curve.knots_within(span_mm));
        let can_split = motion.code != SPLINE
            && !motion.unshifted
            && (0..3).all(|axis| is_known(axis) || motion.from_mm[axis] == motion.to_mm[axis]);
        let mut shares: Vec<f64> =
            knots.filter(|_| can_split).map(|knot_mm| (knot_mm - from_mm) / length_mm).collect();
        let mut chords = vec![(0.0, motion.from_mm)];
        let moves_aside = offset_at(from_mm + length_mm, 0.0)[..2] != self.offset_mm[..2];
        if can_split && (moves_aside || !shares.is_empty()) {
            motion.flatten(|to_mm, share| chords.push((share, to_mm)));
        } else {
            chords.push((1.0, motion.to_mm));
        }
        shares.extend(chords[1..].iter().map(|chord| chord.0));
        shares.sort_by(|a, b| b.total_cmp(a));
        shares.dedup_by(|earlier, kept| (*kept - *earlier) * length_mm < SHORTEST_MM);

        let (mut last, mut extruded_mm) = (0.0, self.offset_mm[3]);
        let piece = |share: f64| {
            let next = chords.partition_point(|chord| chord.0 < share).clamp(1, chords.len() - 1);
            let [(before, before_mm), (after, after_mm)] = [chords[next - 1], chords[next]];
            let ends_mm =
                [std::mem::replace(&mut last, share), share].map(|share| from_mm + share * length_mm);
            let middle_mm = 0.5 * (ends_mm[0] + ends_mm[1]);
            if motion.extrudes {
                let factor = if flow.is_empty() { 1.0 } else { flow.at(middle_mm) };
                extruded_mm += (factor - 1.0) * motion.extrusion_mm * (ends_mm[1] - ends_mm[0]) / length_mm;
                extruded_mm += extra_mm.at(ends_mm[1]) - extra_mm.at(ends_mm[0]);
            }
            Piece {
                to_mm: if share < 1.0 {
                    between(before_mm, after_mm, (share - before) / (after - before))
                } else {
                    after_mm
                },
                share,
                offset_mm: offset_at(ends_mm[1], extruded_mm),
                feed_mm_s: (!speed_mm_s.is_empty())
                    .then(|| speed_mm_s.at(middle_mm) * 100.0 / state.speed_percent),
            }
        };
        shares.into_iter().rev().map(piece).collect()
    }

    /// The line for one piece, which the job would end in `state` after `travel_mm`. `place` is its place among
    /// several. The offsets become what the rounded words really give.
    fn write(
        &mut self,
        step: &Step,
        state: &State,
        travel_mm: [f64; 4],
        piece: &Piece,
        place: Option<usize>,
    ) -> String {
        let unit_mm = if state.inches { 25.4 } else { 1.0 };
        let has = |letter: char| split_words(&step.text).any(|word| word.0 == letter);
        let (mut written, mut replaced) = (String::new(), Vec::new());
        let Move { unshifted, absolute_centre, .. } = step.motion.unwrap_or_default();
        if absolute_centre && place.is_none() {
            // The centre is as far from the job's as the arc's start is.
            for (letter, offset_mm) in "IJK".chars().zip(self.offset_mm) {
                let own =
                    split_words(&step.text).find(|word| word.0 == letter).and_then(|word| number(word.1));
                if let Some(value) = own.filter(|_| offset_mm.abs() > UNSEEN_MM) {
                    let _ = write!(written, " {letter}{:.5}", value + offset_mm / unit_mm);
                    replaced.push(letter);
                }
            }
        }
        for (axis, (letter, decimals)) in AXES.into_iter().enumerate() {
            let (offset_mm, wanted_mm) = (&mut self.offset_mm[axis], piece.offset_mm[axis]);
            let (is_relative, end_mm) = match axis {
                3 => (state.relative || state.relative_extrusion, Some(state.extruder_mm)),
                _ if unshifted => (false, state.position_mm[axis].map(|mm| mm + state.offset_mm[axis])),
                _ => (state.relative, state.position_mm[axis]),
            };
            let is_off = !is_relative && wanted_mm.abs() > UNSEEN_MM && has(letter);
            let is_split = place.is_some() && (has(letter) || travel_mm[axis] != 0.0);
            let base_mm = if is_relative { Some(travel_mm[axis] - *offset_mm) } else { end_mm };
            match base_mm.filter(|_| is_split || is_off || (wanted_mm - *offset_mm).abs() > UNSEEN_MM) {
                Some(base_mm) => {
                    let scale = 10_f64.powi(decimals + i32::from(state.inches));
                    // Adding zero turns -0 into 0.
                    let value = ((base_mm + wanted_mm) / unit_mm * scale).round() / scale + 0.0;
                    let _ = match drive_shares(&step.text).filter(|_| letter == 'E') {
                        Some(shares) => write!(written, " E{}", shared_out(value, &shares, scale)),
                        None => write!(written, " {letter}{value}"),
                    };
                    replaced.push(letter);
                    // A rounded distance is made up for by the next, and a rounded coordinate needs no making up.
                    *offset_mm =
                        if is_relative && place.is_some() { value * unit_mm - base_mm } else { wanted_mm };
                }
                None if !is_relative && has(letter) => *offset_mm = 0.0,
                None => {}
            }
        }
        let is_restored = self.feed_mm_s.is_some() && !has('F');
        let feed_mm_s = piece.feed_mm_s.or(state.feed_mm_s.filter(|_| is_restored));
        if let Some(feed_mm_s) = feed_mm_s {
            let _ = write!(written, " F{}", (600.0 * feed_mm_s / unit_mm).round().max(1.0) / 10.0);
            replaced.push('F');
        }
        self.feed_mm_s = piece.feed_mm_s;
        if replaced.is_empty() {
            return step.text.clone();
        }
        let is_kept = |word: &(char, &str)| match place {
            None => !replaced.contains(&word.0),
            Some(place) => {
                place == 0 && !replaced.contains(&word.0) && !"IJKRP".contains(word.0) && !is_motion(word)
            }
        };
        let (codes, others): (Vec<_>, Vec<_>) =
            split_words(&step.text).filter(is_kept).partition(|word| word.0 == 'G');
        let codes: Vec<&str> = codes.iter().map(|word| word.1).chain(place.map(|_| "G1")).collect();
        let mut others: Vec<_> = split_words(&written).chain(others).collect();
        others.sort_by_key(|word| WORD_ORDER.find(word.0).unwrap_or(WORD_ORDER.len()));
        codes.into_iter().chain(others.iter().map(|word| word.1)).collect::<Vec<_>>().join(" ")
    }
}
