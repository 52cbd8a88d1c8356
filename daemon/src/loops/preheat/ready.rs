//! Whether the bed is ready for the laser, and how the machine is told.

use layerloop_api::EventKind;
use layerloop_drivers::{Section, SettingError};
use serde::Deserialize;

use crate::gate::Guard;
use crate::loops::Decision;

/// A ready bed stays so until it is this many bands from its setpoint, so that noise cannot flap it.
const LEAVES_AT: f64 = 1.3;

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ReadyKeys {
    band_k: Option<f64>,
    hold_s: Option<f64>,
    pub channel: Option<u32>,
    on_v: Option<f64>,
}

#[derive(Clone)]
pub struct Ready {
    source: String,
    pub band_k: f64,
    hold_s: f64,
    /// Off and on, for a channel that tells the machine.
    levels_v: Option<[f64; 2]>,
    heating_since_s: Option<f64>,
    inside_since_s: Option<f64>,
    pub is_ready: bool,
}

impl ReadyKeys {
    pub fn validate(&self, section: &Section, guard: &Guard) -> Result<Ready, SettingError> {
        let [lowest_v, highest_v] = guard.limit_v;
        let (band_k, on_v) = (self.band_k.unwrap_or(1.5), self.on_v.unwrap_or(highest_v));
        let hold_s = self.hold_s.unwrap_or(10.0 * guard.zones.period_s);
        section.positive("ready.band_k", band_k)?;
        section.not_negative("ready.hold_s", hold_s)?;
        section.require(
            lowest_v < on_v && on_v <= highest_v,
            "ready.on_v",
            "must be within the DAC's limit_v",
        )?;
        let free = guard.zones.heaters.iter().all(|(_, channel)| Some(*channel) != self.channel);
        section.require(free, "ready.channel", "is a zone's")?;
        Ok(Ready {
            source: section.own_name().into(),
            band_k,
            hold_s,
            levels_v: self.channel.map(|_| [lowest_v, on_v]),
            heating_since_s: None,
            inside_since_s: None,
            is_ready: false,
        })
    }
}

impl Ready {
    /// `error_k` is the worst zone's.
    pub fn judge(&mut self, error_k: f64, now_s: f64) -> Option<Decision> {
        let after_s = now_s - *self.heating_since_s.get_or_insert(now_s);
        let inside = error_k <= self.band_k * if self.is_ready { LEAVES_AT } else { 1.0 };
        self.inside_since_s = inside.then(|| self.inside_since_s.unwrap_or(now_s));
        let is_ready = self.inside_since_s.is_some_and(|since_s| now_s >= since_s + self.hold_s);
        let source = || self.source.clone();
        match (std::mem::replace(&mut self.is_ready, is_ready), is_ready) {
            (false, true) => Some(Decision::Event(EventKind::BedReady { source: source(), after_s })),
            (true, false) => {
                self.heating_since_s = Some(now_s);
                Some(Decision::Event(EventKind::BedNotReady { source: source() }))
            }
            _ => None,
        }
    }

    /// The heaters are off.
    pub fn withdraw(&mut self) -> Option<Decision> {
        let told = self.judge(f64::INFINITY, 0.0);
        self.heating_since_s = None;
        told
    }

    pub fn volts(&self) -> Option<f64> {
        self.levels_v.map(|levels_v| levels_v[usize::from(self.is_ready)])
    }
}
