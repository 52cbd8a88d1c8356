//! A small thermal camera fixed to the nozzle, in front of it and tilted by 45 degrees. Places are relative to the
//! nozzle's tip, and whole pixel coordinates are pixel centres.

use std::f64::consts::FRAC_1_SQRT_2;

pub(super) const WIDTH: usize = 160;
pub(super) const HEIGHT: usize = 120;

const EYE_MM: [f64; 3] = [0.0, -10.25, 10.25];
const FOCAL_PX: f64 = 147.0;
const CENTRE_PX: [f64; 2] = [81.2, 58.4];
/// A fisheye: a ray's distance from the centre is its angle, not its tangent. These terms of the usual polynomial
/// are what a calibration finds for it.
const CALIBRATED: [f64; 5] = [-0.3308, 0.1753, 0.0, 0.0, -0.0638];
/// The camera has crept by this much since its landmarks were taken.
const CREPT_MM: [f64; 2] = [0.08, -0.06];
const LANDMARKS_MM: [[f64; 3]; 8] = [
    [-5.0, -4.0, 0.0],
    [5.0, -4.0, 0.0],
    [6.0, 5.0, 0.0],
    [-6.0, 5.0, 0.0],
    [-5.0, -2.0, -3.0],
    [5.0, -2.0, -3.0],
    [6.0, 8.0, -3.0],
    [-6.0, 8.0, -3.0],
];

fn project(mm: [f64; 3]) -> [f64; 2] {
    let [x, y, z] = [0, 1, 2].map(|axis| mm[axis] - EYE_MM[axis]);
    let (down, depth) = (-(y + z) * FRAC_1_SQRT_2, (y - z) * FRAC_1_SQRT_2);
    let scale = FOCAL_PX * x.hypot(down).atan2(depth) / x.hypot(down).max(1e-12);
    [CENTRE_PX[0] + scale * x, CENTRE_PX[1] + scale * down]
}

/// The camera's section of a machine file.
pub(super) fn section() -> String {
    let row = |mm: &[f64; 3]| {
        let [x, y] = project(*mm);
        format!("  {{ mm = {mm:?}, px = [{x:.1}, {y:.1}] }},\n")
    };
    format!(
        "[devices.nozzle]\ndriver = \"raw-stream\"\npath = \"camera.fifo\"\nwidth = {WIDTH}\nheight = {HEIGHT}\n\
         format = \"y16\"\nkelvin_per_count = 0.01\nstale_after_s = 1.5\n\
         lens = {{ focal_px = {:?}, centre_px = {CENTRE_PX:?}, distortion = {CALIBRATED:?} }}\nlandmarks = [\n{}]\n",
        [FOCAL_PX; 2],
        LANDMARKS_MM.iter().map(row).collect::<String>()
    )
}

/// A line of sight, as its run in X and Y for each millimetre that it falls.
#[derive(Clone, Copy)]
pub(super) struct Ray([f32; 2]);

impl Ray {
    pub fn through(px: [f64; 2]) -> Self {
        let [right, down] = [0, 1].map(|axis| (px[axis] - CENTRE_PX[axis]) / FOCAL_PX);
        let angle = right.hypot(down).max(1e-9);
        let [right, down] = [right, down].map(|part| part * angle.tan() / angle);
        let falls = (1.0 + down) * FRAC_1_SQRT_2;
        Self([right / falls, (1.0 - down) / (1.0 + down)].map(|run| run as f32))
    }

    /// Where it passes this height.
    pub fn at_mm(self, z_mm: f64) -> [f64; 2] {
        [0, 1].map(|axis| EYE_MM[axis] + CREPT_MM[axis] + f64::from(self.0[axis]) * (EYE_MM[2] - z_mm))
    }

    /// The nozzle is a cone on a hexagon, under the heater's block.
    pub fn meets_nozzle(self) -> bool {
        (0..80).map(|step| f64::from(step) * 0.05).any(|z_mm| {
            let [x, y] = self.at_mm(z_mm);
            x.hypot(y) < if z_mm < 2.0 { 0.5 + 0.6 * z_mm } else { 2.5 }
        })
    }
}
