//! The `layer-time` loop: starts each layer when the surface below has cooled to its best temperature.

mod plan;
mod settings;
mod show;
mod trust;
mod watched;

use std::sync::Arc;

use layerloop_api::CoolingCurve;
use layerloop_cooling::{Forecast, Part};
use layerloop_drivers::{Frame, Section, SettingError};
use layerloop_vision::NoiseLift;

use self::plan::{Planned, WINDOW_MISSED};
pub use self::settings::Settings;
use self::trust::Trust;
use self::watched::Watched;
use super::{Context, Decision, LayerProgress, Loop, Observation, Setup};

/// The model is refitted at these shares of the time scale: usually, and when the start is near.
const REFIT_SHARE: f64 = 0.05;
const NEAR_REFIT_SHARE: f64 = 0.02;
const NEAR_SHARE: f64 = 0.15;
/// Noise never parts two pixels by more than this share of the range from deposition to ambient.
const MAX_NOISE_SHARE: f64 = 0.08;

pub fn configure(section: &Section, context: &Context) -> Result<Setup, SettingError> {
    let settings = Settings::read(section, context)?;
    Ok(Setup {
        mode: settings.mode,
        camera: Some(settings.camera.clone()),
        pacing: Some(settings.pacing.clone()),
        signals: Vec::new(),
        wiring: None,
        make: Box::new(move || Box::new(LayerTime::new(settings.clone()))),
    })
}

struct LayerTime {
    settings: Settings,
    trust: Trust,
    lift: NoiseLift,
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
    forecast: Option<Arc<Forecast>>,
    planned: Option<Planned>,
    curves: Vec<CoolingCurve>,
}

impl Loop for LayerTime {
    fn observe(&mut self, observation: &Observation, now_s: f64) -> Vec<Decision> {
        let mut decisions = Vec::new();
        let fault_before = self.trust.fault();
        let due = match observation {
            Observation::BuildStarted | Observation::BuildEnded => {
                self.forget_part(&mut decisions);
                false
            }
            Observation::Layer(progress) => self.follow_layer(progress, now_s, &mut decisions),
            Observation::Frame(frame) => self.read_frame(frame) && self.refit_due(now_s),
            Observation::Camera(state) => {
                self.trust.camera_state(state, now_s);
                false
            }
            Observation::Signal { .. } | Observation::Tick => false,
        };
        if due || self.trust.fault() != fault_before {
            self.refit(now_s, &mut decisions);
        }
        decisions.extend(self.trust.news(&self.settings));
        if let Observation::Frame(frame) = observation {
            let curves = self.latest.as_ref().map_or(&[][..], |latest| &latest.curves);
            decisions.push(show::view(frame, self.top.as_ref(), curves, &self.settings));
        }
        decisions
    }
}

impl LayerTime {
    fn new(settings: Settings) -> Self {
        let part = Part::new(settings.material, settings.target);
        let span_k = settings.material.deposition_c - settings.material.ambient_c;
        let lift = NoiseLift::new(MAX_NOISE_SHARE * span_k / settings.optics.kelvin_per_count);
        Self {
            settings,
            trust: Trust::default(),
            lift,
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
        self.trust.forget_part();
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
                self.judge_landing(progress, decisions);
                let top = Watched::new(progress.clone(), &self.settings);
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
        if self.trust.fault().is_some() || !planned.start.sure {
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
    fn read_frame(&mut self, frame: &Arc<Frame>) -> bool {
        let forecast = self.latest.as_ref().and_then(|latest| latest.forecast.as_deref());
        if !self.trust.frame_is_new(frame, self.top.as_ref(), forecast, &self.settings) {
            return false;
        }
        let Some(top) = &mut self.top else { return false };
        let head = top.head(frame.at_s, &self.settings);
        if let Some(surface) = self.part.top() {
            top.read(frame, head, surface, &mut self.lift, &self.settings);
        }
        if let (Some(below), Some(surface)) = (&mut self.below, self.part.below()) {
            below.read(frame, head, surface, &mut self.lift, &self.settings);
        }
        if top.is_laid(frame.at_s) && self.below.take().is_some() {
            self.part.finish_below();
        }
        true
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
        now_s >= latest.at_s + interval_s
    }

    fn refit(&mut self, now_s: f64, decisions: &mut Vec<Decision>) {
        let Some(top) = &self.top else { return };
        let forecast = self.part.forecast(now_s);
        self.trust.judge_sight(top, forecast.as_deref(), &self.settings);
        let planned = forecast.as_deref().and_then(|forecast| Planned::new(top, forecast));
        let decided = plan::decide(top, planned.as_ref(), self.trust.fault(), &self.settings);
        decisions.extend(decided.map(Decision::NextLayer));
        decisions.push(show::metrics(top, forecast.as_deref(), planned.as_ref(), self.part.coverage()));
        let curves = forecast.as_deref().map(|forecast| show::curves(top, forecast, planned.as_ref(), now_s));
        self.latest = Some(Refit { at_s: now_s, forecast, planned, curves: curves.unwrap_or_default() });
    }
}
