//! A pinhole camera in front of the bed, looking down on it. Whole pixel coordinates are pixel centres.

use std::ops::Range;

pub(super) const WIDTH: usize = 320;
pub(super) const HEIGHT: usize = 240;
pub(super) const LANDMARKS_MM: [[f64; 3]; 6] = [
    [0.0, 0.0, 0.0],
    [1000.0, 0.0, 0.0],
    [1000.0, 400.0, 0.0],
    [0.0, 400.0, 0.0],
    [0.0, 0.0, 300.0],
    [1000.0, 400.0, 300.0],
];

const EYE_MM: [f64; 3] = [500.0, -1000.0, 1200.0];
/// The sine and cosine of the tilt that aims it at (500, 200, 80).
const SIN: f64 = 0.682_318_25;
const COS: f64 = 0.731_055_27;
const FOCAL_PX: f64 = 380.0;
const CENTRE_PX: [f64; 2] = [160.0, 120.0];

/// A camera behind the bed sees a position where the one in front sees this.
pub(super) fn half_turn([x, y, z]: [f64; 3]) -> [f64; 3] {
    [1000.0 - x, 400.0 - y, z]
}

pub(super) fn project(mm: [f64; 3]) -> [f64; 2] {
    let [x, y, z] = [0, 1, 2].map(|axis| mm[axis] - EYE_MM[axis]);
    // What is behind the lens lands far outside the picture.
    let scale = FOCAL_PX / (y * COS - z * SIN).max(1e-3);
    [CENTRE_PX[0] + scale * x, CENTRE_PX[1] - scale * (y * SIN + z * COS)]
}

/// The line of sight through a point of the picture, per millimetre of depth. It always points down.
#[derive(Clone, Copy)]
pub(super) struct Ray([f64; 3]);

impl Ray {
    pub fn through([u, v]: [f64; 2]) -> Self {
        let down = (v - CENTRE_PX[1]) * (1.0 / FOCAL_PX);
        Self([(u - CENTRE_PX[0]) * (1.0 / FOCAL_PX), COS - down * SIN, -SIN - down * COS])
    }

    fn depth_mm(self, height_mm: f64) -> f64 {
        (height_mm - EYE_MM[2]) / self.0[2]
    }

    pub fn on_bed_mm(self) -> [f64; 2] {
        [0, 1].map(|axis| EYE_MM[axis] + self.0[axis] * self.depth_mm(0.0))
    }
}

/// An upright cylinder: the shape of a piece of bead, and of each part of the head.
pub(super) struct Cylinder {
    /// The middle of its upper face.
    pub top_mm: [f64; 3],
    pub radius_mm: f64,
    pub height_mm: f64,
}

impl Cylinder {
    /// The columns and rows that may show it, in a picture with `fineness` samples across each pixel.
    pub fn bounds(&self, fineness: usize) -> [Range<usize>; 2] {
        let ([x, y, z], r) = (self.top_mm, self.radius_mm);
        let corners: [[f64; 2]; 8] = std::array::from_fn(|corner| {
            let pick = |bit: usize, values: [f64; 2]| values[(corner >> bit) & 1];
            project([pick(0, [x - r, x + r]), pick(1, [y - r, y + r]), pick(2, [z - self.height_mm, z])])
        });
        [(0, WIDTH), (1, HEIGHT)].map(|(axis, pixels)| {
            let samples = corners.map(|px| (px[axis] + 0.5) * fineness as f64);
            let index = |sample: f64| (sample as usize).min(pixels * fineness);
            index(samples.into_iter().fold(f64::MAX, f64::min))
                ..index(samples.into_iter().fold(0.0, f64::max).ceil())
        })
    }

    /// The depth at which the ray meets it, and how far from its axis.
    pub fn hit_mm(&self, ray: Ray) -> Option<(f64, f64)> {
        let ([dx, dy, _], x, y) = (ray.0, self.top_mm[0] - EYE_MM[0], self.top_mm[1] - EYE_MM[1]);
        let (flat, aside) = (dx * dx + dy * dy, x * dy - y * dx);
        let room = self.radius_mm * self.radius_mm * flat - aside * aside;
        if room < 0.0 {
            return None;
        }
        let (nearest, half) = (x * dx + y * dy, room.sqrt());
        let enters_mm = ((nearest - half) / flat).max(ray.depth_mm(self.top_mm[2]));
        let leaves_mm = ((nearest + half) / flat).min(ray.depth_mm(self.top_mm[2] - self.height_mm));
        (enters_mm > 0.0 && enters_mm <= leaves_mm)
            .then(|| (enters_mm, ((dx * enters_mm - x).powi(2) + (dy * enters_mm - y).powi(2)).sqrt()))
    }
}
