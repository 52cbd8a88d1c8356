//! Which layer the machine is in. Lines are sent ahead of the head, so several layers can be under way.

use std::collections::VecDeque;
use std::sync::Arc;

use layerloop_api::{EventKind, Mode};
use layerloop_toolpath::Layer;

use super::stream::Stream;
use crate::engine::Outputs;
use crate::gate::{LayerGate, Rejoin, Start};
use crate::loops::{ComingLayer, LayerProgress, Observation};
use crate::schedule::Schedule;

/// A layer whose lines have begun to be sent.
struct Span {
    layer: Arc<Layer>,
    next: Option<Arc<Layer>>,
    /// The stream's planned time and id at its first line.
    from_s: f64,
    first_id: u64,
    /// Where the next layer begins, once all of this one has been sent.
    until_s: f64,
    /// The planned time at its beginning that is not sent.
    omitted_s: f64,
    speed_factor: f64,
    /// What the gate allowed, for the record.
    start: Option<Start>,
}

#[derive(Default)]
pub struct Layers {
    /// The job's waits between layers are not being sent.
    skip_waits: bool,
    /// The next layer is taken up at its first bead.
    rejoining: bool,
    sent: VecDeque<Span>,
    /// The layer that the head is in.
    current: Option<Span>,
    /// What the loops were last told, and when.
    told: Option<(Arc<LayerProgress>, f64)>,
    /// The planned time of the layers before the current one.
    done_s: f64,
    /// How long the last layers waited, on average.
    usual_wait_s: Option<f64>,
    pub top_mm: Option<f64>,
    pub saved_s: f64,
}

impl Layers {
    pub fn new(skip_waits: bool, rejoin: Option<&Rejoin>) -> Self {
        Self {
            skip_waits,
            rejoining: rejoin.is_some(),
            done_s: rejoin.map_or(0.0, |rejoin| rejoin.done_s),
            top_mm: rejoin.map(|rejoin| rejoin.top_mm),
            ..Self::default()
        }
    }

    pub fn number(&self) -> u32 {
        self.current.as_ref().map_or(0, |span| span.layer.number)
    }

    pub fn current(&self) -> Option<&Arc<Layer>> {
        self.current.as_ref().map(|span| &span.layer)
    }

    /// After a stop the next layer's first line is on its way before the printer has answered for it.
    pub fn released(&self) -> u32 {
        let next = self.sent.front().filter(|span| span.start.is_some() && !span.layer.continuous);
        next.map_or(self.number(), |span| span.layer.number)
    }

    fn last_sent(&self) -> Option<&Span> {
        self.sent.back().or(self.current.as_ref())
    }

    /// All of the last layer has been sent.
    pub fn close(&mut self, stream: &Stream) {
        if let Some(span) = self.sent.back_mut().or(self.current.as_mut()) {
            span.until_s = span.until_s.min(stream.sent_s);
        }
    }

    /// The next line to be sent is the first of `layer`. Gives the planned time that the reader has passed.
    pub fn open(
        &mut self,
        layer: Arc<Layer>,
        next: Option<Arc<Layer>>,
        start: Option<Start>,
        speed_factor: f64,
        stream: &Stream,
    ) -> f64 {
        let passed_s = std::mem::take(&mut self.rejoining).then_some(layer.beads_s[0]);
        let omitted_s = passed_s.unwrap_or(self.skipped_s(&layer)[0]);
        let z_mm = layer.z_mm + layer.raised_mm();
        self.top_mm = Some(self.top_mm.map_or(z_mm, |top_mm| top_mm.max(z_mm)));
        let (from_s, first_id) = (stream.sent_s, stream.next_id());
        self.sent.push_back(Span {
            layer,
            next,
            from_s,
            first_id,
            until_s: f64::INFINITY,
            omitted_s,
            speed_factor,
            start,
        });
        passed_s.unwrap_or(0.0)
    }

    fn skipped_s(&self, layer: &Layer) -> [f64; 2] {
        let skips = |here: bool| f64::from(u8::from(self.skip_waits && here));
        [layer.lead_dwell_s * skips(layer.number > 1), layer.trail_dwell_s * skips(true)]
    }

    fn schedule(&self, span: &Span, stream: &Stream) -> Schedule {
        let zero_s = span.from_s - span.omitted_s / span.speed_factor;
        stream.timeline.schedule().cut([span.from_s, span.until_s], zero_s, 1.0 / span.speed_factor)
    }

    /// From the start of a layer that has not yet been sent. Dwells take their own time on any machine.
    fn coming_schedule(&self, layer: &Layer, stream: &Stream) -> Schedule {
        let mut schedule = Schedule::new(0.0, stream.timeline.schedule().stretch());
        schedule.pin(layer.lead_dwell_s, layer.lead_dwell_s - self.skipped_s(layer)[0]);
        schedule
    }

    fn end_s(&self, span: &Span, schedule: &Schedule) -> f64 {
        let Layer { duration_s, trail_dwell_s, .. } = *span.layer;
        schedule.real_s(duration_s - trail_dwell_s) + trail_dwell_s - self.skipped_s(&span.layer)[1]
    }

    /// What the gate allows for the layer after the last one sent. The machine is not free before `free_s`.
    pub fn coming_start(&self, gate: &LayerGate, stream: &Stream, free_s: f64) -> Option<Start> {
        self.start_after(self.last_sent()?, gate, stream, free_s)
    }

    /// The same for the layer after the one that the head is in, which may already have been sent.
    pub fn next_start(&self, gate: &LayerGate, stream: &Stream, free_s: f64) -> Option<Start> {
        match self.sent.front() {
            Some(span) if gate.controls() => span
                .start
                .clone()
                .map(|start| Start { at_s: stream.timeline.schedule().real_s(span.from_s), ..start }),
            _ => self.start_after(self.current.as_ref()?, gate, stream, free_s),
        }
    }

    fn start_after(&self, span: &Span, gate: &LayerGate, stream: &Stream, free_s: f64) -> Option<Start> {
        let next = span.next.as_ref()?;
        let schedule = self.schedule(span, stream);
        let earliest_s = self.end_s(span, &schedule).max(free_s);
        let coming = self.coming_schedule(next, stream);
        Some(if next.continuous {
            gate.in_spiral(next, coming.real_s(next.duration_s), earliest_s)
        } else {
            let zero_s = schedule.real_s(span.layer.beads_s[0]) - coming.real_s(next.beads_s[0]);
            gate.after_hold(next.number, zero_s, earliest_s)
        })
    }

    /// When the head should enter the next layer that has been accepted.
    pub fn deadline_s(&self, stream: &Stream) -> f64 {
        let accepted = self.sent.front().filter(|span| stream.has_accepted(span.first_id));
        accepted.map_or(f64::INFINITY, |span| stream.timeline.schedule().real_s(span.from_s))
    }

    /// Announces each layer that the head has entered.
    pub fn follow(&mut self, gate: Option<&LayerGate>, stream: &mut Stream, now_s: f64, out: &mut Outputs) {
        while self.deadline_s(stream) <= now_s {
            let Some(mut span) = self.sent.pop_front() else { return };
            let first_bead_s = |span: &Span| self.schedule(span, stream).real_s(span.layer.beads_s[0]);
            let layer_time_s = self.current.as_ref().map(|below| first_bead_s(&span) - first_bead_s(below));
            if let Some(gate) = gate {
                if gate.mode == Mode::Advise {
                    span.start =
                        self.current.as_ref().and_then(|below| self.start_after(below, gate, stream, 0.0));
                }
                self.saved_s += record_plan(span.layer.number, span.start.clone(), gate.mode, out);
            }
            let Layer { number, z_mm, first_line, duration_s, .. } = *span.layer;
            let z_mm = z_mm + span.layer.raised_mm();
            out.event(EventKind::LayerStarted { layer: number, z_mm, line: first_line, layer_time_s });

            // The loops get the last word on the layer below before they hear of this one.
            self.tell(stream, None, 0.0, now_s, out);
            if let (Some(below), Some(layer_time_s)) = (&self.current, layer_time_s) {
                self.done_s += below.layer.duration_s;
                let wait_s =
                    (layer_time_s - below.layer.duration_s * stream.timeline.schedule().stretch()).max(0.0);
                self.usual_wait_s =
                    Some(self.usual_wait_s.map_or(wait_s, |usual_s| 0.6 * usual_s + 0.4 * wait_s));
            }
            stream.timeline.enter_layer(span.from_s, duration_s);
            self.current = Some(span);
            self.told = None;
        }
    }

    /// Tells the loops of the current layer, if its timing has moved enough to matter.
    pub fn tell(
        &mut self,
        stream: &Stream,
        head_mm: Option<[f64; 3]>,
        free_s: f64,
        now_s: f64,
        out: &mut Outputs,
    ) {
        let Some(span) = &self.current else { return };
        let enough_s = 0.005 * span.layer.duration_s;
        let last = self.told.as_ref().filter(|(told, _)| told.head_mm == head_mm);
        // A busy link moves the schedule with every line. A standstill or a new layer is always news.
        if free_s == f64::NEG_INFINITY && last.is_some_and(|(_, told_s)| now_s < told_s + 4.0 * enough_s) {
            return;
        }
        let schedule = self.schedule(span, stream);
        let end_s = self.end_s(span, &schedule);
        let earliest_start_s = end_s.max(free_s);
        // Once the layer is over, "no earlier than now" is no news to a loop.
        let lag_s = |at_s: f64, then_s: f64| (at_s - then_s.max(end_s)).max(0.0);
        let unchanged = last.is_some_and(|(told, told_s)| {
            let told_lag_s = told.next.as_ref().map(|next| lag_s(next.earliest_start_s, *told_s));
            (self.end_s(span, &told.schedule) - end_s).abs() < enough_s
                && told_lag_s.is_none_or(|told_lag_s| {
                    (told_lag_s - lag_s(earliest_start_s, now_s)).abs() < 20.0 * enough_s
                })
        });
        if unchanged {
            return;
        }
        let next = span.next.clone().map(|layer| ComingLayer {
            schedule: self.coming_schedule(&layer, stream),
            layer,
            earliest_start_s,
        });
        let progress = Arc::new(LayerProgress { layer: span.layer.clone(), schedule, next, head_mm });
        out.observe(Observation::Layer(progress.clone()));
        self.told = Some((progress, now_s));
    }

    /// The planned time of the job's layers that has been laid, and the wait that a layer usually adds.
    pub fn progress_s(&self, stream: &Stream, now_s: f64) -> (f64, Option<f64>) {
        let within_s = self.current.as_ref().map_or(0.0, |span| {
            ((stream.timeline.reached_s(now_s) - span.from_s) * span.speed_factor)
                .clamp(0.0, span.layer.duration_s)
        });
        (self.done_s + within_s, self.usual_wait_s)
    }
}

/// Gives the time that the plan saves.
pub fn record_plan(layer: u32, start: Option<Start>, mode: Mode, out: &mut Outputs) -> f64 {
    let Some(Start { layer_time_s, speed_factor, saved_s, basis, reason, .. }) = start else { return 0.0 };
    let speed_percent = (100.0 * speed_factor).round();
    out.event(EventKind::LayerPlanned { layer, layer_time_s, speed_percent, basis, reason, mode });
    saved_s
}
