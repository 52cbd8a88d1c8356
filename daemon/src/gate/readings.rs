//! No heat without readings that can be believed. Every loop that drives heat runs inside this guard.

use std::sync::Arc;

use layerloop_api::{Priority, Reading};
use layerloop_drivers::{CameraState, Frame, SHUTTER_S, Section, SettingError};
use serde::Deserialize;

use super::Wiring;
use super::interlocks::{Interlock, InterlockKeys};
use crate::loops::{Condition, Context, Decision, Loop, Observation, Signal};

/// What a controller is told of a clipped reading, since it needs a number: far too hot.
const CLIPPED_ABOVE_TRIP_K: f64 = 200.0;

/// The control law, which sees only readings that have passed the guard.
pub trait Regulator: Send {
    /// One temperature for each of the guard's `places`: infinite where the camera clips.
    fn measure(&self, frame: &Frame) -> Vec<f64>;

    /// Volts for each channel. `dt_s` leaves out any time for which the output was held.
    fn drive(&mut self, readings_c: &[f64], dt_s: f64) -> Vec<f64>;

    /// Forgets the last build.
    fn reset(&mut self);
}

/// A loop's `protection` table.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct GuardKeys {
    debounce_s: Option<f64>,
    frozen_after_s: Option<f64>,
    first_frame_s: Option<f64>,
    lowest_c: Option<f64>,
    expire_after_s: Option<f64>,
    #[serde(default)]
    interlocks: Vec<InterlockKeys>,
}

#[derive(Clone, Debug)]
pub struct Guard {
    camera: String,
    places: Vec<String>,
    period_s: f64,
    trip_c: f64,
    lowest_c: f64,
    debounce_s: f64,
    stale_after_s: f64,
    frozen_after_s: f64,
    first_frame_s: f64,
    expire_after_s: f64,
    interlocks: Vec<Interlock>,
}

impl GuardKeys {
    pub fn validate(
        self,
        section: &Section,
        context: &Context,
        camera: &str,
        places: Vec<String>,
        period_s: f64,
        trip_c: f64,
    ) -> Result<Guard, SettingError> {
        let (spec, _) = context.thermal_camera(section, camera)?;
        if let Some(clip_c) = spec.clip_c {
            section.require(
                trip_c < clip_c,
                "trip_c",
                &format!("is beyond {clip_c:.0} °C, where the camera clips"),
            )?;
        }
        let interlocks = self.interlocks.iter().enumerate();
        let interlocks = interlocks
            .map(|(at, keys)| keys.validate(section, &format!("protection.interlocks[{at}]"), context));
        let guard = Guard {
            interlocks: interlocks.collect::<Result<_, _>>()?,
            camera: camera.into(),
            places,
            period_s,
            trip_c,
            lowest_c: self.lowest_c.unwrap_or(-20.0),
            debounce_s: self.debounce_s.unwrap_or(0.5),
            stale_after_s: spec.stale_after_s,
            frozen_after_s: self.frozen_after_s.unwrap_or(3.0 * spec.stale_after_s),
            first_frame_s: self.first_frame_s.unwrap_or(spec.stale_after_s.max(10.0)),
            expire_after_s: self.expire_after_s.unwrap_or((3.0 * period_s).max(2.0)),
        };
        section.positive("period_s", period_s)?;
        section.not_negative("protection.debounce_s", guard.debounce_s)?;
        section.positive("protection.frozen_after_s", guard.frozen_after_s)?;
        section.positive("protection.first_frame_s", guard.first_frame_s)?;
        section.require(guard.lowest_c < trip_c, "protection.lowest_c", "must be below trip_c")?;
        let renewable = guard.expire_after_s >= 2.0 * period_s;
        section.require(renewable, "protection.expire_after_s", "must be at least twice period_s")?;
        Ok(guard)
    }
}

impl Guard {
    pub fn signals(&self) -> Vec<Signal> {
        self.interlocks.iter().map(|interlock| interlock.signal.clone()).collect()
    }

    pub fn wiring(&self, dac: &str, channels: Vec<u32>) -> Wiring {
        let tick_s = (0.5 * self.period_s).min(0.1 * self.stale_after_s);
        Wiring { dac: dac.into(), channels, tick_s, expire_after_s: self.expire_after_s }
    }
}

/// What is known within one build.
struct Run {
    began_s: f64,
    /// The last output, when it was worked out, and when it was last given.
    volts: Option<Vec<f64>>,
    stepped_s: f64,
    given_s: f64,
    /// The place that reads too high or too low, its reading, and since when one has.
    out_of_range: Option<(usize, f64, f64)>,
    /// Every reading has been seen in range, and every interlock closed.
    cleared: bool,
    raised: Option<&'static str>,
}

pub struct Guarded<R> {
    guard: Guard,
    regulator: R,
    camera: CameraState,
    /// When the last frame came, and the last that differed from the one before.
    heard_s: f64,
    newest: Option<Arc<Frame>>,
    run: Option<Run>,
}

impl<R: Regulator> Loop for Guarded<R> {
    fn observe(&mut self, observation: &Observation, now_s: f64) -> Vec<Decision> {
        let mut decisions = Vec::new();
        match observation {
            Observation::BuildStarted => {
                self.regulator.reset();
                let never_s = f64::NEG_INFINITY;
                self.run = Some(Run {
                    began_s: now_s,
                    volts: None,
                    stepped_s: never_s,
                    given_s: never_s,
                    out_of_range: None,
                    cleared: false,
                    raised: None,
                });
            }
            Observation::BuildEnded => {
                decisions.extend(self.run.take().and_then(|run| run.raised).map(Decision::Clear));
                // The last volts would otherwise stand for as long as the camera is away.
                decisions.push(Decision::Metrics(Default::default()));
            }
            // A camera is live again once its frame is here, not when it says so.
            Observation::Camera(_, CameraState::Live) => {}
            Observation::Camera(_, state) => self.camera = state.clone(),
            Observation::Frame(_, frame) => self.read(frame, &mut decisions),
            Observation::Signal { slot, value, at_s } => {
                if let Some(interlock) = self.guard.interlocks.get_mut(*slot) {
                    interlock.read(*value, *at_s);
                }
            }
            Observation::Layer(_) | Observation::Tick => {}
        }
        let fault = self.run.as_ref().and_then(|run| self.fault(run, now_s));
        let Some(run) = &mut self.run else { return decisions };
        let code = fault.as_ref().map(|fault| fault.code);
        if code != run.raised {
            decisions.extend(std::mem::replace(&mut run.raised, code).map(Decision::Clear));
            decisions.extend(fault.map(Decision::Raise));
        }
        let sound = run.volts.is_some() && run.out_of_range.is_none();
        run.cleared |= sound && self.guard.interlocks.iter().all(|interlock| interlock.is_closed(now_s));
        let due = run.cleared && now_s >= run.given_s + self.guard.period_s;
        if let (None, Some(volts), true) = (code, &run.volts, due) {
            decisions.push(Decision::Drive(volts.clone()));
            run.given_s = now_s;
        }
        decisions
    }
}

impl<R: Regulator> Guarded<R> {
    pub fn new(guard: Guard, regulator: R) -> Self {
        Self {
            guard,
            regulator,
            camera: CameraState::Live,
            heard_s: f64::NEG_INFINITY,
            newest: None,
            run: None,
        }
    }

    fn read(&mut self, frame: &Arc<Frame>, decisions: &mut Vec<Decision>) {
        self.heard_s = frame.at_s;
        let held = std::mem::replace(&mut self.camera, CameraState::Live) != CameraState::Live;
        if self.newest.as_ref().is_some_and(|newest| newest.counts == frame.counts) {
            return;
        }
        self.newest = Some(frame.clone());
        let Guard { period_s, trip_c, lowest_c, ref places, .. } = self.guard;
        let readings_c = self.regulator.measure(frame);
        let named = |unit: &str, values: &[f64]| {
            places
                .iter()
                .zip(values)
                .map(|(place, value)| (format!("{place}_{unit}"), *value))
                .collect::<Vec<_>>()
        };
        let Some(run) = &mut self.run else {
            return decisions.push(Decision::Metrics(named("c", &readings_c).into_iter().collect()));
        };
        let impossible = readings_c.iter().position(|celsius| celsius.is_nan() || *celsius < lowest_c);
        let hottest = (0..readings_c.len()).max_by(|a, b| readings_c[*a].total_cmp(&readings_c[*b]));
        let since_s = run.out_of_range.map_or(frame.at_s, |(_, _, since_s)| since_s);
        let place = impossible.or(hottest.filter(|place| readings_c[*place] >= trip_c));
        let was_impossible =
            run.out_of_range.is_some_and(|(_, celsius, _)| celsius.is_nan() || celsius < lowest_c);
        let held = held || run.volts.is_none() || was_impossible;
        run.out_of_range = place.map(|place| (place, readings_c[place], since_s));

        // A frame that is a little early still counts, or jitter would skip every other one.
        let waited_s = frame.at_s - run.stepped_s;
        if impossible.is_none() && waited_s >= 0.8 * period_s {
            let dt_s =
                if held { period_s } else { waited_s.min(self.guard.stale_after_s.max(2.0 * period_s)) };
            let bounded_c: Vec<f64> =
                readings_c.iter().map(|celsius| celsius.min(trip_c + CLIPPED_ABOVE_TRIP_K)).collect();
            let volts = self.regulator.drive(&bounded_c, dt_s);
            decisions.push(Decision::Metrics(
                named("c", &readings_c).into_iter().chain(named("v", &volts)).collect(),
            ));
            (run.volts, run.stepped_s, run.given_s) = (Some(volts), frame.at_s, f64::NEG_INFINITY);
        }
    }

    fn fault(&self, run: &Run, now_s: f64) -> Option<Condition> {
        if let Some(fault) =
            self.guard.interlocks.iter().find_map(|interlock| interlock.fault(run.began_s, now_s))
        {
            return Some(fault);
        }
        let Guard { camera, stale_after_s, frozen_after_s, debounce_s, trip_c, .. } = &self.guard;
        let fault = |code, message, check: &str, name: String, value: f64, since_s| Condition {
            code,
            device: Some(camera.clone()),
            priority: Priority::Critical,
            message,
            check: check.into(),
            reading: value.is_finite().then_some(Reading { name, value }),
            since_s: Some(since_s),
            ..Condition::default()
        };
        if let Some((place, celsius, since_s)) = run.out_of_range.filter(|out| now_s >= out.2 + debounce_s) {
            let place = &self.guard.places[place];
            if celsius == f64::INFINITY {
                let message =
                    format!("Camera {camera} clips at {place}, which is at least as hot as it can read");
                let check = "Check that the heater is really off, and the camera's gain mode";
                return Some(fault("reading_clipped", message, check, String::new(), celsius, since_s));
            }
            let (code, verdict, check) = if celsius >= *trip_c {
                let check =
                    "Check that the heater is really off, and that its channel and pixel belong together";
                ("over_temperature", format!("at or above trip_c of {trip_c} °C"), check)
            } else {
                let check = "Check the camera's mode, its `format` and `kelvin_per_count`";
                ("reading_impossible", "which cannot be true".into(), check)
            };
            let message = format!("Camera {camera} reads {celsius:.1} °C at {place}, {verdict}");
            return Some(fault(code, message, check, format!("{place}_c"), celsius, since_s));
        }

        let changed_s = self.newest.as_ref().map_or(run.began_s, |newest| newest.at_s.max(run.began_s));
        let heard_s = self.heard_s.max(run.began_s);
        let (silence_s, cause) = match &self.camera {
            CameraState::Shutter => (SHUTTER_S, ": its shutter has not opened again".into()),
            CameraState::Stale(why) => (*stale_after_s, format!(" ({why})")),
            CameraState::Live => (*stale_after_s, String::new()),
        };
        // Nothing is on before the first frame, so a camera may take its time to start.
        let silence_s = if self.heard_s < run.began_s { self.guard.first_frame_s } else { silence_s };
        let (code, since_s, what, check) = if now_s > heard_s + silence_s {
            (
                "camera_stale",
                heard_s,
                "sent no frame",
                "Check its power, its cable, and the program that feeds it",
            )
        } else if heard_s > changed_s + frozen_after_s {
            (
                "camera_frozen",
                changed_s,
                "repeated one frame",
                "Check whether it, or the program that feeds it, has hung",
            )
        } else {
            return None;
        };
        let age_s = now_s - since_s;
        let message = format!("Camera {camera} has {what} for {age_s:.1} s{cause}");
        Some(fault(code, message, check, "frame_age_s".into(), age_s, since_s))
    }
}
