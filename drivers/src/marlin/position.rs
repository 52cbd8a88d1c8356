//! Follows the commanded position, so that `M114` can tell whether an unacknowledged move ran.

use super::command::{Command, Kind, code, value};
use super::firmware::Family;

const AXES: [char; 4] = ['X', 'Y', 'Z', 'E'];
const E: usize = 3;
/// Just over the rounding of a report with two decimals.
const TOLERANCE_MM: f64 = 0.006;
const MM_PER_INCH: f64 = 25.4;

/// X, Y, Z and E, where known.
pub type Axes = [Option<f64>; 4];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Ran,
    /// It did not run, or running it twice changes nothing.
    Repeat,
    Unknown,
}

#[derive(Clone, Copy, Debug)]
pub struct Tracker {
    family: Family,
    at_mm: Axes,
    relative: bool,
    relative_e: bool,
    unit_mm: f64,
    /// Something has moved the head by an unknown amount, and the firmware has not been asked since.
    lost: bool,
}

impl Tracker {
    pub fn new(family: Family) -> Self {
        Self { family, at_mm: [None; 4], relative: false, relative_e: false, unit_mm: 1.0, lost: true }
    }

    /// True once after each loss, so that a firmware without `M114` is not asked for ever.
    pub fn take_lost(&mut self) -> bool {
        std::mem::take(&mut self.lost)
    }

    pub fn lose(&mut self) {
        self.at_mm = [None; 4];
        self.lost = true;
    }

    pub fn fix(&mut self, reported_mm: Axes) {
        self.at_mm = reported_mm;
        self.lost = false;
    }

    pub fn follow(&mut self, command: &Command) {
        let code = code(&command.text);
        match code {
            Some(('G', 20)) => self.unit_mm = MM_PER_INCH,
            Some(('G', 21)) => self.unit_mm = 1.0,
            Some(('G', mode @ (90 | 91))) => self.relative = mode == 91,
            Some(('M', mode @ (82 | 83))) => self.relative_e = mode == 83,
            _ if command.kind == Kind::Move || code == Some(('G', 92)) => {
                let given = AXES.map(|axis| value(&command.text, axis));
                if command.kind != Kind::Move && given == [None; 4] {
                    self.lose();
                }
                for (axis, given) in given.into_iter().enumerate() {
                    let Some(given_mm) = given.map(|given| given * self.unit_mm) else { continue };
                    let adds = command.kind == Kind::Move && self.is_relative(axis);
                    self.at_mm[axis] =
                        if adds { self.at_mm[axis].map(|at| at + given_mm) } else { Some(given_mm) };
                }
            }
            _ if command.kind.may_move() => self.lose(),
            _ => {}
        }
    }

    /// Judges a move that has not been followed yet by where the firmware says that it is.
    pub fn judge(&self, command: &Command, reported_mm: Axes) -> Verdict {
        let mut after = *self;
        after.follow(command);
        let agrees = |tracker: &Self, axes: &[usize]| {
            let mut pairs = axes.iter().filter_map(|&axis| tracker.at_mm[axis].zip(reported_mm[axis]));
            pairs.all(|(expected, reported)| (expected - reported).abs() <= TOLERANCE_MM)
        };
        // Firmwares count E in different ways, so it is consulted only where the head tells nothing.
        for axes in [&[0, 1, 2][..], &[E]] {
            let known_before =
                axes.iter().all(|&axis| self.at_mm[axis].is_some() == after.at_mm[axis].is_some());
            // RepRapFirmware's E stands still under relative extrusion.
            let telling = axes != [E] || self.family == Family::Klipper || !self.is_relative(E);
            match (agrees(self, axes), agrees(&after, axes)) {
                (false, true) => return Verdict::Ran,
                (true, false) if known_before && telling => return Verdict::Repeat,
                (false, false) if axes != [E] => return Verdict::Unknown,
                _ => {}
            }
        }
        let straight = matches!(code(&command.text), Some(('G', 0 | 1)));
        let adds = (0..4).any(|axis| self.is_relative(axis) && value(&command.text, AXES[axis]).is_some());
        if straight && !adds { Verdict::Repeat } else { Verdict::Unknown }
    }

    fn is_relative(&self, axis: usize) -> bool {
        if axis == E {
            self.relative_e || (self.relative && self.family != Family::RepRapFirmware)
        } else {
            self.relative
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::command::Origin;
    use super::*;

    fn judge(family: Family, before: &[&str], text: &str, reported_mm: [f64; 4]) -> Verdict {
        let mut tracker = Tracker::new(family);
        tracker.fix([Some(0.0); 4]);
        before.iter().for_each(|text| tracker.follow(&Command::new(text, Origin::Own, None)));
        tracker.judge(&Command::new(text, Origin::Own, None), reported_mm.map(Some))
    }

    #[test]
    fn a_move_is_judged_by_which_end_the_head_is_at() {
        for (before, text, reported_mm, verdict) in [
            (&["G1 X5"][..], "G1 X9 E1", [9.0, 0.0, 0.0, 1.0], Verdict::Ran),
            (&["G1 X5"], "G1 X9 E1", [5.0, 0.0, 0.0, 0.0], Verdict::Repeat),
            (&["G1 X5"], "G1 X9 E1", [7.0, 0.0, 0.0, 0.5], Verdict::Unknown),
            (&["G1 Z5", "G91"], "G1 Z5", [0.0, 0.0, 10.0, 0.0], Verdict::Ran),
            (&["G20", "G92 X1"], "G1 X2", [50.8, 0.0, 0.0, 0.0], Verdict::Ran),
            (&["M83"], "G1 E-2", [0.0, 0.0, 0.0, -2.0], Verdict::Ran),
            (&["M83"], "G1 E-2", [0.0; 4], Verdict::Repeat),
            (&[], "G1 F600", [0.0; 4], Verdict::Repeat),
            (&[], "G2 I5 J0", [0.0; 4], Verdict::Unknown),
            (&["G28", "G91"], "G1 Z5", [0.0, 0.0, 5.0, 0.0], Verdict::Unknown),
        ] {
            assert_eq!(judge(Family::Klipper, before, text, reported_mm), verdict, "{before:?} {text}");
        }
    }

    #[test]
    fn an_extruder_that_stands_still_proves_nothing_on_reprapfirmware() {
        assert_eq!(judge(Family::RepRapFirmware, &["M83"], "G1 E-2", [0.0; 4]), Verdict::Unknown);
    }
}
