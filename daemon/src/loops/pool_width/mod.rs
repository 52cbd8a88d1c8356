//! The `pool-width` loop: from a coaxial camera to the laser's power. The machine switches the laser itself.

mod faults;
mod law;
mod settings;
mod show;

use std::sync::Arc;

use layerloop_api::View;
use layerloop_drivers::Frame;
use layerloop_vision::{Ellipse, Image};

use self::faults::Doubts;
use self::law::Law;
use self::settings::Settings;
pub use self::settings::configure;
use super::{Decision, History, Kept, Loop, Observation};
use crate::gate::Watch;

const SHOWN_S: f64 = 48.0;
/// The most that one frame stands for, unless the period is longer: a late one must not jolt the power.
const LONGEST_STEP_S: f64 = 0.2;

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    /// The output is at its safe value.
    Idle,
    Off,
    Forming,
    Melting,
}

struct Run {
    paused: bool,
    /// Since when the output has been given.
    driven_s: Option<f64>,
    law: Law,
    /// The law as it was when the signal last said on. Frames since then may show a pool that is dying.
    confirmed: Law,
    doubts: Doubts,
    /// The last page that was drawn with the pool formed.
    kept: Option<Arc<View>>,
}

struct PoolWidth {
    settings: Settings,
    watch: Watch,
    laser_slot: usize,
    /// Since when the signal has said on.
    lit_s: Option<f64>,
    pool: Option<Ellipse>,
    /// Whether the picture has changed since `pool` was fitted.
    unfitted: bool,
    stepped_s: f64,
    widths: History,
    powers: History,
    run: Option<Run>,
}

impl Loop for PoolWidth {
    fn observe(&mut self, observation: &Observation, now_s: f64) -> Vec<Decision> {
        let mut decisions = Vec::new();
        match observation {
            Observation::BuildStarted => {
                self.watch.begin(now_s);
                let (law, doubts) = (Law::new(&self.settings), Doubts::default());
                let confirmed = law.clone();
                self.run = Some(Run { paused: false, driven_s: None, law, confirmed, doubts, kept: None });
            }
            Observation::BuildEnded => {
                if let Some(View::Board(board)) = self.run.take().and_then(|run| run.kept).as_deref() {
                    decisions.push(Decision::Keep(Arc::new(Kept::Board(board.clone()))));
                }
                decisions.extend(self.watch.end());
            }
            Observation::Paused(paused) => {
                if let Some(run) = &mut self.run {
                    (run.paused, run.driven_s, run.law.filtered_mm) = (*paused, None, None);
                }
            }
            Observation::Camera(_, state) => self.watch.note_camera(state),
            Observation::Frame(_, frame) => decisions = self.see(frame),
            &Observation::Signal { slot, value, at_s } => {
                self.watch.hear(slot, value, at_s);
                if slot == self.laser_slot {
                    self.note_laser(value >= 0.5, at_s);
                }
            }
            Observation::Layer(_)
            | Observation::JobPaused(_)
            | Observation::Coming(_)
            | Observation::Part(_)
            | Observation::Spool(_)
            | Observation::Tick => {}
        }
        let (Some(run), watch, settings) = (&mut self.run, &mut self.watch, &self.settings) else {
            return decisions;
        };
        let fault = (watch.open_interlock(now_s))
            .or_else(|| Some(watch.silence(now_s)?.of_camera(&settings.camera, "the pool", now_s)))
            .or_else(|| run.doubts.fault(settings, now_s));
        let volts = [run.law.volts];
        decisions.extend(watch.release(fault, (!run.paused).then_some(&volts), watch.has_heard(), now_s));
        if watch.is_cleared() && !run.paused {
            run.driven_s.get_or_insert(now_s);
        }
        decisions
    }
}

impl PoolWidth {
    fn new(settings: Settings, watch: Watch, laser_slot: usize) -> Self {
        Self {
            settings,
            watch,
            laser_slot,
            lit_s: None,
            pool: None,
            unfitted: false,
            stepped_s: f64::NEG_INFINITY,
            widths: History::new(&["measured", "filtered"], SHOWN_S),
            powers: History::new(&["drive"], SHOWN_S),
            run: None,
        }
    }

    fn width_mm(&self) -> Option<f64> {
        self.pool.map(|pool| pool.width_px * self.settings.mm_per_px)
    }

    fn volts(&self) -> Option<f64> {
        self.run.as_ref().filter(|run| run.driven_s.is_some()).map(|run| run.law.volts)
    }

    fn phase(&self, now_s: f64) -> Phase {
        match (self.run.as_ref().and_then(|run| run.driven_s), self.lit_s) {
            (None, _) => Phase::Idle,
            (_, None) => Phase::Off,
            (Some(driven_s), Some(lit_s)) if now_s < driven_s.max(lit_s) + self.settings.forming_s => {
                Phase::Forming
            }
            _ => Phase::Melting,
        }
    }

    fn note_laser(&mut self, on: bool, at_s: f64) {
        self.lit_s = on.then(|| self.lit_s.unwrap_or(at_s));
        match &mut self.run {
            Some(run) if on => run.confirmed = run.law.clone(),
            Some(run) => {
                run.law = run.confirmed.clone();
                run.law.filtered_mm = None;
            }
            None => {}
        }
    }

    fn see(&mut self, frame: &Arc<Frame>) -> Vec<Decision> {
        let (sight, at_s, phase) = (self.watch.see(frame), frame.at_s, self.phase(frame.at_s));
        let Settings { period_s, threshold, mm_per_px, least_width_mm, .. } = self.settings;
        self.unfitted |= sight.is_new;
        // Darkness may repeat exactly. If the laser is on meanwhile, that is a lost pool.
        if self.pool.is_none() && phase != Phase::Melting {
            self.watch.note_sensor(at_s, at_s);
        }
        // A frame that is a little early still counts, or jitter would skip every other one.
        let waited_s = at_s - self.stepped_s;
        if waited_s < 0.8 * period_s {
            return Vec::new();
        }
        let changed = std::mem::take(&mut self.unfitted);
        if changed {
            let pool = Ellipse::of_pool(Image { width: frame.width, counts: &frame.counts }, threshold);
            self.pool = pool.filter(|pool| pool.width_px * mm_per_px >= least_width_mm);
        }
        let dt_s = if sight.after_gap { period_s } else { waited_s.min(LONGEST_STEP_S.max(2.0 * period_s)) };
        let width_mm = self.width_mm();
        self.stepped_s = at_s;
        // A pool that repeats exactly is no measurement.
        if let Some(run) = self.run.as_mut().filter(|_| changed || width_mm.is_none()) {
            if let (Phase::Melting, Some(width_mm)) = (phase, width_mm) {
                run.law.step(&self.settings, width_mm, dt_s);
                self.watch.renew_now();
            }
            run.doubts.note(&self.settings, phase, width_mm, run.law.volts, dt_s);
        }
        self.tell(frame, phase)
    }

    fn tell(&mut self, frame: &Frame, phase: Phase) -> Vec<Decision> {
        let filtered_mm = self.run.as_ref().and_then(|run| run.law.filtered_mm);
        let [width_mm, filtered_mm, volts] =
            [self.width_mm(), filtered_mm, self.volts()].map(|value| value.unwrap_or(f64::NAN));
        let metrics = [("width_mm", width_mm), ("filtered_width_mm", filtered_mm), ("power_v", volts)];
        let mut decisions = vec![Decision::Metrics(metrics.map(|(name, value)| (name.into(), value)).into())];
        self.powers.push(frame.at_s, &[volts]);
        let charted_mm = if matches!(phase, Phase::Melting | Phase::Idle) { width_mm } else { f64::NAN };
        if self.widths.push(frame.at_s, &[charted_mm, filtered_mm]) {
            let view = Arc::new(View::Board(self.board(frame, phase)));
            if let Some(run) = self.run.as_mut().filter(|_| phase == Phase::Melting) {
                run.kept = Some(view.clone());
            }
            decisions.push(Decision::Show(view));
        }
        decisions
    }
}
