//! The width of a fresh bead, from a thermal camera that rides on the nozzle.

mod edges;
mod locate;
mod picture;
mod trail;

use nalgebra::{Matrix2, Vector2};

use self::edges::{Edges, beside, measure};
use self::locate::{Place, locate};
use self::picture::{Levels, Mask, Picture};
use self::trail::Reading;
pub use self::trail::{Cut, Trail};
use crate::{Image, Projection};

/// So many cuts fix a frame's place without the clock.
const ANCHORING_CUTS: f64 = 4.0;
const FEWEST_CUTS: usize = 10;
/// Frames arrive unevenly by about this much.
const JITTER_S: f64 = 0.02;

/// What came of one frame.
#[derive(Clone, Debug, PartialEq)]
pub enum Look {
    /// With the points of the bead's outline, in pixels.
    Measured(Vec<[f64; 2]>),
    /// The bead is behind the nozzle, or lies among others.
    Hidden,
    /// The frame does not show the bead that was laid.
    Missing,
}

pub struct BeadGauge {
    /// Of places relative to the nozzle's tip.
    view: Projection,
    /// Where the contour lies, from the surroundings at 0 to the bead's crest at 1.
    threshold: f64,
    mask: Mask,
    /// How much later than by the clock the frames were really taken. None until one was anchored.
    late_s: Option<f64>,
    last: Vec<u16>,
}

impl BeadGauge {
    pub fn new(view: Projection, threshold: f64) -> Self {
        Self { view, threshold, mask: Mask::default(), late_s: None, last: Vec::new() }
    }

    /// Adds a frame's widths to the trail. `clock_s` is the moment of the layer's plan at which the frame is thought
    /// to have been taken, and `head_mm` gives the nozzle's place at any such moment.
    pub fn look(
        &mut self,
        image: Image,
        trail: &mut Trail,
        clock_s: f64,
        head_mm: &dyn Fn(f64) -> [f64; 2],
    ) -> Look {
        let is_new = self.last != image.counts;
        self.last = image.counts.into();
        let Some(levels) = Levels::of(image).filter(|_| is_new) else { return Look::Missing };
        self.mask.learn(image, levels);
        let picture = Picture { image, levels, view: &self.view, mask: &self.mask };
        let at_s = match locate(&picture, trail, clock_s + self.late_s.unwrap_or(0.0), head_mm) {
            Place::At(at_s) => at_s,
            Place::Hidden => return Look::Hidden,
            Place::Missing => return Look::Missing,
        };
        let (mut place_mm, mut fixing) = (head_mm(at_s), Matrix2::zeros());
        for _ in 0..2 {
            let (shift_mm, normal) =
                centring(trail, &measure(&picture, trail, at_s, place_mm, self.threshold));
            (place_mm, fixing) = ([place_mm[0] - shift_mm.x, place_mm[1] - shift_mm.y], normal);
        }
        // Beads in two directions fix the place, and so does one across the head's way.
        let way = (Vector2::from(head_mm(at_s + 1e-3)) - Vector2::from(head_mm(at_s))).try_normalize(1e-9);
        let across = way.map_or(0.0, |way| way.dot(&(fixing * way)));
        let anchored = fixing.symmetric_eigenvalues().min() >= ANCHORING_CUTS
            || across > 0.8 * fixing.trace() + ANCHORING_CUTS;
        let is_placed =
            anchored || self.late_s.is_some_and(|late_s| (clock_s + late_s - at_s).abs() < 2.0 * JITTER_S);
        let found = measure(&picture, trail, at_s, place_mm, self.threshold);
        if found.iter().filter(|edges| edges.halves_mm.iter().all(Option::is_some)).count() < FEWEST_CUTS {
            return Look::Hidden;
        }
        if anchored {
            let found_s = nearest_s(at_s, place_mm, head_mm) - clock_s;
            let before_s =
                self.late_s.filter(|late_s| (late_s - found_s).abs() < JITTER_S).unwrap_or(found_s);
            self.late_s = Some(before_s + 0.4 * (found_s - before_s));
        }
        let mut outline_px = Vec::new();
        for Edges { index, halves_mm } in found {
            if is_placed {
                trail.add(index, Reading { halves_mm, anchored });
            }
            for aside_mm in [halves_mm[0], halves_mm[1].map(|mm| -mm)].into_iter().flatten() {
                let [x, y] = beside(&trail.cuts[index], place_mm, aside_mm);
                outline_px.extend(self.view.pixel([x, y, 0.0]));
            }
        }
        Look::Measured(outline_px)
    }
}

/// How far the free beads lie beside their path, and how firmly they fix that in each direction.
fn centring(trail: &Trail, found: &[Edges]) -> (Vector2<f64>, Matrix2<f64>) {
    let (mut normal, mut pull) = (Matrix2::zeros(), Vector2::zeros());
    for Edges { index, halves_mm } in found.iter().filter(|edges| trail.free[edges.index]) {
        if let [Some(left_mm), Some(right_mm)] = halves_mm {
            let left = Vector2::from(trail.cuts[*index].left);
            normal += left * left.transpose();
            pull += left * (left_mm - right_mm) / 2.0;
        }
    }
    let shift_mm = (normal + Matrix2::identity() * 0.5).try_inverse().map(|inverse| inverse * pull);
    (shift_mm.unwrap_or_default(), normal)
}

/// The moment near `about_s` at which the head is closest to a place.
fn nearest_s(about_s: f64, place_mm: [f64; 2], head_mm: &dyn Fn(f64) -> [f64; 2]) -> f64 {
    let off_mm = |at_s: f64| (head_mm(at_s)[0] - place_mm[0]).hypot(head_mm(at_s)[1] - place_mm[1]);
    let times = (-100..=100).map(|step| about_s + 1e-3 * f64::from(step)).map(|at_s| (off_mm(at_s), at_s));
    times.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(about_s, |(_, at_s)| at_s)
}
