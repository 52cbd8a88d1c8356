//! Follows a job that its controller runs, and lets each layer go when the gate says so.
//!
//! All that is known of a layer is when it began and when the machine came to wait after it. Its bead times
//! are the job's own, stretched by how long the layers before really took.

use std::sync::Arc;

use layerloop_api::EventKind;
use layerloop_drivers::{ControllerCommand, Role, RunState};
use layerloop_toolpath::{Error, Layer, Summary};

use super::layers::record_plan;
use super::status::Outlook;
use crate::engine::Outputs;
use crate::gate::{LayerGate, Start};
use crate::job::{Print, Reader};
use crate::loops::{ComingLayer, LayerProgress, Observation};
use crate::schedule::Schedule;

/// Real seconds after which a release that has had no effect is sent again.
const REPEAT_AFTER_S: f64 = 1.0;

struct Span {
    layer: Arc<Layer>,
    schedule: Schedule,
    /// Its start was seen. Otherwise the loops hear of it only once its end dates it.
    dated: bool,
    /// Nothing has paused it or hidden it, so its length says how fast the machine is.
    clean: bool,
    ended: bool,
}

struct Release {
    start: Option<Start>,
    first_s: f64,
    last_s: f64,
}

pub struct Escort {
    pub role: Role,
    pub summary: Summary,
    /// The controller's last word. None while the link is down.
    pub state: Option<RunState>,
    layers: Reader<Layer>,
    current: Option<Span>,
    coming: Option<Arc<Layer>>,
    release: Option<Release>,
    /// Real seconds per planned second, once measured.
    stretch: Option<f64>,
    /// The shortest time yet from a release to its layer's start.
    lag_s: Option<f64>,
    usual_wait_s: Option<f64>,
    done_s: f64,
    saved_s: f64,
    clock_rate: f64,
    due_s: f64,
}

impl Escort {
    /// `done_s` is the planned time of the layers that `print` leaves out.
    pub fn new(print: Print, role: Role, done_s: f64, clock_rate: f64) -> Self {
        Self {
            role,
            summary: print.summary,
            state: None,
            layers: print.readers.layers,
            current: None,
            coming: None,
            release: None,
            stretch: None,
            lag_s: None,
            usual_wait_s: None,
            done_s,
            saved_s: 0.0,
            clock_rate,
            due_s: f64::INFINITY,
        }
    }

    pub fn number(&self) -> u32 {
        self.current.as_ref().map_or(0, |span| span.layer.number)
    }

    /// The machine stands between two layers.
    pub fn is_holding(&self) -> bool {
        self.state == Some(RunState::Waiting) && self.current.is_some()
    }

    pub fn deadline_s(&self) -> f64 {
        self.due_s
    }

    pub fn lose_sight(&mut self) {
        (self.state, self.release) = (None, None);
        self.current.iter_mut().for_each(|span| span.clean = false);
    }

    /// The machine is in this layer, or waits before it.
    pub fn follow(
        &mut self,
        state: RunState,
        layer: u32,
        gate: Option<&LayerGate>,
        now_s: f64,
        out: &mut Outputs,
    ) -> Result<(), Error> {
        let before = self.state.replace(state);
        let waits = state == RunState::Waiting;
        let entered = layer.saturating_sub(waits.into());
        let mut news = before != Some(state);
        if self.current.is_none() && self.coming.is_none() {
            self.coming = self.layers.next().transpose()?.map(Arc::new);
        }
        if let Some(span) = self.current.as_mut().filter(|span| !span.ended && span.dated) {
            if before == Some(RunState::Paused) {
                span.schedule.pin(span.schedule.pinned_s(), now_s);
                news = true;
            } else if state == RunState::Paused {
                span.schedule.pin(span.schedule.planned_s(now_s).min(span.layer.duration_s), now_s);
                span.clean = false;
            }
        }
        while let Some(next) = self.coming.clone().filter(|next| next.number <= entered) {
            let seen = before.is_some() && !waits && next.number == entered;
            self.end_layer(seen, now_s, out);
            self.enter(next, seen, gate, now_s, out);
            self.coming = self.layers.next().transpose()?.map(Arc::new);
            news = true;
        }
        if waits && entered == self.number() {
            self.end_layer(before.is_some(), now_s, out);
        } else if waits {
            // It is not the layer that we would release.
            self.state = Some(RunState::Running);
        }
        if news {
            self.tell(now_s, out);
        }
        Ok(())
    }

    /// `seen` says that it ended just now, and not at some time before.
    fn end_layer(&mut self, seen: bool, now_s: f64, out: &mut Outputs) {
        let Some(span) = self.current.as_mut().filter(|span| !span.ended) else { return };
        let duration_s = span.layer.duration_s;
        span.ended = true;
        if !span.dated && seen {
            let stretch = span.schedule.stretch();
            (span.schedule, span.dated) = (Schedule::new(now_s - stretch * duration_s, stretch), true);
        } else if seen && span.clean && duration_s > 0.0 {
            let measured = ((now_s - span.schedule.real_s(0.0)) / duration_s).clamp(0.05, 20.0);
            // The first layer may hold heating and probing, so the second replaces what it said.
            let earlier = self.stretch.filter(|_| span.layer.number > 2).unwrap_or(measured);
            self.stretch = Some(0.5 * (earlier + measured));
        }
        let end_s = if seen { now_s } else { span.schedule.real_s(duration_s).min(now_s) };
        span.schedule.pin(duration_s, end_s);
        self.tell(now_s, out);
    }

    fn enter(
        &mut self,
        layer: Arc<Layer>,
        seen: bool,
        gate: Option<&LayerGate>,
        now_s: f64,
        out: &mut Outputs,
    ) {
        let release = self.release.take();
        if let Some(Release { first_s, .. }) = release.as_ref().filter(|_| seen) {
            self.lag_s = Some(self.lag_s.unwrap_or(f64::INFINITY).min(now_s - first_s));
        }
        if let Some(gate) = gate {
            let start = match self.role {
                Role::Watch => self.start(gate, f64::NEG_INFINITY),
                _ => release.and_then(|release| release.start),
            };
            self.saved_s += record_plan(layer.number, start, gate.mode, out);
        }
        let schedule = Schedule::new(now_s, self.stretch.unwrap_or(1.0));
        let span = Span { layer, schedule, dated: seen, clean: seen, ended: false };
        let first_bead_s = |span: &Span| span.dated.then(|| span.schedule.real_s(span.layer.beads_s[0]));
        let below = self.current.as_ref();
        let layer_time_s = below.and_then(|below| Some(first_bead_s(&span)? - first_bead_s(below)?));
        if let Some(below) = below {
            self.done_s += below.layer.duration_s;
            if layer_time_s.is_some() {
                let wait_s = (now_s - below.schedule.real_s(below.layer.duration_s)).max(0.0);
                self.usual_wait_s = Some(0.6 * self.usual_wait_s.unwrap_or(wait_s) + 0.4 * wait_s);
            }
        }
        let Layer { number, z_mm, first_line, .. } = *span.layer;
        out.event(EventKind::LayerStarted { layer: number, z_mm, line: first_line, layer_time_s });
        self.current = Some(span);
    }

    fn coming_schedule(&self) -> Schedule {
        Schedule::new(0.0, self.stretch.unwrap_or(1.0))
    }

    fn tell(&self, now_s: f64, out: &mut Outputs) {
        let Some(Span { layer, schedule, .. }) = self.current.as_ref().filter(|span| span.dated) else {
            return;
        };
        let earliest_start_s = schedule.real_s(layer.duration_s).max(now_s);
        let next = self.coming.clone().map(|layer| ComingLayer {
            layer,
            schedule: self.coming_schedule(),
            earliest_start_s,
        });
        let progress =
            LayerProgress { layer: layer.clone(), schedule: schedule.clone(), next, head_mm: None };
        out.observe(Observation::Layer(Arc::new(progress)));
    }

    /// What the gate allows for the coming layer. None where nobody knows when the one below was laid.
    fn start(&self, gate: &LayerGate, free_s: f64) -> Option<Start> {
        let (span, next) = self.current.as_ref().filter(|span| span.dated).zip(self.coming.as_ref())?;
        let zero_s =
            span.schedule.real_s(span.layer.beads_s[0]) - self.coming_schedule().real_s(next.beads_s[0]);
        Some(gate.after_hold(next.number, zero_s, span.schedule.real_s(span.layer.duration_s).max(free_s)))
    }

    pub fn advance(&mut self, gate: Option<&LayerGate>, paused: bool, now_s: f64, out: &mut Outputs) {
        self.due_s = f64::INFINITY;
        let waits = self.state == Some(RunState::Waiting) && self.role != Role::Watch && !paused;
        let Some(layer) = self.coming.as_ref().filter(|_| waits).map(|layer| layer.number) else {
            self.release.take_if(|_| paused);
            return;
        };
        let repeat_s = REPEAT_AFTER_S * self.clock_rate;
        // One slow answer must not make a later layer early by more than a little.
        let most_s = gate.map_or(0.0, |gate| 0.02 * gate.pacing.fallback_layer_time_s);
        let lag_s = self.lag_s.unwrap_or(0.0).min(most_s);
        let start = gate.and_then(|gate| self.start(gate, now_s));
        self.due_s = match &self.release {
            Some(release) => release.last_s + repeat_s,
            None => start.as_ref().map_or(now_s, |start| start.at_s - lag_s),
        };
        // The gate's sums may put "now" a rounding error into the future.
        if self.due_s <= now_s + 1e-6 {
            out.controller(ControllerCommand::Release { layer, speed_percent: 100.0 });
            self.release.get_or_insert(Release { start, first_s: now_s, last_s: now_s }).last_s = now_s;
            self.due_s = now_s + repeat_s;
        }
    }

    pub fn outlook(&self, gate: Option<&LayerGate>, now_s: f64) -> Outlook {
        let span = self.current.as_ref();
        let within_s = span.map_or(0.0, |span| match span.ended {
            true => span.layer.duration_s,
            false => span.schedule.planned_s(now_s).clamp(0.0, span.layer.duration_s),
        });
        Outlook {
            layer: self.number(),
            line: match (span, &self.coming) {
                (Some(Span { ended: true, .. }), Some(next)) => next.first_line,
                _ => span.map_or(0, |span| span.layer.first_line),
            }
            .saturating_sub(1),
            saved_s: self.saved_s,
            done_s: self.done_s + within_s,
            duration_s: self.summary.duration_s,
            stretch: self.stretch.unwrap_or(1.0),
            wait_s: self.usual_wait_s,
            start: gate.and_then(|gate| self.start(gate, now_s)),
        }
    }
}
