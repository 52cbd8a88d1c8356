//! What the daemon knows of any analogue output.

use std::time::Duration;

use crate::{Probe, Section, SettingError};

pub trait Dac: Send + Sync {
    fn spec(&self) -> DacSpec;

    /// Writes nothing.
    fn probe(&self, channels: &[u32]) -> Probe;

    /// Touches no device: the link opens it as needed, and again after a fault.
    fn link(&self) -> Box<dyn DacLink>;
}

/// A channel whose output is not known, and the cause.
pub type ChannelFault = (u32, String);

/// Its calls block, each for a bounded time.
pub trait DacLink: Send {
    /// An error names the cause, and means that the output is not known.
    fn write(&mut self, channel: u32, value_v: f64) -> Result<(), String>;

    /// Channels and their volts. It stops at the first that fails.
    fn drive(&mut self, values: &[(u32, f64)]) -> Result<(), ChannelFault> {
        values.iter().try_for_each(|&(channel, value_v)| {
            self.write(channel, value_v).map_err(|detail| (channel, detail))
        })
    }

    /// Tries every channel, whatever became of the others, and gives the first that failed.
    fn make_safe(&mut self, channels: &[u32], safe_v: f64) -> Result<(), ChannelFault> {
        let mut result = Ok(());
        for channel in channels {
            result = result.and(self.write(*channel, safe_v).map_err(|detail| (*channel, detail)));
        }
        result
    }

    /// The longest real time that it should go without a write, even while it is safe.
    fn rewrite_every(&self) -> Option<Duration> {
        None
    }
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
