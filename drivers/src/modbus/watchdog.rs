//! An output module's own watchdog, which takes the outputs off when the writes stop.

use std::time::Duration;

use serde::Deserialize;

use super::{Link, Point};
use crate::{Section, SettingError};

/// Each product has different registers for it, or has it set with its maker's tool.
#[derive(Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Watchdog {
    /// In real time.
    after_s: f64,
    /// Takes `after_s`.
    timeout: Option<Point>,
    /// Reads `expired` once it has run out.
    state: Option<Point>,
    expired: Option<f64>,
    /// Takes a 1.
    restart: Option<Point>,
}

impl Watchdog {
    pub fn validate(&self, section: &Section) -> Result<(), SettingError> {
        section.require(
            (0.2..=3600.0).contains(&self.after_s),
            "watchdog.after_s",
            "must be from 0.2 to 3600",
        )?;
        if let Some(timeout) = self.timeout {
            timeout.validate(section, "watchdog.timeout", true)?;
            // Rounded to 0 it would turn the watchdog off, and rounded far down it would be fed too late.
            let held_s = timeout.encode(self.after_s).and_then(|words| timeout.decode(&words));
            let fits = held_s.is_some_and(|held_s| (held_s / self.after_s - 1.0).abs() < 0.1);
            let problem = "cannot hold after_s; its `scale` is the seconds in one count";
            section.require(fits && !timeout.is_flag(), "watchdog.timeout", problem)?;
        }
        self.state.map_or(Ok(()), |state| state.validate(section, "watchdog.state", false))?;
        section.require(
            self.state.is_some() || self.expired.is_none(),
            "watchdog.expired",
            "needs `state`",
        )?;
        self.restart.map_or(Ok(()), |restart| restart.validate(section, "watchdog.restart", true))
    }

    pub fn after(&self) -> Duration {
        Duration::from_secs_f64(self.after_s)
    }

    pub fn points(&self) -> impl Iterator<Item = Point> {
        [self.timeout, self.state, self.restart].into_iter().flatten()
    }

    /// The time is written only if it differs, since a module may keep it in EEPROM, or lock it while running.
    pub async fn arm(&self, link: &mut Link) -> Result<(), String> {
        if let Some(timeout) = &self.timeout
            && timeout.encode(link.read(timeout).await?) != timeout.encode(self.after_s)
        {
            link.write(timeout, self.after_s).await?;
        }
        self.restart(link).await
    }

    pub async fn restart(&self, link: &mut Link) -> Result<(), String> {
        let Some(restart) = &self.restart else { return Ok(()) };
        link.write(restart, 1.0).await
    }

    pub async fn says_expired(&self, link: &mut Link) -> Result<bool, String> {
        let Some(state) = &self.state else { return Ok(false) };
        Ok(link.read(state).await? == self.expired.unwrap_or(1.0))
    }

    /// Writes nothing. `restart` is left out, since it may not be readable.
    pub async fn probe(&self, link: &mut Link) -> Result<String, String> {
        if let Some(timeout) = &self.timeout {
            link.read(timeout).await?;
        }
        let state = if self.says_expired(link).await? { ", which has run out" } else { "" };
        Ok(format!("a watchdog of {} s{state}", self.after_s))
    }
}
