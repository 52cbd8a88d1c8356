//! The heads of the entries in `observed-N.bin` and `pictures-N.bin`. A body is a packed frame.

use layerloop_api::Priority;
use serde::{Deserialize, Serialize};

use crate::loops::Decision;
use crate::schedule::Schedule;

/// One thing that one loop observed, and what it then asked for.
#[derive(Debug, Serialize, Deserialize)]
pub struct Note {
    #[serde(rename = "loop")]
    pub name: String,
    /// On the daemon's clock, as every other time here is. It starts again with each daemon.
    pub now_s: f64,
    /// Since the build began.
    pub elapsed_s: f64,
    pub seen: Seen,
    /// The camera that `seen` is about, where the loop has several.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub camera: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub drive_v: Option<Vec<f64>>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub raised: Vec<Raised>,
    /// Since the loop's last note: frames left out on purpose, and notes that could not be stored.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub thinned: u64,
    #[serde(default, skip_serializing_if = "is_zero")]
    pub dropped: u64,
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Seen {
    Started,
    Ended,
    Paused(bool),
    JobPaused(bool),
    /// The layer with this number may be rewritten.
    Coming(u32),
    /// Its toolpath is in the job.
    Layer {
        number: u32,
        schedule: Schedule,
        /// The next layer's schedule and earliest start.
        next: Option<(Schedule, f64)>,
        head_mm: Option<[f64; 3]>,
        /// The speeds that it was given in place of the job's, in whose times the schedule counts.
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        given_mm_s: Vec<[f64; 2]>,
    },
    Frame {
        at_s: f64,
        size_px: [usize; 2],
        clip_count: u16,
    },
    Signal {
        slot: usize,
        value: f64,
        at_s: f64,
    },
    CameraLive,
    CameraShutter,
    CameraStale(String),
    Tick,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Raised {
    pub code: String,
    pub priority: Priority,
    pub message: String,
}

impl Raised {
    pub fn of(decision: &Decision) -> Option<Self> {
        let Decision::Raise(condition) = decision else { return None };
        Some(Self {
            code: condition.code.into(),
            priority: condition.priority,
            message: condition.message.clone(),
        })
    }
}

/// A small frame for the report.
#[derive(Debug, Serialize, Deserialize)]
pub struct PictureHead {
    pub camera: String,
    /// The layer that it shows just before the next began. Zero where there are no layers.
    pub layer: u32,
    pub elapsed_s: f64,
    pub size_px: [usize; 2],
    pub kelvin_per_count: Option<f64>,
}
