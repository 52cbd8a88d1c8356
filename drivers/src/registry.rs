//! The drivers, by the name that a machine file gives them.

use crate::{Camera, Printer, Section, SettingError, marlin, raw_stream};

/// A configured device. Nothing has been opened yet.
pub enum Device {
    Printer(Box<dyn Printer>),
    Camera(Box<dyn Camera>),
}

type Configure = fn(&Section) -> Result<Device, SettingError>;

const DRIVERS: &[(&str, Configure)] = &[("marlin", marlin::configure), ("raw-stream", raw_stream::configure)];

/// Validates a `[devices.NAME]` section, less its `driver` key.
pub fn configure(driver: &str, section: &Section) -> Result<Device, SettingError> {
    section.choose("driver", driver, DRIVERS)?(section)
}
