//! Circular and helical moves.

use std::f64::consts::TAU;

/// How far a chord may stray from the arc that it stands for.
const CHORD_ERROR_MM: f64 = 0.02;
const MOST_CHORDS: f64 = 2048.0;

/// The two axes of an arc's plane, in right-handed order, then the axis of a helix.
pub(crate) type Plane = [usize; 3];

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Arc {
    plane: Plane,
    /// From the centre to the start and to the end.
    spokes_mm: [[f64; 2]; 2],
    pub radius_mm: f64,
    /// Positive is anticlockwise.
    sweep_rad: f64,
}

impl Arc {
    /// `chord_mm` and `centre_mm` are in the plane, from the start.
    pub fn about(plane: Plane, chord_mm: [f64; 2], centre_mm: [f64; 2], clockwise: bool, turns: f64) -> Self {
        let start = [-centre_mm[0], -centre_mm[1]];
        let end = [chord_mm[0] - centre_mm[0], chord_mm[1] - centre_mm[1]];
        let sense = if clockwise { -1.0 } else { 1.0 };
        let mut sweep =
            sense * (start[0] * end[1] - start[1] * end[0]).atan2(start[0] * end[0] + start[1] * end[1]);
        if norm(chord_mm) < 1e-7 {
            sweep = TAU;
        } else if sweep < 0.0 {
            sweep += TAU;
        }
        let sweep_rad = sense * (sweep + TAU * (turns - 1.0));
        Self { plane, spokes_mm: [start, end], radius_mm: norm(start), sweep_rad }
    }

    /// The centre of an arc given by its radius, which is negative for the longer way round.
    /// A radius too short for the chord gives a half circle, as in Marlin.
    pub fn centre_for(chord_mm: [f64; 2], radius_mm: f64, clockwise: bool) -> [f64; 2] {
        let length = norm(chord_mm);
        let side = if clockwise == (radius_mm < 0.0) { 1.0 } else { -1.0 };
        let rise = side * (radius_mm * radius_mm - length * length / 4.0).max(0.0).sqrt() / length;
        [chord_mm[0] / 2.0 - rise * chord_mm[1], chord_mm[1] / 2.0 + rise * chord_mm[0]]
    }

    /// How far the end lies off the circle through the start.
    pub fn miss_mm(&self) -> f64 {
        (norm(self.spokes_mm[1]) - self.radius_mm).abs()
    }

    pub fn length_mm(&self, shift_mm: [f64; 3]) -> f64 {
        norm([(self.radius_mm * self.sweep_rad).abs().max(self.miss_mm()), shift_mm[self.plane[2]]])
    }

    /// The unit tangents at the start and at the end.
    pub fn headings(&self, shift_mm: [f64; 3]) -> [[f64; 3]; 2] {
        self.spokes_mm.map(|spoke| {
            let mut heading = shift_mm;
            heading[self.plane[0]] = -spoke[1] * self.sweep_rad;
            heading[self.plane[1]] = spoke[0] * self.sweep_rad;
            let length = distance([0.0; 3], heading).max(1e-12);
            heading.map(|part| part / length)
        })
    }

    /// The largest share of the speed that each axis takes.
    pub fn shares(&self, shift_mm: [f64; 3], length_mm: f64) -> [f64; 3] {
        let mut shares = [1.0; 3];
        shares[self.plane[2]] = shift_mm[self.plane[2]].abs() / length_mm;
        shares
    }

    /// Gives the end of each chord, and the fraction of the arc that lies behind it.
    pub fn flatten(&self, from_mm: [f64; 3], to_mm: [f64; 3], mut each: impl FnMut([f64; 3], f64)) {
        let widest_rad = (8.0 * CHORD_ERROR_MM / self.radius_mm).sqrt().min(0.4);
        let chords = (self.sweep_rad.abs() / widest_rad).ceil().clamp(1.0, MOST_CHORDS);
        let (sin, cos) = (self.sweep_rad / chords).sin_cos();
        let [first, second, helix] = self.plane;
        let mut spoke = self.spokes_mm[0];
        for chord in 1..chords as u32 {
            let fraction = f64::from(chord) / chords;
            spoke = [spoke[0] * cos - spoke[1] * sin, spoke[0] * sin + spoke[1] * cos];
            let mut point = from_mm;
            point[first] += spoke[0] - self.spokes_mm[0][0];
            point[second] += spoke[1] - self.spokes_mm[0][1];
            point[helix] += fraction * (to_mm[helix] - from_mm[helix]);
            each(point, fraction);
        }
        each(to_mm, 1.0);
    }
}

pub(crate) fn norm([x, y]: [f64; 2]) -> f64 {
    (x * x + y * y).sqrt()
}

pub(crate) fn distance(from: [f64; 3], to: [f64; 3]) -> f64 {
    let [x, y, z] = shift(from, to);
    (x * x + y * y + z * z).sqrt()
}

pub(crate) fn shift(from: [f64; 3], to: [f64; 3]) -> [f64; 3] {
    [to[0] - from[0], to[1] - from[1], to[2] - from[2]]
}

pub(crate) fn between(from: [f64; 3], to: [f64; 3], fraction: f64) -> [f64; 3] {
    std::array::from_fn(|axis| from[axis] + fraction * (to[axis] - from[axis]))
}
