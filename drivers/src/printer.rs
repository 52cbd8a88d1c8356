//! What the daemon knows of any printer.

use layerloop_clock::Clock;

use crate::{Probe, Sink};

pub trait Printer: Send + Sync {
    /// Never opens the port, since opening it resets many boards.
    fn probe(&self) -> Probe;

    /// The longest command, in bytes, that every firmware this printer may run takes whole.
    fn longest_command(&self) -> usize;

    /// Opens the printer once, and reports `Ready` or `Fault`. It never reopens by itself: dropping
    /// the link closes the printer, after what was already written has left. Call it inside a tokio runtime.
    fn connect(&self, clock: Clock, sink: Sink<PrinterEvent>) -> PrinterLink;
}

/// Commands to a connected printer. The sender bounds the queue by counting `Accepted` events.
pub type PrinterLink = tokio::sync::mpsc::UnboundedSender<PrinterCommand>;

#[derive(Clone, Debug, PartialEq)]
pub enum PrinterCommand {
    /// One command without its comment, to be executed once and in order. Ids rise.
    Send {
        id: u64,
        text: String,
        /// How long from now the answer may rightly take: the motion queued ahead, plus the command's
        /// own dwell. None where that is unknowable, as for heat-up, homing, macros and user waits.
        takes_s: Option<f64>,
    },
    /// Drops what has not been written, breaks a heat-up wait where the firmware allows it, then sends
    /// `last_lines` and reports `Stopped`. It also works after a fault, as far as the link allows.
    /// Lines not acknowledged within `within_s` are written anyway, to run when the printer gets to them.
    Stop { last_lines: Vec<String>, within_s: f64 },
    /// Written at once, past every queue. A `Halted` fault follows.
    EmergencyStop,
}

#[derive(Clone, Debug, PartialEq)]
pub enum PrinterEvent {
    Ready {
        firmware: String,
        /// The planner holds a fixed number of moves, so a late `Accepted` marks the end of an earlier move.
        fixed_planner: bool,
    },
    /// The firmware has taken this command. A move is then planned, not laid.
    Accepted {
        id: u64,
    },
    /// Follows `Accepted` where the answer proves that this command and every one before it has been
    /// carried out, as that to `M400` does.
    Laid {
        id: u64,
    },
    Heaters(Vec<HeaterReading>),
    /// The answer to `M114`, before that command's `Accepted`.
    Position {
        mm: [f64; 3],
    },
    Action(HostAction),
    /// A notification or a non-fatal error, in the firmware's words.
    Message(String),
    /// A `Stop` cannot take effect yet, for this reason.
    StopPending(String),
    /// `confirmed` says that the printer acknowledged every last line.
    Stopped {
        confirmed: bool,
    },
    /// The job is lost. `Send` is ignored from here on, and a new connection is needed.
    Fault {
        fault: PrinterFault,
        detail: String,
    },
}

#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct HeaterReading {
    /// As the firmware names it: `T`, `T1`, `B`, `C`.
    pub name: String,
    pub actual_c: f64,
    pub target_c: Option<f64>,
}

/// Something asked for, or announced, at the printer's own panel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum HostAction {
    Pause,
    Resume,
    Cancel,
    /// The firmware has paused by itself, and parks and returns by itself.
    Paused,
    Resumed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PrinterFault {
    /// The port could not be opened, or has gone.
    Disconnected,
    Rebooted,
    /// The firmware has stopped itself, or was sent an emergency stop.
    Halted,
    /// Nothing answers, probes included.
    Silent,
    /// The link is too bad to get a line through, or it is unknown whether a line ran.
    OutOfStep,
    /// The firmware refused a move or an extrusion. It still answers, and knows its position.
    Refused,
}
