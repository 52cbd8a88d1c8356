//! The `hot-end` loop: from a temperature signal to one heater, which saturates and cannot cool.

use std::sync::Arc;

use layerloop_api::{Board, Mode, Panel, View};
use layerloop_control::{Compensator, Pid};
use layerloop_drivers::{Section, SettingError};
use serde::Deserialize;

use super::heater::{gains, untuned};
use super::{Context, Decision, Heater, History, Setup, Tuned};
use crate::gate::{GuardKeys, Notes, Regulator, Sensor, Step, Zones};

const SHOWN_PERIODS: f64 = 1800.0;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Keys {
    mode: Mode,
    controller: Controller,
    temperature: String,
    dac: String,
    channel: u32,
    setpoint_c: f64,
    trip_c: f64,
    period_s: f64,
    kp: Option<f64>,
    ti_s: Option<f64>,
    td_s: Option<f64>,
    gain: Option<f64>,
    #[serde(default)]
    zeros_per_s: Vec<f64>,
    #[serde(default)]
    poles_per_s: Vec<f64>,
    #[serde(default)]
    bias_v: f64,
    feed: Option<Feed>,
    #[serde(default)]
    protection: GuardKeys,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Controller {
    Pid,
    Lead,
    LeadLead,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Feed {
    signal: String,
    v_per_mm_s: f64,
}

#[derive(Clone)]
enum Law {
    Pid(Pid),
    Lead(Compensator),
}

impl Keys {
    fn law(&self, section: &Section) -> Result<Option<Law>, SettingError> {
        let count = match self.controller {
            Controller::Pid => {
                return Ok(gains(section, "", [self.kp, self.ti_s, self.td_s])?.map(Pid::new).map(Law::Pid));
            }
            Controller::Lead => 1,
            Controller::LeadLead => 2,
        };
        let gain = self.gain.ok_or_else(|| section.error("gain", "must be given, in volts per kelvin"))?;
        section.positive("gain", gain)?;
        for (key, rates) in [("zeros_per_s", &self.zeros_per_s), ("poles_per_s", &self.poles_per_s)] {
            let sound = rates.len() == count && rates.iter().all(|rate| *rate > 0.0);
            section.require(sound, key, &format!("must list {count} above 0 for this controller"))?;
        }
        let sections: Vec<_> =
            self.zeros_per_s.iter().zip(&self.poles_per_s).map(|(z, p)| [*z, *p]).collect();
        Ok(Some(Law::Lead(Compensator::new(gain, &sections))))
    }
}

pub fn configure(section: &Section, context: &Context) -> Result<Setup, SettingError> {
    let keys: Keys = section.parse()?;
    let law = keys.law(section)?;
    let Keys { mode, setpoint_c, trip_c, period_s, bias_v, .. } = keys;
    let place = section.own_name().to_owned();
    let signal = context.signal(section, "temperature", &keys.temperature)?;
    let (heaters, sensor) = (vec![(place.clone(), keys.channel)], Sensor::Signal { signal, place });
    let zones =
        Zones { mode, sensor, dac: keys.dac, heaters, setpoint_c, trip_c, period_s, gets_covered: false };
    let mut guard = keys.protection.validate(section, context, zones)?;
    let mut feed = None;
    if let Some(Feed { signal, v_per_mm_s }) = keys.feed {
        section.not_negative("feed.v_per_mm_s", v_per_mm_s)?;
        feed = Some((guard.listen(context.signal(section, "feed.signal", &signal)?), v_per_mm_s));
    }
    let unready = law.is_none().then(|| untuned(section, "kp"));
    let hot_end = HotEnd {
        law,
        setpoint_c,
        bias_v,
        feed,
        limit_v: guard.limit_v,
        temperatures: History::new(&["reading"], SHOWN_PERIODS * period_s),
        drives: History::new(&["heater", "fed forward"], SHOWN_PERIODS * period_s),
    };
    Ok(Setup { unready, ..Heater { guard, tuned: Tuned::Gains { signal: None } }.setup(hot_end) })
}

#[derive(Clone)]
struct HotEnd {
    law: Option<Law>,
    setpoint_c: f64,
    bias_v: f64,
    /// The signal's place, and volts for each mm/s of filament.
    feed: Option<(usize, f64)>,
    limit_v: [f64; 2],
    temperatures: History,
    drives: History,
}

impl HotEnd {
    fn show(&mut self, step: &Step, volts: [f64; 2], notes: &mut Notes) {
        self.drives.push(step.now_s, &volts);
        if self.temperatures.push(step.now_s, step.readings_c) {
            let charts = [
                self.temperatures.chart("Temperature", "°C", &[("setpoint", self.setpoint_c)]),
                self.drives.chart("Drive", "V", &[("limit", self.limit_v[1])]),
            ];
            notes.decisions.push(Decision::Show(Arc::new(View::Board(Board {
                kind: "hot-end".into(),
                title: "Hot end".into(),
                help: "The heater's drive includes what is fed forward from the filament's speed.".into(),
                panels: charts.map(Panel::Chart).into(),
            }))));
        }
    }
}

impl Regulator for HotEnd {
    fn drive(&mut self, step: &Step, notes: &mut Notes) -> Vec<f64> {
        let [lowest_v, highest_v] = self.limit_v;
        // A retraction gives no heat back, and without the signal feedback does all the work.
        let feed_v = self.feed.and_then(|(slot, v_per_mm_s)| Some(step.signals[slot]?.max(0.0) * v_per_mm_s));
        let forward_v = (self.bias_v + feed_v.unwrap_or(0.0)).min(highest_v);
        let celsius = step.readings_c[0];
        let volts = match self.law.as_mut().filter(|_| !celsius.is_nan()) {
            None => lowest_v,
            Some(Law::Lead(lead)) => forward_v + lead.step(self.setpoint_c - celsius, step.dt_s),
            Some(Law::Pid(pid)) => {
                forward_v + pid.step(self.setpoint_c, celsius, step.dt_s, self.limit_v.map(|v| v - forward_v))
            }
        };
        let volts = volts.clamp(lowest_v, highest_v);
        notes.metrics.extend(feed_v.map(|feed_v| ("feed_forward_v".into(), feed_v)));
        self.show(step, [volts, forward_v], notes);
        vec![volts]
    }

    fn rest(&mut self, step: &Step, notes: &mut Notes) {
        self.show(step, [0.0; 2], notes);
    }
}
