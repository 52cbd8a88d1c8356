//! The `preheat` loop: holds each zone of a powder bed at the setpoint.

mod caps;
mod law;
mod masks;
mod ready;
mod settings;
mod show;

use std::sync::Arc;

use layerloop_api::View;
use layerloop_drivers::{Section, SettingError};

use self::caps::Caps;
use self::law::{Asked, Law};
use self::ready::Ready;
use self::settings::{Controller, Keys};
use super::{Context, Decision, Heater, History, Kept, Setup, Tuned};
use crate::gate::{Guard, Notes, Regulator, Sensor, Step, Zones};

const SHOWN_PERIODS: f64 = 600.0;
/// A recoater has crossed the bed within this many times `cover_s`.
const CROSSING: f64 = 2.0;

pub fn configure(section: &Section, context: &Context) -> Result<Setup, SettingError> {
    let mut keys: Keys = section.parse()?;
    let camera = keys.camera.as_ref().map(|name| context.thermal_camera(section, name)).transpose()?;
    let camera = camera.map(|(spec, _)| spec);
    let spots_px = keys.spots_px(section, camera)?;
    let bed_px = camera.map(|camera| keys.bed_px(section, camera)).transpose()?;
    let radius_px = keys.radius_px.unwrap_or(2);
    let fits = camera.is_none_or(|camera| radius_px <= camera.width.max(camera.height));
    section.require(fits, "radius_px", "is larger than the image")?;

    let single = keys.controller == Controller::SingleLoop;
    section.require(
        single || keys.pyrometer.is_none(),
        "pyrometer",
        "is for the `single-loop` controller",
    )?;
    let mut pyrometer =
        keys.pyrometer.as_ref().map(|name| context.signal(section, "pyrometer", name)).transpose()?;
    let sensor = match &keys.camera {
        Some(name) => Sensor::Camera { name: name.clone(), spots_px: spots_px.clone(), radius_px },
        None => {
            let lacking = || section.error("camera", "must be given, unless a single loop has a `pyrometer`");
            Sensor::Signal { signal: pyrometer.take().ok_or_else(lacking)?, place: section.own_name().into() }
        }
    };
    let Keys { mode, setpoint_c, trip_c, period_s, .. } = keys;
    let heaters = keys.zones.iter().map(|zone| (zone.name.clone(), zone.channel)).collect();
    let dac = keys.dac.clone();
    let zones = Zones { mode, sensor, dac, heaters, setpoint_c, trip_c, period_s, gets_covered: true };
    let mut guard = std::mem::take(&mut keys.protection).validate(section, context, zones)?;
    let pyrometer = pyrometer.map(|signal| guard.depend_on(signal));
    let caps = match (&keys.caps, bed_px) {
        (None, _) => None,
        (Some(_), None) => return Err(section.error("caps", "need a `camera`")),
        (Some(caps), Some(bed_px)) => Some(caps.validate(section, context, &mut guard, &spots_px, bed_px)?),
    };
    let cells_px = bed_px.map(settings::cells_px).unwrap_or_default();
    let law = keys.law(section, &guard, &cells_px, pyrometer)?;
    let tuned = match keys.controller {
        Controller::SingleLoop => Tuned::Gains { signal: pyrometer },
        Controller::MultiZone => Tuned::ZoneGains,
        Controller::Mpc => Tuned::Model { cells_px },
    };
    let unready = law.as_ref().err().cloned();
    let bed = Bed {
        law: law.ok(),
        caps,
        ready: keys.ready.validate(section, &guard)?,
        believed_c: Vec::new(),
        usual_v: vec![guard.limit_v[0]; keys.zones.len()],
        recoated_s: f64::NEG_INFINITY,
        fresh: vec![false; guard.places.len()],
        history: History::new(&["hottest", "mean", "coldest"], SHOWN_PERIODS * period_s),
        last: None,
        guard: guard.clone(),
    };
    let mut setup = Setup { unready, ..Heater { guard, tuned }.setup(bed) };
    if let Some((wiring, channel)) = setup.wiring.as_mut().zip(keys.ready.channel) {
        wiring.channels.push(channel);
        wiring.names.push("ready".into());
    }
    Ok(setup)
}

#[derive(Clone)]
struct Bed {
    guard: Guard,
    /// None until the loop is tuned, and it does not run before.
    law: Option<Law>,
    caps: Option<Caps>,
    ready: Ready,
    /// Each place's last reading that nothing hid.
    believed_c: Vec<f64>,
    /// Each zone's recent mean drive, which it gets while it is hidden.
    usual_v: Vec<f64>,
    /// When fresh powder first showed, and the places that it has reached since.
    recoated_s: f64,
    fresh: Vec<bool>,
    history: History,
    /// What was shown last while heating.
    last: Option<Arc<View>>,
}

fn extremes(values: impl Iterator<Item = f64>) -> [f64; 2] {
    values.fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], value| [low.min(value), high.max(value)])
}

impl Bed {
    /// Gives whether fresh powder has just shown itself.
    fn believe(&mut self, step: &Step) -> bool {
        self.believed_c.resize(step.readings_c.len(), f64::NAN);
        let mut recoated = false;
        for (place, &celsius) in step.readings_c.iter().enumerate().filter(|(_, celsius)| !celsius.is_nan()) {
            if celsius < std::mem::replace(&mut self.believed_c[place], celsius) - self.guard.jump_k {
                if step.now_s > self.recoated_s + CROSSING * self.guard.cover_s {
                    (recoated, self.recoated_s) = (true, step.now_s);
                    self.fresh.fill(false);
                }
                self.fresh[place] = true;
            }
        }
        recoated
    }

    fn show(&mut self, step: &Step, volts: &[f64], caps_v: &[Option<f64>], notes: &mut Notes) {
        let [low_c, high_c] = extremes(self.believed_c.iter().copied());
        let mean_c = self.believed_c.iter().sum::<f64>() / self.believed_c.len() as f64;
        notes.metrics.insert("spread_k".into(), high_c - low_c);
        notes.metrics.insert("ready".into(), self.ready.is_ready.into());
        if self.history.push(step.now_s, &[high_c, mean_c, low_c]) {
            let view = Arc::new(View::Board(self.board(step, volts, caps_v)));
            self.last = Some(view.clone()).filter(|_| !volts.is_empty()).or(self.last.take());
            notes.decisions.push(Decision::Show(view));
        }
    }
}

impl Regulator for Bed {
    fn drive(&mut self, step: &Step, notes: &mut Notes) -> Vec<f64> {
        let recoated = self.believe(step);
        let (setpoint_c, [lowest_v, highest_v]) = (self.guard.zones.setpoint_c, self.guard.limit_v);
        let mut caps_v = vec![None; self.usual_v.len()];
        if let Some(caps) = &mut self.caps {
            caps.follow(step, recoated, &mut notes.decisions);
            // A zone that the blade has yet to reach is not hot from the part.
            let crossed = self.fresh.iter().all(|fresh| *fresh)
                || step.now_s > self.recoated_s + CROSSING * self.guard.cover_s;
            caps_v = caps.caps_v(&self.believed_c, &self.ready, crossed, step.now_s);
            notes.metrics.insert("capped_zones".into(), caps_v.iter().flatten().count() as f64);
        }
        let limits_v: Vec<[f64; 2]> =
            caps_v.iter().map(|cap_v| [lowest_v, cap_v.unwrap_or(highest_v)]).collect();
        let Asked { mut volts, single_c } = match &mut self.law {
            Some(law) => law.step(setpoint_c, step, &self.believed_c, &limits_v),
            None => Asked { volts: self.usual_v.clone(), single_c: None },
        };
        for ((volts, usual_v), [_, highest_v]) in volts.iter_mut().zip(&mut self.usual_v).zip(limits_v) {
            *volts = if volts.is_nan() { *usual_v } else { *volts }.min(highest_v);
            *usual_v += 0.1 * (*volts - *usual_v);
        }
        let judged_c = single_c.as_ref().map_or(&self.believed_c[..], std::slice::from_ref);
        if !judged_c.iter().any(|celsius| celsius.is_nan()) {
            let [_, error_k] = extremes(judged_c.iter().map(|celsius| (celsius - setpoint_c).abs()));
            notes.decisions.extend(self.ready.judge(error_k, step.now_s));
        }
        self.show(step, &volts, &caps_v, notes);
        volts.extend(self.ready.volts());
        volts
    }

    fn rest(&mut self, step: &Step, notes: &mut Notes) {
        self.believed_c = step.readings_c.into();
        notes.decisions.extend(self.ready.withdraw());
        self.show(step, &[], &[], notes);
    }

    fn end(&mut self, notes: &mut Notes) {
        notes.decisions.extend(self.ready.withdraw());
        if let Some(View::Board(board)) = self.last.take().as_deref() {
            notes.decisions.push(Decision::Keep(Arc::new(Kept::Board(board.clone()))));
        }
    }
}
