//! Cuts a layer that cannot be molten at once into regions.

use crate::Mask;
use crate::layer::Window;

impl Window {
    fn melted<'a>(self, mask: &'a Mask) -> impl Iterator<Item = [usize; 2]> + 'a {
        let [columns, rows] = [(0, mask.width), (1, mask.height)]
            .map(|(axis, whole)| self.corner[axis]..(self.corner[axis] + self.size[axis]).min(whole));
        rows.flat_map(move |y| columns.clone().map(move |x| [x, y])).filter(|at| mask.at(*at))
    }

    /// Just around what it melts, if anything.
    pub fn tightened(self, mask: &Mask) -> Option<Self> {
        let widen = |[low, high]: [[usize; 2]; 2], [at, _]: [[usize; 2]; 2]| {
            [[low[0].min(at[0]), low[1].min(at[1])], [high[0].max(at[0]), high[1].max(at[1])]]
        };
        let [low, high] = self.melted(mask).map(|at| [at; 2]).reduce(widen)?;
        Some(Self { corner: low, size: [high[0] - low[0] + 1, high[1] - low[1] + 1] })
    }

    /// Across its longer side. None for one pixel.
    pub fn halves(self) -> Option<[Self; 2]> {
        let axis = usize::from(self.size[1] > self.size[0]);
        let (mut first, mut second) = (self, self);
        first.size[axis] /= 2;
        second.corner[axis] += first.size[axis];
        second.size[axis] -= first.size[axis];
        (first.size[axis] > 0).then_some([first, second])
    }
}

/// Regions of at most `side`² melted voxels, in the order of their exposure. Those inside a solid area are equal
/// squares, so that one plan serves them all. Four passes each take every other one, so that a region's neighbours
/// have cooled or are yet to come.
pub fn regions(mask: &Mask, around: Window, side: usize) -> Vec<Window> {
    let counts = around.size.map(|size| size.div_ceil(2 * side));
    let tile = |at: usize| Window {
        corner: [around.corner[0] + at % counts[0] * 2 * side, around.corner[1] + at / counts[0] * 2 * side],
        size: [2 * side; 2],
    };
    let (mut waiting, mut regions): (Vec<Window>, Vec<Window>) =
        ((0..counts[0] * counts[1]).map(tile).collect(), vec![]);
    while let Some(window) = waiting.pop() {
        match window.halves().filter(|_| window.melted(mask).count() > side * side) {
            Some(halves) => waiting.extend(halves),
            None => regions.push(window),
        }
    }
    regions.sort_by_key(|region| {
        let [x, y] = [0, 1].map(|axis| (region.corner[axis] - around.corner[axis]) / side);
        (y % 2, x % 2, y, x)
    });
    regions.into_iter().filter_map(|region| region.tightened(mask)).collect()
}
