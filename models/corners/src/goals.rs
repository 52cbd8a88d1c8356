//! The width that is wanted along a stretch of bead.

use std::f64::consts::{FRAC_PI_2, FRAC_PI_4};

use layerloop_toolpath::Along;

use crate::pieces::{CALM, Piece};
use crate::{Bead, Extruder};

/// The width that is wanted stays this far above the least, so that there is room between them.
const MARGIN: f64 = 0.005;
/// The melt under the nozzle is a disc, whose front evens the flow out over this many widths. Thinning any
/// further from a corner makes no room at it.
const POOL_WIDTHS: f64 = FRAC_PI_4;
/// A corner that turns this much more than a right angle counts as wholly sharp.
const SHARP_RAD: f64 = 0.5;

/// In the middle of a piece or at its end, as shares of the job's own width.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Goal {
    /// What the path has room for.
    pub room: f64,
    pub learned: f64,
    pub wanted: f64,
    pub least: f64,
}

pub(crate) fn of(piece: &Piece, bead: &Bead, extruder: &Extruder, learned: &Along) -> [Goal; 2] {
    [0.5, 1.0].map(|share| {
        let (laid_mm, width_mm) = (piece.at(share).0, extruder.bead_width_mm);
        let section = bead.section(laid_mm);
        let room = Some(section.room(width_mm)).filter(|room| *room < 1.0 - CALM).unwrap_or(1.0);
        let sharpness = ((section.turn_rad - FRAC_PI_2) / SHARP_RAD).clamp(0.0, 1.0);
        let least = extruder.least_width + sharpness * (extruder.least_sharp_width - extruder.least_width);
        let learned = learned.at(laid_mm) / width_mm;
        Goal {
            room,
            learned,
            wanted: (room.max(least + MARGIN) + learned).max(0.0),
            least: (least + learned).max(0.0),
        }
    })
}

/// Thins the bead on both sides of wherever more is laid than there is room for. `swellings` are the shares of the
/// width that the speed bounds are known to force on each piece. Tells whether anything was thinned.
pub(crate) fn make_room(
    goals: &mut [[Goal; 2]],
    pieces: &[Piece],
    swellings: &[f64],
    extruder: &Extruder,
) -> bool {
    let (width_mm, mut thinned) = (extruder.bead_width_mm, false);
    for backwards in [true, false] {
        let (mut owed_mm, mut since_mm) = (0.0, 0.0);
        for step in 0..pieces.len() {
            let at = if backwards { pieces.len() - 1 - step } else { step };
            if pieces.get(at + usize::from(backwards)).is_some_and(|later| later.gap_s > 1e-4) {
                owed_mm = 0.0;
            }
            let (middle, length_mm) = (goals[at][0], pieces[at].length_mm());
            let over = middle.wanted - middle.learned - middle.room + swellings.get(at).unwrap_or(&0.0);
            owed_mm = (owed_mm + over * length_mm).max(0.0);
            since_mm = if over > CALM { 0.0 } else { since_mm + length_mm };
            if since_mm - 0.5 * length_mm > POOL_WIDTHS * width_mm {
                owed_mm = 0.0;
            } else if over <= CALM {
                let thinnest =
                    |it: &Goal| (extruder.least_width + it.learned + MARGIN).max(0.0).min(it.wanted);
                let spare = (middle.wanted - thinnest(&middle)).min(owed_mm / length_mm);
                if spare > CALM {
                    goals[at].iter_mut().for_each(|it| it.wanted = (it.wanted - spare).max(thinnest(it)));
                    (owed_mm, thinned) = (owed_mm - spare * length_mm, true);
                }
            }
        }
    }
    thinned
}
