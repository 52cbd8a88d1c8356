//! The `layer-height` loop: from each layer's height profile to the next one's wire feed and Z.

mod export;
pub mod faults;
mod sensor;
mod settings;
mod show;
mod stack;

use std::sync::Arc;

use layerloop_api::{Mode, View};
use layerloop_control::HeightScan;
use layerloop_toolpath::{Layer, Reshape};

use self::export::{Expected, Exports};
pub use self::export::{read_scan, require_whole};
pub use self::settings::{Settings, Source, WITHIN_MM, configure};
pub use self::show::Story;
pub use self::stack::{Reading, Spot, Stack};
use super::{Decision, Halt, Kept, LayerProgress, Loop, Observation};

/// Five hours of one layer, at a hundred samples a second.
const MOST_SAMPLES: usize = 1_800_000;

/// A layer that the machine has begun, and what has been gathered for its scan.
struct Laying {
    progress: Arc<LayerProgress>,
    samples: Vec<[f64; 2]>,
    export: Option<Expected>,
}

/// A layer that has been laid, and whose scan is due.
struct Due {
    laid: Laying,
    stack: Stack,
    reshape: Arc<Reshape>,
    /// None after the last layer.
    next: Option<Arc<Layer>>,
    until_s: f64,
}

#[derive(Default)]
struct Run {
    stack: Option<Stack>,
    laying: Option<Laying>,
    due: Option<Due>,
    /// The last plan, for a replay, whose layers do not tell how they were rewritten.
    planned: Arc<Reshape>,
    missing: u32,
    story: Story,
}

struct LayerHeight {
    settings: Settings,
    run: Run,
    decisions: Vec<Decision>,
}

impl Loop for LayerHeight {
    fn observe(&mut self, observation: &Observation, now_s: f64) -> Vec<Decision> {
        match observation {
            Observation::BuildStarted => {
                self.run = Run::default();
                self.show("laying the first layer");
            }
            Observation::Layer(progress) => self.follow(progress),
            Observation::Coming(next) => {
                self.look(now_s, true);
                self.close_layer(Some(next.clone()), now_s);
            }
            Observation::BuildEnded => self.end(now_s),
            &Observation::Signal { value, at_s, .. } => {
                let laying = self.run.laying.as_mut().filter(|laying| laying.samples.len() < MOST_SAMPLES);
                laying.into_iter().for_each(|laying| laying.samples.push([at_s, value]));
            }
            _ => {}
        }
        self.look(now_s, false);
        std::mem::take(&mut self.decisions)
    }
}

impl LayerHeight {
    fn new(settings: Settings) -> Self {
        Self { settings, run: Run::default(), decisions: Vec::new() }
    }

    fn follow(&mut self, progress: &Arc<LayerProgress>) {
        let number = progress.layer.number;
        let is_closed = |layer: &Layer| layer.number >= number;
        if self.run.due.as_ref().is_some_and(|due| is_closed(&due.laid.progress.layer))
            || self.run.story.latest.as_ref().is_some_and(|(layer, _)| *layer >= number)
        {
            return;
        }
        match (&mut self.run.laying, &self.settings.source) {
            (Some(laying), _) if laying.progress.layer.number == number => laying.progress = progress.clone(),
            (laying, source) => {
                let export =
                    if let Source::Files(exports) = source { Some(exports.expect(number)) } else { None };
                *laying = Some(Laying { progress: progress.clone(), samples: Vec::new(), export });
            }
        }
    }

    /// What the gate has made of the layer, which may not be what was planned.
    fn reshape_of(&self, layer: &Layer) -> Arc<Reshape> {
        let planned = (self.settings.mode == Mode::Control).then(|| self.run.planned.clone());
        layer.reshape.clone().or(planned).unwrap_or_default()
    }

    /// The head has finished a layer, unless `next` is the first.
    fn close_layer(&mut self, next: Option<Arc<Layer>>, now_s: f64) {
        let Some(laid) = self.run.laying.take() else {
            return next.into_iter().for_each(|next| self.plan(None, next));
        };
        let (layer, Settings { law, within_mm, wait_s, .. }) = (laid.progress.layer.clone(), &self.settings);
        let reshape = self.reshape_of(&layer);
        let stack = match self.run.stack.take() {
            Some(stack) if stack.ground.layer.number < layer.number => stack.enter(layer.clone()),
            stack => stack,
        };
        let fresh =
            || Stack::new(*law, *within_mm, layer.clone(), reshape.raise_mm, next.as_ref().unwrap_or(&layer));
        let mut stack = stack.unwrap_or_else(fresh);
        stack.laid(&reshape);
        self.run.due = Some(Due { laid, stack, reshape, next, until_s: now_s + wait_s });
        self.show(&format!("waiting for scan {}", layer.number));
    }

    /// Settles the layer that is due, if its scan has come, or will not.
    fn look(&mut self, now_s: f64, is_last_chance: bool) {
        let Some(mut due) = self.run.due.take() else { return };
        let (Laying { progress, samples, export }, ground) = (&mut due.laid, &due.stack.ground);
        let readings = match (&self.settings.source, export) {
            (Source::Signal(sensor), _) => {
                sensor.readings(samples, ground, &progress.schedule).map(|mut readings| {
                    readings.iter_mut().for_each(|reading| reading.height_mm += due.reshape.raise_mm);
                    readings
                })
            }
            // After the last layer nothing is decided, so a whole file need not have settled.
            (Source::Files(exports), Some(export)) if due.next.is_none() => {
                export.look(&Exports { settle_s: 0.0, ..exports.clone() }, ground, now_s)
            }
            (Source::Files(exports), Some(export)) => match export.look(exports, ground, now_s) {
                Err(_) if now_s < due.until_s && !is_last_chance => return self.run.due = Some(due),
                found => found,
            },
            (Source::Files(_), None) => return,
        };
        let scan =
            readings.and_then(|readings| due.stack.scanned(&readings).map_err(|error| error.to_string()));
        if let Some(next) = due.next {
            self.note_scan(&due.stack, scan);
            self.plan(Some(due.stack), next);
        } else if scan.is_ok() {
            self.note_scan(&due.stack, scan);
        }
    }

    fn note_scan(&mut self, stack: &Stack, scan: Result<HeightScan, String>) {
        self.run.missing = if scan.is_ok() { 0 } else { self.run.missing + 1 };
        self.decisions.push(match &scan {
            Ok(_) => Decision::Clear(faults::SCAN_MISSING),
            Err(why) => Decision::Raise(faults::scan_missing(stack.ground.layer.number, why)),
        });
        if scan.is_err() && self.run.missing.is_multiple_of(self.settings.pause_after_missing) {
            self.decisions.push(Decision::Halt(Halt::Pause, faults::scans_lost(self.run.missing)));
        } else if scan.is_ok() {
            self.decisions.push(Decision::Clear(faults::SCANS_LOST));
        }
        self.run.story.scanned(stack, scan.ok());
    }

    /// `below` is on the layer beneath `next`, if anything is known of that.
    fn plan(&mut self, below: Option<Stack>, next: Arc<Layer>) {
        let (layer, raised_mm) = (next.number, self.reshape_of(&next).raise_mm);
        self.run.stack = below.and_then(|stack| stack.enter(next));
        let mut reshape = Reshape { raise_mm: raised_mm, ..Reshape::default() };
        if let Some(stack) = &self.run.stack {
            let plan = stack.learner.plan(raised_mm);
            let found = [
                (faults::Z_AT_LIMIT, faults::z_at_limit(layer, &plan, &self.settings.law)),
                (faults::FEED_AT_LIMIT, faults::feed_at_limit(layer, &plan)),
            ];
            self.decisions
                .extend(found.map(|(code, fault)| fault.map_or(Decision::Clear(code), Decision::Raise)));
            self.decisions.push(match faults::part_too_high(layer, &plan) {
                Some(fault) => Decision::Halt(Halt::Pause, fault),
                None => Decision::Clear(faults::PART_TOO_HIGH),
            });
            reshape = stack.reshape(&plan);
            self.run.story.planned(stack, plan);
        }
        self.run.planned = Arc::new(reshape);
        self.decisions.push(Decision::Reshape { layer, reshape: self.run.planned.clone() });
        let verb = if self.settings.mode == Mode::Advise { "advice for" } else { "laying" };
        self.show(&format!("{verb} layer {layer}"));
        self.keep();
    }

    fn end(&mut self, now_s: f64) {
        self.run.due = None;
        let is_last = self.run.laying.as_ref().is_some_and(|laying| laying.progress.next.is_none());
        if is_last {
            self.close_layer(None, now_s);
            self.look(now_s, true);
        }
        (self.run.laying, self.run.stack) = (None, None);
        self.show("ended");
        self.keep();
        self.decisions.extend(faults::ALL.map(Decision::Clear));
    }

    fn show(&mut self, state: &str) {
        let board = self.run.story.board(&self.settings.law, state);
        self.decisions.push(Decision::Show(Arc::new(View::Board(board))));
    }

    /// The report shows the last board that was kept, so it has one however the build ends.
    fn keep(&mut self) {
        let story = &self.run.story;
        let Some((_, scan)) = &story.latest else { return };
        let scan = scan.iter().flat_map(|scan| {
            [
                ("height_error_mm", scan.error_mm),
                ("mean_height_mm", scan.mean_mm),
                ("seen_percent", 100.0 * scan.seen),
            ]
        });
        let metrics = scan.chain(story.plan.iter().map(|(_, plan)| ("raise_mm", plan.raise_mm)));
        self.decisions.push(Decision::Metrics(metrics.map(|(name, value)| (name.into(), value)).collect()));
        let state = if self.settings.mode == Mode::Advise { "advice only" } else { "" };
        self.decisions.push(Decision::Keep(Arc::new(Kept::Board(story.board(&self.settings.law, state)))));
    }
}
