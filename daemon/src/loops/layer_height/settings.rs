//! The `layer-height` loop's section.

use layerloop_api::Mode;
use layerloop_control::HeightSettings;
use layerloop_drivers::{Device, Section, SettingError};
use serde::Deserialize;

use super::LayerHeight;
use super::export::Exports;
use super::sensor::Sensor;
use crate::gate::{Rewriting, Timing};
use crate::loops::{Context, Setup};

/// The gate waits so many times longer than the loop, which looks at its clock only now and then.
const GATE_PATIENCE: f64 = 1.5;
pub const WITHIN_MM: f64 = 1.0;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Keys {
    mode: Mode,
    printer: String,
    signal: Option<String>,
    files: Option<String>,
    zero_mm: Option<f64>,
    offset_mm: Option<[f64; 2]>,
    delay_s: Option<f64>,
    settle_s: Option<f64>,
    wait_s: Option<f64>,
    within_mm: Option<f64>,
    pause_after_missing: Option<u32>,
    correction: Option<f64>,
    learning: Option<f64>,
    smooth_mm: Option<f64>,
    lag_s: Option<f64>,
    feed: Option<[f64; 2]>,
    raise_step_mm: Option<f64>,
    raise_mm: Option<f64>,
    least_seen: Option<f64>,
}

#[derive(Clone)]
pub enum Source {
    Signal(Sensor),
    Files(Exports),
}

#[derive(Clone)]
pub struct Settings {
    pub mode: Mode,
    pub source: Source,
    pub law: HeightSettings,
    pub within_mm: f64,
    pub wait_s: f64,
    pub pause_after_missing: u32,
}

pub fn configure(section: &Section, context: &Context) -> Result<Setup, SettingError> {
    let keys: Keys = section.parse()?;
    context.require_printer(section, &keys.printer)?;
    let is_fed = context.devices.iter().any(|named| matches!(named.device, Device::Printer(_)));
    let problem = "runs its job itself, so its moves cannot be rewritten: use `layerloop learn height`";
    section.require(is_fed, "printer", problem)?;
    let settings = Settings::read(section)?;
    let signal = keys.signal.map(|name| context.signal(section, "signal", &name)).transpose()?;
    let HeightSettings { feed, raise_step_mm, raise_mm, .. } = settings.law;
    let (timing, wait_s) = (Timing::AfterLayer, GATE_PATIENCE * settings.wait_s);
    Ok(Setup {
        signals: signal.into_iter().collect(),
        rewriting: Some(Rewriting {
            flow: feed,
            raise_step_mm,
            raise_mm,
            timing,
            wait_s,
            ..Rewriting::default()
        }),
        ..Setup::new(keys.mode, move || LayerHeight::new(settings.clone()))
    })
}

impl Settings {
    pub fn read(section: &Section) -> Result<Self, SettingError> {
        let keys: Keys = section.parse()?;
        let (wait_s, within_mm) = (keys.wait_s.unwrap_or(30.0), keys.within_mm.unwrap_or(WITHIN_MM));
        section.positive("wait_s", wait_s)?;
        section.positive("within_mm", within_mm)?;
        Ok(Self {
            mode: keys.mode,
            source: keys.source(section, wait_s)?,
            law: keys.law(section)?,
            within_mm,
            wait_s,
            pause_after_missing: keys.pause_after_missing.unwrap_or(3),
        })
    }
}

impl Keys {
    fn source(&self, section: &Section, wait_s: f64) -> Result<Source, SettingError> {
        match (&self.signal, &self.files) {
            (Some(name), None) => {
                section.require(self.settle_s.is_none(), "settle_s", "is only for `files`")?;
                let problem =
                    "must be given: what the sensor reads of a surface that is level with the wire's tip";
                let zero_mm = self.zero_mm.ok_or_else(|| section.error("zero_mm", problem))?;
                let (offset_mm, delay_s) = (self.offset_mm.unwrap_or_default(), self.delay_s.unwrap_or(0.0));
                section.not_negative("delay_s", delay_s)?;
                Ok(Source::Signal(Sensor { name: name.clone(), zero_mm, offset_mm, delay_s }))
            }
            (None, Some(pattern)) => {
                section.require(self.offset_mm.is_none(), "offset_mm", "is only for a `signal`")?;
                section.require(self.delay_s.is_none(), "delay_s", "is only for a `signal`")?;
                let exports = Exports {
                    pattern: section.resolve(pattern.as_ref()).to_string_lossy().into(),
                    settle_s: self.settle_s.unwrap_or(1.0),
                    zero_mm: self.zero_mm.unwrap_or(0.0),
                };
                let problem = "must hold {layer} for the layer's number, or {layer:3} for three digits";
                section.require(exports.path(1).is_some(), "files", problem)?;
                let settles = (0.0..=0.5 * wait_s).contains(&exports.settle_s);
                section.require(settles, "settle_s", "must be from 0 to half of wait_s")?;
                Ok(Source::Files(exports))
            }
            _ => Err(section.error("", "needs either `signal` or `files`, and not both")),
        }
    }

    fn law(&self, section: &Section) -> Result<HeightSettings, SettingError> {
        let usual = HeightSettings::default();
        let law = HeightSettings {
            correction: self.correction.unwrap_or(usual.correction),
            learning: self.learning.unwrap_or(usual.learning),
            smooth_mm: self.smooth_mm.unwrap_or(usual.smooth_mm),
            lag_s: self.lag_s.unwrap_or(usual.lag_s),
            feed: self.feed.unwrap_or(usual.feed),
            raise_step_mm: self.raise_step_mm.unwrap_or(usual.raise_step_mm),
            raise_mm: self.raise_mm.unwrap_or(usual.raise_mm),
            least_seen: self.least_seen.unwrap_or(usual.least_seen),
        };
        let shares =
            [("correction", law.correction), ("learning", law.learning), ("least_seen", law.least_seen)];
        for (key, share) in shares {
            section.require(share > 0.0 && share <= 1.0, key, "must be above 0, and at most 1")?;
        }
        section.require(law.smooth_mm >= 0.5, "smooth_mm", "must be at least 0.5")?;
        section.not_negative("lag_s", law.lag_s)?;
        section.not_negative("raise_step_mm", law.raise_step_mm)?;
        section.not_negative("raise_mm", law.raise_mm)?;
        let [least, most] = law.feed;
        let problem = "must be [least, most], as factors on the job's feed: from 0.1 to 1, and from 1 to 3";
        section.require((0.1..=1.0).contains(&least) && (1.0..=3.0).contains(&most), "feed", problem)?;
        Ok(law)
    }
}
