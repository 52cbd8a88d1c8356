//! What a loop is told, and what it may ask for. A loop holds no device and reads no clock.

use std::collections::BTreeMap;
use std::sync::Arc;

use layerloop_api::{Basis, Board, EventKind, Priority, Reading, View};
use layerloop_drivers::{CameraState, Frame};
use layerloop_toolpath::{Layer, Reshape};

use crate::job::PartJob;
use crate::record::Learned;
use crate::schedule::Schedule;

pub trait Loop: Send {
    fn observe(&mut self, observation: &Observation, now_s: f64) -> Vec<Decision>;

    /// So many frames of its cameras were lost, anywhere on their way, before the next observation.
    fn missed(&mut self, _frames: u64) {}

    /// What it last asked to be remembered, before any observation. An error says why it is no use.
    fn recall(&mut self, _learned: &Learned) -> Result<(), String> {
        Ok(())
    }
}

#[derive(Clone, Debug)]
pub enum Observation {
    /// Forget the last part.
    BuildStarted,
    BuildEnded,
    /// A pause has put the outputs in their safe state, or has ended. Only a build without a job does that.
    Paused(bool),
    /// A job has been paused with the outputs left on, or goes on. The head may lay its planned moves first.
    JobPaused(bool),
    /// Sent when a layer begins on the machine, and again whenever more is known of its timing.
    /// A higher layer number means that the layer before is now being covered.
    Layer(Arc<LayerProgress>),
    /// A layer that a loop may rewrite. Its `Timing` says when this comes.
    Coming(Arc<Layer>),
    /// From one of the loop's cameras, by its place among them. Frames are dropped while the loop is busy,
    /// and signals once it is far behind.
    Frame(usize, Arc<Frame>),
    Camera(usize, CameraState),
    /// A value of one of the loop's signals, by its place among them.
    Signal {
        slot: usize,
        value: f64,
        at_s: f64,
    },
    /// A beam machine's build has begun, or goes on after an interruption.
    Part(Arc<PartJob>),
    /// Follows `Part`, and comes again with each change.
    Spool(Spool),
    /// Time has passed with nothing else to tell. Only a loop that has a `tick_s` gets these.
    Tick,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Spool {
    /// The layers that the machine has been given, and how many of them it has yet to finish.
    pub handed: u32,
    pub waiting: u32,
    pub paused: bool,
}

/// A layer's beam file.
#[derive(Debug)]
pub struct Exposure {
    pub build: String,
    pub layer: u32,
    pub obp: Vec<u8>,
}

#[derive(Clone, Debug)]
pub struct LayerProgress {
    pub layer: Arc<Layer>,
    /// When each moment of the layer happened, or is expected to, on the daemon's clock.
    pub schedule: Schedule,
    /// None on the last layer.
    pub next: Option<ComingLayer>,
    /// Where the head waits, once it has left the toolpath.
    pub head_mm: Option<[f64; 3]>,
}

#[derive(Clone, Debug)]
pub struct ComingLayer {
    pub layer: Arc<Layer>,
    /// Seconds from the start of this layer to each moment of it, at the job's own speed.
    pub schedule: Schedule,
    /// The machine cannot start it before this.
    pub earliest_start_s: f64,
}

#[derive(Clone, Debug)]
pub enum Decision {
    /// Replaces the last plan.
    NextLayer(LayerPlan),
    /// Replaces the last one for this layer, until the layer begins.
    Reshape {
        layer: u32,
        reshape: Arc<Reshape>,
    },
    /// Volts for each channel of the loop's wiring. They expire unless they are given again.
    Drive(Vec<f64>),
    /// The next layer for a beam machine. It waits while the build is paused.
    Expose(Arc<Exposure>),
    /// The next layer cannot be made, which ends the build in either mode.
    Refuse(Condition),
    /// A critical condition of a loop in control is a trip.
    Raise(Condition),
    /// In control, the build is paused or aborted, and the alarm is latched. Otherwise it is only raised.
    Halt(Halt, Condition),
    /// The loop's condition with this code has ended.
    Clear(&'static str),
    /// The same for one device only.
    ClearFor(&'static str, String),
    /// The latest measurements, by names that carry their unit.
    Metrics(BTreeMap<String, f64>),
    Show(Arc<View>),
    Keep(Arc<Kept>),
    /// Replaces what is stored for `Loop::recall`. It counts only during a build, or as that ends.
    Remember(Arc<Learned>),
    Event(EventKind),
    /// The loop's work is done, which completes a build that has no job.
    Finish,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Halt {
    Pause,
    Abort,
}

/// What a loop adds to the build's record, for its report.
#[derive(Clone, Debug)]
pub enum Kept {
    Board(Board),
    /// By their numbers.
    Frames {
        name: String,
        frames: Vec<(u64, Arc<Frame>)>,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub struct LayerPlan {
    /// The layer to be started.
    pub layer: u32,
    /// When its first line should run. It may lie in the past, which means at once. None leaves the
    /// time to the safety gate's fallback, and `basis` is then `Fallback`.
    pub start_s: Option<f64>,
    /// The best age for the surface when a bead lands. Where there is no place to stop, the head is
    /// slowed until a layer takes this long. None means the fallback.
    pub best_age_s: Option<f64>,
    pub basis: Basis,
    /// One short line for the operator.
    pub reason: String,
}

/// Something wrong, in the words of an alarm. The texts end without a full stop.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Condition {
    pub code: &'static str,
    pub device: Option<String>,
    pub priority: Priority,
    pub message: String,
    pub action: String,
    pub check: String,
    pub reading: Option<Reading>,
    /// When the fault first showed, if that was before now.
    pub since_s: Option<f64>,
}
