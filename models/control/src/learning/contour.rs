//! The contour error: how far the head is from the path, whatever its lag along it.

type Point = [f64; 2];

/// Lines are searched in groups of this many, each inside a circle.
const GROUP: usize = 32;

/// From `point` to the nearest point of a line.
pub(super) fn towards([from, to]: [Point; 2], point: Point) -> Point {
    let (along, off) =
        ([0, 1].map(|axis| to[axis] - from[axis]), [0, 1].map(|axis| point[axis] - from[axis]));
    let share = (along[0] * off[0] + along[1] * off[1]) / (along[0].powi(2) + along[1].powi(2)).max(1e-18);
    [0, 1].map(|axis| share.clamp(0.0, 1.0) * along[axis] - off[axis])
}

pub(super) fn length([x, y]: Point) -> f64 {
    (x * x + y * y).sqrt()
}

fn distance(one: Point, other: Point) -> f64 {
    length([one[0] - other[0], one[1] - other[1]])
}

/// Each measured point's distance from the nearest part of the desired path, positive on its left. On a straight
/// line this is Desai's Eq. 5.1 with the other sign; unlike that, it is also right at a corner.
pub fn contour_errors_mm(desired_mm: &[Point], measured_mm: &[Point]) -> Vec<f64> {
    let mut lines: Vec<[Point; 2]> = desired_mm.windows(2).map(|pair| [pair[0], pair[1]]).collect();
    lines.retain(|line| line[0] != line[1]);
    let circled = |lines: &[[Point; 2]]| {
        let centre = lines[lines.len() / 2][0];
        (centre, lines.iter().flatten().map(|end| distance(centre, *end)).fold(0.0, f64::max))
    };
    let circles: Vec<_> = lines.chunks(GROUP).map(circled).collect();
    let error = |(&desired, &point): (&Point, &Point)| {
        let (mut least_mm, mut side) = (distance(desired, point), 1.0);
        for (group, (centre, radius)) in lines.chunks(GROUP).zip(&circles) {
            if distance(*centre, point) - radius > least_mm {
                continue;
            }
            for &[from, to] in group {
                let way = towards([from, to], point);
                if length(way) <= least_mm + 1e-12 {
                    (least_mm, side) = (length(way), (to[1] - from[1]) * way[0] - (to[0] - from[0]) * way[1]);
                }
            }
        }
        least_mm.copysign(side)
    };
    desired_mm.iter().zip(measured_mm).map(error).collect()
}
