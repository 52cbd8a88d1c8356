//! Signals that must stay within bounds for a loop to drive, such as a door contact or a pyrometer.

use layerloop_api::{Priority, Reading};
use layerloop_drivers::{Section, SettingError};
use serde::Deserialize;

use crate::loops::{Condition, Context, Signal};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct InterlockKeys {
    signal: String,
    within: [f64; 2],
    #[serde(default)]
    debounce_s: f64,
}

#[derive(Clone, Debug)]
pub struct Interlock {
    pub signal: Signal,
    within: [f64; 2],
    debounce_s: f64,
    /// The last value and its time.
    last: Option<(f64, f64)>,
    outside_since_s: Option<f64>,
}

impl InterlockKeys {
    pub fn validate(
        &self,
        section: &Section,
        key: &str,
        context: &Context,
    ) -> Result<Interlock, SettingError> {
        let Self { ref signal, within, debounce_s } = *self;
        section.require(within[0] <= within[1], &format!("{key}.within"), "must be [lowest, highest]")?;
        section.not_negative(&format!("{key}.debounce_s"), debounce_s)?;
        let signal = context.signal(section, &format!("{key}.signal"), signal)?;
        Ok(Interlock::new(signal, within, debounce_s))
    }
}

impl Interlock {
    pub fn new(signal: Signal, within: [f64; 2], debounce_s: f64) -> Self {
        Self { signal, within, debounce_s, last: None, outside_since_s: None }
    }

    pub fn read(&mut self, value: f64, at_s: f64) {
        self.last = Some((value, at_s));
        let outside = !(self.within[0]..=self.within[1]).contains(&value);
        self.outside_since_s = outside.then(|| self.outside_since_s.unwrap_or(at_s));
    }

    /// Nothing is driven before this holds.
    pub fn is_closed(&self, now_s: f64) -> bool {
        self.outside_since_s.is_none()
            && self.last.is_some_and(|(_, at_s)| now_s <= at_s + self.signal.stale_after_s)
    }

    pub fn fault(&self, began_s: f64, now_s: f64) -> Option<Condition> {
        let (Signal { device, name, stale_after_s, .. }, [lowest, highest]) = (&self.signal, self.within);
        let heard_s = self.last.map_or(began_s, |(_, at_s)| at_s.max(began_s));
        let fault =
            Condition { device: Some(device.clone()), priority: Priority::Critical, ..Condition::default() };
        if now_s > heard_s + stale_after_s {
            return Some(Condition {
                code: "signal_stale",
                message: format!("{device} has not given {name} for {:.1} s", now_s - heard_s),
                check: "Check its power and its cable".into(),
                since_s: Some(heard_s),
                ..fault
            });
        }
        let (value, at_s) = self.last?;
        let since_s =
            self.outside_since_s.filter(|since_s| now_s >= since_s + self.debounce_s && at_s >= began_s)?;
        Some(Condition {
            code: "interlock_open",
            message: format!("{device} gives {} for {name}, outside {lowest} to {highest}", value as f32),
            check: format!("Check what {name} watches, and its wiring"),
            reading: Some(Reading { name: name.clone(), value }),
            since_s: Some(since_s.max(began_s)),
            ..fault
        })
    }
}
