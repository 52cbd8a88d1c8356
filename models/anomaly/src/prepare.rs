//! From a camera's frame to a net's: centred on the pool, turned so that its tail points left, cropped, scaled and
//! sharpened. Training and use both pass through here.

use serde::{Deserialize, Serialize};

use crate::{Picture, View};

/// A frame is dark if nothing in it is this share of the usual pool's height.
const DARK: f32 = 0.15;
/// In diameters: how far from its usual place the pool is looked for first, and how far its tail counts.
const NEAR: f32 = 1.0;
const TAIL: f32 = 1.8;
/// The levels between which a tail lies.
const TAIL_LEVELS: [f32; 2] = [0.05, 0.4];
/// The cells from which a row's black level is read.
const LEAST_SIDE: usize = 4;

/// It belongs to a net.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Preparation {
    pub version: u32,
    pub side: usize,
    pub crop_diameters: f32,
    pub turn: bool,
    /// A level v becomes v (1 + k) / (v + k), which lifts faint tails and plumes.
    pub knee: f32,
    /// This much of a pixel's difference from its four neighbours is added.
    pub sharpen: f32,
}

impl Default for Preparation {
    fn default() -> Self {
        Self { version: 1, side: 32, crop_diameters: 5.0, turn: true, knee: 1.0, sharpen: 0.15 }
    }
}

impl Preparation {
    pub(crate) fn validate(&self) -> Result<(), String> {
        let sound = (1.0..=50.0).contains(&self.crop_diameters)
            && self.knee >= 0.3
            && (0.0..=8.0).contains(&self.sharpen);
        match self.version {
            1 if sound => Ok(()),
            1 => Err("its preparation has an impossible value".into()),
            _ => Err("its preparation is a later release's".into()),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Pool {
    /// Above half the usual height.
    pub area_px: f32,
    /// From the usual place, in diameters.
    pub offset: f32,
}

pub struct Preparer {
    preparation: Preparation,
    view: View,
    /// Pixels to a cell each way. Cells are about as fine as the net's pixels.
    bin: usize,
    /// From 0 at the background to 1 at the usual pool's height, with a border of one cell.
    cells: Vec<f32>,
    size: [usize; 2],
    sums: Vec<u32>,
    sampled: Vec<f32>,
    pub frame: Vec<f32>,
}

/// A sensor's rows have black levels of their own, which would turn with the pool and look new on every heading.
/// The level is read beyond the columns that the pool lights, on the darker side, since the tail lies on the other.
/// Where the frame ends too soon on one side, its outermost cells stand in.
fn level_row(row: &mut [f32], lit: [usize; 2]) {
    let Some(last) = row.len().checked_sub(LEAST_SIDE).filter(|last| lit[0] >= LEAST_SIDE || lit[1] <= *last)
    else {
        return;
    };
    let mean = |side: &[f32]| side.iter().sum::<f32>() / side.len() as f32;
    let black = mean(&row[..lit[0].clamp(LEAST_SIDE, row.len())]).min(mean(&row[lit[1].min(last)..]));
    if black < TAIL_LEVELS[0] {
        row.iter_mut().for_each(|level| *level -= black);
    }
}

/// The first of three cells around a place, and their shares in a quadratic B-spline. Unlike a straight line between
/// two cells it blurs every place alike, so that a pool looks the same on any heading.
fn spline(place: f32, last: f32) -> (usize, [f32; 3]) {
    let place = place.max(0.5).min(last) - 0.5;
    let first = place as i32;
    let share = place - first as f32;
    (first as usize, [0.5 * (1.0 - share) * (1.0 - share), 0.5 + share * (1.0 - share), 0.5 * share * share])
}

impl Preparer {
    pub fn new(preparation: Preparation, view: View) -> Self {
        let pixels = vec![0.0; preparation.side.pow(2)];
        let pitch_px = preparation.crop_diameters * view.diameter_px / preparation.side as f32;
        let bin = ((pitch_px + 0.3) as usize).clamp(1, 64);
        Self {
            preparation,
            view,
            bin,
            cells: vec![],
            size: [0; 2],
            sums: vec![],
            sampled: pixels.clone(),
            frame: pixels,
        }
    }

    /// Sets `frame`. None where there is no pool.
    pub fn prepare(&mut self, picture: &Picture) -> Option<Pool> {
        // A frame of another size is taken to be cut around the same middle.
        let shift_px = [
            picture.width as f32 - self.view.size_px[0] as f32,
            picture.height() as f32 - self.view.size_px[1] as f32,
        ];
        let usual_px = [0, 1].map(|axis| self.view.centre_px[axis] + 0.5 * shift_px[axis]);
        let area_px = self.gather(picture, usual_px[0]);
        let diameter = self.view.diameter_px / self.bin as f32;
        let usual = usual_px.map(|px| (px + 0.5) / self.bin as f32 + 0.5);
        let found = self.find(usual, diameter);
        let centre = found.unwrap_or(usual);
        let heading = if self.preparation.turn && found.is_some() {
            self.heading(centre, diameter)
        } else {
            [1.0, 0.0]
        };
        self.sample(centre, heading, diameter);
        found.map(|_| Pool { area_px, offset: (centre[0] - usual[0]).hypot(centre[1] - usual[1]) / diameter })
    }

    /// Fills the cells, and gives the bright area. `column_px` is the pool's usual one in this picture.
    fn gather(&mut self, picture: &Picture, column_px: f32) -> f32 {
        let (bin, width, View { black, white, .. }) = (self.bin, picture.width.max(1), self.view);
        let scale = f32::from(picture.full_scale.max(1));
        let size = [width, picture.height()].map(|px| (px / bin).max(1) + 2);
        if std::mem::replace(&mut self.size, size) != size {
            self.cells = vec![0.0; size[0] * size[1]];
        }
        let (gain, zero) = (1.0 / ((bin * bin) as f32 * scale * (white - black)), black / (white - black));
        let lit =
            [-TAIL, TAIL].map(|side| ((column_px + side * self.view.diameter_px) / bin as f32) as usize);
        let bands =
            picture.counts.chunks_exact(width * bin).zip(self.cells.chunks_exact_mut(size[0]).skip(1));
        for (band, cells) in bands {
            self.sums.clear();
            self.sums.resize(width, 0);
            for row in band.chunks_exact(width) {
                self.sums.iter_mut().zip(row).for_each(|(sum, count)| *sum += u32::from(*count));
            }
            let level = |sum: u32| sum as i32 as f32 * gain - zero;
            let row = &mut cells[1..size[0] - 1];
            let cells = row.iter_mut();
            match bin {
                1 => cells.zip(&self.sums).for_each(|(cell, sum)| *cell = level(*sum)),
                2 => cells
                    .zip(self.sums.as_chunks().0)
                    .for_each(|(cell, [one, other])| *cell = level(one + other)),
                _ => cells
                    .zip(self.sums.chunks_exact(bin))
                    .for_each(|(cell, sums)| *cell = level(sums.iter().sum())),
            }
            level_row(row, lit);
        }
        let half = (0.5 * (black + white) * scale) as u16;
        picture.counts.iter().map(|count| u32::from(*count > half)).sum::<u32>() as f32
    }

    /// Gives `visit` each cell within `radius`: its place from `centre`, and its level.
    fn around(&self, centre: [f32; 2], radius: f32, mut visit: impl FnMut([f32; 2], f32)) {
        let span = |axis: usize, reach: f32| {
            (centre[axis] - reach + 1.0) as usize
                ..((centre[axis] + reach + 1.0) as usize).min(self.size[axis])
        };
        for y in span(1, radius) {
            let down = y as f32 - centre[1];
            for x in span(0, (radius * radius - down * down).max(0.0).sqrt()) {
                visit([x as f32 - centre[0], down], self.cells[y * self.size[0] + x]);
            }
        }
    }

    /// The bright core's centre. What lies at the usual place comes first, since spatter can be as bright.
    fn find(&self, usual: [f32; 2], diameter: f32) -> Option<[f32; 2]> {
        let brightest = |radius: f32| {
            let mut best = (usual, 0.0);
            self.around(usual, radius, |[x, y], level| {
                if level > best.1 {
                    best = ([usual[0] + x, usual[1] + y], level);
                }
            });
            Some(best).filter(|best| best.1 >= DARK)
        };
        let near = brightest(NEAR * diameter + 1.0).map(|(_, peak)| (usual, peak));
        let (mut centre, peak) = near.or_else(|| brightest((self.size[0] + self.size[1]) as f32))?;
        for _ in 0..2 {
            let mut sums = [0.0; 3];
            self.around(centre, NEAR * diameter + 1.0, |[x, y], level| {
                let weight = (level - 0.5 * peak).max(0.0);
                sums = [sums[0] + weight * x, sums[1] + weight * y, sums[2] + weight];
            });
            centre = [0, 1].map(|axis| centre[axis] + sums[axis] / sums[2].max(1e-6));
        }
        Some(centre)
    }

    /// The unit vector of the laser's motion: along the pool's long axis, away from its tail. A round pool has no
    /// axis, and there the tail alone decides.
    fn heading(&self, centre: [f32; 2], diameter: f32) -> [f32; 2] {
        let ([faint, bright], mut tail, mut axis, mut spread) = (TAIL_LEVELS, [0.0; 2], [0.0; 2], 1e-6);
        self.around(centre, TAIL * diameter, |[x, y], level| {
            let weight = level.clamp(faint, bright) - faint;
            tail = [tail[0] + weight * x, tail[1] + weight * y];
            axis = [axis[0] + weight * (x * x - y * y), axis[1] + weight * 2.0 * x * y];
            spread += weight * (x * x + y * y);
        });
        let (sine, cosine) = (0.5 * axis[1].atan2(axis[0])).sin_cos();
        let length = axis[0].hypot(axis[1]).copysign(cosine * tail[0] + sine * tail[1]) / diameter;
        let behind = [tail[0] + length * cosine, tail[1] + length * sine];
        let size = behind[0].hypot(behind[1]);
        if size > 1e-6 * spread { behind.map(|part| -part / size) } else { [1.0, 0.0] }
    }

    fn sample(&mut self, centre: [f32; 2], heading: [f32; 2], diameter: f32) {
        let Preparation { side, crop_diameters, knee, sharpen, .. } = self.preparation;
        let (step, middle) =
            (heading.map(|part| part * crop_diameters * diameter / side as f32), 0.5 * (side - 1) as f32);
        let (width, last) = (self.size[0], self.size.map(|cells| cells as f32 - 1.501));
        for (row, levels) in self.sampled.chunks_exact_mut(side).enumerate() {
            for (column, level) in levels.iter_mut().enumerate() {
                let (along, across) = (column as f32 - middle, row as f32 - middle);
                let (left, columns) = spline(centre[0] + along * step[0] - across * step[1], last[0]);
                let (top, rows) = spline(centre[1] + along * step[1] + across * step[0], last[1]);
                let near = &self.cells[top * width + left..][..2 * width + 3];
                let mix = |shares: [f32; 3], values: [f32; 3]| {
                    shares[0] * values[0] + shares[1] * values[1] + shares[2] * values[2]
                };
                *level = mix(
                    rows,
                    [0, width, 2 * width].map(|at| mix(columns, [near[at], near[at + 1], near[at + 2]])),
                );
            }
        }
        // A little room at both ends keeps the background's noise, and a pool that is brighter than usual.
        for level in &mut self.sampled {
            let lifted = level.max(-0.1);
            *level = 0.03 + 0.8 * lifted * (1.0 + knee) / (lifted + knee);
        }
        self.frame.copy_from_slice(&self.sampled);
        let own = &self.sampled;
        let around = own.iter().zip(&own[side - 1..]).zip(own[side + 1..].iter().zip(&own[2 * side..]));
        for (level, ((above, left), (right, below))) in self.frame[side..].iter_mut().zip(around) {
            *level += sharpen * (*level - 0.25 * (above + left + right + below));
        }
        self.frame.iter_mut().for_each(|level| *level = level.clamp(0.0, 1.0));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tail_is_no_black_level_when_the_frame_ends_soon_on_the_other_side() {
        let mut row = [0.01, 0.01, 0.01, 0.01, 0.3, 1.0, 0.3, 0.1, 0.04, 0.04, 0.04, 0.04];
        level_row(&mut row, [1, 8]);
        assert!(row[0].abs() < 1e-6 && (row[11] - 0.03).abs() < 1e-6);
    }

    #[test]
    fn a_narrower_frame_has_its_black_level_read_beside_the_pool() {
        let count = |x: usize| match x {
            0..29 => 1,
            29..35 => 100,
            _ => 4,
        };
        let counts: Vec<u16> = (0..64 * 48).map(|at| count(at % 64)).collect();
        let prepared = |width: usize| {
            let centre_px = [0.5 * (width - 1) as f32, 23.5];
            let view = View { size_px: [width, 48], centre_px, diameter_px: 6.4, black: 0.0, white: 1.0 };
            let mut preparer = Preparer::new(Preparation::default(), view);
            assert!(preparer.prepare(&Picture { width: 64, counts: &counts, full_scale: 100 }).is_some());
            preparer.frame
        };
        assert_eq!(prepared(128), prepared(64));
    }
}
