//! The drivers, by the name that a machine file gives them.

use crate::{
    Beam, Camera, Controller, Dac, Printer, Probe, Section, SettingError, Signals, iio_dac, marlin, modbus,
    raw_stream,
};

/// A configured device. Nothing has been opened yet.
pub enum Device {
    Printer(Box<dyn Printer>),
    Controller(Box<dyn Controller>),
    Camera(Box<dyn Camera>),
    Dac(Box<dyn Dac>),
    Signals(Box<dyn Signals>),
    Beam(Box<dyn Beam>),
}

impl Device {
    /// Whether it takes a job in G-code.
    pub fn prints(&self) -> bool {
        matches!(self, Self::Printer(_) | Self::Controller(_))
    }

    /// Moves and resets nothing. `channels` are those that the machine's loops use.
    pub fn probe(&self, channels: &[u32]) -> Probe {
        match self {
            Self::Printer(printer) => printer.probe(),
            Self::Controller(controller) => controller.probe(),
            Self::Camera(camera) => camera.probe(),
            Self::Dac(dac) => dac.probe(channels),
            Self::Signals(signals) => signals.probe(),
            Self::Beam(beam) => beam.probe(),
        }
    }
}

type Configure = fn(&Section) -> Result<Device, SettingError>;

const DRIVERS: &[(&str, Configure)] = &[
    ("iio-dac", iio_dac::configure),
    ("marlin", marlin::configure),
    ("modbus-dac", modbus::dac::configure),
    ("modbus-io", modbus::io::configure),
    ("modbus-plc", modbus::plc::configure),
    ("moonraker", crate::moonraker::configure),
    ("obp-spool", crate::obp_spool::configure),
    ("plugin", crate::plugin::configure),
    ("raw-stream", raw_stream::configure),
    ("recording", crate::recording::configure),
    ("v4l2", crate::v4l2::configure),
    ("video", crate::plugin::video::configure),
];

/// Validates a `[devices.NAME]` section, less its `driver` key.
pub fn configure(driver: &str, section: &Section) -> Result<Device, SettingError> {
    section.choose("driver", driver, DRIVERS)?(section)
}
