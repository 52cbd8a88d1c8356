//! A lens, measured from pictures of a chessboard by Zhang's method.

use layerloop_stats::quantile;
use opencv::core::{Mat, Point2f, Point3f, Size, TermCriteria, TermCriteria_COUNT, TermCriteria_EPS, Vector};
use opencv::prelude::*;
use opencv::{calib3d, imgproc};

use crate::{Image, Lens};

pub const MIN_BOARDS: usize = 3;
/// A picture is searched at about this size: the search needs squares of several pixels, and is slow on many.
const SEARCHED_PX: [f64; 2] = [480.0, 1280.0];
/// A corner is refined over this share of the way to the next one, and at most as far as OpenCV's own calibration
/// tool does, so that the two agree.
const WINDOW_SHARE: f32 = 0.55;
const WINDOW_PX: [i32; 2] = [2, 11];
/// A board that fits this many times worse than the median one, and by more than so many pixels, was misread.
const MISREAD: (f64, f64) = (3.0, 2.0);

#[derive(Debug, thiserror::Error)]
pub enum LensError {
    #[error("the board was found in {0} pictures, and {MIN_BOARDS} or more are needed")]
    TooFew(usize),
    #[error("the pictures do not fix the lens; tilt the board a different way in each")]
    Degenerate,
    #[error("OpenCV failed: {}", .0.message)]
    OpenCv(#[from] opencv::Error),
}

#[derive(Clone, Copy, Debug)]
pub struct Chessboard {
    /// Inner corners, across and down.
    pub corners: [u8; 2],
    pub square_mm: f64,
}

/// One picture's corners, row by row.
#[derive(Clone, Debug)]
pub struct Corners(Vec<Point2f>);

#[derive(Clone, Debug)]
pub struct LensFit {
    pub lens: Lens,
    /// The RMS distance of the corners from where the lens puts them.
    pub error_px: f64,
    /// The standard deviation of the focal length.
    pub focal_doubt_px: f64,
    /// The boards that were left out, with the error of each.
    pub misread: Vec<(usize, f64)>,
}

fn until(steps: i32, change: f64) -> TermCriteria {
    TermCriteria { typ: TermCriteria_COUNT + TermCriteria_EPS, max_count: steps, epsilon: change }
}

impl Chessboard {
    /// None unless the whole board shows. Its squares may be dark on bright or bright on dark.
    pub fn find(&self, image: Image) -> Result<Option<Corners>, LensError> {
        let mut counts = image.counts.to_vec();
        // A few dead or glaring pixels must not use up the contrast.
        let [Some(low), Some(high)] = [0.002, 0.998].map(|share| quantile(&mut counts, share)) else {
            return Ok(None);
        };
        let longest_px = image.width.max(image.height()) as f64;
        let zoom = (SEARCHED_PX[0] / longest_px).ceil().min(SEARCHED_PX[1] / longest_px);
        let (grey, mut searched) = (image.grey([low, high])?, Mat::default());
        let filter = if zoom < 1.0 { imgproc::INTER_AREA } else { imgproc::INTER_CUBIC };
        if low == high || (image.width.min(image.height()) as f64) * zoom < 32.0 {
            return Ok(None);
        }
        imgproc::resize(&grey, &mut searched, Size::default(), zoom, zoom, filter)?;
        let Some(found) = self.search(&searched)? else { return Ok(None) };
        let unzoom = |corners: Vector<Point2f>| -> Vector<Point2f> {
            let back = |px: f32| (px + 0.5) / zoom as f32 - 0.5;
            corners.iter().map(|corner| Point2f::new(back(corner.x), back(corner.y))).collect()
        };
        let corners = match zoom < 1.0 {
            true => self.refine(&grey, unzoom(found))?,
            false => unzoom(self.refine(&searched, found)?),
        };
        Ok(Some(Corners(corners.to_vec())))
    }

    fn search(&self, grey: &Mat) -> opencv::Result<Option<Vector<Point2f>>> {
        let (size, mut corners) = (Size::new(self.corners[0].into(), self.corners[1].into()), Vector::new());
        let mut inverted = Mat::default();
        opencv::core::bitwise_not_def(grey, &mut inverted)?;
        // The first search wants a bright margin. The second is slower, and copes with blur.
        let flags = calib3d::CALIB_CB_ADAPTIVE_THRESH | calib3d::CALIB_CB_FAST_CHECK;
        let found = calib3d::find_chessboard_corners(grey, size, &mut corners, flags)?
            || calib3d::find_chessboard_corners(&inverted, size, &mut corners, flags)?
            || calib3d::find_chessboard_corners_sb(grey, size, &mut corners, calib3d::CALIB_CB_EXHAUSTIVE)?;
        Ok(found.then_some(corners))
    }

    fn refine(&self, grey: &Mat, mut corners: Vector<Point2f>) -> opencv::Result<Vector<Point2f>> {
        let (points, across) = (corners.to_vec(), usize::from(self.corners[0]));
        let pairs = points.iter().zip(&points[1..]).chain(points.iter().zip(&points[across..]));
        let nearest_px = pairs.map(|(a, b)| (a.x - b.x).hypot(a.y - b.y)).fold(f32::INFINITY, f32::min);
        let reach = ((WINDOW_SHARE * nearest_px) as i32).clamp(WINDOW_PX[0], WINDOW_PX[1]);
        imgproc::corner_sub_pix(
            grey,
            &mut corners,
            Size::new(reach, reach),
            Size::new(-1, -1),
            until(40, 1e-3),
        )?;
        Ok(corners)
    }

    pub fn calibrate(&self, boards: &[Corners], size_px: [usize; 2]) -> Result<LensFit, LensError> {
        let all: Vec<&Corners> = boards.iter().collect();
        let (first, errors_px) = self.fit(&all, size_px)?;
        let limit_px = (MISREAD.0 * quantile(&mut errors_px.clone(), 0.5).unwrap_or(0.0)).max(MISREAD.1);
        let (misread, kept): (Vec<_>, Vec<_>) =
            errors_px.into_iter().enumerate().partition(|(_, error_px)| *error_px > limit_px);
        let kept: Vec<&Corners> = kept.iter().map(|(index, _)| all[*index]).collect();
        let fit = if misread.is_empty() { first } else { self.fit(&kept, size_px)?.0 };
        // Boards that all face one way fit any focal length well.
        let fixed = fit.focal_doubt_px < 0.1 * fit.lens.focal_px[0] && fit.error_px.is_finite();
        fixed.then_some(LensFit { misread, ..fit }).ok_or(LensError::Degenerate)
    }

    /// Also gives each board's error.
    fn fit(&self, boards: &[&Corners], size_px: [usize; 2]) -> Result<(LensFit, Vec<f64>), LensError> {
        if boards.len() < MIN_BOARDS {
            return Err(LensError::TooFew(boards.len()));
        }
        let mm = |step: u8| f32::from(step) * self.square_mm as f32;
        let row = |y: u8| (0..self.corners[0]).map(move |x| Point3f::new(mm(x), mm(y), 0.0));
        let grid = |_| (0..self.corners[1]).flat_map(row).collect::<Vector<Point3f>>();
        let grids: Vector<Vector<Point3f>> = boards.iter().map(grid).collect();
        let seen: Vector<Vector<Point2f>> = boards.iter().map(|board| Vector::from_slice(&board.0)).collect();
        let [mut matrix, mut terms, mut doubts, mut errors] = std::array::from_fn(|_| Mat::default());
        let error_px = calib3d::calibrate_camera_extended(
            &grids,
            &seen,
            Size::new(size_px[0] as i32, size_px[1] as i32),
            &mut matrix,
            &mut terms,
            &mut Vector::<Mat>::new(),
            &mut Vector::<Mat>::new(),
            &mut doubts,
            &mut Mat::default(),
            &mut errors,
            // A sixth-order term runs wild in the corners that no board has reached.
            calib3d::CALIB_FIX_K3 | calib3d::CALIB_USE_LU,
            until(30, 1e-9),
        )?;
        let (&[fx, _, cx, _, fy, cy, ..], Ok(distortion), &[focal_doubt_px, ..]) =
            (matrix.data_typed::<f64>()?, terms.data_typed::<f64>()?.try_into(), doubts.data_typed::<f64>()?)
        else {
            return Err(LensError::Degenerate);
        };
        let lens = Lens { focal_px: [fx, fy], centre_px: [cx, cy], distortion };
        Ok((LensFit { lens, error_px, focal_doubt_px, misread: Vec::new() }, errors.data_typed()?.to_vec()))
    }
}
