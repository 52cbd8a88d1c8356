//! The `pool-width` loop's section.

use layerloop_api::Mode;
use layerloop_control::Gains;
use layerloop_drivers::{Section, SettingError};
use serde::Deserialize;

use super::PoolWidth;
use crate::gate::WatchKeys;
use crate::loops::{Context, Setup};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Keys {
    mode: Mode,
    camera: String,
    laser_on: String,
    dac: String,
    channel: u32,
    threshold: u16,
    mm_per_px: f64,
    width_mm: f64,
    power_v: [f64; 2],
    start_v: f64,
    kp: f64,
    ti_s: f64,
    period_s: Option<f64>,
    filter_s: Option<f64>,
    forming_s: Option<f64>,
    least_width_mm: Option<f64>,
    lost_after_s: Option<f64>,
    at_limit_s: Option<f64>,
    afterglow_s: Option<f64>,
    #[serde(default)]
    protection: WatchKeys,
}

#[derive(Clone)]
pub struct Settings {
    pub mode: Mode,
    pub camera: String,
    pub laser_on: String,
    pub threshold: u16,
    pub mm_per_px: f64,
    pub width_mm: f64,
    pub power_v: [f64; 2],
    pub start_v: f64,
    pub gains: Gains,
    pub period_s: f64,
    pub filter_s: f64,
    pub forming_s: f64,
    pub least_width_mm: f64,
    pub lost_after_s: f64,
    pub at_limit_s: f64,
    pub afterglow_s: f64,
}

pub fn configure(section: &Section, context: &Context) -> Result<Setup, SettingError> {
    let keys: Keys = section.parse()?;
    let (camera, _) = context.camera(section, &keys.camera)?;
    let laser_on = context.signal(section, "laser_on", &keys.laser_on)?;
    let settings = Settings {
        mode: keys.mode,
        camera: keys.camera,
        laser_on: keys.laser_on,
        threshold: keys.threshold,
        mm_per_px: keys.mm_per_px,
        width_mm: keys.width_mm,
        power_v: keys.power_v,
        start_v: keys.start_v,
        gains: Gains { kp: keys.kp, ti_s: keys.ti_s, td_s: 0.0 },
        period_s: keys.period_s.unwrap_or(0.02),
        filter_s: keys.filter_s.unwrap_or(0.1),
        forming_s: keys.forming_s.unwrap_or(0.5),
        least_width_mm: keys.least_width_mm.unwrap_or(0.3 * keys.width_mm),
        lost_after_s: keys.lost_after_s.unwrap_or(0.5),
        at_limit_s: keys.at_limit_s.unwrap_or(3.0),
        afterglow_s: keys.afterglow_s.unwrap_or(3.0),
    };
    settings.validate(section, context.dac(section, &keys.dac)?.limit_v, camera.width.min(camera.height))?;
    let mut watch = keys.protection.validate(section, context, camera.stale_after_s, settings.period_s)?;
    let laser_slot = watch.depend_on(laser_on, [0.0, 1.0], 0.0);
    Ok(Setup {
        cameras: vec![settings.camera.clone()],
        signals: watch.signals().cloned().collect(),
        wiring: Some(watch.wiring(&keys.dac, &[("laser power".into(), keys.channel)])),
        ..Setup::new(keys.mode, move || PoolWidth::new(settings.clone(), watch.clone(), laser_slot))
    })
}

impl Settings {
    fn validate(&self, section: &Section, limit_v: [f64; 2], side_px: usize) -> Result<(), SettingError> {
        for (key, value) in [
            ("threshold", self.threshold.into()),
            ("mm_per_px", self.mm_per_px),
            ("width_mm", self.width_mm),
            ("kp", self.gains.kp),
            ("ti_s", self.gains.ti_s),
            ("period_s", self.period_s),
            ("least_width_mm", self.least_width_mm),
            ("lost_after_s", self.lost_after_s),
            ("at_limit_s", self.at_limit_s),
            ("afterglow_s", self.afterglow_s),
        ] {
            section.positive(key, value)?;
        }
        section.not_negative("filter_s", self.filter_s)?;
        section.not_negative("forming_s", self.forming_s)?;
        let ([lowest_v, highest_v], view_mm) = (self.power_v, side_px as f64 * self.mm_per_px);
        section.require(
            limit_v[0] <= lowest_v && lowest_v < highest_v && highest_v <= limit_v[1],
            "power_v",
            &format!("must be [lowest, highest], within the DAC's limit_v of {limit_v:?}"),
        )?;
        section.require(
            (lowest_v..=highest_v).contains(&self.start_v),
            "start_v",
            "must be within power_v",
        )?;
        section.require(self.least_width_mm < self.width_mm, "least_width_mm", "must be below width_mm")?;
        let problem = format!("does not fit the camera's view of {view_mm:.2} mm; check mm_per_px");
        section.require(self.width_mm < view_mm, "width_mm", &problem)
    }
}
