//! The baseline: one threshold for the whole frame.

use layerloop_stats::quantile;
use opencv::core::{Mat, Size};
use opencv::imgproc;
use opencv::prelude::*;

use super::TrackError;
use super::grid::{Grid, median};
use super::strip::Axes;
use crate::Image;

const GLARE_PX: usize = 30;

/// Smooths the frame and parts it at Otsu's level. The width is the median run across the path, behind the laser,
/// of the class that the path lies in.
pub fn threshold_width_px(image: Image, scan_angle_deg: f64) -> Result<f64, TrackError> {
    let frame = Grid::of(image);
    let mut smooth = Mat::default();
    imgproc::gaussian_blur_def(&frame.mat()?, &mut smooth, Size::default(), 2.0)?;
    let counts: Vec<u16> = smooth.data_typed::<f32>()?.iter().map(|level| level.round() as u16).collect();
    let range = [0.01, 0.97].map(|share| quantile(&mut counts.clone(), share).unwrap_or(0));
    let image = Image { counts: &counts, ..image };
    let (level, axes) = (image.otsu(range)?, Axes::new(&frame, scan_angle_deg));
    let run = |behind: usize| {
        let class = |across: i32| {
            let count = image.at(axes.pixel(behind as f32, across as f32).map(|at| at.round() as i32))?;
            Some(f64::from(count) > level)
        };
        let reach =
            |way: i32| (1..image.width as i32).take_while(|step| class(way * step) == class(0)).count();
        (1 + reach(1) + reach(-1)) as f32
    };
    Ok(median((GLARE_PX..axes.reach() as usize).map(run)).into())
}
