//! The `beam-plan` loop: it plans a part's layers ahead of an electron-beam machine.

mod layers;
mod settings;
mod show;
mod worker;

use std::collections::BTreeMap;
use std::sync::Arc;

use layerloop_api::{Mode, Priority};
use layerloop_drivers::{CameraState, Frame, Section, SettingError};
use layerloop_stats::median;

pub use self::layers::{Layers, Planned, beam_file, is_sampled};
pub use self::settings::Exposing;
pub use self::show::Comparison;
use self::worker::Worker;
use super::{Condition, Context, Decision, Loop, Observation, Setup, Spool};

/// How soon a finished plan is noticed.
pub const TICK_S: f64 = 0.02;
/// Layers that are planned and not yet with the machine: one on its way, and one in the making.
const IN_HAND: u32 = 2;
const FIRST_FRAME_S: f64 = 10.0;
const SURFACE_UNKNOWN: &str = "surface_unknown";

pub fn configure(section: &Section, context: &Context) -> Result<Setup, SettingError> {
    let exposing = Exposing::read(section, context)?;
    Ok(Setup {
        cameras: exposing.camera.iter().map(|(name, _)| name.clone()).collect(),
        exposing: Some(exposing.clone()),
        ..Setup::new(exposing.mode, move || BeamPlan { exposing: exposing.clone(), stale: None, run: None })
    })
}

struct BeamPlan {
    exposing: Exposing,
    /// Why the camera gives no frames.
    stale: Option<String>,
    run: Option<Run>,
}

struct Run {
    worker: Worker,
    layers: u32,
    /// The last layer that the worker has been given, and whether it is still at it.
    ordered: u32,
    busy: bool,
    spool: Option<Spool>,
    /// Since when the next layer has lacked nothing but a frame.
    due_s: Option<f64>,
    /// The words of the alarm that stands for the surface.
    unknown: Option<String>,
    refusal: Option<Box<Condition>>,
    metrics: BTreeMap<String, f64>,
}

impl Loop for BeamPlan {
    fn observe(&mut self, observation: &Observation, now_s: f64) -> Vec<Decision> {
        let mut frame = None;
        match observation {
            Observation::BuildStarted | Observation::BuildEnded => {
                let unknown = self.run.take().and_then(|run| run.unknown);
                return unknown.map(|_| Decision::Clear(SURFACE_UNKNOWN)).into_iter().collect();
            }
            Observation::Part(job) => {
                self.run = Some(Run {
                    worker: Worker::spawn(job.clone(), self.exposing.clone()),
                    layers: job.part.layers(),
                    ordered: job.handed,
                    busy: false,
                    spool: None,
                    due_s: None,
                    unknown: None,
                    refusal: None,
                    metrics: BTreeMap::new(),
                })
            }
            Observation::Spool(spool) => self.run.iter_mut().for_each(|run| run.spool = Some(*spool)),
            Observation::Camera(_, CameraState::Stale(why)) => self.stale = Some(why.clone()),
            Observation::Camera(..) => self.stale = None,
            Observation::Frame(_, seen) => frame = Some(seen),
            _ => {}
        }
        let Some(run) = &mut self.run else { return Vec::new() };
        let (mut decisions, before) = (Vec::new(), run.metrics.clone());
        run.collect(&mut decisions);
        // The layers below a refused one are sound, and go to the machine first.
        let handed = run.spool.map_or(0, |spool| spool.handed);
        if let Some(refusal) = run.refusal.take_if(|_| handed + 1 >= run.ordered) {
            decisions.push(Decision::Refuse(*refusal));
            self.run = None;
            return decisions;
        }
        run.order(&self.exposing, frame, self.stale.as_deref(), now_s, &mut decisions);
        run.metrics.insert("layer_planned_percent".into(), run.worker.percent());
        run.metrics.insert("waiting_layers".into(), run.spool.map_or(0.0, |spool| spool.waiting.into()));
        decisions.extend((run.metrics != before).then(|| Decision::Metrics(run.metrics.clone())));
        decisions
    }
}

impl Run {
    fn collect(&mut self, decisions: &mut Vec<Decision>) {
        match (self.busy && self.refusal.is_none()).then(|| self.worker.answer()).flatten() {
            Some(Ok((planned, figures))) => {
                decisions.extend(planned);
                self.metrics.extend(figures.into_iter().filter(|(_, value)| value.is_finite()));
                self.busy = false;
            }
            Some(Err(refusal)) => self.refusal = Some(refusal),
            None => {}
        }
    }

    fn order(
        &mut self,
        exposing: &Exposing,
        frame: Option<&Arc<Frame>>,
        stale: Option<&str>,
        now_s: f64,
        decisions: &mut Vec<Decision>,
    ) {
        let has_room = |Spool { handed, waiting, paused }| {
            let in_hand = self.ordered.saturating_sub(handed);
            !paused && in_hand < IN_HAND && exposing.ahead_layers.is_none_or(|most| in_hand + waiting < most)
        };
        if self.busy || self.ordered >= self.layers || !self.spool.is_some_and(has_room) {
            self.due_s = None;
            return;
        }
        let mut surface_k = None;
        if let Some((camera, surface_px)) = &exposing.camera {
            let due_s = *self.due_s.get_or_insert(now_s);
            // An earlier frame may show the melt of the layer below.
            let measured = match (frame.filter(|frame| frame.at_s >= due_s), stale) {
                (Some(frame), _) => measure(frame, *surface_px, exposing.model.material.solidus_k),
                (None, Some(why)) => Err(why),
                _ if self.unknown.is_none() && now_s > due_s + FIRST_FRAME_S => Err("no frame has come"),
                _ => return,
            };
            match measured {
                Ok(kelvin) => surface_k = Some(kelvin),
                Err(why) if self.unknown.as_deref() == Some(why) => return,
                Err(why) => {
                    self.unknown = Some(why.into());
                    return decisions.push(Decision::Raise(unknown(camera, why, exposing.mode)));
                }
            }
        }
        decisions.extend(self.unknown.take().map(|_| Decision::Clear(SURFACE_UNKNOWN)));
        (self.ordered, self.busy, self.due_s) = (self.ordered + 1, true, None);
        self.worker.order((self.ordered, surface_k));
    }
}

/// The median, which spatter and dead pixels do not move.
fn measure(
    frame: &Frame,
    [left, top, width, height]: [usize; 4],
    solidus_k: f64,
) -> Result<f64, &'static str> {
    let rows = frame.counts.chunks(frame.width.max(1)).skip(top).take(height);
    let (scale, count) = frame
        .kelvin_per_count
        .zip(median(rows.flat_map(|row| row.iter().skip(left).take(width)).copied()))
        .ok_or("its frames hold no temperatures")?;
    match f64::from(count) * scale {
        _ if count >= frame.clip_count => Err("the surface is hotter than it can read"),
        kelvin if kelvin >= solidus_k => Err("it reads a surface above the solidus"),
        kelvin if kelvin < 250.0 => Err("it reads a surface below 250 K"),
        kelvin => Ok(kelvin),
    }
}

fn unknown(camera: &str, why: &str, mode: Mode) -> Condition {
    let verb = if mode == Mode::Control { "hands over" } else { "advises" };
    Condition {
        code: SURFACE_UNKNOWN,
        device: Some(camera.into()),
        priority: Priority::High,
        message: format!("The camera {camera} gives no surface temperature: {why}"),
        action: format!("Plans and {verb} no further layer until it does"),
        check: "Check the camera, its window and its range, and the loop's `surface_px`".into(),
        ..Condition::default()
    }
}
