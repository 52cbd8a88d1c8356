//! What the daemon knows of any analogue output.

use crate::{Probe, Section, SettingError};

pub trait Dac: Send + Sync {
    fn spec(&self) -> DacSpec;

    /// Writes nothing.
    fn probe(&self, channels: &[u32]) -> Probe;

    /// Touches no device: the link opens it as needed, and again after a fault.
    fn link(&self) -> Box<dyn DacLink>;
}

/// Its calls block, each for a bounded time.
pub trait DacLink: Send {
    /// An error names the cause, and means that the output is not known.
    fn write(&mut self, channel: u32, value_v: f64) -> Result<(), String>;
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct DacSpec {
    /// What a loop may ask for.
    pub limit_v: [f64; 2],
    /// It may lie outside the limits, as 0 V does for a drive of 1 to 5 V.
    pub safe_v: f64,
}

impl DacSpec {
    pub(crate) fn new(section: &Section, limit_v: [f64; 2], safe_v: f64) -> Result<Self, SettingError> {
        section.require(limit_v[0] < limit_v[1], "limit_v", "must be [lowest, highest]")?;
        section.require(safe_v <= limit_v[1], "safe_v", "must not be above the top of limit_v")?;
        Ok(Self { limit_v, safe_v })
    }
}
