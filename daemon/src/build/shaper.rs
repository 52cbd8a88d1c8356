//! Asks a loop how each layer is to be rewritten, and rewrites its steps as far as the gate allows.

use std::collections::VecDeque;
use std::sync::Arc;

use layerloop_api::{EventKind, Mode};
use layerloop_toolpath::{Layer, Reshape, Rewriter, Step};

use crate::engine::Outputs;
use crate::gate::{Rewriting, Timing};
use crate::loops::{Condition, Observation};
use crate::machine::Motion;

const LAYER_UNCHANGED: &str = "layer_unchanged";
/// The head stays on the part for this share of the longest wait, since most answers come at once.
const STAYS: f64 = 0.1;

pub struct Shaper {
    mode: Mode,
    limits: Rewriting,
    rewriter: Rewriter,
    /// The last layer that the loop was told of, and its latest answer for that layer.
    asked: u32,
    answer: Option<Arc<Reshape>>,
    /// Since when that layer has been held back for the answer.
    waiting_s: Option<f64>,
    pieces: VecDeque<Step>,
}

impl Shaper {
    /// `raised_mm` is the raise at which an interrupted build goes on.
    pub fn new(mode: Mode, limits: Rewriting, motion: &Motion, raised_mm: f64) -> Self {
        let rewriter = Rewriter::new(Some(motion.travel_mm.range_mm(2)[1]), raised_mm);
        Self { mode, limits, rewriter, asked: 0, answer: None, waiting_s: None, pieces: VecDeque::new() }
    }

    /// The head is to stop before this layer.
    pub fn stops_before(&self, layer: &Layer) -> bool {
        self.mode == Mode::Control && self.limits.timing == Timing::AfterLayer && !layer.continuous
    }

    pub fn asks_early(&self) -> bool {
        self.limits.timing != Timing::AfterLayer
    }

    /// Once for each layer.
    pub fn ask(&mut self, layer: &Arc<Layer>, out: &mut Outputs) {
        if layer.number > self.asked {
            (self.asked, self.answer) = (layer.number, None);
            out.observe(Observation::Coming(Arc::new(self.rewriter.unplanned(layer))));
        }
    }

    pub fn answer(&mut self, layer: u32, reshape: Arc<Reshape>) {
        if layer == self.asked {
            self.answer = Some(reshape);
        }
    }

    /// Until when the layer is held back, if it is. The wait begins once the loop has been asked.
    pub fn holds_until_s(&mut self, layer: &Layer, now_s: f64) -> Option<f64> {
        let waits =
            self.stops_before(layer) || self.mode == Mode::Control && self.limits.timing == Timing::Ahead;
        let since_s = if self.asked == layer.number { *self.waiting_s.get_or_insert(now_s) } else { now_s };
        let is_answered = self.asked == layer.number && self.answer.is_some();
        let until_s =
            Some(since_s + self.limits.wait_s).filter(|until_s| waits && !is_answered && now_s < *until_s);
        self.waiting_s =
            self.waiting_s.map(|since_s| if until_s.is_some() { since_s } else { f64::NEG_INFINITY });
        until_s
    }

    /// Until when a head that has stopped need not leave the part.
    pub fn stays_until_s(&self, now_s: f64) -> f64 {
        self.waiting_s.unwrap_or(now_s) + STAYS * self.limits.wait_s
    }

    pub fn deadline_s(&self, now_s: f64) -> f64 {
        let due_s = self
            .waiting_s
            .into_iter()
            .flat_map(|since_s| [STAYS, 1.0].map(|it| since_s + it * self.limits.wait_s));
        due_s.filter(|due_s| *due_s > now_s).fold(f64::INFINITY, f64::min)
    }

    /// The layer is about to be sent. Gives it as it will be laid. A pump or a laser does not follow the head, so
    /// without an extruder the speeds stay.
    pub fn begin(
        &mut self,
        layer: Arc<Layer>,
        motion: &Motion,
        has_extruder: bool,
        out: &mut Outputs,
    ) -> Arc<Layer> {
        self.waiting_s = None;
        if self.mode == Mode::Advise {
            return layer;
        }
        let motion = Motion { speed_mm_s: motion.speed_mm_s.filter(|_| has_extruder), ..motion.clone() };
        let raised_mm = self.rewriter.unplanned(&layer).raised_mm();
        let allowed = match self.answer.take().filter(|_| self.asked == layer.number) {
            Some(asked) => self.limits.allow(&asked, &layer, raised_mm, &motion).map(Some),
            None if self.limits.timing == Timing::Latest || layer.continuous => Ok(None),
            None => Err(format!("the loop had no plan for it within {} s", self.limits.wait_s)),
        };
        match &allowed {
            Ok(_) => out.clear(LAYER_UNCHANGED, None),
            Err(why) => out.raise(Condition {
                code: LAYER_UNCHANGED,
                message: format!("Layer {} is not corrected: {why}", layer.number),
                action: "Lays it as the job has it, at the height that the layers below were given".into(),
                check: "Check the loop's sensor, its limits and the computer's load".into(),
                ..Condition::default()
            }),
        }
        let allowed = allowed.ok().flatten().map(Arc::new);
        let layer = self.rewriter.begin(allowed, &layer);
        if self.limits.raise_mm > 0.0 || raised_mm != 0.0 {
            out.event(EventKind::LayerRaised { layer: layer.number, by_mm: layer.raised_mm() });
        }
        Arc::new(layer)
    }

    /// Gives the step's first piece, and keeps the others.
    pub fn rewrite(&mut self, step: Step) -> Option<Step> {
        let mut pieces = Vec::new();
        self.rewriter.rewrite(step, &mut pieces);
        self.pieces = pieces.into();
        self.next_piece()
    }

    pub fn next_piece(&mut self) -> Option<Step> {
        self.pieces.pop_front()
    }
}
