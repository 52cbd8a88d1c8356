//! Layers in a replay: their toolpaths from the job's copy, and their times from the real safety gate.

use std::collections::VecDeque;
use std::fs::File;
use std::path::PathBuf;
use std::sync::Arc;

use layerloop_toolpath::{Along, Layer, Layers, Limits, Summary};

use super::{Decided, LayerRow};
use crate::gate::{LayerGate, Start};
use crate::loops::{ComingLayer, LayerPlan, LayerProgress, Observation, Setup};
use crate::machine::Machine;
use crate::record::{self, JOB_FILE, Stored};
use crate::schedule::Schedule;

/// A replayed start this little after the recorded one, as a share of the layer time, counts as seen.
const SEEN_SHARE: f64 = 0.05;

pub struct Toolpath {
    path: PathBuf,
    /// The recorded schedules count in the times that these give.
    limits: Limits,
    summary: Option<Summary>,
    reader: Option<Layers<File>>,
    /// The last two that were read.
    held: VecDeque<Arc<Layer>>,
}

fn unreadable(error: impl std::fmt::Display) -> String {
    format!("the record's {JOB_FILE} cannot be read: {error}")
}

impl Toolpath {
    pub fn open(stored: &Stored, recorded: &Machine) -> Result<Self, String> {
        let (path, limits) = (stored.folder.join(JOB_FILE), recorded.job_limits());
        let summary = File::open(&path).ok().map(|file| layerloop_toolpath::check(file, limits));
        let summary = summary.transpose().map_err(unreadable)?;
        Ok(Self { path, limits, summary, reader: None, held: VecDeque::new() })
    }

    pub fn layer(&mut self, number: u32) -> Result<Arc<Layer>, String> {
        // A resumed build may go back a layer.
        if self.held.front().is_none_or(|first| first.number > number) {
            let file = File::open(&self.path).map_err(unreadable)?;
            self.reader = self.summary.as_ref().map(|summary| Layers::new(file, summary, self.limits));
            self.held.clear();
        }
        loop {
            if let Some(layer) = self.held.iter().find(|layer| layer.number == number) {
                return Ok(layer.clone());
            }
            let next = self.reader.as_mut().and_then(Iterator::next);
            let next = next.ok_or_else(|| format!("the record's {JOB_FILE} has no layer {number}"))?;
            self.held.push_back(Arc::new(next.map_err(unreadable)?));
            self.held.drain(..self.held.len().saturating_sub(2));
        }
    }

    pub fn progress(
        &mut self,
        (number, given_mm_s): (u32, Vec<[f64; 2]>),
        schedule: Schedule,
        next: Option<(Schedule, f64)>,
        head_mm: Option<[f64; 3]>,
    ) -> Result<LayerProgress, String> {
        let layer = Arc::new(self.layer(number)?.at_speeds(&Along(given_mm_s)));
        let next = next.map(|(schedule, earliest_start_s)| {
            self.layer(number + 1).map(|layer| ComingLayer { layer, schedule, earliest_start_s })
        });
        Ok(LayerProgress { layer, schedule, next: next.transpose()?, head_mm })
    }
}

pub struct Pacer {
    gate: LayerGate,
    recorded: Vec<record::LayerRow>,
    top: Option<Arc<LayerProgress>>,
    /// The machine would have begun the next layer, so later plans come too late.
    due: bool,
    pub rows: Vec<LayerRow>,
}

impl Pacer {
    pub fn new(stored: &Stored, machine: &Machine, setup: &Setup) -> Option<Self> {
        let gate = LayerGate::new(setup.mode, setup.pacing.clone()?, &machine.motion);
        Some(Self { gate, recorded: stored.layers(), top: None, due: false, rows: Vec::new() })
    }

    pub fn restart(&mut self) {
        self.gate.set_plan(None);
        (self.top, self.due) = (None, false);
    }

    pub fn plan(&mut self, plan: LayerPlan) {
        if !self.due {
            self.gate.set_plan(Some(plan));
        }
    }

    /// Call it before the loop hears the observation.
    pub fn follow(&mut self, observation: &Observation, now_s: f64) {
        let start = self.start();
        self.due |= start.as_ref().is_some_and(|(next, start)| !next.continuous && start.at_s <= now_s);
        let Observation::Layer(progress) = observation else { return };
        let below = self.top.replace(progress.clone());
        if below.is_some_and(|below| below.layer.number == progress.layer.number) {
            return;
        }
        self.due = false;
        let Some((next, start)) = start.filter(|(next, _)| next.number == progress.layer.number) else {
            return;
        };
        let at = self.recorded.iter().position(|row| row.layer == next.number && row.plan.is_some());
        let row = at.and_then(|at| self.recorded.drain(..=at).next_back());
        let paused = row.as_ref().is_some_and(|row| row.paused);
        let recorded = row.and_then(|row| row.plan).map(|plan| {
            let record::Plan { layer_time_s, speed_percent, basis, reason, .. } = plan;
            Decided { layer_time_s, speed_percent, basis, reason }
        });
        let Start { at_s, layer_time_s, speed_factor, basis, reason, .. } = start;
        self.rows.push(LayerRow {
            layer: next.number,
            recorded,
            replayed: Decided { layer_time_s, speed_percent: (100.0 * speed_factor).round(), basis, reason },
            extrapolated: !next.continuous && at_s > now_s + SEEN_SHARE * layer_time_s,
            paused,
            spiral: next.continuous,
        });
    }

    /// The coming layer, and what the gate allows it on a machine that is free as soon as this one is laid.
    fn start(&self) -> Option<(Arc<Layer>, Start)> {
        let top = self.top.as_ref()?;
        let ComingLayer { layer: next, schedule, .. } = top.next.as_ref()?;
        let skipped_s = if self.gate.pacing.skip_job_waits { top.layer.trail_dwell_s } else { 0.0 };
        let laid_s = top.schedule.real_s(top.layer.duration_s - skipped_s);
        let start = if next.continuous {
            self.gate.in_spiral(next, schedule.real_s(next.duration_s), laid_s)
        } else {
            let zero_s = top.schedule.real_s(top.layer.beads_s[0]) - schedule.real_s(next.beads_s[0]);
            self.gate.after_hold(next.number, zero_s, laid_s)
        };
        Some((next.clone(), start))
    }
}
