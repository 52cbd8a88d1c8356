//! All that the console, `ctl` and MQTT know of the daemon: its status, its events and its commands.
//!
//! Every type here is JSON on the wire. Readers ignore keys that they do not know.

mod alarm;
mod board;
mod client;
mod command;
mod event;
mod history;
mod status;
pub mod text;
mod unit;
mod view;

pub use alarm::{Alarm, AlarmState, Priority, Reading};
pub use board::{Board, Chart, ChartLine, Gauge, Gauges, Map, MapMark, Panel};
pub use client::{Client, ClientError, SocketAddress};
pub use command::{BrokenLayer, Command, JobFile, Recovery, Reply, Request};
pub use event::{Event, EventKind, Outcome};
pub use history::BuildSummary;
pub use status::{
    Basis, BuildStatus, DeviceKind, DeviceState, DeviceStatus, Heater, Interruption, LoopStatus, Mode,
    NextLayer, Output, State, Status, TelemetryStatus,
};
pub use unit::Unit;
pub use view::{CoolingCurve, CoolingView, ForecastPoint, PathPoint, ThermalImage, View};

/// The version of the control socket's protocol and of the MQTT payloads.
pub const VERSION: u32 = 1;
