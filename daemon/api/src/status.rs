//! The state of the machine at one moment.

use std::fmt;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{Alarm, Outcome, Reading};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Status {
    pub version: u32,
    pub machine: String,
    /// False only in the MQTT last will and after a clean stop.
    pub online: bool,
    pub time: Timestamp,
    /// The devices are twins, and every figure is simulated.
    pub simulated: bool,
    /// How many times faster than real time the daemon's clock runs.
    pub clock_rate: f64,
    pub state: State,
    /// Why the machine is in this state, where that needs saying.
    pub detail: Option<String>,
    /// The job that `start` prints when it is given none.
    pub job: Option<String>,
    /// The running build, or the last one.
    pub build: Option<BuildStatus>,
    /// Present while `state` is `interrupted`.
    pub interruption: Option<Interruption>,
    pub devices: Vec<DeviceStatus>,
    pub loops: Vec<LoopStatus>,
    /// Alarms that are not cleared, most urgent first.
    pub alarms: Vec<Alarm>,
    /// None for a machine without a broker.
    pub telemetry: Option<TelemetryStatus>,
}

impl Status {
    /// The next layer's start and the time saved are only advice. Other loops' modes have no bearing on that.
    pub fn advises_layer_times(&self) -> bool {
        let paces = |one: &&LoopStatus| matches!(one.kind.as_str(), "layer-time" | "layer-speed");
        self.loops.iter().filter(paces).any(|one| one.mode == Mode::Advise)
    }
}

/// What an operator needs to know before resuming. The layer and line are in the build's status.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Interruption {
    /// The broken layer's height.
    pub z_mm: Option<f64>,
    /// The whole layer is known to be laid, so skipping it loses nothing.
    pub layer_complete: bool,
    /// Where the printer now says that the head is.
    pub reported_mm: Option<[f64; 3]>,
    /// A controller or a spool has kept its place in the job, so resuming needs no answers.
    pub kept_place: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct TelemetryStatus {
    pub connected: bool,
    /// The broker's address, or why it cannot be reached.
    pub detail: String,
    /// Events that the broker has not acknowledged.
    pub waiting: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum State {
    #[default]
    Idle,
    /// Waiting for the printer to answer, or for the first frame.
    Starting,
    Printing,
    /// The loops are in control, with no job to print.
    Running,
    /// Waiting between layers for the surface to cool.
    Holding,
    Paused,
    /// Lifting the head and turning the heaters off.
    Stopping,
    Finished,
    Aborted,
    Failed,
    /// The daemon died during a build, which waits to be resumed or closed.
    Interrupted,
    /// The daemon is not running. Seen on MQTT alone.
    Offline,
}

impl State {
    /// A build is under way.
    pub fn is_building(self) -> bool {
        matches!(
            self,
            Self::Starting | Self::Printing | Self::Running | Self::Holding | Self::Paused | Self::Stopping
        )
    }

    /// The last build is over, and no other has begun.
    pub fn has_ended(self) -> bool {
        matches!(self, Self::Finished | Self::Aborted | Self::Failed)
    }
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct BuildStatus {
    /// The name of the build's record folder.
    pub id: String,
    /// Empty, with no layers, where the loops run without a job.
    pub job: String,
    /// The layer being laid, or the last one laid; 0 during the start code.
    pub layer: u32,
    pub layers: u32,
    /// The last line of the job known to be laid.
    pub line: u64,
    pub progress_percent: f64,
    pub elapsed_s: f64,
    pub remaining_s: Option<f64>,
    /// Against `fallback_layer_time_s` on every layer so far. Negative when the part needed longer.
    pub time_saved_s: f64,
    pub next_layer: Option<NextLayer>,
    pub outcome: Option<Outcome>,
}

/// When the next layer starts, and why then.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct NextLayer {
    pub layer: u32,
    pub starts_in_s: f64,
    /// From the first bead of the layer now cooling to the first bead of the next.
    pub layer_time_s: f64,
    pub basis: Basis,
    pub reason: String,
    /// Below 100 where the head slows down because it has no place to stop.
    pub speed_percent: f64,
}

/// What a layer time rests on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Basis {
    /// The forecast has the surface inside the window.
    Planned,
    /// No time meets the window; this one misses it least.
    LeastBad,
    /// There is no forecast to trust, so the fallback time applies.
    Fallback,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DeviceStatus {
    pub name: String,
    pub kind: DeviceKind,
    pub driver: String,
    pub state: DeviceState,
    /// The firmware's name, the frame size, or what is wrong.
    pub detail: String,
    /// The age of the last frame or reply.
    pub age_s: Option<f64>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub heaters: Vec<Heater>,
    /// What was last written to each channel that a loop drives.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub outputs: Vec<Output>,
    /// The latest value of each signal.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub signals: Vec<Reading>,
    /// Frames that were lost on their way, or that a loop was too busy to take.
    #[serde(default)]
    pub dropped: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DeviceKind {
    Printer,
    Camera,
    Dac,
    Signals,
    Beam,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Output {
    pub channel: u32,
    pub value_v: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DeviceState {
    Connecting,
    Ready,
    Stale,
    Fault,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Heater {
    pub name: String,
    pub actual_c: f64,
    pub target_c: Option<f64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LoopStatus {
    pub name: String,
    pub kind: String,
    pub mode: Mode,
    /// The loop's latest measurements, by names that carry their unit.
    #[serde(default)]
    pub metrics: std::collections::BTreeMap<String, f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Mode {
    /// Decisions reach the machine.
    Control,
    /// Decisions are recorded, and the machine is left alone.
    Advise,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn layer_times_are_advice_by_the_mode_of_their_own_loop() {
        let advises = |modes: [Mode; 2]| {
            let one = |(kind, mode): (&str, Mode)| LoopStatus {
                name: kind.into(),
                kind: kind.into(),
                mode,
                metrics: Default::default(),
            };
            let loops = ["layer-time", "melt-pool"].into_iter().zip(modes).map(one).collect();
            Status { loops, ..Status::default() }.advises_layer_times()
        };
        assert!(advises([Mode::Advise, Mode::Control]) && !advises([Mode::Control, Mode::Advise]));
    }
}
