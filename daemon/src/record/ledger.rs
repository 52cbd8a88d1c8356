//! What the journal leaves open: the alarms that stand, and a build that has not finished.

use layerloop_api::{Alarm, Event, EventKind};
use serde::{Deserialize, Serialize};

use super::Progress;

/// More layers than are ever sent ahead of the head.
const MOST_RAISES: usize = 32;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Ledger {
    pub alarms: Vec<Alarm>,
    pub open: Option<OpenBuild>,
    /// The latest build, open or not, and the `seq` of its first event.
    pub latest: Option<(String, u64)>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct OpenBuild {
    pub id: String,
    pub job: String,
    pub layers: u32,
    /// The height of the last layer begun.
    pub z_mm: Option<f64>,
    /// The last few layers that a loop could raise, in order, each with how far it did.
    #[serde(default)]
    pub raises_mm: Vec<(u32, f64)>,
    /// The most that any layer was raised.
    #[serde(default)]
    pub most_raised_mm: f64,
    pub progress: Progress,
    /// Its interruption is already in the journal.
    pub marked: bool,
}

impl OpenBuild {
    /// A layer that was never begun has the raise of the last one that was.
    pub fn raised_mm(&self, layer: u32) -> f64 {
        self.raises_mm.iter().rfind(|(own, _)| *own <= layer).map_or(0.0, |(_, by_mm)| *by_mm)
    }
}

impl Ledger {
    pub fn enter(&mut self, event: &Event) {
        match (&event.kind, &mut self.open) {
            (EventKind::AlarmRaised(alarm) | EventKind::AlarmAcknowledged(alarm), _) => {
                self.forget(alarm);
                self.alarms.push(alarm.clone());
            }
            (EventKind::AlarmCleared(alarm), _) => self.forget(alarm),
            (EventKind::BuildStarted { job, layers }, _) => {
                let id = event.build.clone().unwrap_or_default();
                self.latest = Some((id.clone(), event.seq));
                self.open = Some(OpenBuild { id, job: job.clone(), layers: *layers, ..OpenBuild::default() });
            }
            (EventKind::LayerStarted { layer, z_mm, .. }, Some(open)) => {
                (open.progress.layer, open.z_mm) = (*layer, Some(*z_mm))
            }
            (EventKind::LayerRaised { layer, by_mm }, Some(open)) => {
                open.raises_mm.retain(|(own, _)| own < layer);
                open.raises_mm.push((*layer, *by_mm));
                open.raises_mm.drain(..open.raises_mm.len().saturating_sub(MOST_RAISES));
                open.most_raised_mm = open.most_raised_mm.max(*by_mm);
            }
            (EventKind::BuildInterrupted { layer, line }, Some(open)) => {
                (open.progress.layer, open.progress.line, open.marked) = (*layer, *line, true)
            }
            (EventKind::BuildRecovered { .. }, Some(open)) => open.marked = false,
            (EventKind::BuildFinished { .. }, _) => self.open = None,
            _ => {}
        }
    }

    fn forget(&mut self, alarm: &Alarm) {
        self.alarms.retain(|other| (&other.code, &other.device) != (&alarm.code, &alarm.device));
    }
}
