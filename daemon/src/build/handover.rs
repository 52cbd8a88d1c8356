//! A build whose layers are planned by a loop and handed, one at a time, to a beam machine.

use std::collections::VecDeque;
use std::path::PathBuf;
use std::sync::Arc;

use layerloop_api::{BuildStatus, EventKind, Mode, Outcome};

use super::{Build, Phase};
use crate::engine::Outputs;
use crate::job::PartJob;
use crate::loops::{Condition, Exposure, Observation, Spool};
use crate::record;

/// Real seconds for which a build that is ending waits for a layer on its way, and a running one.
const LAST_LAYER_S: f64 = 5.0;
const STUCK_S: f64 = 60.0;

pub enum BeamCommand {
    /// Report on the build with this record, or on none.
    Watch(Option<PathBuf>),
    Hand(Arc<Exposure>),
}

pub struct BeamEvent {
    pub build: String,
    /// The layers handed over and those of them that still wait, or what went wrong.
    pub counts: Result<[u32; 2], String>,
}

pub struct Handover {
    job: Arc<PartJob>,
    device: String,
    mode: Mode,
    begun: bool,
    /// None until the driver has looked.
    waiting: Option<u32>,
    handed: u32,
    /// The last layer that the journal has. A kill may have left it behind `handed`.
    announced: u32,
    planned: VecDeque<Arc<Exposure>>,
    /// When the layer that is with the driver was sent.
    sent_s: Option<f64>,
    told: Option<Spool>,
}

impl Handover {
    fn count(&mut self, handed: u32, out: &mut Outputs) {
        self.handed = handed;
        for layer in (self.announced + 1..=handed).filter(|_| self.mode == Mode::Control) {
            let z_mm = self.job.part.z_mm(layer);
            out.event(EventKind::LayerStarted { layer, z_mm, line: 0, layer_time_s: None });
        }
        self.announced = self.announced.max(handed);
    }

    pub(super) fn detail(&self) -> Option<String> {
        let waiting = self.waiting.filter(|waiting| *waiting > 0)?;
        Some(format!("{} has yet to take {waiting} of its layers", self.device))
    }

    pub(super) fn fill(&self, status: &mut BuildStatus) {
        let (handed, layers) = (f64::from(self.handed), f64::from(status.layers));
        status.layer = self.handed;
        status.progress_percent = 100.0 * handed / layers;
        let remaining_s = status.elapsed_s * (layers - handed) / handed;
        status.remaining_s = (self.handed > 0 && status.outcome.is_none()).then_some(remaining_s);
    }
}

impl Build {
    pub fn with_part(self, job: Option<PartJob>) -> Self {
        let Some((job, (device, mode))) = job.zip(self.workplace.beam.clone()) else { return self };
        let layers = job.part.layers();
        let handover = Handover {
            handed: job.handed,
            job: Arc::new(job),
            device,
            mode,
            begun: false,
            waiting: None,
            announced: self.before.as_ref().map_or(0, |before| before.layer),
            planned: VecDeque::new(),
            sent_s: None,
            told: None,
        };
        Self { layers, handover: Some(handover), ..self }
    }

    /// A plan for another build, or out of turn, is dropped.
    pub fn expose(&mut self, exposure: Arc<Exposure>) {
        let Some(handover) = self.handover.as_mut().filter(|_| exposure.build == self.id) else { return };
        let last = handover.handed + u32::from(handover.sent_s.is_some()) + handover.planned.len() as u32;
        handover.planned.extend((exposure.layer == last + 1).then_some(exposure));
    }

    pub fn beam_event(&mut self, event: BeamEvent, now_s: f64, out: &mut Outputs) {
        let is_current = event.build == self.id && self.state().is_building();
        let Some(handover) = self.handover.as_mut().filter(|_| is_current) else { return };
        match event.counts {
            Ok([handed, waiting]) => {
                handover.sent_s.take_if(|_| handed > handover.handed);
                handover.waiting = Some(waiting);
                handover.count(handed, out);
            }
            Err(why) => {
                handover.sent_s = None;
                self.spool_failed(&why, now_s, out);
            }
        }
    }

    fn spool_failed(&mut self, why: &str, now_s: f64, out: &mut Outputs) {
        let fault = Condition {
            code: "spool_failed",
            device: self.workplace.beam.as_ref().map(|(device, _)| device.clone()),
            message: format!("The spool cannot be used: {why}"),
            check: "Check the spool's `path`, its permissions and its free space".into(),
            ..Condition::default()
        };
        self.fail(fault, true, now_s, out);
    }

    /// A layer is on its way, and belongs in the record before the build's end does.
    pub(super) fn is_handing(&self, now_s: f64) -> bool {
        let sent_s = self.handover.as_ref().and_then(|handover| handover.sent_s);
        sent_s.is_some_and(|sent_s| now_s < sent_s + LAST_LAYER_S * self.workplace.clock_rate)
    }

    pub(super) fn advance_handover(&mut self, now_s: f64, out: &mut Outputs) {
        let Some(handover) = &mut self.handover else { return };
        let paused = !matches!(self.phase, Phase::Running);
        if !std::mem::replace(&mut handover.begun, true) {
            out.observe(Observation::Part(handover.job.clone()));
            match handover.mode {
                Mode::Advise => handover.waiting = Some(0),
                Mode::Control => out.beam(BeamCommand::Watch(Some(record::build_folder(
                    &self.workplace.state_dir,
                    &self.id,
                )))),
            }
        }
        let Some(waiting) = handover.waiting else { return };
        while !paused
            && handover.sent_s.is_none()
            && let Some(exposure) = handover.planned.pop_front()
        {
            match handover.mode {
                Mode::Advise => handover.count(exposure.layer, out),
                Mode::Control => {
                    handover.sent_s = Some(now_s);
                    out.beam(BeamCommand::Hand(exposure));
                }
            }
        }
        let spool = Spool { handed: handover.handed, waiting, paused };
        if handover.told.replace(spool) != Some(spool) {
            out.observe(Observation::Spool(spool));
        }
        if handover.handed >= self.layers {
            self.phase = Phase::Closing { outcome: Outcome::Completed, reason: None };
        } else if handover.sent_s.is_some_and(|sent_s| now_s > sent_s + STUCK_S * self.workplace.clock_rate) {
            self.spool_failed(&format!("a write has not returned in {STUCK_S} s"), now_s, out);
        }
    }
}
