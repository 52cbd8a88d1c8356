//! The drivers, by the name that a machine file gives them.

use crate::{Camera, Printer, Section, SettingError};

/// A configured device. Nothing has been opened yet.
pub enum Device {
    Printer(Box<dyn Printer>),
    Camera(Box<dyn Camera>),
}

type Configure = fn(&Section) -> Result<Device, SettingError>;

const DRIVERS: &[(&str, Configure)] = &[];

/// Validates a `[devices.NAME]` section, less its `driver` key.
pub fn configure(driver: &str, section: &Section) -> Result<Device, SettingError> {
    section.choose("driver", driver, DRIVERS)?(section)
}
