//! The `layer-time` loop: starts each layer when the surface below has cooled to its best temperature.
//!
//! `layer-speed` is the same loop with another [`Pace`].

mod clipped;
mod eyes;
mod pace;
mod plan;
mod settings;
mod show;
mod sight;
mod trust;
mod watched;

use std::sync::Arc;

use layerloop_api::CoolingCurve;
use layerloop_cooling::{Forecast, Part};
use layerloop_drivers::{Frame, Section, SettingError};
use layerloop_vision::Verdict;

use self::clipped::Clipped;
use self::eyes::Eye;
pub(super) use self::pace::{JobSpeeds, Pace};
pub(super) use self::plan::Planned;
use self::plan::WINDOW_MISSED;
pub use self::settings::Settings;
pub(super) use self::watched::Watched;
use super::{Context, Decision, LayerProgress, Loop, Observation, Setup};

/// The model is refitted at these shares of the time scale: usually, and when the start is near.
const REFIT_SHARE: f64 = 0.05;
const NEAR_REFIT_SHARE: f64 = 0.02;
const NEAR_SHARE: f64 = 0.15;

pub fn configure(section: &Section, context: &Context) -> Result<Setup, SettingError> {
    Ok(setup(Settings::read(section, context)?, || JobSpeeds))
}

pub(super) fn setup<P: Pace + 'static>(
    settings: Settings,
    pace: impl Fn() -> P + Send + Sync + 'static,
) -> Setup {
    Setup {
        cameras: settings.cameras.iter().map(|optics| optics.name.clone()).collect(),
        pacing: Some(settings.pacing.clone()),
        unready: settings.unready.clone(),
        ..Setup::new(settings.mode, move || LayerTime::new(settings.clone(), pace()))
    }
}

struct LayerTime<P> {
    pace: P,
    settings: Settings,
    eyes: Vec<Eye>,
    part: Part,
    top: Option<Watched>,
    /// The layer being covered.
    below: Option<Watched>,
    /// Of the top layer.
    latest: Option<Refit>,
    window_missed: bool,
}

struct Refit {
    at_s: f64,
    clipped: Option<Clipped>,
    forecast: Option<Arc<Forecast>>,
    planned: Option<Planned>,
    curves: Vec<CoolingCurve>,
}

impl<P: Pace> Loop for LayerTime<P> {
    fn observe(&mut self, observation: &Observation, now_s: f64) -> Vec<Decision> {
        let mut decisions = Vec::new();
        let lost_before = eyes::lost(&self.eyes);
        let due = match observation {
            Observation::BuildStarted | Observation::BuildEnded => {
                self.forget_part(&mut decisions);
                false
            }
            Observation::Layer(progress) => self.follow_layer(progress, now_s, &mut decisions),
            // A record may have more cameras than the settings that it is replayed with.
            Observation::Frame(slot, _) | Observation::Camera(slot, _) if *slot >= self.eyes.len() => {
                return decisions;
            }
            Observation::Frame(slot, frame) => {
                self.read_frame(*slot, frame) && (P::EVERY_FRAME || self.refit_due(now_s))
            }
            Observation::Camera(slot, state) => {
                self.eyes[*slot].trust.camera_state(state, now_s);
                false
            }
            Observation::Paused(_)
            | Observation::JobPaused(_)
            | Observation::Signal { .. }
            | Observation::Part(_)
            | Observation::Spool(_)
            | Observation::Coming(_)
            | Observation::Tick => false,
        };
        if due || eyes::lost(&self.eyes) != lost_before {
            self.refit(now_s, &mut decisions);
        }
        eyes::news(&mut self.eyes, &self.settings, &mut decisions);
        // The console shows the first camera that can be believed.
        let shown = self.eyes.iter().position(|eye| eye.trust.fault().is_none());
        if let Observation::Frame(slot, frame) = observation
            && shown.is_none_or(|shown| shown == *slot)
        {
            let curves = self.latest.as_ref().map_or(&[][..], |latest| &latest.curves);
            let view = show::view((*slot, frame), self.top.as_ref(), curves, &self.settings);
            decisions.push(Decision::Show(Arc::new(self.pace.view(view))));
        }
        decisions
    }
}

impl<P: Pace> LayerTime<P> {
    fn new(settings: Settings, pace: P) -> Self {
        let part = Part::new(settings.material, settings.target);
        Self {
            eyes: (0..settings.cameras.len()).map(|slot| Eye::new(slot, &settings)).collect(),
            pace,
            settings,
            part,
            top: None,
            below: None,
            latest: None,
            window_missed: false,
        }
    }

    fn forget_part(&mut self, decisions: &mut Vec<Decision>) {
        self.part = Part::new(self.settings.material, self.settings.target);
        (self.top, self.below, self.latest) = (None, None, None);
        self.pace.close(decisions);
        self.eyes.iter_mut().for_each(|eye| eye.trust.forget_part());
        if std::mem::take(&mut self.window_missed) {
            decisions.push(Decision::Clear(WINDOW_MISSED));
        }
    }

    /// Returns whether the plan must be made again at once.
    fn follow_layer(
        &mut self,
        progress: &Arc<LayerProgress>,
        now_s: f64,
        decisions: &mut Vec<Decision>,
    ) -> bool {
        let moved_s = match &mut self.top {
            Some(top) if top.progress.layer.number == progress.layer.number => top.revise(progress.clone()),
            _ => {
                self.top.iter_mut().for_each(|top| top.retime(&progress.layer));
                self.judge_landing(progress, decisions);
                self.pace.close(decisions);
                let top = Watched::new(progress.clone(), &self.eyes, &self.settings);
                let positions_mm = top.positions.iter().map(|position| [position.mm[0], position.mm[1]]);
                self.part.begin_layer(progress.layer.number, positions_mm, self.settings.bead_width_mm);
                (self.below, self.latest) = (self.top.replace(top), None);
                0.0
            }
        };
        if let (Some(top), Some(surface)) = (&self.top, self.part.top()) {
            surface.set_laid(top.laid_s.iter().copied());
        }
        if let (Some(below), Some(surface)) = (&self.below, self.part.below()) {
            surface.set_covered(below.last_seen_s(&progress.schedule));
        }
        self.refit_due(now_s + moved_s)
    }

    /// Raises or clears the alarm for the surface that a layer finds as it really starts.
    fn judge_landing(&mut self, starting: &LayerProgress, decisions: &mut Vec<Decision>) {
        let (Some(top), Some(Refit { forecast: Some(forecast), planned: Some(planned), .. })) =
            (&self.top, &self.latest)
        else {
            return;
        };
        if eyes::lost(&self.eyes).is_some() || !planned.start.sure {
            return;
        }
        match plan::missed(top, forecast, starting, &self.settings) {
            Some(condition) => {
                self.window_missed = true;
                decisions.push(Decision::Raise(condition));
            }
            None if std::mem::take(&mut self.window_missed) => decisions.push(Decision::Clear(WINDOW_MISSED)),
            None => {}
        }
    }

    /// Returns whether the frame was new.
    fn read_frame(&mut self, slot: usize, frame: &Arc<Frame>) -> bool {
        let forecast = self.latest.as_ref().and_then(|latest| latest.forecast.as_deref());
        if !self.eyes[slot].trust.frame_is_new(frame, self.top.as_ref(), forecast, &self.settings) {
            return false;
        }
        let steady = self.follow_view(slot, frame);
        let Some(top) = &mut self.top else { return false };
        let (head, eye) = (top.head(slot, frame.at_s, &self.settings), &mut self.eyes[slot]);
        if let Some(surface) = self.part.top().filter(|_| steady) {
            top.read((slot, frame), head, surface, eye, &self.settings);
        }
        if let (Some(below), Some(surface)) = (&mut self.below, self.part.below().filter(|_| steady)) {
            below.read((slot, frame), head, surface, eye, &self.settings);
        }
        if top.is_laid(frame.at_s) && self.below.take().is_some() {
            self.part.finish_below();
        }
        true
    }

    /// Returns whether it is known where the positions are in this frame.
    fn follow_view(&mut self, slot: usize, frame: &Arc<Frame>) -> bool {
        let (eye, optics) = (&mut self.eyes[slot], &self.settings.cameras[slot]);
        let mut open = Vec::new();
        if let (Some(below), Some(surface)) = (&self.below, self.part.below()) {
            open.extend(below.open_spots(slot, surface, frame.at_s));
        }
        // How far a first layer has come is too unsure to move a view by.
        if let (Some(top), Some(surface)) = (&self.top, self.part.top())
            && (self.below.is_some() || top.is_laid(frame.at_s))
        {
            open.extend(top.open_spots(slot, surface, frame.at_s));
        }
        let verdict = eye.follow(frame, &open, optics);
        if verdict == Verdict::Moved {
            for watched in self.top.iter_mut().chain(&mut self.below) {
                watched.sights[slot].shift(eye.shift_px(), optics);
            }
        }
        verdict != Verdict::Unsure && !eye.trust.has_moved()
    }

    fn refit_due(&self, now_s: f64) -> bool {
        let (Some(top), Some(latest)) = (&self.top, &self.latest) else { return true };
        let elapsed_s = now_s - top.began_s();
        let interval_s = match latest.planned.as_ref().filter(|planned| planned.start.sure) {
            Some(Planned { start, .. }) => {
                let scale_s = start.start_s - top.began_s();
                // A plan for far off may be wrong, and must not put off its own correction.
                let usual_s = REFIT_SHARE * elapsed_s.max(scale_s.min(4.0 * elapsed_s + top.laying_s()));
                if (start.start_s - now_s).abs() < NEAR_SHARE * scale_s {
                    NEAR_REFIT_SHARE * scale_s
                } else {
                    usual_s
                }
            }
            None => 2.0 * REFIT_SHARE * elapsed_s,
        };
        now_s >= latest.at_s + interval_s || latest.clipped.as_ref().is_some_and(|it| now_s >= it.renew_s)
    }

    fn refit(&mut self, now_s: f64, decisions: &mut Vec<Decision>) {
        let Some(top) = &self.top else { return };
        let forecast = self.part.forecast(now_s);
        for eye in &mut self.eyes {
            eye.trust.judge_sight(top, forecast.as_deref(), &self.settings);
        }
        let planned = self.pace.plan(top, forecast.as_deref(), eyes::lost(&self.eyes).is_none(), decisions);
        let most = |measure: fn(&Eye) -> f64| self.eyes.iter().map(measure).fold(0.0, f64::max);
        let clipped = Clipped::find(top, planned.as_ref(), most(|eye| eye.trust.frame_period_s), now_s);
        let decided = plan::decide(top, planned.as_ref(), eyes::lost(&self.eyes), &self.settings);
        let bounded = decided.map(|plan| match &clipped {
            Some(clipped) => clipped.bound(plan, top, self.settings.pacing.fallback_layer_time_s),
            None => plan,
        });
        decisions.extend(bounded.map(Decision::NextLayer));
        let (coverage, moved_px) = (self.part.coverage(), most(Eye::moved_px));
        let mut metrics = show::metrics(top, forecast.as_deref(), planned.as_ref(), coverage, moved_px);
        self.pace.measure(&mut metrics);
        decisions.push(Decision::Metrics(metrics));
        let curves = forecast.as_deref().map(|forecast| show::curves(top, forecast, planned.as_ref(), now_s));
        self.latest =
            Some(Refit { at_s: now_s, clipped, forecast, planned, curves: curves.unwrap_or_default() });
    }
}
