//! The bead's two edges along each cut, once its cooling is undone (Duan's Eqs. 26 to 28).

use super::picture::{Picture, WARM};
use super::{Cut, Trail};

/// Samples per bead width, and how many are taken to each side.
const FINENESS: f64 = 20.0;
const REACH: usize = 36;
/// The surroundings are read this many samples beyond an edge.
const BEYOND: usize = 8;
/// A bead that is fewer pixels wide is all blur.
const FEWEST_PX: f64 = 3.5;
/// The least heat of a bead as it is laid.
const FRESH: f64 = 0.55;

pub(super) struct Edges {
    pub index: usize,
    pub halves_mm: [Option<f64>; 2],
}

/// The heat from a cut's middle outwards, to the left and to the right, as far as it is in sight.
struct Profile {
    index: usize,
    age_s: f64,
    sides: [Vec<f64>; 2],
    crest: f64,
}

/// A place on a cut, relative to the nozzle.
pub(super) fn beside(cut: &Cut, head_mm: [f64; 2], left_mm: f64) -> [f64; 2] {
    [0, 1].map(|axis| cut.centre_mm[axis] - head_mm[axis] + left_mm * cut.left[axis])
}

fn profile(picture: &Picture, cut: &Cut, head_mm: [f64; 2], step_mm: f64) -> [Vec<f64>; 2] {
    [step_mm, -step_mm].map(|step_mm| {
        (0..REACH).map_while(|step| picture.heat(beside(cut, head_mm, step as f64 * step_mm))).collect()
    })
}

/// The line through the logarithm of the crests against their age: its value at no age, and its fall per second.
fn cooling(profiles: &[Profile]) -> [f64; 2] {
    let mean = |of: &dyn Fn(&Profile) -> f64| profiles.iter().map(of).sum::<f64>() / profiles.len() as f64;
    let (age_s, level) = (mean(&|it| it.age_s), mean(&|it| it.crest.ln()));
    let rate_per_s =
        -mean(&|it| (it.age_s - age_s) * it.crest.ln()) / (mean(&|it| (it.age_s - age_s).powi(2)) + 1e-9);
    [level + rate_per_s * age_s, rate_per_s]
}

/// In samples from the middle.
fn edge(side: &[f64], crest: f64, threshold: f64) -> Option<f64> {
    let crossing = |floor: f64| {
        let level = floor + threshold * (crest - floor);
        let after = side.iter().position(|heat| *heat < level).filter(|after| *after > 0)?;
        Some(after as f64 - (level - side[after]) / (side[after - 1] - side[after]))
    };
    let floor = *side.get(crossing(0.0)? as usize + BEYOND)?;
    crossing(floor).filter(|_| floor < 0.4 * crest)
}

/// The edges of the cuts behind a nozzle that is at `head_mm` at `at_s`.
pub(super) fn measure(
    picture: &Picture,
    trail: &Trail,
    at_s: f64,
    head_mm: [f64; 2],
    threshold: f64,
) -> Vec<Edges> {
    let step_mm = trail.width_mm / FINENESS;
    let read = |index: usize| {
        let cut = &trail.cuts[index];
        let [left_px, right_px] = [0.5, -0.5].map(|widths| {
            let [x, y] = beside(cut, head_mm, widths * trail.width_mm);
            picture.view.pixel([x, y, 0.0])
        });
        left_px.zip(right_px).filter(|(a, b)| (a[0] - b[0]).hypot(a[1] - b[1]) >= FEWEST_PX)?;
        let sides = profile(picture, cut, head_mm, step_mm);
        let middle = [sides[0].get(..3)?, sides[1].get(..3)?];
        let crest = middle.into_iter().flatten().sum::<f64>() / 6.0;
        (crest > WARM).then_some(Profile { index, age_s: at_s - cut.at_s, sides, crest })
    };
    let profiles: Vec<Profile> = trail.behind(at_s).filter_map(read).collect();
    let [fresh, rate_per_s] = cooling(&profiles);
    // What is not hot at the nozzle, or warms with age, is the layer below or a reflection.
    if !(fresh.exp() > FRESH && rate_per_s > -0.05) {
        return Vec::new();
    }
    let edges = |Profile { index, age_s, sides, crest }: &Profile| {
        // A bead's own crest tells its cooling best, unless the bead is so narrow that the blur has lowered it.
        let crest = crest.max(0.9 * (fresh - rate_per_s * age_s).exp());
        Edges {
            index: *index,
            halves_mm: sides.each_ref().map(|side| Some(edge(side, crest, threshold)? * step_mm)),
        }
    };
    profiles.iter().map(edges).collect()
}
