//! Device traits, their registry and the drivers. A driver moves bytes and knows no control law.

mod beam;
mod camera;
mod controller;
mod dac;
mod iio_dac;
pub mod marlin;
mod modbus;
#[doc(hidden)]
pub mod moonraker;
mod obp_spool;
pub mod plugin;
mod printer;
mod raw_stream;
mod recording;
mod registry;
mod settings;
mod signals;
mod tasks;
pub mod v4l2;

pub use beam::{Beam, BeamSpec};
pub use camera::{
    Camera, CameraEvent, CameraSpec, CameraState, Frame, Landmark, Lens, PixelFormat, SHUTTER_S,
};
pub use controller::{Controller, ControllerCommand, ControllerEvent, ControllerLink, Role, RunState};
pub use dac::{ChannelFault, Dac, DacLink, DacSpec};
pub use printer::{
    HeaterReading, HostAction, Printer, PrinterCommand, PrinterEvent, PrinterFault, PrinterLink,
};
pub use registry::{Device, configure};
pub use settings::{Section, SettingError};
pub use signals::{Sample, SignalEvent, SignalSpec, Signals};
use tasks::block_on;

/// Where a running driver delivers its events. It returns at once, and may be called from any thread.
pub type Sink<Event> = Box<dyn Fn(Event) + Send + Sync>;

/// What `check` learned without moving or resetting anything: a finding, or a fault with its remedy.
pub type Probe = Result<String, String>;
