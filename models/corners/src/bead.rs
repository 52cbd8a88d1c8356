//! The bead's two boundaries, along a path whose curvature is smoothed.

use std::f64::consts::{PI, TAU};

use layerloop_toolpath::Layer;

/// Where the path doubles back, the mitre would have no end.
const MOST_SKEW_RAD: f64 = 1.4;

/// A layer's beads, seen from above.
pub struct Bead {
    legs: Vec<Leg>,
    /// How fast each envelope of the heading turns.
    turn_per_mm: f64,
}

struct Leg {
    from_mm: [f64; 2],
    to_mm: [f64; 2],
    laid_mm: [f64; 2],
    /// It counts whole turns.
    heading_rad: f64,
    /// It carries on from the leg before.
    joined: bool,
    /// How far the legs behind its start, and those beyond its end, pull the heading down and up.
    pull_rad: [[f64; 2]; 2],
}

/// A cut across the bead, along the direction in which the melt spreads.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Section {
    pub centre_mm: [f64; 2],
    /// That direction, towards the left boundary.
    pub left: [f64; 2],
    /// How fast it turns. Anticlockwise is positive.
    pub curvature_per_mm: f64,
    /// How far it is from square to the path.
    pub skew_rad: f64,
    /// How much the path turns at the corner that this section belongs to, either way.
    pub turn_rad: f64,
}

impl Bead {
    pub fn new(layer: &Layer, width_mm: f64) -> Self {
        let mut legs: Vec<Leg> = Vec::new();
        for stroke in layer.strokes().filter(|stroke| stroke.bead) {
            let [from_mm, to_mm] = [stroke.from_mm, stroke.to_mm].map(|[x, y, _]| [x, y]);
            let before = legs.last().filter(|leg| leg.to_mm == from_mm).map(|leg| leg.heading_rad);
            let heading_rad = (to_mm[1] - from_mm[1]).atan2(to_mm[0] - from_mm[0]);
            let heading_rad = match before {
                // Rounding decides the heading of a speck.
                Some(before) if stroke.laid_mm[1] - stroke.laid_mm[0] < 1e-6 => before,
                Some(before) => before + (heading_rad - before + PI).rem_euclid(TAU) - PI,
                None => heading_rad,
            };
            let (laid_mm, joined) = (stroke.laid_mm, before.is_some());
            match legs.last_mut().filter(|leg| joined && (leg.heading_rad - heading_rad).abs() < 1e-7) {
                Some(leg) => (leg.to_mm, leg.laid_mm[1]) = (to_mm, laid_mm[1]),
                None => {
                    legs.push(Leg { from_mm, to_mm, laid_mm, heading_rad, joined, pull_rad: [[0.0; 2]; 2] })
                }
            }
        }
        // At a lone corner one envelope turns before it and the other after. Their mean then turns at one radian
        // per width, which is the most that Eq. 21 allows.
        let turn_per_mm = 2.0 / width_mm;
        let count = legs.len();
        for at in 1..count {
            for (end, from, to) in [(0, at - 1, at), (1, count - at, count - at - 1)] {
                if legs[from.max(to)].joined {
                    let Leg { laid_mm, heading_rad, pull_rad, .. } = legs[from];
                    let left_rad =
                        pull_rad[end].map(|it| (it - turn_per_mm * (laid_mm[1] - laid_mm[0])).max(0.0));
                    let step_rad = heading_rad - legs[to].heading_rad;
                    legs[to].pull_rad[end] =
                        [left_rad[0] - step_rad, left_rad[1] + step_rad].map(|it| it.max(0.0));
                }
            }
        }
        Self { legs, turn_per_mm }
    }

    /// At a corner, it is the section of the leg that ends there.
    pub fn section(&self, laid_mm: f64) -> Section {
        let at = self.legs.partition_point(|leg| leg.laid_mm[1] < laid_mm - 1e-9);
        let Some(leg) = self.legs.get(at).or(self.legs.last()) else { return Section::default() };
        let gone_mm = [laid_mm - leg.laid_mm[0], leg.laid_mm[1] - laid_mm].map(|mm| mm.max(0.0));
        let envelope = |way: usize| {
            let [behind, ahead] = [0, 1].map(|end| leg.pull_rad[end][way] - self.turn_per_mm * gone_mm[end]);
            match behind.max(ahead) {
                ..=0.0 => (0.0, 0.0, 0.0),
                _ if ahead > behind => (ahead, self.turn_per_mm, leg.pull_rad[1][way]),
                _ => (behind, -self.turn_per_mm, leg.pull_rad[0][way]),
            }
        };
        let [(down_rad, falling, right_rad), (up_rad, rising, left_rad)] = [0, 1].map(envelope);
        let skew_rad = (0.5 * (up_rad - down_rad)).clamp(-MOST_SKEW_RAD, MOST_SKEW_RAD);
        let share = gone_mm[0] / (gone_mm[0] + gone_mm[1]).max(1e-12);
        let (sin, cos) = (leg.heading_rad + skew_rad).sin_cos();
        Section {
            centre_mm: [0, 1].map(|axis| leg.from_mm[axis] + share * (leg.to_mm[axis] - leg.from_mm[axis])),
            left: [-sin, cos],
            curvature_per_mm: 0.5 * (rising - falling),
            skew_rad,
            turn_rad: right_rad.max(left_rad),
        }
    }
}

impl Section {
    /// To the left and to the right, for the flow that makes a straight bead this wide. These are Eqs. 16 and 17 in
    /// their conjugate form, which holds on a straight line too.
    pub fn half_widths_mm(&self, width_mm: f64) -> [f64; 2] {
        let crowding = (self.curvature_per_mm * width_mm).clamp(-1.0, 1.0);
        [-crowding, crowding].map(|it| width_mm / (1.0 + (1.0 + it).sqrt()))
    }

    /// To the boundary of a perfect, mitred bead: Eq. 30.
    pub fn perfect_half_mm(&self, width_mm: f64) -> f64 {
        0.5 * width_mm / self.skew_rad.cos()
    }

    /// The share of the job's flow that has room. The sections fan out on the outer side, where the melt does not
    /// reach from half a width to the perfect boundary. Over a corner, that adds up to exactly the mitre's tip.
    pub fn room(&self, width_mm: f64) -> f64 {
        let beyond_mm2 = self.perfect_half_mm(width_mm).powi(2) - 0.25 * width_mm * width_mm;
        1.0 - 0.5 * self.curvature_per_mm.abs() * beyond_mm2 / width_mm
    }
}
