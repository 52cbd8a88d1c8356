//! What a build says of itself: to the console, and to the daemon that may come after this one.

use layerloop_api::{BuildStatus, Heater, NextLayer, Outcome};
use layerloop_drivers::RunState;

use super::feed::Feed;
use super::{Build, Phase};
use crate::gate::{LayerGate, Start};
use crate::record::Progress;

/// How far the job has come. Times are the job's planned ones, except `saved_s` and `wait_s`.
pub struct Outlook {
    pub layer: u32,
    pub line: u64,
    pub saved_s: f64,
    pub done_s: f64,
    pub duration_s: f64,
    pub stretch: f64,
    /// What a layer usually waits.
    pub wait_s: Option<f64>,
    pub start: Option<Start>,
}

impl Feed {
    fn outlook(&self, gate: Option<&LayerGate>, now_s: f64) -> Outlook {
        let (done_s, wait_s) = self.layers.progress_s(&self.stream, now_s);
        Outlook {
            layer: self.layers.number(),
            line: self.stream.timeline.laid_line(),
            saved_s: self.layers.saved_s,
            done_s,
            duration_s: self.summary.duration_s,
            stretch: self.stream.timeline.schedule().stretch(),
            wait_s,
            start: gate.and_then(|gate| self.layers.next_start(gate, &self.stream, self.free_s(now_s))),
        }
    }
}

impl Build {
    /// Why the build is in its state.
    pub fn detail(&self, outputs_are_safe: bool, now_s: f64) -> Option<String> {
        match &self.phase {
            Phase::Starting => {
                let printer = self.workplace.printer.as_ref().filter(|_| self.layers > 0)?;
                Some(format!("waiting for {printer} to answer"))
            }
            Phase::Running if self.handover.is_some() => self.handover.as_ref()?.detail(),
            Phase::Paused { reason, .. } if self.handover.is_some() => {
                Some(format!("{reason}; no further layer is handed over"))
            }
            Phase::Running if self.down_s.is_some() => Some("the controller is out of reach".into()),
            Phase::Running
                if self.escort.as_ref().is_some_and(|escort| escort.state == Some(RunState::Idle)) =>
            {
                Some("waiting for the machine to begin the job".into())
            }
            Phase::Paused { since_s, reason, .. } if self.is_controlled() => Some(format!(
                "{reason}; the build ends in {:.0} s",
                since_s + self.workplace.max_pause_s - now_s
            )),
            Phase::Running => self.is_rejoining().then(|| "reheating, then returning to the part".into()),
            Phase::Paused { reason, .. } if self.feed.is_none() => {
                let state =
                    if outputs_are_safe { "are safe" } else { "have yet to confirm their safe value" };
                Some(format!("{reason}; the outputs {state}"))
            }
            Phase::Paused { since_s, reason, .. } => Some(format!(
                "{reason}; heaters go off in {:.0} s",
                since_s + self.workplace.max_pause_s - now_s
            )),
            Phase::Stopping { reason, pending: Some(why), .. } => {
                Some(format!("{reason}; the stop is pending: {why}"))
            }
            Phase::Stopping { reason, .. } => Some(reason.clone()),
            Phase::Closing { reason, .. } | Phase::Ended { reason, .. } => reason.clone(),
        }
    }

    pub fn released_layer(&self) -> u32 {
        self.feed.as_ref().map_or(0, |feed| feed.layers.released())
    }

    /// None once it has ended.
    pub fn progress(&self, heaters: &[Heater], now_s: f64) -> Option<Progress> {
        if !self.state().is_building() {
            return None;
        }
        let BuildStatus { layer, line, elapsed_s, time_saved_s, progress_percent, .. } =
            self.status(None, now_s);
        let feed = self.feed.as_ref();
        Some(Progress {
            layer: layer.max(self.released_layer()),
            line,
            elapsed_s,
            time_saved_s,
            progress_percent,
            layer_complete: self.is_holding(),
            retracted: feed.is_some_and(|feed| feed.is_away()),
            heaters: heaters.to_vec(),
            stop_lines: feed.map(|feed| feed.heat_off_lines()).unwrap_or_default(),
        })
    }

    pub fn status(&self, gate: Option<&LayerGate>, now_s: f64) -> BuildStatus {
        let (outcome, now_s) = match self.phase {
            Phase::Ended { outcome, at_s, .. } => (Some(outcome), at_s),
            _ => (None, now_s),
        };
        let fresh = Progress::default();
        let before = self.before.as_ref().unwrap_or(&fresh);
        let mut status = BuildStatus {
            id: self.id.clone(),
            job: self.job.clone(),
            layer: before.layer,
            layers: self.layers,
            line: before.line,
            progress_percent: before.progress_percent,
            elapsed_s: before.elapsed_s + now_s - self.started_s,
            time_saved_s: before.time_saved_s,
            outcome,
            ..BuildStatus::default()
        };
        self.handover.iter().for_each(|handover| handover.fill(&mut status));
        let outlook = match (&self.feed, &self.escort) {
            (Some(feed), _) => feed.outlook(gate, now_s),
            (_, Some(escort)) => escort.outlook(gate, now_s),
            _ => return status,
        };
        let Outlook { layer, line, saved_s, done_s, duration_s, stretch, wait_s, start } = outlook;
        status.layer = status.layer.max(layer);
        status.line = status.line.max(line);
        status.time_saved_s += saved_s;

        let share = (done_s / duration_s.max(1e-9)).clamp(0.0, 1.0);
        status.progress_percent = if outcome == Some(Outcome::Completed) { 100.0 } else { 100.0 * share };
        if !matches!(self.phase, Phase::Running | Phase::Paused { .. }) {
            return status;
        }
        status.next_layer = start.map(|start| NextLayer {
            layer: status.layer + 1,
            starts_in_s: (start.at_s - now_s).max(0.0),
            layer_time_s: start.layer_time_s,
            basis: start.basis,
            reason: start.reason,
            speed_percent: (100.0 * start.speed_factor).round(),
        });
        let laying_s = (1.0 - share) * duration_s * stretch;
        let waits_left = f64::from(status.layers.saturating_sub(status.layer));
        let waiting_s = |wait_s: f64| match &status.next_layer {
            Some(next) if self.is_holding() => next.starts_in_s + (waits_left - 1.0) * wait_s,
            _ => waits_left * wait_s,
        };
        // Until one layer has waited, there is nothing to go by.
        let wait_s = wait_s.or(gate.is_none().then_some(0.0));
        status.remaining_s = wait_s.map(|wait_s| laying_s + waiting_s(wait_s));
        status
    }
}
