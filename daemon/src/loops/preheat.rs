//! The `preheat` loop: holds each zone of a powder bed at the setpoint.

use std::collections::BTreeSet;

use layerloop_api::Mode;
use layerloop_control::{Gains, Pid};
use layerloop_drivers::{CameraSpec, Frame, Section, SettingError};
use serde::Deserialize;

use super::{Context, Setup};
use crate::gate::{GuardKeys, Guarded, Regulator};
use crate::machine::require_name;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Keys {
    mode: Mode,
    controller: Controller,
    dac: String,
    camera: String,
    setpoint_c: f64,
    trip_c: f64,
    period_s: f64,
    zones: Vec<Zone>,
    /// Each zone reads the mean of the pixels this near to its own.
    radius_px: Option<usize>,
    #[serde(default)]
    protection: GuardKeys,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Controller {
    MultiZone,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
struct Zone {
    name: String,
    channel: u32,
    px: [usize; 2],
    kp: f64,
    ti_s: f64,
    #[serde(default)]
    td_s: f64,
}

pub fn configure(section: &Section, context: &Context) -> Result<Setup, SettingError> {
    let keys: Keys = section.parse()?;
    let Controller::MultiZone = keys.controller;
    let limit_v = context.dac(section, &keys.dac)?.limit_v;
    let (camera, _) = context.thermal_camera(section, &keys.camera)?;
    section.require(keys.trip_c > keys.setpoint_c, "trip_c", "must be above setpoint_c")?;
    let radius_px = keys.radius_px.unwrap_or(2);
    section.require(radius_px <= camera.width.max(camera.height), "radius_px", "is larger than the image")?;
    validate_zones(&keys.zones, camera, section)?;

    let places = keys.zones.iter().map(|zone| zone.name.clone()).collect();
    let guard =
        keys.protection.validate(section, context, &keys.camera, places, keys.period_s, keys.trip_c)?;
    let wiring = guard.wiring(&keys.dac, keys.zones.iter().map(|zone| zone.channel).collect());
    let bed = Bed { zones: keys.zones, pids: Vec::new(), setpoint_c: keys.setpoint_c, radius_px, limit_v };
    Ok(Setup {
        mode: keys.mode,
        cameras: vec![keys.camera],
        signals: guard.signals(),
        pacing: None,
        unready: None,
        wiring: Some(wiring),
        make: Box::new(move || Box::new(Guarded::new(guard.clone(), bed.clone()))),
    })
}

fn validate_zones(zones: &[Zone], camera: &CameraSpec, section: &Section) -> Result<(), SettingError> {
    section.require(!zones.is_empty(), "zones", "must hold at least one zone")?;
    let (mut names, mut channels) = (BTreeSet::new(), BTreeSet::new());
    for (index, zone) in zones.iter().enumerate() {
        let key = |name: &str| format!("zones[{index}].{name}");
        require_name(section, &key("name"), &zone.name)?;
        section.require(names.insert(&zone.name), &key("name"), "is another zone's too")?;
        section.require(channels.insert(zone.channel), &key("channel"), "is another zone's too")?;
        let in_view = zone.px[0] < camera.width && zone.px[1] < camera.height;
        section.require(in_view, &key("px"), "lies outside the camera's image")?;
        section.positive(&key("kp"), zone.kp)?;
        section.positive(&key("ti_s"), zone.ti_s)?;
        section.not_negative(&key("td_s"), zone.td_s)?;
    }
    Ok(())
}

#[derive(Clone)]
struct Bed {
    zones: Vec<Zone>,
    pids: Vec<Pid>,
    setpoint_c: f64,
    radius_px: usize,
    limit_v: [f64; 2],
}

impl Regulator for Bed {
    fn measure(&self, frame: &Frame) -> Vec<f64> {
        self.zones.iter().map(|zone| frame.mean_celsius(zone.px, self.radius_px)).collect()
    }

    fn drive(&mut self, readings_c: &[f64], dt_s: f64) -> Vec<f64> {
        let zones = self.pids.iter_mut().zip(readings_c);
        zones.map(|(pid, celsius)| pid.step(self.setpoint_c, *celsius, dt_s, self.limit_v)).collect()
    }

    fn reset(&mut self) {
        let pid = |&Zone { kp, ti_s, td_s, .. }: &Zone| Pid::new(Gains { kp, ti_s, td_s });
        self.pids = self.zones.iter().map(pid).collect();
    }
}
