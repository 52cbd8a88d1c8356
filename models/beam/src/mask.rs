//! What a layer melts.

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

    /// Each melted voxel's column and row.
    pub fn voxels(&self) -> impl Iterator<Item = [usize; 2]> + '_ {
        let melted = self.melts.iter().enumerate().filter(|(_, melts)| **melts);
        melted.map(|(at, _)| [at % self.width, at / self.width])
    }
}
