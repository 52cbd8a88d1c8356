//! What a build says of itself: to the console, and to the daemon that may come after this one.

use layerloop_api::{BuildStatus, Heater, NextLayer, Outcome};

use super::{Build, Phase};
use crate::gate::LayerGate;
use crate::record::Progress;

impl Build {
    /// Why the build is in its state.
    pub fn detail(&self, now_s: f64) -> Option<String> {
        match &self.phase {
            Phase::Starting => {
                let printer = self.workplace.printer.as_ref().filter(|_| self.layers > 0)?;
                Some(format!("waiting for {printer} to answer"))
            }
            Phase::Running => self.is_rejoining().then(|| "reheating, then returning to the part".into()),
            Phase::Paused { reason, .. } if self.feed.is_none() => {
                Some(format!("{reason}; the outputs are safe"))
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
            layer_complete: feed.is_some_and(|feed| feed.is_holding()),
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
        let Some(feed) = &self.feed else { return status };
        status.layer = status.layer.max(feed.layers.number());
        status.line = status.line.max(feed.stream.timeline.laid_line());
        status.time_saved_s += feed.layers.saved_s;

        let (done_s, wait_s) = feed.layers.progress_s(&feed.stream, now_s);
        let share = (done_s / feed.summary.duration_s.max(1e-9)).clamp(0.0, 1.0);
        status.progress_percent = if outcome == Some(Outcome::Completed) { 100.0 } else { 100.0 * share };
        if !matches!(self.phase, Phase::Running | Phase::Paused { .. }) {
            return status;
        }
        let start = gate.and_then(|gate| feed.layers.next_start(gate, &feed.stream, feed.free_s(now_s)));
        status.next_layer = start.map(|start| NextLayer {
            layer: status.layer + 1,
            starts_in_s: (start.at_s - now_s).max(0.0),
            layer_time_s: start.layer_time_s,
            basis: start.basis,
            reason: start.reason,
            speed_percent: (100.0 * start.speed_factor).round(),
        });
        let laying_s = (1.0 - share) * feed.summary.duration_s * feed.stream.timeline.schedule().stretch();
        let waits_left = f64::from(status.layers.saturating_sub(status.layer));
        let waiting_s = |wait_s: f64| match &status.next_layer {
            Some(next) if feed.is_holding() => next.starts_in_s + (waits_left - 1.0) * wait_s,
            _ => waits_left * wait_s,
        };
        // Until one layer has waited, there is nothing to go by.
        let wait_s = wait_s.or(gate.is_none().then_some(0.0));
        status.remaining_s = wait_s.map(|wait_s| laying_s + waiting_s(wait_s));
        status
    }
}
