//! The driver's section of the machine file.

use std::path::PathBuf;

use serde::Deserialize;

use super::firmware::Family;
use crate::{Section, SettingError};

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// Only the serial task needs one.
    pub port: Option<PathBuf>,
    pub baud: u32,
    pub firmware: Option<Family>,
    pub connect_timeout_s: f64,
    pub reply_timeout_s: f64,
    pub temperature_period_s: f64,
    pub longest_silence_s: f64,
    pub longest_wait_s: f64,
    pub max_resends: u32,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            port: None,
            baud: 115_200,
            firmware: None,
            connect_timeout_s: 20.0,
            reply_timeout_s: 5.0,
            temperature_period_s: 2.0,
            longest_silence_s: 1800.0,
            longest_wait_s: 4.0 * 3600.0,
            max_resends: 10,
        }
    }
}

impl Settings {
    pub fn read(section: &Section) -> Result<Self, SettingError> {
        let settings: Self = section.parse()?;
        section.positive("baud", settings.baud.into())?;
        section.positive("max_resends", settings.max_resends.into())?;
        for (key, value_s) in [
            ("connect_timeout_s", settings.connect_timeout_s),
            ("reply_timeout_s", settings.reply_timeout_s),
            ("temperature_period_s", settings.temperature_period_s),
            ("longest_silence_s", settings.longest_silence_s),
            ("longest_wait_s", settings.longest_wait_s),
        ] {
            let problem = format!("must be from 0.01 to 1000000 seconds, not {value_s}");
            section.require((0.01..=1e6).contains(&value_s), key, &problem)?;
        }
        Ok(settings)
    }

    /// The pause after which lines that a firmware writes together have all arrived.
    pub fn settle_s(&self) -> f64 {
        self.reply_timeout_s / 50.0
    }

    /// Ample time for an idle firmware to answer.
    pub fn prompt_s(&self) -> f64 {
        self.reply_timeout_s / 5.0
    }

    /// What `M155` can be asked for.
    pub fn report_period_s(&self) -> f64 {
        self.temperature_period_s.round().clamp(1.0, 60.0)
    }
}
