//! The `marlin` driver: G-code over a serial line to Marlin, Prusa, RepRapFirmware or Klipper's pty.
//!
//! [`Protocol`] is the whole conversation as a state machine that is handed bytes and the time, so
//! that a build can be simulated without a port.

mod command;
mod firmware;
mod handshake;
mod link;
mod patience;
mod position;
mod protocol;
mod queries;
mod reply;
mod serial;
mod settings;
mod stop;
mod wire;

pub use protocol::Protocol;
pub(crate) use serial::configure;

use crate::{PrinterEvent, PrinterFault};

/// What one step of the [`Protocol`] asks for. Write the bytes before delivering the events.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Output {
    pub bytes: Vec<u8>,
    pub events: Vec<PrinterEvent>,
}

/// Why the conversation cannot go on.
struct Failure(PrinterFault, String);
