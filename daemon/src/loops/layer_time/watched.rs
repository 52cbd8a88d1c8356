//! One layer as the camera sees it: its positions, when they are laid, and when they will be covered.

use std::sync::Arc;

use layerloop_cooling::Surface;
use layerloop_drivers::Frame;
use layerloop_toolpath::{Layer, Position};
use layerloop_vision::{NoiseLift, Peak, Sampler, Spot};

use super::Settings;
use crate::loops::LayerProgress;
use crate::schedule::Schedule;

/// Positions are half a bead's width apart, or as little as a quarter to make up the smaller count.
const POSITIONS: [usize; 2] = [200, 1000];
/// A layer that covers less than this share of the one below is not timed by where it lands.
const MIN_OVERLAP: f64 = 0.2;
/// A position's pass is compared with those of so many around it.
const NEIGHBOURS: usize = 7;
/// A bead this many widths away can reach into a position's window, given a slanted view and a pixel's error.
const GLARE_WIDTHS: f64 = 1.5;

pub struct Watched {
    pub progress: Arc<LayerProgress>,
    pub positions: Vec<Position>,
    pub spots: Vec<Option<Spot>>,
    pub sampler: Sampler,
    pub laid_s: Vec<f64>,
    /// From the last frame; none for a position that is not exposed or is behind the head.
    pub readings_c: Vec<Option<f32>>,
    peaks: Vec<Option<Peak>>,
    /// When the next layer passes over each position, in that layer's planned time. None if it hardly does.
    passes_s: Option<Vec<Option<f64>>>,
    /// When it first comes near enough to be seen there.
    nears_s: Vec<Option<f64>>,
}

impl Watched {
    pub fn new(progress: Arc<LayerProgress>, settings: &Settings) -> Self {
        let (layer, width_mm) = (&progress.layer, settings.bead_width_mm);
        let spacing_mm = (layer.bead_length_mm / POSITIONS[0] as f64).min(width_mm / 2.0).max(width_mm / 4.0);
        let positions = layer.positions(POSITIONS[1], spacing_mm);
        let spots: Vec<_> =
            positions.iter().map(|at| settings.optics.projection.spot(at.mm, width_mm)).collect();
        let [width, height] = settings.optics.size_px;
        Self {
            sampler: Sampler::new(width, height, spots.iter().copied()),
            laid_s: positions.iter().map(|position| progress.schedule.real_s(position.at_s)).collect(),
            readings_c: vec![None; positions.len()],
            peaks: vec![None; positions.len()],
            passes_s: progress.next.as_ref().and_then(|next| passes_s(&next.layer, &positions, width_mm)),
            nears_s: (progress.next.as_ref())
                .map_or(Vec::new(), |next| nears_s(&next.layer, &positions, width_mm)),
            progress,
            positions,
            spots,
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

    /// When the next layer, on this schedule, puts an end to each position's readings.
    pub fn last_seen_s(&self, next: &Schedule) -> impl Iterator<Item = f64> {
        self.nears_s.iter().zip(self.covered_s(next)).map(|(near_s, covered_s)| {
            let near_s = near_s.map(|near_s| next.real_s(near_s));
            near_s.into_iter().chain(covered_s).fold(f64::INFINITY, f64::min)
        })
    }

    /// What the head hides around its nozzle.
    pub fn head(&self, at_s: f64, settings: &Settings) -> Option<Spot> {
        let LayerProgress { layer, schedule, head_mm, .. } = &*self.progress;
        let mm =
            head_mm.filter(|_| self.is_laid(at_s)).unwrap_or_else(|| layer.head_at(schedule.planned_s(at_s)));
        settings.optics.projection.spot(mm, 2.0 * settings.head_radius_mm).filter(|head| head.radius_px > 0.0)
    }

    pub fn read(
        &mut self,
        frame: &Frame,
        head: Option<Spot>,
        surface: &mut Surface,
        lift: &mut NoiseLift,
        settings: &Settings,
    ) {
        let lift_k = lift.counts() * settings.optics.kelvin_per_count;
        for index in 0..self.spots.len() {
            let before = self.peaks[index].take();
            self.readings_c[index] = None;
            if !matches!((&self.spots[index], &head), (Some(spot), Some(head)) if spot.touches(head))
                && let Some(peak) = self.sampler.read(index, &frame.counts)
                && let Some(peak_c) = frame.celsius(peak.count)
            {
                surface.record(index, frame.at_s, peak_c - lift_k);
                if !surface.exposed(index, frame.at_s) {
                    continue;
                }
                if let Some(before) = before
                    && peak_c > settings.target.window_c[0]
                {
                    lift.observe(before, peak, &frame.counts);
                }
                (self.peaks[index], self.readings_c[index]) = (Some(peak), Some((peak_c - lift_k) as f32));
            }
        }
    }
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
        let mut near_s: Vec<_> = lags_s[first..].iter().take(NEIGHBOURS).map(|near| near.1).collect();
        near_s.sort_by(f64::total_cmp);
        let usual_s = near_s[near_s.len() / 2];
        if (lag_s - usual_s).abs() > 0.5 * (next.beads_s[1] - next.beads_s[0]) {
            passes_s[index] = Some(positions[index].at_s + usual_s);
        }
    }
    Some(passes_s)
}
