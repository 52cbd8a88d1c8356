//! The `corner-compensation` loop: reshapes each layer's extrusion, so that the bead keeps its width at corners.

mod filmed;
mod measured;
mod refiner;
mod settings;
mod show;

use std::collections::VecDeque;
use std::sync::Arc;

use layerloop_api::{Board, Mode, View};
use layerloop_corners::{Extruder, Plan, plan};
use layerloop_toolpath::{Along, Layer};

pub use self::filmed::Filmed;
use self::refiner::Refiner;
pub use self::settings::{Settings, configure};
use super::{Condition, Decision, Kept, Loop, Observation};

pub const KIND: &str = "corner-compensation";
const LAYER_TOO_LARGE: &str = "layer_too_large";
const SHOW_EVERY_S: f64 = 0.25;

type Metrics = Vec<(&'static str, f64)>;

struct Corners {
    settings: Settings,
    /// What to tell of each layer that is planned, once the machine begins it.
    planned: VecDeque<(u32, Board, Metrics)>,
    /// The page of the last layer that was begun.
    shown: Option<Board>,
    shown_s: f64,
    refiner: Option<Refiner>,
}

impl Loop for Corners {
    fn observe(&mut self, observation: &Observation, now_s: f64) -> Vec<Decision> {
        if let Some(refiner) = &mut self.refiner {
            refiner.observe(observation);
        }
        let mut decisions = match observation {
            Observation::BuildStarted => {
                (self.planned, self.shown) = Default::default();
                Vec::new()
            }
            Observation::Coming(layer) => self.plan(layer),
            Observation::Layer(progress) => self.tell(progress.layer.number),
            Observation::Frame(..) if now_s >= self.shown_s + SHOW_EVERY_S => {
                self.shown_s = now_s;
                self.show().into_iter().collect()
            }
            Observation::BuildEnded => {
                let kept = self.board().map(|board| Decision::Keep(Arc::new(Kept::Board(board))));
                self.shown = None;
                kept.into_iter().chain([Decision::Clear(LAYER_TOO_LARGE)]).collect()
            }
            _ => Vec::new(),
        };
        decisions.extend(self.refiner.as_mut().and_then(Refiner::news));
        decisions
    }
}

fn metrics(plan: &Plan) -> Metrics {
    vec![
        ("job_excess_mm2", plan.before.excess_mm2),
        ("planned_excess_mm2", plan.after.excess_mm2),
        ("planned_missing_mm2", plan.after.missing_mm2),
        ("added_filament_mm", plan.added_mm),
    ]
}

impl Corners {
    fn new(settings: Settings) -> Self {
        let refiner = settings.camera.clone().map(|camera| Refiner::new(camera, settings.extruder));
        Self { settings, planned: VecDeque::new(), shown: None, shown_s: f64::NEG_INFINITY, refiner }
    }

    /// The camera's panels come first.
    fn board(&self) -> Option<Board> {
        let mut board = self.shown.clone()?;
        if let Some(refiner) = &self.refiner {
            board.panels.splice(..0, refiner.panels());
            board.help += measured::HELP;
        }
        Some(board)
    }

    fn show(&self) -> Option<Decision> {
        self.board().map(|board| Decision::Show(Arc::new(View::Board(board))))
    }

    fn plan(&mut self, layer: &Layer) -> Vec<Decision> {
        if let Some(refiner) = &self.refiner {
            self.settings.extruder.lag_s = refiner.lag_s();
        }
        let extruder = self.settings.extruder;
        let plan = plan(layer, &extruder, &Along::default());
        let mut metrics = metrics(&plan);
        if let Some(refiner) = &mut self.refiner {
            metrics.push(("lag_s", extruder.lag_s));
            // Advice is not followed, so the camera sees the job's own feed.
            let idle = Extruder { correction_mm_s: [-1e-9, 1e-9], ..extruder };
            let advised = (self.settings.mode == Mode::Advise)
                .then(|| layerloop_corners::plan(layer, &idle, &Along::default()));
            refiner.expect(layer.number, advised.unwrap_or_else(|| plan.clone()));
        }
        self.planned.push_back((layer.number, show::board(layer, &plan, &self.settings), metrics));
        let size = if layer.is_thinned() {
            Decision::Raise(Condition {
                code: LAYER_TOO_LARGE,
                message: format!("Layer {} has too many moves to be compensated", layer.number),
                action: "Lays it as the job has it".into(),
                check: "Slice the job at a coarser resolution".into(),
                ..Condition::default()
            })
        } else {
            Decision::Clear(LAYER_TOO_LARGE)
        };
        vec![Decision::Reshape { layer: layer.number, reshape: Arc::new(plan.reshape) }, size]
    }

    fn tell(&mut self, begun: u32) -> Vec<Decision> {
        let mut decisions = Vec::new();
        while let Some((_, board, metrics)) = self.planned.pop_front_if(|planned| planned.0 <= begun) {
            decisions
                .push(Decision::Metrics(metrics.into_iter().map(|(name, it)| (name.into(), it)).collect()));
            self.shown = Some(board);
            decisions.extend(self.show());
        }
        decisions
    }
}
