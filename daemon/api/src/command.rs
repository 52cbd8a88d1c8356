//! The control socket's protocol: one JSON request on a line, answered by one JSON reply on a line.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::{Event, Status, View};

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
    Abort,
    /// Halts the printer at once, past its queue. The printer then needs a reset.
    EmergencyStop,
    /// Acknowledges every alarm.
    Ack,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reply {
    Status(Box<Status>),
    Views(Vec<View>),
    Events(Vec<Event>),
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
