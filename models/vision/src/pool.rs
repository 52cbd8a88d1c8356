//! The ellipse that has the same second moments as a melt pool.

use crate::Image;

/// What lies beyond this multiple of the ellipse, such as spatter that touches the pool, is left out of the next fit.
const TRIM_BEYOND: f64 = 1.15;
const TRIMS: usize = 3;
const SIDES: [[i32; 2]; 4] = [[1, 0], [-1, 0], [0, 1], [0, -1]];

/// Whole coordinates are pixel centres.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Ellipse {
    pub centre_px: [f64; 2],
    /// The whole long axis, and the whole short one.
    pub length_px: f64,
    pub width_px: f64,
    /// Of the long axis, from the image's x toward its y, within a quarter turn of zero.
    pub angle_rad: f64,
}

impl Ellipse {
    /// Fits the largest patch of pixels at or above `threshold`, with its holes filled. None if there is none.
    pub fn of_pool(image: Image, threshold: u16) -> Option<Self> {
        let mut cover = cover(image, threshold, &largest_patch(image, threshold))?;
        for _ in 0..TRIMS {
            let ellipse = Self::of_moments(&cover)?;
            cover.retain(|(px, _)| ellipse.reaches(*px));
        }
        Self::of_moments(&cover)
    }

    /// The point of the outline at this share of a turn from the end of the long axis.
    pub fn outline_px(&self, turn: f64) -> [f64; 2] {
        let ((sin, cos), (y, x)) = (self.angle_rad.sin_cos(), (turn * std::f64::consts::TAU).sin_cos());
        let (along, across) = (0.5 * self.length_px * x, 0.5 * self.width_px * y);
        [self.centre_px[0] + along * cos - across * sin, self.centre_px[1] + along * sin + across * cos]
    }

    fn reaches(&self, [x, y]: [f64; 2]) -> bool {
        let ((sin, cos), x, y) = (self.angle_rad.sin_cos(), x - self.centre_px[0], y - self.centre_px[1]);
        let share = |offset: f64, axis_px: f64| (offset / (0.5 * TRIM_BEYOND * axis_px + 0.5)).powi(2);
        share(x * cos + y * sin, self.length_px) + share(y * cos - x * sin, self.width_px) <= 1.0
    }

    fn of_moments(cover: &[([f64; 2], f64)]) -> Option<Self> {
        let area = Some(cover.iter().map(|(_, share)| share).sum::<f64>()).filter(|area| *area > 0.0)?;
        let mean = |of: &dyn Fn(f64, f64) -> f64| {
            cover.iter().map(|([x, y], share)| share * of(*x, *y)).sum::<f64>() / area
        };
        let (cx, cy) = (mean(&|x, _| x), mean(&|_, y| y));
        let (xx, yy) = (mean(&|x, _| (x - cx).powi(2)), mean(&|_, y| (y - cy).powi(2)));
        let xy = mean(&|x, y| (x - cx) * (y - cy));
        let (middle, spread) = (0.5 * (xx + yy), (0.5 * (xx - yy)).hypot(xy));
        // A filled ellipse's axis is four standard deviations long. Square pixels add 1/12 to each variance.
        let axis_px = |variance: f64| 4.0 * (variance - 1.0 / 12.0).max(0.0).sqrt();
        Some(Self {
            centre_px: [cx, cy],
            length_px: axis_px(middle + spread),
            width_px: axis_px(middle - spread),
            angle_rad: 0.5 * (2.0 * xy).atan2(xx - yy),
        })
    }
}

/// Every pixel that `enter` lets in, side to side from `from`. It must let each in only once.
fn flood(from: [i32; 2], mut enter: impl FnMut([i32; 2]) -> bool) -> Vec<[i32; 2]> {
    let (mut reached, mut next) = (Vec::from_iter(enter(from).then_some(from)), 0);
    while let Some(&[x, y]) = reached.get(next) {
        reached.extend(SIDES.iter().map(|[dx, dy]| [x + dx, y + dy]).filter(|px| enter(*px)));
        next += 1;
    }
    reached
}

fn largest_patch(image: Image, threshold: u16) -> Vec<[i32; 2]> {
    let (mut seen, mut largest) = (vec![false; image.counts.len()], Vec::new());
    let whole_rows = image.counts.iter().take(image.width * image.height());
    for (at, _) in whole_rows.enumerate().filter(|(_, count)| **count >= threshold) {
        let patch = flood([(at % image.width) as i32, (at / image.width) as i32], |[x, y]| {
            image.at([x, y]).is_some_and(|count| count >= threshold)
                && !std::mem::replace(&mut seen[y as usize * image.width + x as usize], true)
        });
        if patch.len() > largest.len() {
            largest = patch;
        }
    }
    largest
}

#[derive(Clone, Copy, PartialEq)]
enum Cell {
    Patch,
    Hole,
    Outside,
}

/// The pixels in and beside the patch, each with the share of it that the pool covers.
fn cover(image: Image, threshold: u16, patch: &[[i32; 2]]) -> Option<Vec<([f64; 2], f64)>> {
    let span = |axis: usize| {
        let along = || patch.iter().map(|px| px[axis]);
        Some(along().min()? - 1..along().max()? + 2)
    };
    let (columns, rows) = (span(0)?, span(1)?);
    let index = |[x, y]: [i32; 2]| {
        (columns.contains(&x) && rows.contains(&y))
            .then(|| (y - rows.start) as usize * columns.len() + (x - columns.start) as usize)
    };
    let mut cells = vec![Cell::Hole; columns.len() * rows.len()];
    patch.iter().filter_map(|px| index(*px)).for_each(|at| cells[at] = Cell::Patch);
    flood([columns.start, rows.start], |px| {
        index(px).filter(|at| cells[*at] == Cell::Hole).map(|at| cells[at] = Cell::Outside).is_some()
    });

    let inside = |px: [i32; 2]| index(px).is_some_and(|at| cells[at] != Cell::Outside);
    let share = |[x, y]: [i32; 2]| {
        let (count, within) = (image.at([x, y])?, inside([x, y]));
        let sides = SIDES.map(|[dx, dy]| [x + dx, y + dy]);
        if sides.iter().all(|px| inside(*px) == within) {
            return within.then_some(1.0);
        }
        // The edge lies where the local slope carries this pixel's count to the threshold.
        let [right, left, below, above] = sides.map(|px| f64::from(image.at(px).unwrap_or(count)));
        let slope = (0.5 * (right - left).hypot(below - above)).max(1.0);
        Some((0.5 + (f64::from(count) + 0.5 - f64::from(threshold)) / slope).clamp(0.0, 1.0))
    };
    let pixels = rows.clone().flat_map(|y| columns.clone().map(move |x| [x, y]));
    Some(pixels.filter_map(|px| Some((px.map(f64::from), share(px)?))).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A pool whose edge is at half of `top`.
    fn picture(width_px: f64, angle_rad: f64, top: f64) -> Vec<u16> {
        let count = |at: usize| {
            let ((sin, cos), x, y) = (angle_rad.sin_cos(), (at % 64) as f64 - 30.3, (at / 64) as f64 - 33.6);
            let radius = ((x * cos + y * sin) / 15.0).hypot((y * cos - x * sin) / (0.5 * width_px));
            (top / (1.0 + radius.powi(6))).round() as u16
        };
        (0..64 * 64).map(count).collect()
    }

    fn fit(counts: &[u16], threshold: u16) -> Ellipse {
        Ellipse::of_pool(Image { width: 64, counts }, threshold).unwrap()
    }

    #[test]
    fn the_width_is_right_to_a_tenth_of_a_pixel_in_any_direction_in_8_and_16_bits() {
        for step in 0..60 {
            let (width_px, angle_rad) = (9.0 + 0.23 * f64::from(step), -1.5 + 0.05 * f64::from(step));
            for (top, threshold) in [(255.0, 128), (65535.0, 32768)] {
                let pool = fit(&picture(width_px, angle_rad, top), threshold);
                assert!((pool.width_px - width_px).abs() < 0.1, "{width_px}: {pool:?}");
                assert!((pool.length_px - 30.0).abs() < 0.2 && (pool.angle_rad - angle_rad).abs() < 0.02);
                assert!((pool.centre_px[0] - 30.3).hypot(pool.centre_px[1] - 33.6) < 0.05);
            }
        }
    }

    #[test]
    fn spatter_and_shadows_do_not_count() {
        let with = |columns: std::ops::Range<usize>, rows: std::ops::Range<usize>, count: u16| {
            let mut counts = picture(16.0, 0.0, 200.0);
            rows.for_each(|y| counts[y * 64..][columns.clone()].fill(count));
            fit(&counts, 100).width_px
        };
        let clean_px = with(0..0, 0..0, 0);
        assert_eq!(with(2..9, 2..9, 255), clean_px);
        assert_eq!(with(27..33, 31..36, 0), clean_px);
        let streak_px = with(30..32, 10..28, 255);
        assert!((streak_px - clean_px).abs() < 0.4, "{streak_px}");
    }

    #[test]
    fn a_dark_or_empty_frame_has_no_pool_and_an_odd_one_no_panic() {
        for (width, counts) in [(0, &[][..]), (0, &[9]), (5, &[9, 9]), (2, &[0; 4])] {
            assert_eq!(Ellipse::of_pool(Image { width, counts }, 5), None);
        }
        assert!(fit(&[u16::MAX; 64 * 64 + 3], 0).width_px > 64.0);
        assert_eq!(Ellipse::of_pool(Image { width: 1, counts: &[9] }, 5).unwrap().width_px, 0.0);
    }
}
