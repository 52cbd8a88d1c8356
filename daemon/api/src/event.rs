//! What happened, in order. The record and the MQTT `events` topic hold the same objects.

use std::fmt;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{Alarm, Basis, DeviceState, Mode};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Event {
    /// Rises by 1 with each event of a machine, across restarts too.
    pub seq: u64,
    pub time: Timestamp,
    /// The build that was under way.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub build: Option<String>,
    #[serde(flatten)]
    pub kind: EventKind,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "event", rename_all = "snake_case")]
pub enum EventKind {
    DaemonStarted {
        version: String,
        simulated: bool,
    },
    DaemonStopped,
    DeviceChanged {
        device: String,
        state: DeviceState,
        detail: String,
    },
    /// A notification or an error from a device, in its own words.
    DeviceMessage {
        device: String,
        text: String,
    },
    /// The system's date was set. Nothing that the daemon times is affected.
    ClockStepped {
        by_s: f64,
    },
    /// Events that are not in the record, or that the broker will not get.
    EventsLost {
        /// The first and last `seq`, where they had been given one.
        seqs: Option<[u64; 2]>,
        count: u64,
        reason: String,
    },
    /// An old build, or an old part of the running one, has made room.
    RecordRemoved {
        id: String,
        /// The file's name, unless the whole build has gone.
        part: Option<String>,
        bytes: u64,
        reason: String,
    },
    BuildStarted {
        /// Empty, with no layers, where the loops run without a job.
        job: String,
        layers: u32,
    },
    /// The decision that stood when `layer` was due. In `advise` mode it was not acted on.
    LayerPlanned {
        layer: u32,
        layer_time_s: f64,
        speed_percent: f64,
        basis: Basis,
        reason: String,
        mode: Mode,
    },
    /// A layer's beam file has been planned and checked. In `advise` mode it goes no further.
    BeamPlanned {
        layer: u32,
        outcome: String,
        variance_k2_s: f64,
        coldest_k: f64,
        hottest_elsewhere_k: f64,
        duration_s: f64,
        /// What a camera measured, and the plan started from.
        surface_k: Option<f64>,
        planned_in_s: f64,
        mode: Mode,
    },
    /// The layer is about to be laid so far above the job's Z, or below it. A resumed build goes on from this.
    LayerRaised {
        layer: u32,
        by_mm: f64,
    },
    LayerStarted {
        layer: u32,
        z_mm: f64,
        /// The job's line at which the layer begins.
        line: u64,
        /// The time that the layer below was given.
        layer_time_s: Option<f64>,
    },
    /// Every zone of the loop `source` is at its setpoint, `after_s` after heating began or the bed left it.
    BedReady {
        source: String,
        after_s: f64,
    },
    BedNotReady {
        source: String,
    },
    /// The loop `source` has flagged k of its last n frames.
    PoolAnomaly {
        source: String,
        /// The last of them. A build's frames count from 0, dropped ones too.
        frame: u64,
        layer: Option<u32>,
        at_mm: Option<[f64; 2]>,
        /// `t2`, `s2` or `dark`.
        cause: String,
        t2: Option<f64>,
        s2: Option<f64>,
        /// Events since the last of these that came too fast to be told singly.
        left_out: u64,
    },
    BuildPaused {
        reason: String,
    },
    BuildResumed,
    /// A command that came over MQTT has been obeyed. `id` is its sender's.
    RemoteCommand {
        command: String,
        id: String,
    },
    /// The daemon died during the build, which now waits to be resumed or closed.
    BuildInterrupted {
        layer: u32,
        /// The last line of the job known to be laid.
        line: u64,
    },
    /// An interrupted build goes on from the first bead of `layer`.
    BuildRecovered {
        layer: u32,
    },
    /// A device has confirmed its safe state.
    OutputsSafe {
        device: String,
        /// From the first sign of the fault, or from the command, to that confirmation.
        reaction_s: f64,
    },
    /// Closes every build, however it ended.
    BuildFinished {
        outcome: Outcome,
        reason: Option<String>,
        layer: u32,
        /// The last line of the job known to be laid.
        line: u64,
        elapsed_s: f64,
        time_saved_s: f64,
    },
    AlarmRaised(Alarm),
    AlarmAcknowledged(Alarm),
    AlarmCleared(Alarm),
    /// An event of a later release.
    #[serde(other)]
    Unknown,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Completed,
    Aborted,
    Failed,
    /// It was interrupted, and closed without being resumed.
    Interrupted,
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

/// The event as one line of a log.
impl fmt::Display for EventKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::DaemonStarted { version, simulated } => {
                write!(f, "layerloop {version} started{}", if *simulated { " (simulated)" } else { "" })
            }
            Self::DaemonStopped => write!(f, "layerloop stopped"),
            Self::DeviceChanged { device, state, detail } => {
                write!(f, "{device}: {} ({detail})", format!("{state:?}").to_lowercase())
            }
            Self::DeviceMessage { device, text } => write!(f, "{device} says: {text}"),
            Self::ClockStepped { by_s } => write!(f, "the system's date was set by {by_s:+.1} s"),
            Self::EventsLost { count, reason, .. } => write!(f, "{count} events were lost: {reason}"),
            Self::RecordRemoved { id, part, reason, .. } => {
                write!(f, "removed {} of build {id}: {reason}", part.as_deref().unwrap_or("the record"))
            }
            Self::BuildStarted { layers: 0, .. } => write!(f, "build started, with no job"),
            Self::BuildStarted { job, layers } => write!(f, "build started: {job}, {layers} layers"),
            Self::LayerPlanned { layer, layer_time_s, speed_percent, reason, mode, .. } => {
                let verb = if *mode == Mode::Advise { "advised" } else { "planned" };
                write!(f, "layer {layer} {verb} with a layer time of {layer_time_s:.1} s")?;
                if *speed_percent < 100.0 {
                    write!(f, " at {speed_percent:.0} % speed")?;
                }
                write!(f, ": {reason}")
            }
            Self::BeamPlanned { layer, variance_k2_s, planned_in_s, mode, .. } => {
                let verb = if *mode == Mode::Advise { "advised" } else { "planned" };
                write!(
                    f,
                    "layer {layer} {verb} in {planned_in_s:.1} s, with a variance of {variance_k2_s:.1} K²·s"
                )
            }
            Self::LayerRaised { layer, by_mm } => {
                write!(f, "layer {layer} is {by_mm:+.2} mm from the job's Z")
            }
            Self::LayerStarted { layer, z_mm, .. } => write!(f, "layer {layer} started at Z {z_mm:.2} mm"),
            Self::BedReady { source, after_s } => write!(f, "{source} is ready after {after_s:.1} s"),
            Self::BedNotReady { source } => write!(f, "{source} is not at its setpoint"),
            Self::PoolAnomaly { source, frame, layer, cause, left_out, .. } => {
                write!(f, "{source}: anomaly at frame {frame}")?;
                layer.iter().try_for_each(|layer| write!(f, " in layer {layer}"))?;
                write!(f, " ({cause})")?;
                if *left_out > 0 { write!(f, ", after {left_out} more, left out") } else { Ok(()) }
            }
            Self::BuildPaused { reason } => write!(f, "paused: {reason}"),
            Self::BuildResumed => write!(f, "resumed"),
            Self::RemoteCommand { command, id } => write!(f, "obeyed a {command} over MQTT, with id {id:?}"),
            Self::BuildInterrupted { layer: 0, .. } => write!(f, "build interrupted"),
            Self::BuildInterrupted { layer, line: 0 } => write!(f, "build interrupted at layer {layer}"),
            Self::BuildInterrupted { layer, line } => {
                write!(f, "build interrupted in layer {layer}; line {line} is the last known to be laid")
            }
            Self::BuildRecovered { layer: 0 } => write!(f, "the interrupted build goes on"),
            Self::BuildRecovered { layer } => write!(f, "the interrupted build goes on with layer {layer}"),
            Self::OutputsSafe { device, reaction_s } => write!(f, "{device} is safe after {reaction_s:.3} s"),
            Self::BuildFinished { outcome, reason, layer, elapsed_s, .. } => {
                write!(f, "build {outcome}")?;
                if *layer > 0 {
                    write!(f, " at layer {layer}")?;
                }
                write!(f, " after {elapsed_s:.0} s")?;
                reason.iter().try_for_each(|reason| write!(f, ": {reason}"))
            }
            Self::AlarmRaised(alarm) => {
                let message = alarm.message.trim_end_matches(['.', '!']);
                write!(f, "ALARM {message}. {}. {}.", alarm.action, alarm.check)
            }
            Self::AlarmAcknowledged(alarm) => write!(f, "alarm acknowledged: {}", alarm.message),
            Self::AlarmCleared(alarm) => write!(f, "alarm cleared: {}", alarm.message),
            Self::Unknown => write!(f, "an event that this release does not know"),
        }
    }
}
