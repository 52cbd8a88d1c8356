//! Which zones lie over the last fused layer, from its mask.

use std::path::PathBuf;

use layerloop_thermal::Footage;

/// A zone is over the part if this share of the bed that is nearest to it was fused.
const FUSED_SHARE: f64 = 0.2;

#[derive(Clone)]
pub struct Masks {
    path: PathBuf,
    /// Each zone's centre, in pixels from the bed's corner, and the bed's size.
    spots_px: Vec<[f64; 2]>,
    size_px: [f64; 2],
}

impl Masks {
    pub fn new(path: PathBuf, spots_px: &[[usize; 2]], bed_px: [usize; 4]) -> Self {
        let [left, top, right, bottom] = bed_px.map(|px| px as f64);
        let spots_px = spots_px.iter().map(|[x, y]| [*x as f64 - left, *y as f64 - top]).collect();
        Self { path, spots_px, size_px: [right - left, bottom - top] }
    }

    /// A folder has a mask for each layer. One file is always the last layer's, and the machine replaces it.
    pub fn fused_below(&self, layer: u32) -> Result<Vec<bool>, String> {
        let index = match (self.path.is_dir(), layer.checked_sub(2)) {
            (true, None) => return Ok(vec![false; self.spots_px.len()]),
            (true, Some(index)) => index,
            (false, _) => 0,
        };
        let mut masks = Footage::open(&self.path, None).map_err(|error| error.to_string())?;
        (0..index).map_while(|_| masks.pass()).for_each(drop);
        let mask =
            masks.next().ok_or_else(|| format!("{} has no mask {}", self.path.display(), index + 1))?;
        let mask = mask.map_err(|error| error.to_string())?;

        let mut tallies = vec![[0.0; 2]; self.spots_px.len()];
        let stride = mask.width.max(mask.height).div_ceil(128);
        for (y, row) in mask.counts.chunks(mask.width).enumerate().step_by(stride) {
            for (x, count) in row.iter().enumerate().step_by(stride) {
                let at_x = (x as f64 + 0.5) / mask.width as f64 * self.size_px[0];
                let at_y = (y as f64 + 0.5) / mask.height as f64 * self.size_px[1];
                let distances = self.spots_px.iter().map(|[x, y]| (x - at_x).hypot(y - at_y));
                if let Some((tally, _)) = tallies.iter_mut().zip(distances).min_by(|a, b| a.1.total_cmp(&b.1))
                {
                    *tally = [tally[0] + f64::from(*count > mask.clip_count / 2), tally[1] + 1.0];
                }
            }
        }
        Ok(tallies.iter().map(|[fused, all]| *fused > FUSED_SHARE * all).collect())
    }
}
