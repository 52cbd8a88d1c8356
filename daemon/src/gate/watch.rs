//! What every loop that drives power must have: a sensor that is alive, closed interlocks, and no drive without both.

use std::sync::Arc;

use layerloop_api::{Priority, Reading};
use layerloop_drivers::{CameraState, Frame, SHUTTER_S, Section, SettingError};
use serde::Deserialize;

use super::Wiring;
use super::interlocks::{Interlock, InterlockKeys};
use crate::loops::{Condition, Context, Decision, Signal};

const NEVER_S: f64 = f64::NEG_INFINITY;

/// The part of a `protection` table that all such loops have.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct WatchKeys {
    pub(super) frozen_after_s: Option<f64>,
    pub(super) first_frame_s: Option<f64>,
    pub(super) expire_after_s: Option<f64>,
    #[serde(default)]
    pub(super) interlocks: Vec<InterlockKeys>,
}

#[derive(Clone, Debug)]
pub struct Watch {
    period_s: f64,
    stale_after_s: f64,
    frozen_after_s: f64,
    first_frame_s: f64,
    expire_after_s: f64,
    interlocks: Vec<Interlock>,
    camera: CameraState,
    last_frame: Option<Arc<Frame>>,
    /// When the sensor was last heard, and when it last said something new or had no need to.
    heard_s: f64,
    changed_s: f64,
    began_s: f64,
    /// In this build, a sound output has met with every interlock closed.
    cleared: bool,
    raised: Option<&'static str>,
    given_s: f64,
}

/// What a frame was, beside the one before.
pub struct Sight {
    pub is_new: bool,
    /// It ends a time in which the camera was away, or its shutter closed.
    pub after_gap: bool,
}

/// A sensor that says nothing or, if `frozen`, nothing new.
pub struct Silence {
    pub frozen: bool,
    pub cause: String,
    pub since_s: f64,
}

impl WatchKeys {
    /// `stale_after_s` is the sensor's, and `period_s` the loop's.
    pub fn validate(
        self,
        section: &Section,
        context: &Context,
        stale_after_s: f64,
        period_s: f64,
    ) -> Result<Watch, SettingError> {
        let interlocks = self.interlocks.iter().enumerate();
        let interlocks = interlocks
            .map(|(at, keys)| keys.validate(section, &format!("protection.interlocks[{at}]"), context));
        let watch = Watch {
            period_s,
            stale_after_s,
            frozen_after_s: self.frozen_after_s.unwrap_or(3.0 * stale_after_s),
            first_frame_s: self.first_frame_s.unwrap_or(stale_after_s.max(10.0)),
            expire_after_s: self.expire_after_s.unwrap_or((3.0 * period_s).max(2.0)),
            interlocks: interlocks.collect::<Result<_, _>>()?,
            camera: CameraState::Live,
            last_frame: None,
            heard_s: NEVER_S,
            changed_s: NEVER_S,
            began_s: NEVER_S,
            cleared: false,
            raised: None,
            given_s: NEVER_S,
        };
        section.positive("protection.frozen_after_s", watch.frozen_after_s)?;
        section.positive("protection.first_frame_s", watch.first_frame_s)?;
        let renewable = watch.expire_after_s >= 2.0 * period_s;
        section.require(renewable, "protection.expire_after_s", "must be at least twice period_s")?;
        Ok(watch)
    }
}

impl Watch {
    /// Adds an interlock, and gives its place among the signals.
    pub fn depend_on(&mut self, signal: Signal, within: [f64; 2], debounce_s: f64) -> usize {
        self.interlocks.push(Interlock::new(signal, within, debounce_s));
        self.interlocks.len() - 1
    }

    /// They must come first among the loop's signals.
    pub fn signals(&self) -> impl Iterator<Item = &Signal> {
        self.interlocks.iter().map(|interlock| &interlock.signal)
    }

    /// For outputs given by name and channel.
    pub fn wiring(&self, dac: &str, outputs: &[(String, u32)]) -> Wiring {
        let (names, channels) = outputs.iter().cloned().unzip();
        let tick_s = (0.5 * self.period_s).min(0.1 * self.stale_after_s);
        Wiring { dac: dac.into(), channels, names, tick_s, expire_after_s: self.expire_after_s }
    }

    pub fn begin(&mut self, now_s: f64) {
        (self.began_s, self.cleared, self.raised, self.given_s) = (now_s, false, None, NEVER_S);
    }

    pub fn end(&mut self) -> impl Iterator<Item = Decision> + use<> {
        // The last volts would otherwise stand for as long as the camera is away.
        self.raised.take().map(Decision::Clear).into_iter().chain([Decision::Metrics(Default::default())])
    }

    pub fn note_camera(&mut self, state: &CameraState) {
        // A camera is live again once its frame is here, not when it says so.
        if *state != CameraState::Live {
            self.camera = state.clone();
        }
    }

    pub fn see(&mut self, frame: &Arc<Frame>) -> Sight {
        self.heard_s = frame.at_s;
        let after_gap = std::mem::replace(&mut self.camera, CameraState::Live) != CameraState::Live;
        let is_new = self.last_frame.as_ref().is_none_or(|last| last.counts != frame.counts);
        if is_new {
            (self.last_frame, self.changed_s) = (Some(frame.clone()), frame.at_s);
        }
        Sight { is_new, after_gap }
    }

    /// For a sensor whose loop knows better when it last changed, or had no need to.
    pub fn note_sensor(&mut self, heard_s: f64, changed_s: f64) {
        (self.heard_s, self.changed_s) = (heard_s, changed_s);
    }

    /// Gives the signal's place among the loop's others, if it is no interlock's.
    pub fn hear(&mut self, slot: usize, value: f64, at_s: f64) -> Option<usize> {
        if let Some(interlock) = self.interlocks.get_mut(slot) {
            interlock.read(value, at_s);
        }
        slot.checked_sub(self.interlocks.len())
    }

    /// Whether the loop's output has begun to be given in this build.
    pub fn is_cleared(&self) -> bool {
        self.cleared
    }

    /// Whether the sensor has been heard in this build.
    pub fn has_heard(&self) -> bool {
        self.heard_s >= self.began_s
    }

    pub(super) fn changed_s(&self) -> f64 {
        self.changed_s.max(self.began_s)
    }

    pub fn open_interlock(&self, now_s: f64) -> Option<Condition> {
        self.interlocks.iter().find_map(|interlock| interlock.fault(self.began_s, now_s))
    }

    pub fn silence(&self, now_s: f64) -> Option<Silence> {
        let (heard_s, changed_s) = (self.heard_s.max(self.began_s), self.changed_s());
        let (longest_s, cause) = match &self.camera {
            CameraState::Shutter => (SHUTTER_S, ": its shutter has not opened again".into()),
            CameraState::Stale(why) => (self.stale_after_s, format!(" ({why})")),
            CameraState::Live => (self.stale_after_s, String::new()),
        };
        // Nothing is on before the first reading, so a sensor may take its time to start.
        let longest_s = if self.has_heard() { longest_s } else { self.first_frame_s };
        if now_s > heard_s + longest_s {
            return Some(Silence { frozen: false, cause, since_s: heard_s });
        }
        let frozen = heard_s > changed_s + self.frozen_after_s;
        frozen.then(|| Silence { frozen, cause: String::new(), since_s: changed_s })
    }

    /// The next `release` gives its output without waiting for the period.
    pub fn renew_now(&mut self) {
        self.given_s = NEVER_S;
    }

    /// Raises or clears the fault and, if there is none, gives the output once a period. The first output of a build
    /// waits until it is `sound` and every interlock is closed.
    pub fn release(
        &mut self,
        fault: Option<Condition>,
        volts: Option<&[f64]>,
        sound: bool,
        now_s: f64,
    ) -> Vec<Decision> {
        let (code, mut decisions) = (fault.as_ref().map(|fault| fault.code), Vec::new());
        if code != self.raised {
            decisions.extend(std::mem::replace(&mut self.raised, code).map(Decision::Clear));
            decisions.extend(fault.map(Decision::Raise));
        }
        let closed = self.interlocks.iter().all(|interlock| interlock.is_closed(now_s));
        self.cleared |= volts.is_some() && sound && closed;
        let due = self.cleared && now_s >= self.given_s + self.period_s;
        if let (None, Some(volts), true) = (code, volts, due) {
            decisions.push(Decision::Drive(volts.into()));
            self.given_s = now_s;
        }
        decisions
    }
}

impl Silence {
    pub fn of_camera(&self, name: &str, unwatched: &str, now_s: f64) -> Condition {
        let words = match self.frozen {
            false => {
                ("camera_stale", "sent no frame", "Check its power, its cable, and the program that feeds it")
            }
            true => (
                "camera_frozen",
                "repeated one frame",
                "Check whether it, or the program that feeds it, has hung",
            ),
        };
        self.trip(name, &format!("Camera {name}"), "frame_age_s", words, unwatched, now_s)
    }

    pub(super) fn of_signal(&self, signal: &Signal, unwatched: &str, now_s: f64) -> Condition {
        let words = match self.frozen {
            false => ("signal_stale", "given no value", "Check its power and its cable"),
            true => {
                ("signal_frozen", "repeated one value under full heat", "Check the sensor and its module")
            }
        };
        let Signal { device, name, .. } = signal;
        self.trip(device, &format!("{device}.{name}"), "signal_age_s", words, unwatched, now_s)
    }

    fn trip(
        &self,
        device: &str,
        sensor: &str,
        reading: &str,
        (code, what, check): (&'static str, &str, &str),
        unwatched: &str,
        now_s: f64,
    ) -> Condition {
        let (age_s, cause) = (now_s - self.since_s, &self.cause);
        Condition {
            code,
            device: Some(device.into()),
            priority: Priority::Critical,
            message: format!("{sensor} has {what} for {age_s:.1} s{cause}, so {unwatched} is unwatched"),
            check: check.into(),
            reading: Some(Reading { name: reading.into(), value: age_s }),
            since_s: Some(self.since_s),
            ..Condition::default()
        }
    }
}
