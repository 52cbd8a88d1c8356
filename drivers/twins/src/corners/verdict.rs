//! A printed corner, held against the mitred bead that the job means.

use super::{Wall, sheet::CELL_MM, wall::Stretch};

/// Points this near to a line are on it: G-code is rounded.
const STRAIGHT_MM: f64 = 0.005;

/// All are NaN where the layer has no such corner.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Judged {
    /// Duan's Eq. 41: the excess over the area of the kite between the bead's inner and outer corners.
    pub over_extrusion_index: f64,
    /// Material outside the ideal bead.
    pub excess_mm2: f64,
    /// Room left inside it. A round nozzle cannot fill the mitre's tip, so this is never zero.
    pub missing_mm2: f64,
    /// The least width over the ideal one. Where the legs merge, twice the outer half stands for the width.
    pub narrowest_share: f64,
}

/// A straight stretch, seen from the corner.
struct Leg {
    away: [f64; 2],
    length_mm: f64,
    speed_mm_s: f64,
}

fn dot(a: [f64; 2], b: [f64; 2]) -> f64 {
    a[0] * b[0] + a[1] * b[1]
}

fn left([x, y]: [f64; 2]) -> [f64; 2] {
    [-y, x]
}

fn leg(corner: [f64; 2], ends: impl Iterator<Item = ([f64; 2], f64)>) -> Option<Leg> {
    let (mut last, mut found) = ([0.0; 2], None::<Leg>);
    for (end, top_speed_mm_s) in ends {
        let chord = [end[0] - corner[0], end[1] - corner[1]];
        let length_mm = chord[0].hypot(chord[1]);
        let away = chord.map(|mm| mm / length_mm);
        if dot(last, left(away)).abs() > STRAIGHT_MM || dot(last, away) > length_mm {
            break;
        }
        let speed_mm_s = top_speed_mm_s.max(found.map_or(0.0, |leg| leg.speed_mm_s));
        (last, found) = (chord, Some(Leg { away, length_mm, speed_mm_s }));
    }
    found
}

impl Wall {
    /// Judges the corner of the path nearest to `corner_mm`, as far along each leg as braking and the lag can
    /// reach, and no further than its middle. Other beads must keep two widths away. Layers count from 1.
    pub fn judge(&self, layer: usize, corner_mm: [f64; 2], bead_width_mm: f64) -> Judged {
        let nan = f64::NAN;
        let none =
            Judged { over_extrusion_index: nan, excess_mm2: nan, missing_mm2: nan, narrowest_share: nan };
        self.verdict(layer, corner_mm, bead_width_mm).unwrap_or(none)
    }

    fn verdict(&self, number: usize, near_mm: [f64; 2], width_mm: f64) -> Option<Judged> {
        let layer = self.layer(number)?;
        let off_mm = |step: &Stretch| (step.to_mm[0] - near_mm[0]).hypot(step.to_mm[1] - near_mm[1]);
        let (index, arrival) =
            layer.stretches.iter().enumerate().min_by(|a, b| off_mm(a.1).total_cmp(&off_mm(b.1)))?;
        let corner = arrival.to_mm;
        let legs = [
            leg(
                corner,
                layer.stretches[..=index].iter().rev().map(|step| (step.from_mm, step.top_speed_mm_s)),
            )?,
            leg(corner, layer.stretches[index + 1..].iter().map(|step| (step.to_mm, step.top_speed_mm_s)))?,
        ];
        let cosine = dot(legs[0].away, legs[1].away);
        // The tangent of half the turn.
        let mitre =
            Some(((1.0 + cosine) / (1.0 - cosine)).sqrt()).filter(|mitre| (0.01..30.0).contains(mitre))?;
        let speed_mm_s = legs[0].speed_mm_s.max(legs[1].speed_mm_s);
        let disturbed_mm =
            speed_mm_s * (speed_mm_s / (2.0 * self.nozzle.acceleration_mm_s2) + 4.0 * self.nozzle.lag_s);
        let (half_mm, merged_mm) = (width_mm / 2.0, mitre * width_mm / 2.0);
        let (mut excess, mut missing, mut narrowest_mm) = (0.0, 0.0, f64::INFINITY);
        for (side, (leg, other)) in [(&legs[0], &legs[1]), (&legs[1], &legs[0])].into_iter().enumerate() {
            let reach_mm = (disturbed_mm + merged_mm + 2.0 * width_mm).min(leg.length_mm / 2.0);
            let inward = left(leg.away).map(|part| part * dot(left(leg.away), other.away).signum());
            let point = |along: f64, across: f64| {
                [0, 1].map(|i| corner[i] + along * leg.away[i] + across * inward[i])
            };
            let (back_mm, aside_mm) = (-merged_mm - width_mm, 1.5 * width_mm);
            let frame =
                [back_mm, reach_mm].map(|along| [-aside_mm, aside_mm].map(|across| point(along, across)));
            let span = |axis: usize| {
                let cells = frame.iter().flatten().map(|mm| (mm[axis] / CELL_MM) as i64);
                cells.clone().min().unwrap_or(0) - 1..=cells.max().unwrap_or(0) + 1
            };
            for cell in span(1).flat_map(|y| span(0).map(move |x| [x, y])) {
                let at = [0, 1].map(|axis| cell[axis] as f64 * CELL_MM - corner[axis]);
                let (along, across) = (dot(at, leg.away), dot(at, inward).abs());
                let ahead = along - dot(at, other.away);
                let is_ours = if side == 0 { ahead >= 0.0 } else { ahead > 0.0 };
                if is_ours && (back_mm..reach_mm).contains(&along) && across < aside_mm {
                    let ideal = ((half_mm - across) / CELL_MM + 0.5).clamp(0.0, 1.0);
                    let over = f64::from(layer.sheet.cell(cell).fill) - ideal;
                    (excess, missing) = (excess + over.max(0.0), missing + (-over).max(0.0));
                }
            }
            for along in (0..=(reach_mm / 0.05) as u32).map(|step| f64::from(step) * 0.05) {
                let outer_mm = self.reach_mm(number, point(along, 0.0), inward.map(|part| -part));
                let inner_mm = if along < merged_mm {
                    outer_mm
                } else {
                    self.reach_mm(number, point(along, 0.0), inward)
                };
                narrowest_mm = narrowest_mm.min(outer_mm + inner_mm);
            }
        }
        let excess_mm2 = excess * CELL_MM * CELL_MM;
        Some(Judged {
            over_extrusion_index: excess_mm2 / (mitre * width_mm * width_mm),
            excess_mm2,
            missing_mm2: missing * CELL_MM * CELL_MM,
            narrowest_share: narrowest_mm / width_mm,
        })
    }
}
