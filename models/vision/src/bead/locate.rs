//! Where on the path a frame was taken (Duan's Eqs. 24 and 25).

use super::Trail;
use super::picture::{Picture, WARM};

/// How far the clock may be wrong.
const SEARCH_S: f64 = 1.5;
const STEP_S: f64 = 0.004;
/// Every so many cuts are asked.
const STRIDE: usize = 3;
/// What a second away from the expected time costs, in warm cuts.
const DOUBT: f64 = 3.0;
/// With fewer cuts in sight a frame says nothing.
const FEWEST: usize = 8;

pub(super) enum Place {
    /// By the layer's plan.
    At(f64),
    /// The bead is behind the nozzle, or has hardly begun.
    Hidden,
    Missing,
}

/// How many of the cuts behind the nozzle are warm and how many are in sight, if the frame was taken at this time.
fn tally(picture: &Picture, trail: &Trail, at_s: f64, head_mm: [f64; 2]) -> (f64, usize) {
    let cuts = trail.behind(at_s).filter(|index| index % STRIDE == 0).map(|index| trail.cuts[index]);
    let heats = cuts.filter_map(|cut| picture.heat([0, 1].map(|axis| cut.centre_mm[axis] - head_mm[axis])));
    heats.fold((0.0, 0), |(warm, seen), heat| (warm + (heat / WARM - 0.5).clamp(0.0, 1.0), seen + 1))
}

/// The time near `expected_s` at which the path best covers the heat. Along a straight bead all times do equally
/// well, and the expected one is kept.
pub(super) fn locate(
    picture: &Picture,
    trail: &Trail,
    expected_s: f64,
    head_mm: &dyn Fn(f64) -> [f64; 2],
) -> Place {
    let expected = tally(picture, trail, expected_s, head_mm(expected_s));
    let score = |(warm, seen): (f64, usize)| warm - 2.0 * (seen as f64 - warm);
    // Another time must be clearly better: the count of cuts in sight wavers by one or two.
    let mut best = (score(expected) + 2.5, expected_s, expected);
    for sign in [-1.0, 1.0] {
        let mut last_mm = head_mm(expected_s);
        for step in 1..=(SEARCH_S / STEP_S) as u32 {
            let at_s = expected_s + sign * f64::from(step) * STEP_S;
            let now_mm = head_mm(at_s);
            if (now_mm[0] - last_mm[0]).hypot(now_mm[1] - last_mm[1]) < 0.2 * trail.width_mm {
                continue;
            }
            last_mm = now_mm;
            let found = tally(picture, trail, at_s, now_mm);
            let worth = score(found) - DOUBT * (at_s - expected_s).abs();
            if worth > best.0 {
                best = (worth, at_s, found);
            }
        }
    }
    let (_, at_s, (warm, seen)) = best;
    if seen >= FEWEST && warm > 0.75 * seen as f64 {
        Place::At(at_s)
    } else if expected.1 < FEWEST {
        Place::Hidden
    } else {
        Place::Missing
    }
}
