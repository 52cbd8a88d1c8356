//! Surveys a job's beads and the gaps between them, to find its layers.

use crate::heights::Heights;
use crate::machine::{Action, Machine};
use crate::markers::{Markers, Style};
use crate::moves::{Move, NEGLIGIBLE_MM};

/// Slicers join the turns of a spiral with moves up to this long, and this high, that lay nothing.
const SPIRAL_JOINT_MM: [f64; 2] = [1.0, 0.04];

pub(crate) struct Bead<'a> {
    pub motion: &'a Move,
    /// It carries straight on from the bead before.
    pub unbroken: bool,
    /// The line after the bead before it and that bead's wipe and retraction.
    pub after_line: u64,
    /// The first move towards it that follows all homing, heating and probing.
    pub approach_line: u64,
}

/// A box around beads: the least and the greatest of each coordinate.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Bounds(pub [[f64; 3]; 2]);

impl Default for Bounds {
    fn default() -> Self {
        Self([[f64::INFINITY; 3], [f64::NEG_INFINITY; 3]])
    }
}

impl Bounds {
    pub fn include(&mut self, point_mm: [f64; 3]) {
        for (axis, value) in point_mm.into_iter().enumerate() {
            if value < self.0[0][axis] {
                self.0[0][axis] = value;
            }
            if value > self.0[1][axis] {
                self.0[1][axis] = value;
            }
        }
    }
}

/// What has happened since the last bead.
#[derive(Default)]
struct Gap {
    /// The last line that belongs with that bead.
    tail_line: u64,
    approach_line: Option<u64>,
    travel_mm: f64,
    lift_mm: f64,
    /// By a retraction, a dwell or a switch.
    interrupted: bool,
    /// The head has left the height of that bead, so what follows belongs with the next.
    departed: bool,
}

#[derive(Default)]
pub(crate) struct Survey {
    has_extruder: bool,
    gap: Gap,
    pub length_mm: f64,
    pub bounds: Bounds,
    pub markers: Markers,
    pub heights: Heights,
}

impl Survey {
    pub fn new(has_extruder: bool) -> Self {
        Self { has_extruder, ..Self::default() }
    }

    pub fn mark(&mut self, style: Style, line: u64) {
        self.markers.mark(style, line);
    }

    pub fn follow(&mut self, action: Action, machine: &Machine, line: u64) {
        let motion = &machine.last_move;
        let gap = &mut self.gap;
        let ends_bead = match action {
            Action::Move if motion.is_bead(self.has_extruder) => return self.lay(motion, line),
            Action::Move => {
                gap.approach_line.get_or_insert(line);
                gap.travel_mm += motion.length_mm;
                gap.lift_mm += (motion.to_mm[2] - motion.from_mm[2]).abs();
                motion.extrusion_mm < -NEGLIGIBLE_MM
            }
            Action::FirmwareRetraction => machine.head.state.firmware_retracted,
            Action::SwitchOff => true,
            Action::Dwell { duration_s } => {
                gap.interrupted |= duration_s > 0.0;
                false
            }
            Action::Wait => {
                gap.approach_line = None;
                false
            }
            Action::Other => false,
        };
        gap.interrupted |= ends_bead;
        if ends_bead && !gap.departed && self.length_mm > 0.0 {
            (gap.tail_line, gap.approach_line) = (line, None);
        }
        gap.departed |= gap.lift_mm > NEGLIGIBLE_MM;
    }

    fn lay(&mut self, motion: &Move, line: u64) {
        let gap = std::mem::replace(&mut self.gap, Gap { tail_line: line, ..Gap::default() });
        let joined = gap.travel_mm <= SPIRAL_JOINT_MM[0] && gap.lift_mm <= SPIRAL_JOINT_MM[1];
        let bead = Bead {
            motion,
            unbroken: joined && !gap.interrupted && self.length_mm > 0.0,
            after_line: gap.tail_line + 1,
            approach_line: gap.approach_line.unwrap_or(line),
        };
        self.length_mm += motion.length_mm;
        self.markers.lay(&bead);
        self.bounds.include(motion.from_mm);
        let mut from_mm = motion.from_mm;
        let mut opening = Some(&bead);
        motion.flatten(|to_mm, _| {
            self.bounds.include(to_mm);
            self.heights.lay(opening.take(), from_mm, to_mm);
            from_mm = to_mm;
        });
    }
}
