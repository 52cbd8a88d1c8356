//! Refines the lag from the camera on the nozzle, for as long as what it shows can be believed.

use std::collections::VecDeque;
use std::sync::Arc;

use layerloop_api::Priority;
use layerloop_corners::{Extruder, LagEvidence, Plan, Refined};
use layerloop_drivers::{CameraState, Frame};
use layerloop_stats::median;
use layerloop_toolpath::Along;
use layerloop_vision::{BeadGauge, Look};

use super::Filmed;
use super::settings::Camera;
use crate::loops::{Condition, Decision, LayerProgress, Observation};

const BEAD_UNSEEN: &str = "bead_unseen";
/// The lag stays within this factor of the stated one.
const MOST_FACTOR: f64 = 2.0;
/// A lag with a larger standard error than this share is not used.
const MOST_DOUBT: f64 = 0.12;
/// The alarm comes when so many more frames have lacked the bead than have shown it.
const PATIENCE: u32 = 12;
/// A layer's widths over the model's, in the median.
const BELIEVABLE: [f64; 2] = [0.7, 1.4];

pub(super) struct Refiner {
    pub camera: Camera,
    stated: Extruder,
    gauge: BeadGauge,
    /// How the layers not yet begun will be fed.
    coming: VecDeque<(u32, Plan)>,
    pub current: Option<(Filmed, Plan, Arc<LayerProgress>)>,
    /// Of the layers that are finished.
    evidence: LagEvidence,
    pub refined: Option<Refined>,
    /// The last frame, with the outline that was found in it.
    pub seen: Option<(Arc<Frame>, Vec<[f64; 2]>)>,
    building: bool,
    paused: bool,
    stale: Option<String>,
    misses: u32,
    blind: bool,
    /// Why the last finished layer was not believed.
    odd: Option<String>,
    told: Option<String>,
}

impl Refiner {
    pub fn new(camera: Camera, stated: Extruder) -> Self {
        Self {
            gauge: BeadGauge::new(camera.view.clone(), camera.threshold),
            evidence: LagEvidence::new(stated.lag_s, stated.bead_width_mm),
            camera,
            stated,
            coming: VecDeque::new(),
            current: None,
            refined: None,
            seen: None,
            building: false,
            paused: false,
            stale: None,
            misses: 0,
            blind: false,
            odd: None,
            told: None,
        }
    }

    pub fn observe(&mut self, observation: &Observation) {
        match observation {
            // It may be of another material, so nothing learned is kept.
            Observation::BuildStarted => {
                let (stale, new) = (self.stale.take(), Self::new(self.camera.clone(), self.stated));
                *self = Self { stale, building: true, ..new };
            }
            Observation::BuildEnded => {
                self.refine();
                self.building = false;
            }
            Observation::JobPaused(paused) => self.paused = *paused,
            Observation::Coming(_) => self.refine(),
            Observation::Layer(progress) => self.follow(progress),
            Observation::Frame(_, frame) if self.building => self.look(frame),
            Observation::Camera(_, CameraState::Stale(cause)) => self.stale = Some(cause.clone()),
            Observation::Camera(_, CameraState::Live) => self.stale = None,
            _ => {}
        }
    }

    pub fn lag_s(&self) -> f64 {
        let stated_s = self.stated.lag_s;
        self.refined.map_or(stated_s, |it| it.lag_s.clamp(stated_s / MOST_FACTOR, stated_s * MOST_FACTOR))
    }

    /// Takes in all that was measured so far. A layer is planned while the one two below it is still being laid.
    fn refine(&mut self) {
        let mut evidence = self.evidence.clone();
        if let Some((filmed, plan, _)) = self.current.as_ref().filter(|it| self.believes(&it.0, &it.1)) {
            evidence.add(plan, &filmed.runs(self.settling_s()));
        }
        self.refined = evidence.best().filter(|best| best.doubt < MOST_DOUBT).or(self.refined);
    }

    pub fn expect(&mut self, layer: u32, plan: Plan) {
        self.coming.push_back((layer, plan));
    }

    fn follow(&mut self, progress: &Arc<LayerProgress>) {
        let number = progress.layer.number;
        if let Some((.., known)) = self.current.as_mut().filter(|it| it.0.layer.number == number) {
            *known = progress.clone();
            return;
        }
        self.finish();
        self.coming.retain(|(layer, _)| *layer >= number);
        self.current = self.coming.pop_front_if(|(layer, _)| *layer == number).map(|(_, plan)| {
            (Filmed::new(progress.layer.clone(), self.stated.bead_width_mm), plan, progress.clone())
        });
    }

    fn finish(&mut self) {
        let Some((filmed, plan, _)) = self.current.take() else { return };
        self.odd = oddity(&filmed, &plan);
        if self.believes(&filmed, &plan) {
            self.evidence.add(&plan, &filmed.runs(self.settling_s()));
        }
    }

    fn settling_s(&self) -> f64 {
        5.0 * self.lag_s()
    }

    fn believes(&self, filmed: &Filmed, plan: &Plan) -> bool {
        !self.blind && 3 * filmed.missing < filmed.measured && oddity(filmed, plan).is_none()
    }

    fn look(&mut self, frame: &Arc<Frame>) {
        let laying = self.current.as_mut().filter(|it| !self.paused && it.2.head_mm.is_none());
        let look = laying.and_then(|(filmed, _, progress)| {
            filmed.look(&mut self.gauge, frame, progress.schedule.planned_s(frame.at_s))
        });
        // The picture stays on the last frame of a bead, which is the one for the report.
        let Some(look) = look else { return };
        let mut outline_px = Vec::new();
        match look {
            Look::Measured(found_px) => (self.misses, outline_px) = (self.misses.saturating_sub(1), found_px),
            Look::Missing => self.misses = (self.misses + 1).min(PATIENCE),
            Look::Hidden => {}
        }
        self.blind = self.misses == PATIENCE || self.blind && self.misses > 0;
        self.seen = Some((frame.clone(), outline_px));
    }

    /// What is wrong with the camera, in words that follow its name.
    pub fn fault(&self) -> Option<String> {
        let stale = self.stale.as_ref().map(|cause| format!("sends no frames ({cause})"));
        stale.or(self.blind.then(|| "does not show the bead that is being laid".into())).or(self.odd.clone())
    }

    /// The alarm, if it has changed.
    pub fn news(&mut self) -> Option<Decision> {
        let fault = self.fault().filter(|_| self.building);
        if std::mem::replace(&mut self.told, fault.clone()) == fault {
            return None;
        }
        let name = self.camera.name.clone();
        Some(fault.map_or(Decision::ClearFor(BEAD_UNSEEN, name.clone()), |fault| {
            Decision::Raise(Condition {
                code: BEAD_UNSEEN,
                priority: Priority::High,
                message: format!("Camera {name} {fault}"),
                action: format!(
                    "Corners are compensated from the model, with a lag of {:.4} s",
                    self.lag_s()
                ),
                check:
                    "Check its cable, lens and landmarks, material.bead_width_mm, and that plastic comes out"
                        .into(),
                device: Some(name),
                ..Condition::default()
            })
        }))
    }
}

/// The width that the model expects along a layer.
pub(super) fn expected(plan: &Plan) -> Along {
    Along(plan.samples.iter().map(|sample| [sample.laid_mm, sample.after_mm]).collect())
}

/// Why a layer's widths make no sense.
fn oddity(filmed: &Filmed, plan: &Plan) -> Option<String> {
    let (trail, expected_mm) = (&filmed.trail, expected(plan));
    let free = (0..trail.cuts().len()).filter(|index| trail.is_free(*index)).count();
    if filmed.measured == 0 && filmed.hidden > 2 * PATIENCE && 2 * free > trail.cuts().len() {
        return Some("saw none of the last layer's bead".into());
    }
    let shares = filmed.widths().map(|(cut, mm)| mm / expected_mm.at(cut.laid_mm));
    let share = median(shares).filter(|_| filmed.measured >= PATIENCE / 2)?;
    let is_odd = !(BELIEVABLE[0]..=BELIEVABLE[1]).contains(&share);
    is_odd
        .then(|| format!("shows a bead far too {} for the job", if share < 1.0 { "narrow" } else { "wide" }))
}
