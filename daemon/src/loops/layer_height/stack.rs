//! The learner on a job's real layers. What it learns belongs to a place on the part, so the path may turn round,
//! start elsewhere or change its shape from one layer to the next.

use std::sync::Arc;

use layerloop_control::{Beneath, Course, HeightLearner, HeightPlan, HeightScan, HeightSettings, ScanError};
use layerloop_toolpath::{Along, Layer, Position, Reshape};

const PLACES_PER_WAVE: f64 = 8.0;
const MOST_PLACES: usize = 50_000;
/// A smaller step in Z is none.
const THINNEST_MM: f64 = 0.01;

/// A height of the part's top, in the machine's Z.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Reading {
    pub spot: Spot,
    pub height_mm: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Spot {
    /// The length of bead that the layer has there.
    Along(f64),
    /// In X and Y.
    At([f64; 2]),
}

/// A layer, with the places at which it is learned.
pub struct Ground {
    pub layer: Arc<Layer>,
    places: Vec<Position>,
    /// From the layer's time to the length of bead.
    laid_mm: Along,
    within_mm: f64,
}

impl Ground {
    fn new(layer: Arc<Layer>, smooth_mm: f64, within_mm: f64) -> Self {
        let beads = layer.strokes().filter(|stroke| stroke.bead);
        let laid_mm =
            Along(beads.flat_map(|bead| [0, 1].map(|end| [bead.times_s[end], bead.laid_mm[end]])).collect());
        Self { places: layer.positions(MOST_PLACES, smooth_mm / PLACES_PER_WAVE), layer, laid_mm, within_mm }
    }

    /// The length of bead laid by this time of the layer.
    pub fn laid_mm(&self, at_s: f64) -> f64 {
        self.laid_mm.at(at_s)
    }

    /// How far along the beads each spot is. None if it is not on one.
    pub fn distances_mm(&self, spots: impl Iterator<Item = [f64; 2]>) -> Vec<Option<f64>> {
        let spots: Vec<_> =
            spots.map(|[x, y]| Position { mm: [x, y, 0.0], at_s: 0.0, distance_mm: 0.0 }).collect();
        self.layer.passes(&spots, self.within_mm).into_iter().map(|at_s| Some(self.laid_mm(at_s?))).collect()
    }

    /// The readings that lie on the beads, as pairs of distance and height above the job's own bead.
    pub fn profile(&self, readings: &[Reading]) -> Vec<[f64; 2]> {
        let spots = readings.iter().filter_map(|reading| match reading.spot {
            Spot::At(mm) => Some(mm),
            Spot::Along(_) => None,
        });
        let mut found = self.distances_mm(spots).into_iter();
        let locate = |reading: &Reading| {
            let distance_mm = match reading.spot {
                Spot::Along(mm) => mm,
                // A spot past either end is nearest to that end, and is not on the bead.
                Spot::At(_) => {
                    found.next()?.filter(|mm| (1e-6..self.layer.bead_length_mm - 1e-6).contains(mm))?
                }
            };
            Some([distance_mm, reading.height_mm - self.layer.head_at(self.layer.time_at(distance_mm))[2]])
        };
        readings.iter().filter_map(locate).collect()
    }

    fn spacing_mm(&self) -> f64 {
        self.layer.bead_length_mm / self.places.len().max(1) as f64
    }

    /// From the place before, if the bead runs on from there.
    fn step_mm(&self, place: usize) -> Option<[f64; 2]> {
        let (before, own) = (self.places.get(place.checked_sub(1)?)?.mm, self.places.get(place)?.mm);
        Some([own[0] - before[0], own[1] - before[1]])
            .filter(|[x, y]| x.hypot(*y) <= 1.01 * self.spacing_mm())
    }

    fn heading(&self, place: usize) -> [f64; 2] {
        self.step_mm(place).or(self.step_mm(place + 1)).unwrap_or_default()
    }

    fn course(&self, layer_mm: f64) -> Course {
        let beads = self.layer.strokes().filter(|stroke| stroke.bead);
        let laying_s: f64 = beads.map(|bead| bead.times_s[1] - bead.times_s[0]).sum();
        Course {
            spacing_mm: self.spacing_mm(),
            joined: (0..self.places.len()).map(|place| self.step_mm(place).is_some()).collect(),
            layer_mm,
            speed_mm_s: self.layer.bead_length_mm / laying_s.max(1e-9),
        }
    }

    fn on(&self, below: &Self) -> Vec<Option<Beneath>> {
        let beneath = |(own, distance_mm): (usize, Option<f64>)| {
            let place =
                ((distance_mm? / below.spacing_mm()) as usize).min(below.places.len().checked_sub(1)?);
            let (a, b) = (self.heading(own), below.heading(place));
            Some(Beneath { place, reversed: a[0] * b[0] + a[1] * b[1] < 0.0 })
        };
        let spots = self.places.iter().map(|place| [place.mm[0], place.mm[1]]);
        below.distances_mm(spots).into_iter().enumerate().map(beneath).collect()
    }
}

pub struct Stack {
    settings: HeightSettings,
    pub ground: Ground,
    pub learner: HeightLearner,
}

impl Stack {
    /// Begins with a layer that was raised by `raised_mm`. The job's step up to `next` gives the layer height.
    pub fn new(
        settings: HeightSettings,
        within_mm: f64,
        layer: Arc<Layer>,
        raised_mm: f64,
        next: &Layer,
    ) -> Self {
        let layer_mm =
            Some(next.z_mm - layer.z_mm).filter(|mm| *mm > THINNEST_MM).unwrap_or(layer.z_mm.abs());
        let ground = Ground::new(layer, settings.smooth_mm, within_mm);
        let learner = HeightLearner::new(settings, ground.course(layer_mm.max(THINNEST_MM)), raised_mm);
        Self { settings, ground, learner }
    }

    /// Goes up to this layer. None if it lies below the last, and so begins another object.
    pub fn enter(mut self, layer: Arc<Layer>) -> Option<Self> {
        let step_mm = Some(layer.z_mm - self.ground.layer.z_mm).filter(|mm| *mm > -THINNEST_MM)?;
        let layer_mm = if step_mm > THINNEST_MM { step_mm } else { self.learner.course().layer_mm };
        let ground = Ground::new(layer, self.settings.smooth_mm, self.ground.within_mm);
        self.learner.enter(ground.course(layer_mm), &ground.on(&self.ground));
        Some(Self { ground, ..self })
    }

    pub fn reshape(&self, plan: &HeightPlan) -> Reshape {
        let knots = self.learner.course().distances_mm().zip(&plan.feed).map(|(mm, feed)| [mm, *feed]);
        Reshape { flow: Along(knots.collect()), raise_mm: plan.raise_mm, ..Reshape::default() }
    }

    pub fn laid(&mut self, reshape: &Reshape) {
        self.learner.laid(|mm| if reshape.flow.is_empty() { 1.0 } else { reshape.flow.at(mm) });
    }

    pub fn scanned(&mut self, readings: &[Reading]) -> Result<HeightScan, ScanError> {
        self.learner.scanned(&self.ground.profile(readings))
    }
}
