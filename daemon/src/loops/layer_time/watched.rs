//! One layer as the cameras see it: its positions, when they are laid, and when they will be covered.

use std::sync::Arc;

use layerloop_cooling::Surface;
use layerloop_drivers::Frame;
use layerloop_stats::median;
use layerloop_toolpath::{Along, Layer, Position};
use layerloop_vision::Spot;

use super::Settings;
use super::eyes::Eye;
use super::sight::{self, Sight};
use crate::loops::{ComingLayer, LayerProgress};
use crate::schedule::Schedule;

/// Positions are half a bead's width apart, or as little as a quarter to make up the smaller count.
const POSITIONS: [usize; 2] = [200, 1000];
/// A layer that covers less than this share of the one below is not timed by where it lands.
const MIN_OVERLAP: f64 = 0.2;
/// A position's pass is compared with those of so many around it.
const NEIGHBOURS: usize = 7;
/// A bead this many widths away can reach into a position's window, given a slanted view and a pixel's error.
const GLARE_WIDTHS: f64 = 1.5;
/// A camera that reads cooler than another by this share of the span has something in its way.
const HIDDEN_SHARE: f64 = 0.05;
/// A camera that has missed so many frames leaves its positions to the others.
const MISSED_FRAMES: f64 = 3.0;

pub struct Watched {
    pub progress: Arc<LayerProgress>,
    pub positions: Vec<Position>,
    /// One for each camera.
    pub sights: Vec<Sight>,
    pub laid_s: Vec<f64>,
    /// When the next layer passes over each position, in that layer's planned time. None if it hardly does.
    passes_s: Option<Vec<Option<f64>>>,
    /// When it first comes near enough to be seen there.
    nears_s: Vec<Option<f64>>,
}

impl Watched {
    pub fn new(progress: Arc<LayerProgress>, eyes: &[Eye], settings: &Settings) -> Self {
        let (layer, width_mm) = (&progress.layer, settings.bead_width_mm);
        let spacing_mm = (layer.bead_length_mm / POSITIONS[0] as f64).min(width_mm / 2.0).max(width_mm / 4.0);
        let positions = layer.positions(POSITIONS[1], spacing_mm);
        let sight = |(eye, optics): (&Eye, _)| Sight::new(&positions, width_mm, optics, eye.shift_px());
        Self {
            sights: eyes.iter().zip(&settings.cameras).map(sight).collect(),
            laid_s: positions.iter().map(|position| progress.schedule.real_s(position.at_s)).collect(),
            passes_s: progress.next.as_ref().and_then(|next| passes_s(&next.layer, &positions, width_mm)),
            nears_s: (progress.next.as_ref())
                .map_or(Vec::new(), |next| nears_s(&next.layer, &positions, width_mm)),
            progress,
            positions,
        }
    }

    /// Takes newer timing of the same layer, and returns how far that moves anything that a plan rests on.
    pub fn revise(&mut self, progress: Arc<LayerProgress>) -> f64 {
        let earliest_s =
            |progress: &LayerProgress| progress.next.as_ref().map_or(0.0, |next| next.earliest_start_s);
        let mut moved_s = (earliest_s(&self.progress) - earliest_s(&progress)).max(0.0);
        for (laid_s, position) in self.laid_s.iter_mut().zip(&self.positions) {
            let revised_s = progress.schedule.real_s(position.at_s);
            moved_s = moved_s.max((revised_s - std::mem::replace(laid_s, revised_s)).abs());
        }
        self.progress = progress;
        moved_s
    }

    /// The next layer has begun, perhaps at other speeds than the job's.
    pub fn retime(&mut self, begun: &Layer) {
        let Some(next) = self.progress.next.as_ref().filter(|_| !begun.given_mm_s.is_empty()) else { return };
        let laid_mm = laid_mm(&next.layer);
        for at_s in self.passes_s.iter_mut().flatten().chain(&mut self.nears_s).flatten() {
            *at_s = begun.time_at(laid_mm.at(*at_s));
        }
    }

    /// A start of the next layer at this time would make a layer time of zero.
    pub fn zero_s(&self, next: &ComingLayer) -> f64 {
        self.began_s() - next.schedule.real_s(next.layer.beads_s[0])
    }

    /// When the first bead began.
    pub fn began_s(&self) -> f64 {
        self.progress.schedule.real_s(self.progress.layer.beads_s[0])
    }

    pub fn laying_s(&self) -> f64 {
        self.progress.schedule.real_s(self.progress.layer.beads_s[1]) - self.began_s()
    }

    pub fn is_laid(&self, at_s: f64) -> bool {
        at_s >= self.began_s() + self.laying_s()
    }

    /// Whether the next layer lies on this one.
    pub fn will_be_covered(&self) -> bool {
        self.passes_s.is_some()
    }

    /// When the next layer, on this schedule, lands on each position.
    pub fn covered_s(&self, next: &Schedule) -> impl Iterator<Item = Option<f64>> {
        (0..self.positions.len()).map(|index| Some(next.real_s(self.passes_s.as_ref()?[index]?)))
    }

    /// The length of the next layer's bead as it lands on each position.
    pub fn covered_mm(&self) -> Vec<Option<f64>> {
        let laid_mm = self.progress.next.as_ref().map(|next| laid_mm(&next.layer)).unwrap_or_default();
        (0..self.positions.len()).map(|index| Some(laid_mm.at(self.passes_s.as_ref()?[index]?))).collect()
    }

    /// When the next layer, on this schedule, puts an end to each position's readings.
    pub fn last_seen_s(&self, next: &Schedule) -> impl Iterator<Item = f64> {
        self.nears_s.iter().zip(self.covered_s(next)).map(|(near_s, covered_s)| {
            let near_s = near_s.map(|near_s| next.real_s(near_s));
            near_s.into_iter().chain(covered_s).fold(f64::INFINITY, f64::min)
        })
    }

    /// What the head hides around its nozzle.
    pub fn head(&self, slot: usize, at_s: f64, settings: &Settings) -> Option<Spot> {
        let LayerProgress { layer, schedule, head_mm, .. } = &*self.progress;
        let mm =
            head_mm.filter(|_| self.is_laid(at_s)).unwrap_or_else(|| layer.head_at(schedule.planned_s(at_s)));
        settings.cameras[slot]
            .projection
            .spot(mm, 2.0 * settings.head_radius_mm)
            .filter(|head| head.radius_px > 0.0)
    }

    /// The cameras whose last frame still speaks for the present.
    pub fn current(&self, at_s: f64) -> impl Iterator<Item = &Sight> {
        self.sights.iter().filter(move |sight| at_s <= sight.current_until_s)
    }

    /// Where a camera's landmarks put the positions that lie open.
    pub fn open_spots(&self, slot: usize, surface: &Surface, at_s: f64) -> impl Iterator<Item = Spot> {
        let spots = self.sights[slot].spots.iter().enumerate();
        spots.filter_map(move |(index, spot)| spot.filter(|_| surface.exposed(index, at_s)))
    }

    /// Records the positions that this camera sees best.
    pub fn read(
        &mut self,
        (slot, frame): (usize, &Frame),
        head: Option<Spot>,
        surface: &mut Surface,
        eye: &mut Eye,
        settings: &Settings,
    ) {
        let (at_s, sight) = (frame.at_s, &mut self.sights[slot]);
        sight.read(frame, head, |index| surface.exposed(index, at_s), &mut eye.lift, settings);
        sight.current_until_s = at_s + MISSED_FRAMES * eye.trust.frame_period_s.max(0.0);
        for index in 0..self.positions.len() {
            let best = sight::best(&self.sights, index, at_s, HIDDEN_SHARE * settings.span_k());
            if let Some((_, celsius)) = best.filter(|best| best.0 == slot) {
                surface.record(index, at_s, celsius);
            }
        }
    }
}

/// The length of a layer's bead, by its planned time.
fn laid_mm(layer: &Layer) -> Along {
    let inner = layer.positions(2 * POSITIONS[1], 0.0).into_iter().map(|it| [it.at_s, it.distance_mm]);
    Along(
        [[layer.beads_s[0], 0.0]]
            .into_iter()
            .chain(inner)
            .chain([[layer.beads_s[1], layer.bead_length_mm]])
            .collect(),
    )
}

fn nears_s(next: &Layer, positions: &[Position], bead_width_mm: f64) -> Vec<Option<f64>> {
    let path = next.positions(POSITIONS[1], bead_width_mm / 2.0);
    let reach_mm2 = (GLARE_WIDTHS * bead_width_mm).powi(2);
    let near_s = |&Position { mm: [x, y, _], .. }: &Position| {
        let near = |bead: &&Position| (bead.mm[0] - x).powi(2) + (bead.mm[1] - y).powi(2) <= reach_mm2;
        path.iter().find(near).map(|bead| bead.at_s)
    };
    positions.iter().map(near_s).collect()
}

fn passes_s(next: &Layer, positions: &[Position], bead_width_mm: f64) -> Option<Vec<Option<f64>>> {
    let mut passes_s = next.passes(positions, bead_width_mm / 2.0);
    let lags_s: Vec<_> = (passes_s.iter().zip(positions).enumerate())
        .filter_map(|(index, (pass_s, position))| Some((index, (*pass_s)? - position.at_s)))
        .collect();
    if lags_s.is_empty() || (lags_s.len() as f64) < MIN_OVERLAP * positions.len() as f64 {
        return None;
    }
    // Where a loop closes, the next bead's start brushes this one's end a whole lap before it covers it.
    for (rank, &(index, lag_s)) in lags_s.iter().enumerate() {
        let first = rank.saturating_sub(NEIGHBOURS / 2).min(lags_s.len().saturating_sub(NEIGHBOURS));
        let usual_s = median(lags_s[first..].iter().take(NEIGHBOURS).map(|near| near.1)).unwrap_or(lag_s);
        if (lag_s - usual_s).abs() > 0.5 * (next.beads_s[1] - next.beads_s[0]) {
            passes_s[index] = Some(positions[index].at_s + usual_s);
        }
    }
    Some(passes_s)
}
