//! Landmarks from pictures of a hot nozzle at known positions.
//!
//! What all the pictures share, such as a warm bed, is their median and is taken away. The hot patch that
//! is left is the whole hot end, whose middle lies well above its tip. A first view, fitted to those middles,
//! tells which way is down in each picture, and the tip is where the patch ends in that direction.

use layerloop_stats::quantile;
use nalgebra::Vector2;

use crate::{Image, Landmark, Lens, Projection, ProjectionError};

/// A patch must stand this many times the noise above the background.
const LEAST_CONTRAST: f32 = 12.0;
/// A patch fainter than this share of the usual one is the head, with its nozzle out of sight.
const FAINTEST_SHARE: f32 = 0.5;
/// Seen from above more steeply than this, the hot end has no lower end in the picture.
const LEAST_SLANT: f64 = 0.2;
const STEP_PX: f64 = 0.05;

/// A picture with the nozzle's tip at `mm`.
pub struct Sighting<'a> {
    pub mm: [f64; 3],
    pub image: Image<'a>,
}

struct Patch {
    mm: [f64; 3],
    width: usize,
    /// Above the background, for the whole picture.
    excess: Vec<f32>,
    peak: f32,
    middle_px: Vector2<f64>,
}

/// The pictures must be of one size. `tip_mm` is the width of the nozzle's flat end. A position where the
/// nozzle does not show, or that disagrees with the rest, gives no landmark.
pub fn nozzle_landmarks(
    sightings: &[Sighting],
    tip_mm: f64,
    lens: Option<Lens>,
) -> Result<Vec<Landmark>, ProjectionError> {
    let pixels = sightings.iter().map(|sighting| sighting.image.counts.len()).min().unwrap_or(0);
    let mut column = Vec::new();
    let median = |pixel: usize| {
        column.clear();
        column.extend(sightings.iter().map(|sighting| sighting.image.counts[pixel]));
        quantile(&mut column, 0.5).unwrap_or(0)
    };
    let background: Vec<u16> = (0..pixels).map(median).collect();
    let mut patches: Vec<_> = sightings.iter().filter_map(|it| Patch::find(it, &background)).collect();
    let usual = quantile(&mut patches.iter().map(|patch| patch.peak).collect::<Vec<_>>(), 0.75);
    patches.retain(|patch| usual.is_some_and(|usual| patch.peak > FAINTEST_SHARE * usual));

    let middles = patches.iter().map(|patch| Landmark { mm: patch.mm, px: patch.middle_px.into() });
    let (rough, _) = agreeing(middles.collect(), lens)?;
    let tips = patches.iter().filter_map(|patch| patch.tip(&rough, tip_mm));
    Ok(agreeing(tips.collect(), lens)?.1)
}

/// Drops up to a quarter of the landmarks, as for a nozzle that was half hidden.
fn agreeing(
    mut marks: Vec<Landmark>,
    lens: Option<Lens>,
) -> Result<(Projection, Vec<Landmark>), ProjectionError> {
    let least = marks.len() - marks.len() / 4;
    loop {
        match Projection::through(lens, &marks) {
            Err(ProjectionError::BadFit { index, .. }) if marks.len() > least => drop(marks.remove(index)),
            fitted => return fitted.map(|view| (view, marks)),
        }
    }
}

impl Patch {
    /// The pixels around the hottest that have over half its excess. None if they are cut by the picture's edge.
    fn find(&Sighting { mm, image }: &Sighting, background: &[u16]) -> Option<Self> {
        let difference = |(count, usual): (&u16, &u16)| f32::from(*count) - f32::from(*usual);
        let excess: Vec<f32> = image.counts.iter().zip(background).map(difference).collect();
        let noise = 1.5 * quantile(&mut excess.iter().map(|it| it.abs()).collect::<Vec<_>>(), 0.5)?;
        let (hottest, &peak) = excess.iter().enumerate().max_by(|a, b| a.1.total_cmp(b.1))?;
        if peak < LEAST_CONTRAST * noise.max(1.0) {
            return None;
        }
        let (width, height) = (image.width, excess.len().checked_div(image.width)?);
        let (mut open, mut met) = (vec![hottest], vec![false; excess.len()]);
        let (mut sum_px, mut weight) = (Vector2::zeros(), 0.0);
        while let Some(pixel) = open.pop() {
            if std::mem::replace(&mut met[pixel], true) {
                continue;
            }
            // The patch's rim counts for the share of it that is covered.
            let (x, y, covered) = (pixel % width, pixel / width, f64::from((excess[pixel] / peak).max(0.0)));
            (sum_px, weight) = (sum_px + covered * Vector2::new(x as f64, y as f64), weight + covered);
            if covered > 0.5 {
                if x == 0 || y == 0 || x + 1 >= width || y + 1 >= height {
                    return None;
                }
                open.extend([pixel - 1, pixel + 1, pixel - width, pixel + width]);
            }
        }
        Some(Self { mm, width, excess, peak, middle_px: sum_px / weight })
    }

    fn tip(&self, rough: &Projection, tip_mm: f64) -> Option<Landmark> {
        let here = Vector2::from(rough.pixel(self.mm)?);
        let per_mm = |axis: usize| {
            let mut mm = self.mm;
            mm[axis] += 1.0;
            Some(Vector2::from(rough.pixel(mm)?) - here)
        };
        let (x, y, up) = (per_mm(0)?, per_mm(1)?, per_mm(2)?);
        if up.norm() < LEAST_SLANT * x.norm().max(y.norm()) {
            return Some(Landmark { mm: self.mm, px: self.middle_px.into() });
        }
        let down = -up.normalize();
        let mut edge_px = self.middle_px;
        while self.excess_at(edge_px)? > 0.5 * f64::from(self.peak) {
            edge_px += STEP_PX * down;
        }
        // The lowest point in the picture is the near rim of the flat end, not its centre.
        let rim_px = 0.5 * tip_mm * x.dot(&down).hypot(y.dot(&down));
        Some(Landmark { mm: self.mm, px: (edge_px - rim_px * down).into() })
    }

    /// Between pixels. None outside the picture.
    fn excess_at(&self, px: Vector2<f64>) -> Option<f64> {
        let inside = px.x >= 0.0 && px.y >= 0.0 && px.x < (self.width - 1) as f64;
        let first = inside.then(|| px.y as usize * self.width + px.x as usize)?;
        let along = |first: usize| {
            let [left, right] = [*self.excess.get(first)?, *self.excess.get(first + 1)?].map(f64::from);
            Some(left + px.x.fract() * (right - left))
        };
        let (upper, lower) = (along(first)?, along(first + self.width)?);
        Some(upper + px.y.fract() * (lower - upper))
    }
}
