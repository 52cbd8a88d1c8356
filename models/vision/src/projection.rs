//! Where the camera sees a machine position: a pinhole view fitted to landmarks, behind a lens if one is known.

use nalgebra::{DMatrix, Matrix3, Matrix3x4, Matrix4, Point2, Point3, SVector, Vector3};

use crate::{Lens, Spot};

const MIN_LANDMARKS: usize = 6;
/// Landmarks whose depth is a smaller share of their breadth than this lie in one plane.
const MIN_DEPTH: f64 = 5e-3;
/// A landmark may miss by this many pixels, or by this share of the landmarks' extent if that is more:
/// a real lens bends lines that a pinhole does not.
const TOLERANCE_PX: f64 = 2.0;
const TOLERANCE_SHARE: f64 = 0.01;

/// A machine position and where the camera sees it. Whole pixel coordinates are pixel centres.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Landmark {
    pub mm: [f64; 3],
    pub px: [f64; 2],
}

/// The messages count landmarks from 1.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum ProjectionError {
    #[error("{MIN_LANDMARKS} or more different landmarks are needed to fix the view, and there are {0}")]
    TooFew(usize),
    #[error("landmark {} holds a value that is not a number", .0 + 1)]
    NotFinite(usize),
    #[error("landmark {} lies where the lens shows nothing; calibrate the lens with boards in that corner", .0 + 1)]
    BeyondLens(usize),
    #[error("the landmarks lie in one plane, or all but one do; give two or more at another height")]
    Coplanar,
    #[error("the landmarks do not fix the view; spread them over the bed, the height and the image")]
    Degenerate,
    #[error(
        "the landmarks fit no single view: the worst is landmark {}, at {mm:?} mm, which is {off_px:.1} px \
         from where it should be. With fewer than four at a height, the wrong one may be another",
        index + 1
    )]
    BadFit { index: usize, mm: [f64; 3], off_px: f64 },
}

#[derive(Clone, Debug, PartialEq)]
pub struct Projection {
    /// Scaled so that points in front of the camera have a positive third coordinate.
    matrix: Matrix3x4<f64>,
    /// With its reach.
    lens: Option<(Lens, f64)>,
}

impl Projection {
    /// The landmarks' pixels are as the camera shows them, bent by the lens.
    pub fn through(lens: Option<Lens>, landmarks: &[Landmark]) -> Result<Self, ProjectionError> {
        let Some(lens) = lens else { return Self::from_landmarks(landmarks) };
        let straighten = |(index, mark): (usize, &Landmark)| {
            Ok(Landmark { px: lens.straighten(mark.px).ok_or(ProjectionError::BeyondLens(index))?, ..*mark })
        };
        let straight = landmarks.iter().enumerate().map(straighten).collect::<Result<Vec<_>, _>>()?;
        Ok(Self { lens: Some((lens, lens.reach())), ..Self::from_landmarks(&straight)? })
    }

    pub fn from_landmarks(landmarks: &[Landmark]) -> Result<Self, ProjectionError> {
        let finite = |mark: &Landmark| mark.mm.iter().chain(&mark.px).all(|value| value.abs() < 1e9);
        if let Some(index) = landmarks.iter().position(|mark| !finite(mark)) {
            return Err(ProjectionError::NotFinite(index));
        }
        let projection = Self::solve(landmarks)?;
        let (index, off_px) = projection.worst(landmarks);
        let tolerance_px = tolerance_px(landmarks);
        if off_px <= tolerance_px {
            return Ok(projection);
        }
        // One wrong landmark drags the whole fit, so the culprit is the one without which the rest agree best.
        let culprit = (0..landmarks.len())
            .filter_map(|index| {
                let rest = without(landmarks, index);
                let view = Self::solve(&rest).ok()?;
                Some((view.worst(&rest).1, index, view.off_px(&landmarks[index])))
            })
            .filter(|&(rest_px, ..)| rest_px <= tolerance_px)
            .min_by(|a, b| a.0.total_cmp(&b.0));
        let (index, off_px) = culprit.map_or((index, off_px), |(_, index, off_px)| (index, off_px));
        Err(ProjectionError::BadFit { index, mm: landmarks[index].mm, off_px })
    }

    /// None for a position behind the camera, or far outside its view.
    pub fn pixel(&self, mm: [f64; 3]) -> Option<[f64; 2]> {
        let image = self.matrix * Point3::from(mm).to_homogeneous();
        let px = [image.x / image.z, image.y / image.z];
        let px = (image.z > 0.0 && px.iter().all(|value| value.is_finite())).then_some(px)?;
        self.lens.map_or(Some(px), |(lens, reach)| lens.bend(px, reach))
    }

    /// The circle that just holds the image of a level disc.
    pub fn spot(&self, mm: [f64; 3], diameter_mm: f64) -> Option<Spot> {
        let centre_px = self.pixel(mm)?;
        let reach = |dx: f64, dy: f64| {
            let edge = self.pixel([mm[0] + dx, mm[1] + dy, mm[2]])?;
            Some(Point2::from(edge) - Point2::from(centre_px))
        };
        let (a, b) = (reach(diameter_mm / 2.0, 0.0)?, reach(0.0, diameter_mm / 2.0)?);
        // The longer half-axis of the ellipse that `a` and `b` span.
        let (sum, difference) = (a.norm_squared() + b.norm_squared(), a.norm_squared() - b.norm_squared());
        let radius_px = ((sum + difference.hypot(2.0 * a.dot(&b))) / 2.0).sqrt();
        Some(Spot { centre_px, radius_px })
    }

    /// The direct linear transform, on coordinates that are centred and scaled to keep it well conditioned.
    fn solve(landmarks: &[Landmark]) -> Result<Self, ProjectionError> {
        let repeats = |index: usize| landmarks[..index].iter().any(|mark| mark.mm == landmarks[index].mm);
        let different = (0..landmarks.len()).filter(|&index| !repeats(index)).count();
        if different < MIN_LANDMARKS {
            return Err(ProjectionError::TooFew(different));
        }
        if (0..landmarks.len()).any(|index| coplanar(&without(landmarks, index))) {
            return Err(ProjectionError::Coplanar);
        }
        let (mm_centre, mm_size) = centre_and_size(landmarks.iter().map(|mark| mark.mm));
        let (px_centre, px_size) = centre_and_size(landmarks.iter().map(|mark| mark.px));
        if px_size < TOLERANCE_PX {
            return Err(ProjectionError::Degenerate);
        }
        let from_mm = Matrix4::new_translation(&-mm_centre).append_scaling(1.0 / mm_size);
        let to_px = Matrix3::new_scaling(px_size).append_translation(&px_centre);

        let mut equations = DMatrix::zeros(2 * landmarks.len(), 12);
        for (index, mark) in landmarks.iter().enumerate() {
            let point = (from_mm * Point3::from(mark.mm).to_homogeneous()).transpose();
            for axis in 0..2 {
                let seen = (mark.px[axis] - px_centre[axis]) / px_size;
                equations.fixed_view_mut::<1, 4>(2 * index + axis, 4 * axis).copy_from(&point);
                equations.fixed_view_mut::<1, 4>(2 * index + axis, 8).copy_from(&(point * -seen));
            }
        }
        let svd = equations.try_svd(false, true, f64::EPSILON, 1000).ok_or(ProjectionError::Degenerate)?;
        // A second solution as good as the first means that the landmarks leave the view open.
        let rows = svd.v_t.filter(|_| svd.singular_values[10] > 1e-4 * svd.singular_values[0]);
        let unit =
            Matrix3x4::from_row_iterator(rows.ok_or(ProjectionError::Degenerate)?.row(11).iter().copied());
        Ok(Self { matrix: to_px * unit * from_mm * unit[(2, 3)].signum(), lens: None })
    }

    /// How far a landmark is from where this view puts it.
    pub fn off_px(&self, mark: &Landmark) -> f64 {
        self.pixel(mark.mm).map_or(f64::INFINITY, |px| (px[0] - mark.px[0]).hypot(px[1] - mark.px[1]))
    }

    fn worst(&self, landmarks: &[Landmark]) -> (usize, f64) {
        let offs = landmarks.iter().map(|mark| self.off_px(mark)).enumerate();
        offs.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default()
    }
}

fn without(landmarks: &[Landmark], index: usize) -> Vec<Landmark> {
    [&landmarks[..index], &landmarks[index + 1..]].concat()
}

fn tolerance_px(landmarks: &[Landmark]) -> f64 {
    let (_, size_px) = centre_and_size(landmarks.iter().map(|mark| mark.px));
    (TOLERANCE_SHARE * 2.0 * size_px).max(TOLERANCE_PX)
}

/// The mean of some points, and their mean distance from it.
fn centre_and_size<const N: usize>(
    points: impl ExactSizeIterator<Item = [f64; N]> + Clone,
) -> (SVector<f64, N>, f64) {
    let count = points.len() as f64;
    let centre = points.clone().map(SVector::from).sum::<SVector<f64, N>>() / count;
    (centre, points.map(|point| (SVector::from(point) - centre).norm()).sum::<f64>() / count)
}

fn coplanar(landmarks: &[Landmark]) -> bool {
    let (centre, _) = centre_and_size(landmarks.iter().map(|mark| mark.mm));
    let offsets = landmarks.iter().map(|mark| Vector3::from(mark.mm) - centre);
    let variances =
        offsets.map(|offset| offset * offset.transpose()).sum::<Matrix3<f64>>().symmetric_eigenvalues();
    variances.min() <= MIN_DEPTH.powi(2) * variances.max()
}
