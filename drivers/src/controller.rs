//! What the daemon knows of any controller that runs the job itself, and waits before each layer.

use std::path::PathBuf;

use layerloop_clock::Clock;
use serde::{Deserialize, Serialize};

use crate::{HeaterReading, Probe, Sink};

pub trait Controller: Send + Sync {
    /// Changes nothing.
    fn probe(&self) -> Probe;

    /// The lines of a job that make the machine wait before a layer. `{layer}` stands for its number, counted
    /// from 1, and `{layers}` for their count.
    fn pause_lines(&self) -> Vec<String>;

    /// For `safe`, with no daemon's help: says what the machine will now do. Never call it inside a runtime.
    fn hold(&self) -> Probe;

    /// Whether it takes `Role::Guard`.
    fn can_guard(&self) -> bool {
        false
    }

    /// Reports, and connects again as needed, until the link is dropped. It writes nothing before it is
    /// given a command. Call it inside a tokio runtime.
    fn connect(&self, clock: Clock, sink: Sink<ControllerEvent>) -> ControllerLink;
}

pub type ControllerLink = tokio::sync::mpsc::UnboundedSender<ControllerCommand>;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", tag = "command")]
pub enum ControllerCommand {
    /// Answered by `Begun` or `Refused`. Every `Report` after `Begun` is about this job.
    Begin {
        job: PathBuf,
        /// What to call the job on the machine. No other build has it.
        name: String,
        role: Role,
        /// No wait that the daemon asks for is longer.
        longest_wait_s: f64,
    },
    /// Lets this layer start if the machine waits before it, and does nothing otherwise. It is repeated for
    /// as long as the machine is reported to wait there.
    Release {
        layer: u32,
        speed_percent: f64,
    },
    /// Stops within the layer, if the machine can. Otherwise it waits before the next one.
    Pause,
    /// Ends our own `Pause`, and no other.
    Resume,
    /// The build is over, and the machine is left to itself. No answer.
    End,
    /// Ends the job as far as the machine allows, releases nothing more, and reports `Stopped`.
    Stop,
    EmergencyStop,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    /// Start the job, unless one is running, and time its layers.
    Start,
    /// Time the layers of this job, which an earlier daemon started.
    Rejoin,
    /// The job is the machine's own, and there is no file: take `Pause`, `Resume` and `Stop`, and release nothing.
    Guard,
    /// Write nothing.
    Watch,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", tag = "event")]
pub enum ControllerEvent {
    /// At every change, and about once a second. It also ends a `Down`.
    Report {
        state: RunState,
        /// The layer being laid or waited for, counted from 1. Zero before the first.
        layer: u32,
        /// The machine's own words, if it has any.
        #[serde(default)]
        detail: String,
    },
    Heaters {
        readings: Vec<HeaterReading>,
    },
    /// Nothing reported earlier holds any longer.
    Down {
        detail: String,
        /// The machine is known to have dropped its job, where a lost link alone leaves it running.
        #[serde(default)]
        job_lost: bool,
    },
    Begun,
    /// A command could not be carried out, and the build cannot go on.
    Refused {
        detail: String,
    },
    Stopped {
        confirmed: bool,
    },
    Message {
        text: String,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum RunState {
    Idle,
    Running,
    /// At the job's pause before `layer`, with everything below it laid.
    Waiting,
    /// At any other pause: ours, an operator's or a sensor's.
    Paused,
    Finished,
    Cancelled,
    Failed,
}

impl ControllerEvent {
    /// To `Begin`.
    pub(crate) fn answer(begun: Result<(), String>) -> Self {
        begun.map_or_else(|detail| Self::Refused { detail }, |()| Self::Begun)
    }

    /// The answer to `Stop`, after the cause if it failed.
    pub(crate) fn stopped(outcome: Result<(), String>) -> impl Iterator<Item = Self> {
        let confirmed = outcome.is_ok();
        let cause = outcome.err().map(|why| Self::Message { text: format!("the stop failed: {why}") });
        cause.into_iter().chain([Self::Stopped { confirmed }])
    }

    /// What became of a failed stop once the machine answered again. None if it had left that job.
    pub(crate) fn stopped_late(outcome: Option<Result<(), String>>) -> Self {
        let text = match outcome {
            Some(Ok(())) => "the stop that had failed has now been carried out".into(),
            Some(Err(why)) => format!("the stop failed again: {why}"),
            None => "the stop was not repeated, since the machine does not seem to be in that job".into(),
        };
        Self::Message { text }
    }
}
