//! No heat without readings that can be believed. Every loop that drives heat runs inside this guard.

mod cover;
mod faults;
mod response;
mod settings;

use std::collections::BTreeMap;
use std::sync::Arc;

use layerloop_api::Mode;
use layerloop_drivers::Frame;

pub use self::cover::Cover;
use self::response::Response;
pub use self::settings::{Guard, GuardKeys, Sensor, Zones};
use super::watch::{Silence, Watch};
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
    /// The last output.
    volts: Option<Vec<f64>>,
    /// The place that reads too high or too low, its reading, and since when one has.
    out_of_range: Option<(usize, f64, f64)>,
    /// For each place.
    covers: Vec<Cover>,
    responses: Vec<Response>,
    mismatch: Option<Condition>,
}

pub struct Guarded<R> {
    guard: Guard,
    fresh: R,
    regulator: R,
    watch: Watch,
    /// When the regulator last saw the sensor.
    stepped_s: f64,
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
                self.watch.begin(now_s);
                let places = self.guard.places.len();
                self.run = Some(Run {
                    began_s: now_s,
                    paused: false,
                    volts: None,
                    out_of_range: None,
                    covers: vec![Cover::of(&self.guard); places],
                    responses: vec![Response::default(); places],
                    mismatch: None,
                });
            }
            Observation::BuildEnded => {
                self.regulator.end(&mut notes);
                self.run = None;
                notes.decisions.extend(self.watch.end());
            }
            Observation::Paused(paused) => {
                if let Some(run) = &mut self.run {
                    (run.paused, run.volts) = (*paused, None);
                    run.responses.fill(Response::default());
                    run.covers.fill(Cover::of(&self.guard));
                }
            }
            Observation::Camera(_, state) => self.watch.note_camera(state),
            Observation::Frame(_, frame) => self.see(frame, &mut notes),
            &Observation::Signal { slot, value, at_s } => self.hear(slot, value, at_s, &mut notes),
            Observation::Layer(_)
            | Observation::JobPaused(_)
            | Observation::Coming(_)
            | Observation::Part(_)
            | Observation::Spool(_)
            | Observation::Tick => {}
        }
        let mut decisions = notes.decisions;
        if let Some(run) = &self.run {
            let (fault, sound) = (self.fault(run, now_s), run.out_of_range.is_none());
            decisions.extend(self.watch.release(fault, run.volts.as_deref(), sound, now_s));
        }
        decisions
    }
}

impl<R: Regulator> Guarded<R> {
    pub fn new(guard: Guard, regulator: R) -> Self {
        let never_s = f64::NEG_INFINITY;
        Self {
            signals: vec![None; guard.heard.len()],
            watch: guard.watch.clone(),
            guard,
            fresh: regulator.clone(),
            regulator,
            stepped_s: never_s,
            last_c: Vec::new(),
            moved_s: never_s,
            run: None,
        }
    }

    fn see(&mut self, frame: &Arc<Frame>, notes: &mut Notes) {
        let Sensor::Camera { spots_px, radius_px, .. } = &self.guard.zones.sensor else { return };
        let sight = self.watch.see(frame);
        if sight.is_new {
            let readings_c = spots_px.iter().map(|px| frame.mean_celsius(*px, *radius_px)).collect();
            self.read(readings_c, Some(frame), sight.after_gap, frame.at_s, notes);
        }
    }

    fn hear(&mut self, slot: usize, value: f64, at_s: f64, notes: &mut Notes) {
        let Some(slot) = self.watch.hear(slot, value, at_s) else { return };
        if let Some(signal) = self.signals.get_mut(slot) {
            *signal = Some((value, at_s));
        } else if self.guard.camera().is_none() {
            self.read(vec![value], None, false, at_s, notes);
            self.watch.note_sensor(at_s, self.moved_s);
        }
    }

    fn read(
        &mut self,
        mut readings_c: Vec<f64>,
        frame: Option<&Frame>,
        mut held: bool,
        now_s: f64,
        notes: &mut Notes,
    ) {
        let guard = &self.guard;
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
            if guard.zones.mode == Mode::Control && self.watch.is_cleared() && run.mismatch.is_none() {
                run.mismatch = mismatch(guard, &mut run.responses, &readings_c, &volts, now_s);
            }
            run.volts = Some(volts);
            self.watch.renew_now();
        } else {
            self.regulator.rest(&Step { readings_c: &readings_c, frame, signals, dt_s, now_s }, notes);
        }
        notes.decisions.push(Decision::Metrics(std::mem::take(&mut notes.metrics)));
    }

    fn fault(&self, run: &Run, now_s: f64) -> Option<Condition> {
        let guard = &self.guard;
        let out_of_range = run.out_of_range.filter(|(_, _, since_s)| now_s >= since_s + guard.debounce_s);
        // A hung camera may go on counting its frames in a row of the picture.
        let since_s = self.moved_s.max(run.began_s);
        let hung = (guard.camera().is_some() && self.watch.changed_s() > since_s + guard.rise_within_s)
            .then(|| Silence { frozen: true, cause: " at the zones, under full heat".into(), since_s });
        (self.watch.open_interlock(now_s))
            .or_else(|| {
                out_of_range.map(|(place, celsius, since_s)| guard.out_of_range(place, celsius, since_s))
            })
            .or_else(|| run.mismatch.clone())
            .or_else(|| Some(guard.silence(&self.watch.silence(now_s).or(hung)?, now_s)))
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
