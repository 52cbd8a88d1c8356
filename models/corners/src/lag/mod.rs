//! The nozzle's lag, from measured widths.
//!
//! A bead's width trails its flow twice: by the lag, which is a time, and by the blob under the nozzle, which must
//! grow before the bead does and so trails by a length.

mod refine;
mod steps;

pub use refine::{LagEvidence, Refined};
pub use steps::{StepFit, StepTrack, fit_steps};

/// A blob that is a half disc ahead of the nozzle makes the width trail by this many widths.
const ROUND_BLOB: f64 = std::f64::consts::FRAC_PI_4;

/// The offset and the slope of the best line through the points, and the sum of the squares that it leaves.
fn line(points: impl Iterator<Item = [f64; 2]> + Clone) -> [f64; 3] {
    let [count, x, y] =
        points.clone().fold([0.0; 3], |sums, [x, y]| [sums[0] + 1.0, sums[1] + x, sums[2] + y]);
    let (mean_x, mean_y) = (x / count, y / count);
    let centred = points.map(|[x, y]| (x - mean_x, y - mean_y));
    let [xx, xy, yy] =
        centred.fold([1e-12, 0.0, 0.0], |sums, (x, y)| [sums[0] + x * x, sums[1] + x * y, sums[2] + y * y]);
    [mean_y - mean_x * xy / xx, xy / xx, (yy - xy * xy / xx).max(0.0)]
}
