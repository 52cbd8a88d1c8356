//! How one camera shows its pools: their usual place, size and brightness.

use layerloop_stats::quantile;
use serde::{Deserialize, Serialize};

/// The view is taken from this many frames with a pool, among at most that many.
const ENOUGH: usize = 1500;
const MOST: usize = 50_000;
/// A pool stands at least this many standard deviations of the noise above the background.
const LEAST_CONTRAST: f32 = 8.0;

#[derive(Clone, Copy, Debug)]
pub struct Picture<'a> {
    pub width: usize,
    /// Row by row from the top left.
    pub counts: &'a [u16],
    /// The highest count that the format has: 255 for 8 bits.
    pub full_scale: u16,
}

/// Gives its argument each frame in order, until that answers false. It may be called again.
pub type Frames<'a> = &'a mut dyn FnMut(&mut dyn FnMut(&Picture) -> bool) -> Result<(), String>;

/// Levels are shares of the full scale.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct View {
    pub size_px: [usize; 2],
    pub centre_px: [f32; 2],
    /// Of the circle with the pool's area at half its height.
    pub diameter_px: f32,
    pub black: f32,
    pub white: f32,
}

impl Picture<'_> {
    pub fn height(&self) -> usize {
        self.counts.len().checked_div(self.width).unwrap_or(0)
    }

    /// As if this frame were the usual one. None if it shows nothing but noise.
    fn view(&self) -> Option<View> {
        let (width, height) = (self.width, self.height());
        let mut some: Vec<f32> =
            self.counts.iter().step_by((self.counts.len() / 997) | 1).map(|c| f32::from(*c)).collect();
        let black = quantile(&mut some, 0.3)?;
        let noise = (black - quantile(&mut some, 0.06)?).max(1.0);
        // The darkest of four neighbours, so that one hot pixel is no pool.
        let rows = self.counts.chunks_exact(width).zip(self.counts.chunks_exact(width).skip(1));
        let solid = |(upper, lower): (&[u16], &[u16])| {
            let pairs = upper.iter().zip(&upper[1..]).zip(lower.iter().zip(&lower[1..]));
            pairs.map(|((a, b), (c, d))| *a.min(b).min(c).min(d)).max()
        };
        let white = f32::from(rows.filter_map(solid).max()?);
        let half = (0.5 * (black + white)) as u16;
        let bright = self.counts.iter().enumerate().filter(|(_, count)| **count > half);
        let (mut xs, mut ys): (Vec<f32>, Vec<f32>) =
            bright.map(|(at, _)| ((at % width) as f32, (at / width) as f32)).unzip();
        let scale = f32::from(self.full_scale.max(1));
        Some(View {
            size_px: [width, height],
            diameter_px: (4.0 * xs.len() as f32 / std::f32::consts::PI).sqrt(),
            centre_px: [quantile(&mut xs, 0.5)?, quantile(&mut ys, 0.5)?],
            black: black / scale,
            white: white / scale,
        })
        .filter(|_| white > black + LEAST_CONTRAST * noise)
    }
}

impl View {
    pub fn fit(frames: Frames) -> Result<Self, String> {
        let (mut views, mut count) = (Vec::new(), 0);
        frames(&mut |picture| {
            views.extend(picture.view());
            count += 1;
            views.len() < ENOUGH && count < MOST
        })?;
        let nothing =
            || format!("none of the first {count} frames shows a melt pool; check the camera's exposure");
        // A glow after the laser has gone off is no pool either.
        let mut heights: Vec<f32> = views.iter().map(|view| view.white - view.black).collect();
        let height = quantile(&mut heights, 0.8).ok_or_else(nothing)?;
        views.retain(|view| view.white - view.black > 0.4 * height);
        let median = |of: fn(&View) -> f32| {
            quantile(&mut views.iter().map(of).collect::<Vec<_>>(), 0.5).unwrap_or(0.0)
        };
        let black = median(|view| view.black);
        Ok(Self {
            size_px: views[0].size_px,
            centre_px: [median(|view| view.centre_px[0]), median(|view| view.centre_px[1])],
            diameter_px: median(|view| view.diameter_px).max(2.0),
            black,
            white: black + median(|view| view.white - view.black),
        })
    }

    pub(crate) fn is_sound(&self) -> bool {
        (2.0..1e4).contains(&self.diameter_px)
            && self.black >= 0.0
            && self.black < self.white
            && self.white <= 300.0
    }
}
