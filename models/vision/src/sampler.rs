//! The sliding window: a position's reading is the hottest pixel within a bead's width of it.
//!
//! The newest bead is the hottest thing near its own path, so the maximum finds it even where the
//! projection is a pixel or two off, and ignores pixels that mix it with the background.

use std::ops::Range;

/// A window always holds the pixel nearest to its centre, and those that a thin bead may straddle.
const MIN_RADIUS_PX: f64 = 1.0;
/// Bounds the work for a bead close to the lens.
const MAX_RADIUS_PX: f64 = 32.0;

/// A circle in the image.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Spot {
    pub centre_px: [f64; 2],
    pub radius_px: f64,
}

impl Spot {
    pub fn touches(&self, other: &Spot) -> bool {
        let [dx, dy] = [0, 1].map(|axis| self.centre_px[axis] - other.centre_px[axis]);
        dx * dx + dy * dy < (self.radius_px + other.radius_px).powi(2)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Peak {
    /// Its place among the frame's counts.
    pub pixel: usize,
    pub count: u16,
}

/// One layer's windows, worked out once as runs of pixels.
#[derive(Clone, Debug)]
pub struct Sampler {
    pixels: usize,
    runs: Vec<Range<usize>>,
    /// Each window's share of `runs`; empty for one that is outside the image.
    windows: Vec<Range<usize>>,
}

impl Sampler {
    pub fn new(width: usize, height: usize, spots: impl IntoIterator<Item = Option<Spot>>) -> Self {
        let last_px = [width as f64 - 1.0, height as f64 - 1.0];
        let inside =
            |spot: &Spot| (0..2).all(|axis| (-0.5..last_px[axis] + 0.5).contains(&spot.centre_px[axis]));
        let span = |centre: f64, reach: f64, last: f64| {
            (centre - reach).ceil().max(0.0) as usize..((centre + reach).floor().min(last) + 1.0) as usize
        };
        let (mut runs, mut windows) = (Vec::new(), Vec::new());
        for spot in spots {
            let first = runs.len();
            if let Some(Spot { centre_px: [x, y], radius_px }) = spot.filter(inside) {
                let radius_px = radius_px.clamp(MIN_RADIUS_PX, MAX_RADIUS_PX);
                for row in span(y, radius_px, last_px[1]) {
                    let reach = (radius_px.powi(2) - (row as f64 - y).powi(2)).max(0.0).sqrt();
                    let columns = span(x, reach, last_px[0]);
                    if !columns.is_empty() {
                        runs.push(row * width + columns.start..row * width + columns.end);
                    }
                }
            }
            windows.push(first..runs.len());
        }
        Self { pixels: width * height, runs, windows }
    }

    pub fn in_view(&self, position: usize) -> bool {
        self.windows.get(position).is_some_and(|window| !window.is_empty())
    }

    /// The hottest pixel in a position's window. None outside the image, or in a frame of another size.
    pub fn read(&self, position: usize, counts: &[u16]) -> Option<Peak> {
        let window = self.windows.get(position).filter(|_| counts.len() == self.pixels)?;
        let hottest = |run: &Range<usize>| counts[run.clone()].iter().copied().fold(0, u16::max);
        let (count, run) =
            self.runs[window.clone()].iter().map(|run| (hottest(run), run)).max_by_key(|best| best.0)?;
        Some(Peak { pixel: run.clone().find(|&pixel| counts[pixel] == count)?, count })
    }
}
