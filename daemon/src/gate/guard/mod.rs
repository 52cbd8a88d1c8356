//! No heat without readings that can be believed. Every loop that drives heat runs inside this guard.

mod cover;
mod faults;
mod response;
mod settings;

use std::collections::BTreeMap;
use std::sync::Arc;

use layerloop_api::Mode;
use layerloop_drivers::{CameraState, Frame, SHUTTER_S};

pub use self::cover::Cover;
use self::response::Response;
pub use self::settings::{Guard, GuardKeys, Sensor, Zones};
use crate::loops::{Condition, Decision, Loop, Observation};

/// What a controller is told of a clipped reading, since it needs a number: far too hot.
const CLIPPED_ABOVE_TRIP_K: f64 = 200.0;

pub struct Step<'a> {
    /// One for each of the guard's `places`. NaN while something hides the place.
    pub readings_c: &'a [f64],
    pub frame: Option<&'a Frame>,
    /// Those that the regulator listens to. None while one is stale.
    pub signals: &'a [Option<f64>],
    /// It leaves out any time for which the output was held.
    pub dt_s: f64,
    pub now_s: f64,
}

/// What a regulator has to say besides its volts.
#[derive(Default)]
pub struct Notes {
    pub decisions: Vec<Decision>,
    pub metrics: BTreeMap<String, f64>,
}

/// The control law, which sees only readings that have passed the guard. Each build gets a fresh copy.
pub trait Regulator: Clone + Send {
    /// Volts for each heater, then for any further channel of the loop's wiring.
    fn drive(&mut self, step: &Step, notes: &mut Notes) -> Vec<f64>;

    /// In the place of `drive` while the outputs are safe.
    fn rest(&mut self, _step: &Step, _notes: &mut Notes) {}

    fn end(&mut self, _notes: &mut Notes) {}
}

/// What is known within one build.
struct Run {
    began_s: f64,
    paused: bool,
    /// The last output, and when it was last given.
    volts: Option<Vec<f64>>,
    given_s: f64,
    /// The place that reads too high or too low, its reading, and since when one has.
    out_of_range: Option<(usize, f64, f64)>,
    /// For each place.
    covers: Vec<Cover>,
    responses: Vec<Response>,
    mismatch: Option<Condition>,
    /// Every reading has been seen in range, and every interlock closed.
    cleared: bool,
    raised: Option<&'static str>,
}

pub struct Guarded<R> {
    guard: Guard,
    fresh: R,
    regulator: R,
    camera: CameraState,
    /// When the sensor was last heard, when it last said something new, and when the regulator last saw it.
    heard_s: f64,
    changed_s: f64,
    stepped_s: f64,
    last_frame: Option<Arc<Frame>>,
    /// The last readings, and when they last differed or had no need to.
    last_c: Vec<f64>,
    moved_s: f64,
    /// The regulator's signals, each with its time.
    signals: Vec<Option<(f64, f64)>>,
    run: Option<Run>,
}

impl<R: Regulator> Loop for Guarded<R> {
    fn observe(&mut self, observation: &Observation, now_s: f64) -> Vec<Decision> {
        let mut notes = Notes::default();
        match observation {
            Observation::BuildStarted => {
                (self.regulator, self.stepped_s) = (self.fresh.clone(), f64::NEG_INFINITY);
                let places = self.guard.places.len();
                self.run = Some(Run {
                    began_s: now_s,
                    paused: false,
                    volts: None,
                    given_s: f64::NEG_INFINITY,
                    out_of_range: None,
                    covers: vec![Cover::of(&self.guard); places],
                    responses: vec![Response::default(); places],
                    mismatch: None,
                    cleared: false,
                    raised: None,
                });
            }
            Observation::BuildEnded => {
                self.regulator.end(&mut notes);
                notes.decisions.extend(self.run.take().and_then(|run| run.raised).map(Decision::Clear));
                // The last volts would otherwise stand for as long as the camera is away.
                notes.decisions.push(Decision::Metrics(Default::default()));
            }
            Observation::Paused(paused) => {
                if let Some(run) = &mut self.run {
                    (run.paused, run.volts) = (*paused, None);
                    run.responses.fill(Response::default());
                    run.covers.fill(Cover::of(&self.guard));
                }
            }
            // A camera is live again once its frame is here, not when it says so.
            Observation::Camera(_, CameraState::Live) => {}
            Observation::Camera(_, state) => self.camera = state.clone(),
            Observation::Frame(_, frame) => self.see(frame, &mut notes),
            &Observation::Signal { slot, value, at_s } => self.hear(slot, value, at_s, &mut notes),
            Observation::Layer(_) | Observation::Part(_) | Observation::Spool(_) | Observation::Tick => {}
        }
        let mut decisions = notes.decisions;
        let fault = self.run.as_ref().and_then(|run| self.fault(run, now_s));
        let Some(run) = &mut self.run else { return decisions };
        let code = fault.as_ref().map(|fault| fault.code);
        if code != run.raised {
            decisions.extend(std::mem::replace(&mut run.raised, code).map(Decision::Clear));
            decisions.extend(fault.map(Decision::Raise));
        }
        let sound = run.volts.is_some() && run.out_of_range.is_none();
        run.cleared |= sound && self.guard.interlocks.iter().all(|interlock| interlock.is_closed(now_s));
        let due = run.cleared && now_s >= run.given_s + self.guard.zones.period_s;
        if let (None, Some(volts), true) = (code, &run.volts, due) {
            decisions.push(Decision::Drive(volts.clone()));
            run.given_s = now_s;
        }
        decisions
    }
}

impl<R: Regulator> Guarded<R> {
    pub fn new(guard: Guard, regulator: R) -> Self {
        let never_s = f64::NEG_INFINITY;
        Self {
            signals: vec![None; guard.heard.len()],
            guard,
            fresh: regulator.clone(),
            regulator,
            camera: CameraState::Live,
            heard_s: never_s,
            changed_s: never_s,
            stepped_s: never_s,
            last_frame: None,
            last_c: Vec::new(),
            moved_s: never_s,
            run: None,
        }
    }

    fn see(&mut self, frame: &Arc<Frame>, notes: &mut Notes) {
        let Sensor::Camera { spots_px, radius_px, .. } = &self.guard.zones.sensor else { return };
        self.heard_s = frame.at_s;
        let held = std::mem::replace(&mut self.camera, CameraState::Live) != CameraState::Live;
        if self.last_frame.as_ref().is_none_or(|last| last.counts != frame.counts) {
            (self.last_frame, self.changed_s) = (Some(frame.clone()), frame.at_s);
            let readings_c = spots_px.iter().map(|px| frame.mean_celsius(*px, *radius_px)).collect();
            self.read(readings_c, Some(frame), held, notes);
        }
    }

    fn hear(&mut self, slot: usize, value: f64, at_s: f64, notes: &mut Notes) {
        let interlocks = self.guard.interlocks.len();
        if let Some(interlock) = self.guard.interlocks.get_mut(slot) {
            interlock.read(value, at_s);
        } else if let Some(signal) = self.signals.get_mut(slot - interlocks) {
            *signal = Some((value, at_s));
        } else if self.guard.camera().is_none() {
            self.heard_s = at_s;
            self.read(vec![value], None, false, notes);
            self.changed_s = self.moved_s;
        }
    }

    fn read(&mut self, mut readings_c: Vec<f64>, frame: Option<&Frame>, mut held: bool, notes: &mut Notes) {
        let (guard, now_s) = (&self.guard, self.heard_s);
        let Zones { period_s, trip_c, .. } = guard.zones;
        // Steady readings are ordinary, except under full heat.
        let heated = self.run.iter().flat_map(|run| &run.responses).any(Response::is_at_full_drive);
        if self.last_c != readings_c || !heated {
            (self.last_c, self.moved_s) = (readings_c.clone(), now_s);
        }
        let is_impossible = |celsius: f64| celsius.is_nan() || celsius < guard.lowest_c;
        let impossible = readings_c.iter().position(|celsius| is_impossible(*celsius));
        if let Some(run) = &mut self.run {
            let hottest = (0..readings_c.len()).max_by(|a, b| readings_c[*a].total_cmp(&readings_c[*b]));
            let since_s = run.out_of_range.map_or(now_s, |(_, _, since_s)| since_s);
            let place = impossible.or(hottest.filter(|place| readings_c[*place] >= trip_c));
            held |= run.volts.is_none() || run.out_of_range.is_some_and(|out| is_impossible(out.1));
            run.out_of_range = place.map(|place| (place, readings_c[place], since_s));
        }
        // A reading that is a little early still counts, or jitter would skip every other one.
        let waited_s = now_s - self.stepped_s;
        if waited_s < 0.8 * period_s || impossible.is_some() && self.run.is_some() {
            return;
        }
        self.stepped_s = now_s;
        let dt_s = if held { period_s } else { waited_s.min(guard.stale_after_s.max(2.0 * period_s)) };
        let fresh = self.signals.iter().zip(&guard.heard).map(|(last, signal)| {
            last.filter(|(_, at_s)| now_s <= at_s + signal.stale_after_s).map(|(value, _)| value)
        });
        let signals: &[Option<f64>] = &fresh.collect::<Vec<_>>();
        let named = guard.places.iter().zip(&readings_c);
        notes.metrics.extend(named.map(|(place, celsius)| (format!("{place}_c"), *celsius)));
        readings_c.iter_mut().for_each(|celsius| *celsius = celsius.min(trip_c + CLIPPED_ABOVE_TRIP_K));

        if let Some(run) = self.run.as_mut().filter(|run| !run.paused) {
            for (celsius, cover) in readings_c.iter_mut().zip(&mut run.covers) {
                // What may trip is never hidden from the controller.
                let seen_c = cover.read(*celsius, now_s);
                if *celsius < trip_c {
                    *celsius = seen_c;
                }
            }
            let volts =
                self.regulator.drive(&Step { readings_c: &readings_c, frame, signals, dt_s, now_s }, notes);
            let named = guard.zones.heaters.iter().zip(&volts);
            notes.metrics.extend(named.map(|((heater, _), volts)| (format!("{heater}_v"), *volts)));
            // What a loop only advises has no effect to look for.
            if guard.zones.mode == Mode::Control && run.cleared && run.mismatch.is_none() {
                run.mismatch = mismatch(guard, &mut run.responses, &readings_c, &volts, now_s);
            }
            (run.volts, run.given_s) = (Some(volts), f64::NEG_INFINITY);
        } else {
            self.regulator.rest(&Step { readings_c: &readings_c, frame, signals, dt_s, now_s }, notes);
        }
        notes.decisions.push(Decision::Metrics(std::mem::take(&mut notes.metrics)));
    }

    fn fault(&self, run: &Run, now_s: f64) -> Option<Condition> {
        let guard = &self.guard;
        let out_of_range = run.out_of_range.filter(|(_, _, since_s)| now_s >= since_s + guard.debounce_s);
        let fault = (guard.interlocks.iter().find_map(|interlock| interlock.fault(run.began_s, now_s)))
            .or_else(|| {
                out_of_range.map(|(place, celsius, since_s)| guard.out_of_range(place, celsius, since_s))
            })
            .or_else(|| run.mismatch.clone());
        let [heard_s, changed_s] = [self.heard_s, self.changed_s].map(|at_s| at_s.max(run.began_s));
        let (silence_s, cause) = match &self.camera {
            CameraState::Shutter => (SHUTTER_S, ": its shutter has not opened again".into()),
            CameraState::Stale(why) => (guard.stale_after_s, format!(" ({why})")),
            CameraState::Live => (guard.stale_after_s, String::new()),
        };
        // Nothing is on before the first reading, so a sensor may take its time to start.
        let silence_s = if self.heard_s < run.began_s { guard.first_frame_s } else { silence_s };
        fault
            .or_else(|| (now_s > heard_s + silence_s).then(|| guard.silence(false, &cause, heard_s, now_s)))
            .or_else(|| {
                (heard_s > changed_s + guard.frozen_after_s)
                    .then(|| guard.silence(true, "", changed_s, now_s))
            })
            // A hung camera may go on counting its frames in a row of the picture.
            .or_else(|| {
                let moved_s = self.moved_s.max(run.began_s);
                (guard.camera().is_some() && changed_s > moved_s + guard.rise_within_s)
                    .then(|| guard.silence(true, " at the zones, under full heat", moved_s, now_s))
            })
    }
}

fn mismatch(
    guard: &Guard,
    responses: &mut [Response],
    readings_c: &[f64],
    volts: &[f64],
    now_s: f64,
) -> Option<Condition> {
    let shares: Vec<f64> = volts.iter().take(guard.zones.heaters.len()).map(|v| guard.share(*v)).collect();
    let (total, count) = (shares.iter().sum::<f64>(), shares.len() as f64);
    responses.iter_mut().zip(readings_c).enumerate().find_map(|(place, (response, celsius))| {
        let shares = match shares.get(place).filter(|_| readings_c.len() > 1) {
            Some(own) => [*own, (total - own) / (count - 1.0)],
            None => [total / count, 0.0],
        };
        Some(guard.mismatch(place, *celsius, response.check(guard, *celsius, shares, now_s)?))
    })
}
