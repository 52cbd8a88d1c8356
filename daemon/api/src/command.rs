//! The control socket's protocol: one JSON request on a line, answered by one JSON reply on a line.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::{BuildSummary, Event, Status, View};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "request", rename_all = "snake_case")]
pub enum Request {
    Status,
    /// Each loop's pictures and curves.
    Views,
    /// The recent events whose `seq` is above `after`.
    Events {
        after: u64,
    },
    /// The G-code files in the machine's jobs folder.
    Jobs,
    /// The latest stored builds, newest first.
    Builds {
        most: usize,
    },
    /// Answered with the status once the command has been taken.
    Command(Command),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "snake_case")]
pub enum Command {
    /// Checks the whole job, which takes a few seconds for a large one, then prints it.
    Start {
        #[serde(default)]
        job: Option<PathBuf>,
    },
    Pause,
    Resume,
    /// Goes on with an interrupted build. Like `start`, it is answered after the job has been checked.
    Recover(Recovery),
    /// Ends the running build, or closes an interrupted one.
    Abort,
    /// Closes an interrupted build, and is refused if that has been resumed meanwhile.
    Close,
    /// Halts the printer at once, past its queue. The printer then needs a reset.
    EmergencyStop,
    /// Acknowledges every alarm.
    Ack,
    /// Puts the outputs in their safe state and ends the build. Nothing starts again until `ack`.
    Trip,
}

/// An operator's answers before an interrupted build goes on. A build without a job needs none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Recovery {
    pub broken_layer: Option<BrokenLayer>,
    /// The operator has seen that the head is where the printer says, apart from what the rest corrects.
    pub position_confirmed: bool,
    /// The nozzle's measured height in machine coordinates, for a printer that has lost it.
    pub z_mm: Option<f64>,
    /// Home X and Y once the head is above the part.
    pub home_xy: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum BrokenLayer {
    /// Lay it again from its first bead.
    Repeat,
    /// Go on with the layer above it.
    Skip,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reply {
    Status(Box<Status>),
    Views(Vec<View>),
    Events(Vec<Event>),
    Builds(Vec<BuildSummary>),
    Jobs {
        folder: PathBuf,
        files: Vec<JobFile>,
    },
    /// `bad_input` blames the request or its job file, not the machine's state.
    Refused {
        reason: String,
        bad_input: bool,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct JobFile {
    pub path: PathBuf,
    pub bytes: u64,
}
