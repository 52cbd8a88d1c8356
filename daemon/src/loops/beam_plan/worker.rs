//! The thread that plans, since one layer may take minutes and the loop's own thread must not.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, Sender, TryRecvError};

use layerloop_api::{EventKind, Priority, View};
use layerloop_beam::{LayerPlan, Refusal, Settings, baselines};
use layerloop_thermal::ZERO_CELSIUS_K;

use super::{Comparison, Exposing, Layers, Planned, is_sampled};
use crate::job::PartJob;
use crate::loops::{Condition, Decision, Exposure, Kept};

/// As many as a report shows.
const KEPT_BOARDS: u32 = 100;

/// A layer, and the surface temperature that was measured for it.
type Order = (u32, Option<f64>);
/// What to do with a plan and its figures, or the alarm in their place.
type Answer = Result<(Vec<Decision>, BTreeMap<String, f64>), Box<Condition>>;

#[derive(Default)]
struct Shared {
    stop: AtomicBool,
    percent: AtomicUsize,
}

/// Dropping it stops the work.
pub struct Worker {
    orders: Sender<Order>,
    answers: Receiver<Answer>,
    shared: Arc<Shared>,
}

impl Worker {
    pub fn spawn(job: Arc<PartJob>, exposing: Exposing) -> Self {
        let ((orders, ordered), (answer, answers)) = (mpsc::channel::<Order>(), mpsc::channel());
        let worker = Self { orders, answers, shared: Arc::default() };
        let shared = worker.shared.clone();
        std::thread::spawn(move || {
            let progress = |done: usize, total: usize| {
                shared.percent.store(100 * done / total.max(1), Relaxed);
                !shared.stop.load(Relaxed)
            };
            let mut layers = match catch_up(&job, &exposing.model) {
                Ok(layers) => layers,
                Err(refusal) => return drop(answer.send(Err(refused(job.handed + 1, &refusal)))),
            };
            for (layer, surface_k) in ordered {
                let planned =
                    layers.plan(layer, surface_k, &progress).map_err(|refusal| refused(layer, &refusal));
                shared.percent.store(0, Relaxed);
                let _ = answer.send(planned.map(|planned| decide(&job, &exposing, planned, surface_k)));
            }
        });
        worker
    }

    pub fn order(&self, order: Order) {
        // A thread that has died is found by `answer`.
        let _ = self.orders.send(order);
    }

    /// Of the layer in hand.
    pub fn percent(&self) -> f64 {
        self.shared.percent.load(Relaxed) as f64
    }

    pub fn answer(&self) -> Option<Answer> {
        match self.answers.try_recv() {
            Ok(answer) => Some(answer),
            Err(TryRecvError::Empty) => None,
            Err(TryRecvError::Disconnected) => Some(Err(Box::new(Condition {
                code: "loop_failed",
                priority: Priority::Critical,
                message: "The beam planner has died".into(),
                check: "This is a fault in layerloop: report it, with the build's record".into(),
                ..Condition::default()
            }))),
        }
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.shared.stop.store(true, Relaxed);
    }
}

/// Of the layers that the machine has had, only those within the model's depth still matter.
fn catch_up<'a>(job: &'a PartJob, model: &'a Settings) -> Result<Layers<'a>, Refusal> {
    let mut layers = Layers::new(&job.part, model)?;
    let depth_layers = (model.depth_voxels as f64 * model.voxel_um / model.layer_um).ceil() as u32;
    for layer in job.handed.saturating_sub(depth_layers) + 1..=job.handed {
        layers.pass(layer, job.last_obp.as_deref().filter(|_| layer == job.handed).unwrap_or_default());
    }
    Ok(layers)
}

fn refused(layer: u32, refusal: &Refusal) -> Box<Condition> {
    Box::new(Condition {
        code: "layer_refused",
        priority: Priority::Critical,
        message: format!("Layer {layer} has no plan: {}", refusal.to_string().trim_end_matches('.')),
        check: "Change what the message names, and try the part with `layerloop plan beam` first".into(),
        ..Condition::default()
    })
}

fn decide(
    job: &PartJob,
    exposing: &Exposing,
    planned: Planned,
    surface_k: Option<f64>,
) -> (Vec<Decision>, BTreeMap<String, f64>) {
    let Planned { layer, mask, plan, obp, planned_in_s } = planned;
    let expose = Decision::Expose(Arc::new(Exposure { build: job.id.clone(), layer, obp }));
    let Some(plan) = plan else { return (vec![expose], BTreeMap::new()) };
    let model = &Settings { start_k: surface_k.unwrap_or(exposing.model.start_k), ..exposing.model };
    let baselines = &baselines(model, &mask, &plan);
    let board = Comparison { layer, width: mask.width, model, plan: &plan, baselines }.overview();
    let LayerPlan { check, outcome, .. } = plan;
    let event = EventKind::BeamPlanned {
        layer,
        outcome: outcome.name().into(),
        variance_k2_s: check.variance_k2_s,
        coldest_k: check.coldest_k,
        hottest_elsewhere_k: check.hottest_elsewhere_k,
        duration_s: check.duration_s,
        surface_k,
        planned_in_s,
        mode: exposing.mode,
    };
    let figures = [
        ("variance_k2_s", check.variance_k2_s),
        ("coldest_c", check.coldest_k - ZERO_CELSIUS_K),
        ("hottest_elsewhere_c", check.hottest_elsewhere_k - ZERO_CELSIUS_K),
        ("exposure_s", check.duration_s),
        ("planned_in_s", planned_in_s),
        ("surface_c", surface_k.unwrap_or(f64::NAN) - ZERO_CELSIUS_K),
    ];
    let kept = is_sampled(layer, job.part.layers(), KEPT_BOARDS).then(|| Kept::Board(board.clone()));
    let mut decisions = vec![Decision::Event(event), Decision::Show(Arc::new(View::Board(board))), expose];
    decisions.extend(kept.map(|kept| Decision::Keep(Arc::new(kept))));
    (decisions, figures.into_iter().map(|(name, value)| (name.into(), value)).collect())
}
