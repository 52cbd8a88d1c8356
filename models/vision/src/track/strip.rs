//! The part of a frame that lies behind the laser, turned upright and cleared of dust.

use opencv::core::{self, Mat, Point, Size};
use opencv::imgproc;
use opencv::prelude::*;

use super::grid::{Grid, median, spread};

/// Of the frame's shorter side: how far the strip reaches to each side, and the laser's glare at most.
const HALF_WIDTH: f32 = 0.34;
const LARGEST_GLARE: f32 = 0.25;
const MOST_ROWS: usize = 400;
/// Anything dark that is shorter than this both along and across the scan is dust.
const DUST_PX: i32 = 23;
const DUST_SIGMAS: f32 = 3.5;

/// Distances behind the laser and across its path.
#[derive(Clone, Copy)]
pub struct Axes {
    centre: [f32; 2],
    back: [f32; 2],
}

impl Axes {
    pub fn new(frame: &Grid, scan_angle_deg: f64) -> Self {
        let (sin, cos) = scan_angle_deg.to_radians().sin_cos();
        // Rows count downward, so the laser moves by (cos, -sin).
        let centre = [frame.columns, frame.rows()].map(|side| (side as f32 - 1.0) / 2.0);
        Self { centre, back: [-cos as f32, sin as f32] }
    }

    pub fn pixel(&self, behind: f32, across: f32) -> [f32; 2] {
        let ([x, y], [dx, dy]) = (self.centre, self.back);
        [x + behind * dx - across * dy, y + behind * dy + across * dx]
    }

    pub fn behind_and_across(&self, [x, y]: [f32; 2]) -> [f32; 2] {
        let (x, y, [dx, dy]) = (x - self.centre[0], y - self.centre[1], self.back);
        [x * dx + y * dy, y * dx - x * dy]
    }

    /// How far behind the laser its path leaves the frame.
    pub fn reach(&self) -> f32 {
        (self.centre[0] / self.back[0].abs()).min(self.centre[1] / self.back[1].abs())
    }
}

/// Rows lead away from the laser. Dust, and what lies outside the frame, is unknown.
pub struct Strip {
    pub grid: Grid,
    pub axes: Axes,
    /// The radius of the laser's glare, where the first row lies.
    pub glare_px: f32,
}

impl Strip {
    pub fn cut(frame: &Grid, axes: Axes) -> opencv::Result<Self> {
        let shorter = frame.columns.min(frame.rows()) as f32;
        let glare_px = glare_px(frame, &axes, (LARGEST_GLARE * shorter) as usize);
        let columns = 2 * (HALF_WIDTH * shorter) as usize;
        let rows = ((axes.reach() - glare_px) as usize).min(MOST_ROWS);
        let mut strip = Self { grid: Grid { columns, values: Vec::new() }, axes, glare_px };
        let (mut values, mut inside) =
            (Vec::with_capacity(rows * columns), Vec::with_capacity(rows * columns));
        for row in 0..rows {
            for column in 0..columns {
                let (value, within) = sample(frame, strip.in_frame(row as f32 + 0.5, column as f32 + 0.5));
                values.push(value);
                inside.push(within);
            }
        }
        strip.grid.values = values;
        let dust = dust(&strip.grid, &inside)?;
        for ((value, inside), dust) in strip.grid.values.iter_mut().zip(inside).zip(dust.data_bytes()?) {
            if !inside || *dust > 0 {
                *value = f32::NAN;
            }
        }
        Ok(strip)
    }

    pub fn across(&self, column: f32) -> f32 {
        column - self.grid.columns as f32 / 2.0
    }

    pub fn in_frame(&self, row: f32, column: f32) -> [f32; 2] {
        self.axes.pixel(self.glare_px + row, self.across(column))
    }
}

/// Bilinear, and whether the place is in the frame. Outside, the border goes on.
#[inline]
fn sample(frame: &Grid, [x, y]: [f32; 2]) -> (f32, bool) {
    let held_x = x.clamp(0.0, frame.columns as f32 - 1.01);
    let held_y = y.clamp(0.0, frame.rows() as f32 - 1.01);
    let (column, row) = ((held_x as usize).min(frame.columns - 2), (held_y as usize).min(frame.rows() - 2));
    let (right, down) = (held_x - column as f32, held_y - row as f32);
    let between = |at: usize| frame.values[at] + right * (frame.values[at + 1] - frame.values[at]);
    let at = row * frame.columns + column;
    let (upper, lower) = (between(at), between(at + frame.columns));
    (upper + down * (lower - upper), (x - held_x).abs() + (y - held_y).abs() < 0.1)
}

/// Where the brightness stops falling steeply, measured on the bare powder ahead of the laser.
fn glare_px(frame: &Grid, axes: &Axes, largest: usize) -> f32 {
    const FALL_PX: usize = 6;
    let rays: Vec<_> = (-12..=12).map(|step| (step as f32 * 0.12).sin_cos()).collect();
    let ring = |radius: usize| {
        let at = |(sin, cos): &(f32, f32)| axes.pixel(-cos * radius as f32, sin * radius as f32);
        median(rays.iter().map(|ray| sample(frame, at(ray)).0))
    };
    let rings: Vec<f32> = (0..largest + FALL_PX + 2).map(ring).collect();
    let rings: Vec<f32> = rings.windows(3).map(|near| near.iter().sum::<f32>() / 3.0).collect();
    let falls: Vec<f32> = rings.iter().zip(&rings[FALL_PX..]).map(|(inner, outer)| inner - outer).collect();
    let steepest = (0..falls.len()).max_by(|a, b| falls[*a].total_cmp(&falls[*b])).unwrap_or(0);
    let (most, usual) = (falls[steepest], median(falls[falls.len() * 2 / 3..].iter().copied()));
    if most < 0.05 * rings[rings.len() - 1] {
        return FALL_PX as f32;
    }
    let steep = falls[steepest..].iter().take_while(|fall| **fall - usual > 0.12 * (most - usual)).count();
    (steepest + steep + 3).min(largest) as f32
}

/// Marks what a grey closing would fill. A disk would also fill a thin dark track, and a gap in a bright one, so
/// this closes with a line along the scan and a line across it, and takes the lesser. The closed picture itself is
/// not used: it turns speckle into blotches as strong as a faint track.
fn dust(strip: &Grid, inside: &[bool]) -> opencv::Result<Mat> {
    let mut smooth = Mat::default();
    imgproc::blur_def(&strip.mat()?, &mut smooth, Size::new(3, 3))?;
    let morph = |source: &Mat, operation: i32, [width, height]: [i32; 2]| -> opencv::Result<Mat> {
        let shape = imgproc::get_structuring_element_def(imgproc::MORPH_RECT, Size::new(width, height))?;
        let (mut out, centre, border) = (Mat::default(), Point::new(-1, -1), core::BORDER_REPLICATE);
        imgproc::morphology_ex(
            source,
            &mut out,
            operation,
            &shape,
            centre,
            1,
            border,
            core::Scalar::default(),
        )?;
        Ok(out)
    };
    let along = morph(&smooth, imgproc::MORPH_CLOSE, [1, DUST_PX])?;
    let across = morph(&smooth, imgproc::MORPH_CLOSE, [DUST_PX, 1])?;
    let levels = smooth.data_typed::<f32>()?;
    let closed = along.data_typed::<f32>()?.iter().zip(across.data_typed::<f32>()?).map(|(a, b)| a.min(*b));
    let pairs = levels.iter().zip(levels.iter().skip(7)).zip(inside).step_by(13);
    let noise = spread(pairs.filter(|(_, inside)| **inside).map(|((a, b), _)| a - b)) / 2.0_f32.sqrt();
    // A closing rides on the peaks of the noise, about one sigma above its mean.
    let depth = (DUST_SIGMAS + 1.0) * noise.max(0.3);
    let marks: Vec<u8> = closed.zip(levels).map(|(closed, level)| u8::from(closed - level > depth)).collect();
    let marks =
        Mat::new_rows_cols_with_data(strip.rows() as i32, strip.columns as i32, &marks)?.try_clone()?;
    morph(&marks, imgproc::MORPH_DILATE, [5, 5])
}
