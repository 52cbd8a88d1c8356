//! A streaming G-code reader: layers, beads and their timing.
//!
//! [`check`] reads a whole job once, refuses damage and finds its layers. With that [`Summary`], the same
//! bytes can be read again as [`Steps`], the commands to send, or as [`Layers`], the geometry to watch.

// The few functions that run for every move are marked `inline(always)`: passing a move between them
// through memory costs more than their arithmetic does.

mod arc;
mod beads;
mod check;
mod dynamics;
mod extrusion;
mod heights;
mod layer;
mod layers;
mod lines;
mod machine;
mod macros;
mod markers;
mod moves;
mod passes;
mod planner;
mod priming;
mod raising;
mod reader;
mod reshape;
mod rewriter;
mod segment;
mod starts;
mod state;
mod steps;
mod strokes;
mod syntax;
mod words;

use std::fmt;

pub use check::{Summary, check};
pub use layer::{Layer, Position};
pub use layers::Layers;
pub use reshape::{Along, Reshape};
pub use rewriter::Rewriter;
pub use state::{State, Switch};
pub use steps::{Step, StepKind, Steps};
pub use strokes::Stroke;
pub use words::{is_accessory, split_words};

/// What the machine can do, as far as reading and timing a job needs to know.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Limits {
    /// The job's M204 and M201 may lower this. With `None` the job's own figure applies, or else 1000.
    pub acceleration_mm_s2: Option<f64>,
    /// Clamps the feed of moves in X and Y.
    pub max_speed_mm_s: Option<f64>,
    /// Sets the speed through corners, until the job gives its own with `M205 J`.
    pub junction_deviation_mm: f64,
    /// In bytes, without comments. A longer command is an error, except that the text of M117 is cut.
    pub longest_command: Option<usize>,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            acceleration_mm_s2: None,
            max_speed_mm_s: None,
            junction_deviation_mm: 0.05,
            longest_command: None,
        }
    }
}

impl Limits {
    fn validate(&self) -> Result<(), Error> {
        let positive = |limit: Option<f64>| limit.is_none_or(|value| (1e-6..=1e12).contains(&value));
        let problem = if !positive(self.acceleration_mm_s2) {
            "the acceleration limit must be a positive number"
        } else if !positive(self.max_speed_mm_s) {
            "the speed limit must be a positive number"
        } else if !(0.0..=1e12).contains(&self.junction_deviation_mm) {
            "the junction deviation must be zero or a positive number"
        } else {
            return Ok(());
        };
        Err(Error::new(0, problem))
    }
}

/// Why a job cannot be read.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Error {
    /// Counted from 1. It is 0 where the problem is with the whole file.
    pub line: u64,
    pub problem: String,
}

impl Error {
    fn new(line: u64, problem: impl Into<String>) -> Self {
        Self { line, problem: problem.into() }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            0 => f.write_str(&self.problem),
            line => write!(f, "line {line}: {}", self.problem),
        }
    }
}

impl std::error::Error for Error {}
