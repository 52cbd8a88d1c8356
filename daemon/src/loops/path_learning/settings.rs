//! The `path-learning` loop's section.

use layerloop_api::Mode;
use layerloop_drivers::{Section, SettingError};
use serde::Deserialize;

use super::PathLearning;
use crate::gate::{Rewriting, Timing};
use crate::loops::{Context, Setup};
use crate::machine::Motion;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Keys {
    mode: Mode,
    printer: String,
    x: String,
    y: String,
    lag_s: f64,
    shift_mm: f64,
    gain: Option<f64>,
    gap_s: Option<f64>,
    slack_s: Option<f64>,
}

#[derive(Clone)]
pub struct Settings {
    pub mode: Mode,
    pub lag_s: f64,
    pub gain: f64,
    pub gap_s: f64,
    pub slack_s: f64,
    pub limits: Rewriting,
    pub motion: Motion,
}

pub fn configure(section: &Section, context: &Context) -> Result<Setup, SettingError> {
    let keys: Keys = section.parse()?;
    context.require_printer(section, &keys.printer)?;
    let (x, y) = (context.signal(section, "x", &keys.x)?, context.signal(section, "y", &keys.y)?);
    let is_pair = x.device == y.device && x.index != y.index;
    section.require(
        is_pair,
        "y",
        "must be another signal of the same device as x, so that they are read together",
    )?;
    let wait_s = (50.0 * keys.lag_s).max(10.0);
    let limits =
        Rewriting { shift_mm: keys.shift_mm, timing: Timing::AfterLayer, wait_s, ..Rewriting::default() };
    let settings = Settings {
        mode: keys.mode,
        lag_s: keys.lag_s,
        gain: keys.gain.unwrap_or(0.8),
        gap_s: keys.gap_s.unwrap_or(keys.lag_s),
        slack_s: keys.slack_s.unwrap_or(1.0),
        limits,
        motion: context.motion.clone(),
    };
    let Settings { lag_s, gain, gap_s, slack_s, .. } = settings;
    for (key, value) in
        [("lag_s", lag_s), ("shift_mm", limits.shift_mm), ("gap_s", gap_s), ("slack_s", slack_s)]
    {
        section.positive(key, value)?;
    }
    section.require(gain > 0.0 && gain <= 1.0, "gain", "must be above 0, and at most 1")?;
    section.require(lag_s <= 5.0, "lag_s", "must be at most 5; it is in seconds")?;
    section.require(slack_s <= 10.0, "slack_s", "must be at most 10")?;
    Ok(Setup {
        signals: vec![x, y],
        rewriting: Some(limits),
        ..Setup::new(keys.mode, move || PathLearning::new(settings.clone()))
    })
}
