//! What a layer melts.

use crate::Spot;

/// One pixel is one voxel, and the image's centre is the machine's origin.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Mask {
    pub width: usize,
    pub height: usize,
    /// Row by row from the top left, which is the highest y.
    pub melts: Vec<bool>,
}

impl Mask {
    pub fn from_fn(width: usize, height: usize, melts: impl Fn(usize, usize) -> bool) -> Self {
        Self { width, height, melts: (0..width * height).map(|at| melts(at % width, at / width)).collect() }
    }

    pub fn count(&self) -> usize {
        self.melts.iter().filter(|melts| **melts).count()
    }

    pub(crate) fn at(&self, [x, y]: [usize; 2]) -> bool {
        self.melts[y * self.width + x]
    }

    /// From a column and row, whose whole numbers are the pixels' centres.
    pub(crate) fn spot_at(&self, [x, y]: [f64; 2], voxel_um: f64, dwell_us: u32) -> Spot {
        let [across, down] = self.centre();
        Spot { x_um: (x - across) * voxel_um, y_um: (down - y) * voxel_um, dwell_us }
    }

    pub(crate) fn place_of(&self, spot: &Spot, voxel_um: f64) -> [f64; 2] {
        let [across, down] = self.centre();
        [across + spot.x_um / voxel_um, down - spot.y_um / voxel_um]
    }

    fn centre(&self) -> [f64; 2] {
        [self.width, self.height].map(|pixels| (pixels as f64 - 1.0) / 2.0)
    }

    /// Each melted voxel's column and row.
    pub fn voxels(&self) -> impl Iterator<Item = [usize; 2]> + '_ {
        let melted = self.melts.iter().enumerate().filter(|(_, melts)| **melts);
        melted.map(|(at, _)| [at % self.width, at / self.width])
    }
}
