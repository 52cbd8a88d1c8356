//! Follows the head through G0 to G3, G92 and homing.

use crate::State;
use crate::Switch;
use crate::arc::{Arc, Plane, distance, norm, shift};
use crate::words::{Words, first_letter, letters};

const AXES: [u8; 3] = *b"XYZ";
/// Beyond any machine. Z has more room because it is the endless axis of a belt printer.
const FARTHEST_MM: [f64; 3] = [1e5, 1e5, 1e7];
const LONGEST_EXTRUSION_MM: f64 = 1e7;
const FEEDS_MM_S: std::ops::RangeInclusive<f64> = 1e-5..=1e5;
const MOST_LASER_POWER: f64 = 1e9;
/// What Marlin and Klipper use until a job gives F.
const FIRST_FEED_MM_S: f64 = 25.0;
/// Less than any slicer's resolution, and more than the rounding of a sum of moves.
pub(crate) const NEGLIGIBLE_MM: f64 = 1e-7;

/// One move, in machine coordinates.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Move {
    /// Its G code, whether or not its line repeats it.
    pub code: u16,
    /// G53: its line gives the machine's coordinates, even under G91.
    pub unshifted: bool,
    /// G90.1: it is an arc, and its line gives the centre's coordinates.
    pub absolute_centre: bool,
    pub from_mm: [f64; 3],
    pub to_mm: [f64; 3],
    pub arc: Option<Arc>,
    pub length_mm: f64,
    pub extrusion_mm: f64,
    /// F, with M220 applied.
    pub speed_mm_s: f64,
    /// It moves in X or Y.
    pub sideways: bool,
    /// It is a bead on a machine with an extruder axis.
    pub extrudes: bool,
    /// It is a bead on a machine without one.
    pub switched_on: bool,
}

impl Move {
    pub fn is_bead(&self, has_extruder: bool) -> bool {
        if has_extruder { self.extrudes } else { self.switched_on }
    }

    /// Gives the end of each straight piece, and the fraction of the move that lies behind it.
    #[inline(always)]
    pub fn flatten(&self, mut each: impl FnMut([f64; 3], f64)) {
        match &self.arc {
            Some(arc) => arc.flatten(self.from_mm, self.to_mm, each),
            None => each(self.to_mm, 1.0),
        }
    }
}

pub(crate) struct Head {
    pub state: State,
    pub plane: Plane,
    /// G90.1: I, J and K are coordinates, not distances from the start.
    pub absolute_centres: bool,
    /// The best guess at the position in the job's coordinates, which geometry needs even when it is unknown.
    assumed_mm: [f64; 3],
    /// Whether that guess rests on anything.
    located: [bool; 3],
    /// Set by an arc whose end is off its circle, which firmware draws all the same.
    pub odd_arc: bool,
}

impl Head {
    pub fn new() -> Self {
        Self {
            state: State::default(),
            plane: [0, 1, 2],
            absolute_centres: false,
            assumed_mm: [0.0; 3],
            located: [false; 3],
            odd_arc: false,
        }
    }

    fn unit_mm(&self) -> f64 {
        if self.state.inches { 25.4 } else { 1.0 }
    }

    fn machine_mm(&self) -> [f64; 3] {
        std::array::from_fn(|axis| self.assumed_mm[axis] + self.state.offset_mm[axis])
    }

    #[inline]
    pub fn set_feed(&mut self, words: &Words) -> Result<(), String> {
        if let Some(feed) = words.get(b'F') {
            let feed_mm_s = feed * self.unit_mm() / 60.0;
            if !FEEDS_MM_S.contains(&feed_mm_s) {
                return Err(if feed <= 0.0 { "F must be above zero" } else { "F is out of all range" }.into());
            }
            self.state.feed_mm_s = Some(feed_mm_s);
        }
        Ok(())
    }

    /// S is a power only while the laser is on. On a printer's move it means other things.
    #[inline]
    pub fn set_power(&mut self, words: &Words) -> Result<(), String> {
        if let (Some(Switch::Laser { power, .. }), Some(given)) =
            (&mut self.state.depositing, words.get(b'S'))
        {
            if !(0.0..=MOST_LASER_POWER).contains(&given) {
                return Err("the laser's power is out of all range".into());
            }
            *power = Some(given as f32);
        }
        Ok(())
    }

    /// Carries out the motion `code`. `unshifted` is G53, which sets G92 aside for one move.
    #[inline(always)]
    pub fn travel(&mut self, code: u16, words: &Words, unshifted: bool) -> Result<Move, String> {
        words.require_numbers()?;
        let strays = words.given & const { letters(b"LNO") };
        if strays != 0 {
            return Err(format!("{} has no meaning in a move", first_letter(strays)));
        }
        self.set_feed(words)?;
        self.set_power(words)?;
        let from_mm = self.machine_mm();
        for (axis, letter) in AXES.into_iter().enumerate() {
            let Some(value) = words.get(letter) else { continue };
            let origin_mm = match (unshifted, self.state.relative) {
                (true, _) => -self.state.offset_mm[axis],
                (false, true) => self.assumed_mm[axis],
                (false, false) => 0.0,
            };
            let known = unshifted || !self.state.relative || self.state.position_mm[axis].is_some();
            self.assumed_mm[axis] = within_reach(axis, origin_mm + value * self.unit_mm())?;
            self.state.position_mm[axis] = known.then_some(self.assumed_mm[axis]);
            self.located[axis] = true;
        }
        let to_mm = self.machine_mm();
        let shift_mm = shift(from_mm, to_mm);
        let arc = if matches!(code, 2 | 3) { self.arc(words, from_mm, shift_mm, code == 2)? } else { None };
        let length_mm = arc.map_or_else(|| distance(from_mm, to_mm), |arc| arc.length_mm(shift_mm));
        let sideways = length_mm > NEGLIGIBLE_MM
            && (arc.is_some() || shift_mm[0].abs() + shift_mm[1].abs() > NEGLIGIBLE_MM);
        let (extrusion_mm, extrudes) = self.extrude(words, sideways)?;
        Ok(Move {
            code,
            unshifted,
            absolute_centre: self.absolute_centres && arc.is_some(),
            from_mm,
            to_mm,
            arc,
            length_mm,
            extrusion_mm,
            speed_mm_s: self.state.feed_mm_s.unwrap_or(FIRST_FEED_MM_S) * (self.state.speed_percent * 0.01),
            sideways,
            extrudes,
            // Laser controllers blank the beam during G0. A pump keeps running.
            switched_on: sideways
                && self
                    .state
                    .depositing
                    .is_some_and(|on| matches!(on, Switch::Pump) || code != 0 && on.lays()),
        })
    }

    /// The distance that E moves, and whether that lays a bead.
    #[inline(always)]
    fn extrude(&mut self, words: &Words, sideways: bool) -> Result<(f64, bool), String> {
        let Some(value) = words.get(b'E') else { return Ok((0.0, false)) };
        let value_mm = value * self.unit_mm();
        let state = &mut self.state;
        let (extrusion_mm, extruder_mm) = if state.relative || state.relative_extrusion {
            (value_mm, state.extruder_mm + value_mm)
        } else {
            (value_mm - state.extruder_mm, value_mm)
        };
        if !(-LONGEST_EXTRUSION_MM..=LONGEST_EXTRUSION_MM).contains(&extrusion_mm) {
            return Err("E is out of all range".into());
        }
        state.extruder_mm = extruder_mm;
        // Start code and tool changes often draw back more than they return. Counting that debt against
        // later moves would hide real beads, so only a move that returns it exactly is no bead.
        let recovers = state.retracted_mm > 0.0 && (extrusion_mm - state.retracted_mm).abs() < 1e-6;
        let extrudes = sideways && extrusion_mm > NEGLIGIBLE_MM && !recovers;
        let left_mm = state.retracted_mm - extrusion_mm;
        state.retracted_mm = if extrudes || left_mm < 1e-6 { 0.0 } else { left_mm };
        Ok((extrusion_mm, extrudes))
    }

    fn arc(
        &mut self,
        words: &Words,
        from_mm: [f64; 3],
        shift_mm: [f64; 3],
        clockwise: bool,
    ) -> Result<Option<Arc>, String> {
        let axes = [self.plane[0], self.plane[1]];
        let chord_mm = axes.map(|axis| shift_mm[axis]);
        let centre = axes.map(|axis| words.get(b"IJK"[axis]).map(|value| value * self.unit_mm()));
        let radius_mm = words.get(b'R').filter(|radius| *radius != 0.0).map(|radius| radius * self.unit_mm());
        let centre_mm = match radius_mm {
            Some(radius_mm) => {
                self.odd_arc |= norm(chord_mm) / 2.0 > radius_mm.abs() + 0.1;
                if norm(chord_mm) < NEGLIGIBLE_MM {
                    return Ok(None);
                }
                Arc::centre_for(chord_mm, radius_mm, clockwise)
            }
            None if self.absolute_centres => [0, 1].map(|side| {
                centre[side].map_or(0.0, |at| at + self.state.offset_mm[axes[side]] - from_mm[axes[side]])
            }),
            None => centre.map(|offset| offset.unwrap_or(0.0)),
        };
        let turns = words.get(b'P').unwrap_or(1.0).floor().max(1.0);
        if norm(centre_mm) < NEGLIGIBLE_MM / 4.0 {
            return Err("the arc has no centre: it needs I and J, or R".into());
        }
        if !(0.0..=1e8).contains(&norm(centre_mm)) || turns > 1000.0 {
            return Err("the arc is out of all range".into());
        }
        let arc = Arc::about(self.plane, chord_mm, centre_mm, clockwise, turns);
        self.odd_arc |= arc.miss_mm() > 0.5 && axes.iter().all(|&axis| self.located[axis]);
        Ok(Some(arc))
    }

    /// G92.
    pub fn redefine(&mut self, words: &Words) -> Result<(), String> {
        words.require_numbers()?;
        if words.given == 0 {
            // Klipper sets every axis to zero here, and Marlin none.
            self.state.extruder_mm = 0.0;
            self.lose_position();
        }
        for (axis, letter) in AXES.into_iter().enumerate() {
            let Some(value) = words.get(letter) else { continue };
            let value_mm = within_reach(axis, value * self.unit_mm())?;
            // With nothing to measure a shift from, the job is taken to be telling where the head is.
            if self.located[axis] {
                self.state.offset_mm[axis] += self.assumed_mm[axis] - value_mm;
            }
            self.assumed_mm[axis] = value_mm;
            self.state.position_mm[axis] = Some(value_mm);
            self.located[axis] = true;
        }
        if let Some(value) = words.get(b'E') {
            if value.abs() > 1e12 {
                return Err("E is out of all range".into());
            }
            self.state.extruder_mm = value * self.unit_mm();
        }
        Ok(())
    }

    /// G92.1, or a restored state. The head stays where it is.
    pub fn set_offsets(&mut self, offset_mm: [f64; 3]) {
        let change_mm = shift(offset_mm, self.state.offset_mm);
        self.assumed_mm = std::array::from_fn(|axis| self.assumed_mm[axis] + change_mm[axis]);
        self.state.offset_mm = offset_mm;
        self.state.position_mm =
            std::array::from_fn(|axis| self.state.position_mm[axis].map(|_| self.assumed_mm[axis]));
    }

    /// G28.
    pub fn home(&mut self, words: &Words) {
        let named = AXES.map(|letter| (words.given | words.bare) & letters(&[letter]) != 0);
        for axis in (0..3).filter(|&axis| named[axis] || named == [false; 3]) {
            self.state.position_mm[axis] = None;
            self.state.offset_mm[axis] = 0.0;
            self.assumed_mm[axis] = 0.0;
            self.located[axis] = false;
        }
    }

    /// After probing, not even a guess is left for G92 to measure a shift from.
    pub fn lose_bearings(&mut self) {
        self.lose_position();
        self.located = [false; 3];
    }

    pub fn lose_position(&mut self) {
        self.state.position_mm = [None; 3];
    }
}

#[inline]
fn within_reach(axis: usize, value_mm: f64) -> Result<f64, String> {
    if value_mm.abs() <= FARTHEST_MM[axis] {
        Ok(value_mm)
    } else {
        Err(format!("{} is beyond the reach of any machine", char::from(AXES[axis])))
    }
}
