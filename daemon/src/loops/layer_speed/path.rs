//! The coming layer as the speed planner sees it, and the plan that each frame improves.

use std::sync::Arc;

use layerloop_cooling::{Course, Forecast, Knot, Trial};
use layerloop_toolpath::{Along, Layer};

use super::Limits;
use crate::loops::layer_time::{Planned, Watched};

const MOST_STRETCHES: f64 = 150.0;
/// Each stretch becomes a move, and a firmware goes no faster than it can brake within those that it holds. So
/// this many span the braking distance.
const HELD_MOVES: f64 = 8.0;
/// Layers whose lengths differ by less than this share can be laid at the same speeds.
const ALIKE: f64 = 0.02;

pub struct Path {
    /// As the job has it.
    layer: Arc<Layer>,
    course: Course,
    /// Its length of bead as it lands on each position of the layer below.
    lands_mm: Vec<Option<f64>>,
    /// The last plan.
    last: Option<Attempt>,
}

struct Attempt {
    speeds_mm_s: Vec<f64>,
    start_s: f64,
    best_age_s: f64,
    lands_after_s: Vec<Option<f64>>,
}

/// Why the speeds of the layer after `top` are not ours to choose, if they are not.
pub fn hindrance(top: &Watched, next: &Layer) -> Option<&'static str> {
    [
        (next.continuous, "a spiral is slowed as a whole"),
        (!top.will_be_covered(), "the job's: it lies elsewhere"),
        (next.is_thinned(), "the job's: too many moves"),
        // A pump or a laser does not follow the head, so the bead would change.
        (next.strokes().all(|stroke| stroke.extrusion_mm == 0.0), "the job's: no extruder"),
    ]
    .into_iter()
    .find_map(|(holds, why)| holds.then_some(why))
}

/// The greatest speed on the bead within half a stretch of each knot.
fn peaks_mm_s(layer: &Layer, stretches: usize) -> Vec<f64> {
    let (mut peaks_mm_s, stretch_mm) =
        (vec![0.0_f64; stretches + 1], layer.bead_length_mm / stretches as f64);
    for stroke in layer.strokes().filter(|stroke| stroke.bead) {
        let squares = Along([0, 1].map(|end| [stroke.laid_mm[end], stroke.speeds_mm_s[end].powi(2)]).into());
        let [first, last] = stroke.laid_mm.map(|mm| (mm / stretch_mm).round() as usize);
        for (knot, peak_mm_s) in peaks_mm_s.iter_mut().enumerate().take(last + 1).skip(first) {
            let ends = [-0.5, 0.5].map(|side| squares.at((knot as f64 + side) * stretch_mm).sqrt());
            *peak_mm_s = peak_mm_s.max(ends[0]).max(ends[1]);
        }
    }
    peaks_mm_s
}

impl Path {
    pub fn new(top: &Watched, layer: &Arc<Layer>, limits: &Limits) -> Self {
        let Limits { speed_mm_s: [slowest_mm_s, fastest_mm_s], acceleration_mm_s2, speed_weight, .. } =
            *limits;
        let braking_mm = fastest_mm_s.powi(2) / (2.0 * acceleration_mm_s2);
        let least_mm = limits.bead_width_mm.max(braking_mm / HELD_MOVES);
        let stretches = (layer.bead_length_mm / least_mm).clamp(1.0, MOST_STRETCHES) as usize;
        let flat_out = layer.at_speeds(&Along(vec![[0.0, fastest_mm_s]]));
        let knot = |(index, (most_mm_s, own_mm_s)): (usize, (f64, f64))| Knot {
            distance_mm: layer.bead_length_mm * index as f64 / stretches as f64,
            fastest_mm_s: most_mm_s.clamp(slowest_mm_s, fastest_mm_s),
            usual_mm_s: own_mm_s.clamp(slowest_mm_s, fastest_mm_s),
        };
        let peaks = peaks_mm_s(&flat_out, stretches).into_iter().zip(peaks_mm_s(layer, stretches));
        let knots = peaks.enumerate().map(knot).collect();
        Self {
            layer: layer.clone(),
            course: Course {
                knots,
                slowest_mm_s,
                acceleration_mm_s2: Some(acceleration_mm_s2),
                speed_weight,
            },
            lands_mm: top.covered_mm(),
            last: None,
        }
    }

    /// The speeds that need no camera, with their best start. Those of the layer below give every position the
    /// same age, which the job's own would not once that layer has been changed.
    pub fn repeat(&mut self, top: &Watched, forecast: Option<&Forecast>) -> (Along, Option<Planned>) {
        self.last = None;
        let speeds = self.repeated(top);
        let planned = forecast.and_then(|forecast| self.best_start(top, forecast, &speeds));
        (speeds, planned)
    }

    /// Better speeds than the last, with their best start. None while the forecast is unsure.
    pub fn improve(
        &mut self,
        top: &Watched,
        forecast: &Forecast,
        limits: &Limits,
    ) -> Option<(Along, Planned)> {
        let next = top.progress.next.as_ref()?;
        let last = self.last.take().or_else(|| {
            let speeds = self.repeated(top);
            let speed =
                |knot: &Knot| if speeds.is_empty() { knot.usual_mm_s } else { speeds.at(knot.distance_mm) };
            Attempt::new(
                self.course.knots.iter().map(speed).collect(),
                &self.best_start(top, forecast, &speeds)?,
            )
        })?;
        // A layer that took longer to lay than to cool would leave the one above it too late.
        let usual_mm_s = self.layer.bead_length_mm / (self.layer.beads_s[1] - self.layer.beads_s[0]);
        let timely_mm_s = usual_mm_s.min(self.layer.bead_length_mm / last.best_age_s);
        self.course.slowest_mm_s = timely_mm_s.max(limits.speed_mm_s[0]).min(limits.speed_mm_s[1]);

        let Attempt { speeds_mm_s, start_s, lands_after_s, .. } = &last;
        let trial = Trial { start_s: *start_s, speeds_mm_s, lands_mm: &self.lands_mm, lands_after_s };
        let latest_s = top.zero_s(next) + limits.target.max_layer_time_s;
        let speeds_mm_s = forecast.improve_speeds(&self.course, &trial, [next.earliest_start_s, latest_s])?;
        let knots = self.course.knots.iter().zip(&speeds_mm_s);
        let speeds = Along(knots.map(|(knot, speed_mm_s)| [knot.distance_mm, *speed_mm_s]).collect());
        let planned = self.best_start(top, forecast, &speeds)?;
        self.last = Some(Attempt::new(speeds_mm_s, &planned)?);
        Some((speeds, planned))
    }

    fn repeated(&self, top: &Watched) -> Along {
        let below = &top.progress.layer;
        let is_alike = (self.layer.bead_length_mm / below.bead_length_mm - 1.0).abs() < ALIKE;
        if is_alike { Along::clone(&below.given_mm_s) } else { Along::default() }
    }

    /// By the times that the firmware will really give these speeds.
    fn best_start(&self, top: &Watched, forecast: &Forecast, speeds: &Along) -> Option<Planned> {
        let (schedule, laid) = (&top.progress.next.as_ref()?.schedule, self.layer.at_speeds(speeds));
        let lands_s = self.lands_mm.iter().map(|mm| mm.map(|mm| schedule.real_s(laid.time_at(mm))));
        Planned::new(top, forecast, lands_s.collect())
    }
}

impl Attempt {
    /// None unless the plan is sure.
    fn new(speeds_mm_s: Vec<f64>, planned: &Planned) -> Option<Self> {
        let Planned { start, lands_after_s, best_age_s, .. } = planned;
        let (start_s, best_age_s) = (start.start_s, *best_age_s);
        start.sure.then(|| Self { speeds_mm_s, start_s, best_age_s, lands_after_s: lands_after_s.clone() })
    }
}
