//! The modal state of G-code, and the moves that it makes of G0 to G3.

use std::f64::consts::TAU;

use super::{Dialect, motion::Move, words::Words};

pub(super) const AXES: [char; 3] = ['X', 'Y', 'Z'];
const CHORDS_PER_TURN: f64 = 120.0;

#[derive(Clone, Copy)]
pub(super) struct Interpreter {
    dialect: Dialect,
    pub relative: bool,
    pub relative_extrusion: bool,
    pub mm_per_unit: f64,
    /// The machine position of the job's origin, as G92 has shifted it.
    pub origin_mm: [f64; 3],
    pub extruder_mm: f64,
    pub speed_mm_s: f64,
    pub speed_percent: f64,
    pub flow_percent: f64,
    pub tool: usize,
}

impl Interpreter {
    pub fn new(dialect: Dialect, speed_mm_s: f64) -> Self {
        Self {
            dialect,
            relative: false,
            relative_extrusion: false,
            mm_per_unit: 1.0,
            origin_mm: [0.0; 3],
            extruder_mm: 0.0,
            speed_mm_s,
            speed_percent: 100.0,
            flow_percent: 100.0,
            tool: 0,
        }
    }

    /// On Marlin, G90 and G91 also undo an earlier M82 or M83.
    pub fn set_relative(&mut self, relative: bool) {
        self.relative = relative;
        if self.dialect == Dialect::Marlin {
            self.relative_extrusion = relative;
        }
    }

    /// Klipper extrudes relatively under G91 whatever M82 said, and remembers M83 across G90.
    pub fn extrudes_relatively(&self) -> bool {
        self.relative_extrusion || (self.relative && self.dialect == Dialect::Klipper)
    }

    fn length_mm(&self, words: &Words, letter: char) -> Option<f64> {
        words.get(letter).map(|value| value * self.mm_per_unit)
    }

    /// G92. With no axis named, it zeroes them all.
    pub fn set_position(&mut self, words: &Words, planned_mm: [f64; 3]) {
        let unnamed = (!"XYZE".chars().any(|letter| words.has(letter))).then_some(0.0);
        for (axis, letter) in AXES.into_iter().enumerate() {
            if let Some(mm) = self.length_mm(words, letter).or(unnamed) {
                self.origin_mm[axis] = planned_mm[axis] - mm;
            }
        }
        self.extruder_mm = self.length_mm(words, 'E').or(unnamed).unwrap_or(self.extruder_mm);
    }

    pub fn line(&mut self, words: &Words, from_mm: [f64; 3]) -> Move {
        if let Some(mm_min) = self.length_mm(words, 'F').filter(|feed| *feed > 0.0) {
            self.speed_mm_s = mm_min / 60.0;
        }
        let base_mm = if self.relative { from_mm } else { self.origin_mm };
        let to_mm = [0, 1, 2]
            .map(|axis| self.length_mm(words, AXES[axis]).map_or(from_mm[axis], |mm| base_mm[axis] + mm));
        let before_mm = self.extruder_mm;
        if let Some(mm) = self.length_mm(words, 'E') {
            self.extruder_mm = if self.extrudes_relatively() { before_mm + mm } else { mm };
        }
        Move {
            to_mm,
            feed_mm: (self.extruder_mm - before_mm) * self.flow_percent / 100.0,
            speed_mm_s: self.speed_mm_s * self.speed_percent / 100.0,
        }
    }

    /// The chords of an arc in the XY plane, or None where it has no centre.
    pub fn arc(&mut self, words: &Words, from_mm: [f64; 3], clockwise: bool) -> Option<Vec<Move>> {
        let whole = self.line(words, from_mm);
        let span = [whole.to_mm[0] - from_mm[0], whole.to_mm[1] - from_mm[1]];
        let span_mm = span[0].hypot(span[1]);
        let centre = match self.length_mm(words, 'R') {
            Some(radius_mm) => {
                // A negative radius asks for the longer way round.
                let side = if clockwise == (radius_mm < 0.0) { 1.0 } else { -1.0 };
                let aside = side * ((radius_mm / span_mm).powi(2) - 0.25).max(0.0).sqrt();
                [span[0] / 2.0 - aside * span[1], span[1] / 2.0 + aside * span[0]]
            }
            None => ['I', 'J'].map(|letter| self.length_mm(words, letter).unwrap_or(0.0)),
        };
        let radius_mm = Some(centre[0].hypot(centre[1])).filter(|mm| mm.is_finite() && *mm > 0.0)?;
        let start = (-centre[1]).atan2(-centre[0]);
        let end = (span[1] - centre[1]).atan2(span[0] - centre[0]);
        let sense = if clockwise { -1.0 } else { 1.0 };
        let sweep = if span_mm < 1e-6 { TAU } else { (sense * (end - start)).rem_euclid(TAU) };
        let chords = (sweep / TAU * CHORDS_PER_TURN).ceil().max(1.0);
        let last = Move { feed_mm: whole.feed_mm / chords, ..whole };
        let inner = (1..chords as u32).map(|chord| {
            let share = f64::from(chord) / chords;
            let (sin, cos) = (start + sense * sweep * share).sin_cos();
            let to_mm = [
                from_mm[0] + centre[0] + radius_mm * cos,
                from_mm[1] + centre[1] + radius_mm * sin,
                from_mm[2] + (whole.to_mm[2] - from_mm[2]) * share,
            ];
            Move { to_mm, ..last }
        });
        Some(inner.chain([last]).collect())
    }
}
