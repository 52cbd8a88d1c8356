//! Which zones lie over the last fused layer, from its mask.

use std::path::PathBuf;

use crate::job::masks;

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
        let mask = masks::read_one(&self.path, index)?;

        let mut tallies = vec![[0.0; 2]; self.spots_px.len()];
        let stride = mask.width.max(mask.height).div_ceil(128);
        for (y, row) in mask.melts.chunks(mask.width).enumerate().step_by(stride) {
            for (x, fused) in row.iter().enumerate().step_by(stride) {
                let at_x = (x as f64 + 0.5) / mask.width as f64 * self.size_px[0];
                let at_y = (y as f64 + 0.5) / mask.height as f64 * self.size_px[1];
                let distances = self.spots_px.iter().map(|[x, y]| (x - at_x).hypot(y - at_y));
                if let Some((tally, _)) = tallies.iter_mut().zip(distances).min_by(|a, b| a.1.total_cmp(&b.1))
                {
                    *tally = [tally[0] + f64::from(*fused), tally[1] + 1.0];
                }
            }
        }
        Ok(tallies.iter().map(|[fused, all]| *fused > FUSED_SHARE * all).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_transparent_was_not_fused_though_it_stores_white() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("mask.png");
        for (left_opacity, fused) in [(255_u8, [true, false]), (0, [false, false])] {
            let pixels = [[255, left_opacity].repeat(8), [255, 0].repeat(8)].concat().repeat(16);
            let mut encoder = png::Encoder::new(std::fs::File::create(&path).unwrap(), 16, 16);
            encoder.set_color(png::ColorType::GrayscaleAlpha);
            encoder.write_header().unwrap().write_image_data(&pixels).unwrap();
            let masks = Masks::new(path.clone(), &[[4, 8], [12, 8]], [0, 0, 16, 16]);
            assert_eq!(masks.fused_below(2).unwrap(), fused);
        }
    }
}
