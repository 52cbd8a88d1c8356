//! The `[records]` section: how much is kept.

use layerloop_drivers::{Section, SettingError};
use serde::Deserialize;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Settings {
    /// All builds together.
    pub limit_mb: f64,
    pub keep_free_mb: f64,
    /// What one build's loops observed. Zero records none of it.
    pub frames_mb: f64,
    pub frames_per_layer: f64,
}

impl Default for Settings {
    fn default() -> Self {
        Self { limit_mb: 20_000.0, keep_free_mb: 500.0, frames_mb: 8000.0, frames_per_layer: 50.0 }
    }
}

pub(super) fn bytes(megabytes: f64) -> u64 {
    (megabytes * 1e6) as u64
}

impl Settings {
    pub fn read(section: &Section) -> Result<Self, SettingError> {
        let settings: Self = section.parse()?;
        section.positive("limit_mb", settings.limit_mb)?;
        section.not_negative("keep_free_mb", settings.keep_free_mb)?;
        section.not_negative("frames_mb", settings.frames_mb)?;
        section.require(settings.frames_per_layer >= 1.0, "frames_per_layer", "must be 1 or more")?;
        Ok(settings)
    }

    /// A part is removed whole, so it must be a small share of any limit.
    pub fn part_bytes(&self) -> u64 {
        let least_mb = if self.frames_mb > 0.0 { self.limit_mb.min(self.frames_mb) } else { self.limit_mb };
        (bytes(least_mb) / 16).clamp(1 << 10, 16 << 20)
    }
}
