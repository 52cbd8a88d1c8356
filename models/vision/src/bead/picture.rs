//! A frame from a camera on the nozzle, read by place on the layer: the lens and the tilt are undone point by point.

use layerloop_stats::quantile;

use crate::{Image, Projection};

/// A pixel that is warm in more than this share of the frames shows the nozzle, which moves with the camera.
const ALWAYS: f32 = 0.9;
const REMEMBERED_FRAMES: f32 = 400.0;
/// The nozzle's blur, and what the interpolation reads.
const MARGIN_PX: usize = 3;
/// The share of a frame's contrast from which a pixel is warm.
pub(super) const WARM: f64 = 0.2;

/// What a frame holds, in counts.
#[derive(Clone, Copy)]
pub(super) struct Levels {
    pub ambient: f64,
    pub contrast: f64,
}

impl Levels {
    /// None for a frame in which nothing stands out from the noise.
    pub fn of(image: Image) -> Option<Self> {
        let mut counts = image.counts.to_vec();
        let mut steps: Vec<u16> = counts.windows(2).map(|pair| pair[0].abs_diff(pair[1])).collect();
        let ambient = f64::from(quantile(&mut counts, 0.2)?);
        let contrast = f64::from(quantile(&mut counts, 0.995)?) - ambient;
        let noise = f64::from(quantile(&mut steps, 0.5)?).max(1.0);
        (contrast > 15.0 * noise).then_some(Self { ambient, contrast })
    }
}

/// Learns where the nozzle is in the picture.
#[derive(Default)]
pub(super) struct Mask {
    frames: f32,
    warm_share: Vec<f32>,
    hidden: Vec<bool>,
}

impl Mask {
    pub fn learn(&mut self, image: Image, levels: Levels) {
        let (width, height) = (image.width, image.height());
        self.frames = (self.frames + 1.0).min(REMEMBERED_FRAMES);
        self.warm_share.resize(width * height, 0.0);
        let warm = (levels.ambient + WARM * levels.contrast) as u16;
        for (share, count) in self.warm_share.iter_mut().zip(image.counts) {
            *share += (f32::from(u8::from(*count > warm)) - *share) / self.frames;
        }
        self.hidden = vec![false; width * height];
        let around = |at: usize, size: usize| at.saturating_sub(MARGIN_PX)..(at + MARGIN_PX + 1).min(size);
        for pixel in (0..width * height).filter(|pixel| self.warm_share[*pixel] > ALWAYS) {
            for row in around(pixel / width, height) {
                self.hidden[row * width..][around(pixel % width, width)].fill(true);
            }
        }
    }
}

pub(super) struct Picture<'a> {
    pub image: Image<'a>,
    pub levels: Levels,
    pub view: &'a Projection,
    pub mask: &'a Mask,
}

/// Catmull and Rom's weights for four pixels in a row. Straight lines between pixels would pull an edge towards
/// the nearest pixel's border.
fn weights(part: f64) -> [f64; 4] {
    let rest = 1.0 - part;
    let near = |part: f64| 1.0 + part * part * (1.5 * part - 2.5);
    [-0.5 * part * rest * rest, near(part), near(rest), -0.5 * rest * part * part]
}

impl Picture<'_> {
    /// How warm a place beside the nozzle's tip is, as a share of the contrast. None where it is not in sight.
    pub fn heat(&self, [x_mm, y_mm]: [f64; 2]) -> Option<f64> {
        let ([x, y], width) = (self.view.pixel([x_mm, y_mm, 0.0])?, self.image.width);
        let inside = x >= 1.0 && y >= 1.0 && x + 2.0 < width as f64 && y + 2.0 < self.image.height() as f64;
        if !inside || *self.mask.hidden.get(y.round() as usize * width + x.round() as usize)? {
            return None;
        }
        let (first, across) = ((y as usize - 1) * width + x as usize - 1, weights(x.fract()));
        let row = |(row, weight): (usize, f64)| {
            let counts = &self.image.counts[first + row * width..];
            weight * across.iter().zip(counts).map(|(weight, count)| weight * f64::from(*count)).sum::<f64>()
        };
        let count: f64 = weights(y.fract()).into_iter().enumerate().map(row).sum();
        Some((count - self.levels.ambient) / self.levels.contrast)
    }
}
