//! Extrusion that keeps a bead's width through corners, after Duan, Chen and Yang.
//!
//! Firmware feeds the filament in step with the head, but the melt leaves the nozzle late. So the bead swells where
//! the head brakes, and thins where it speeds up. [`plan`] finds the filament to add and take away along a layer.

mod bead;
mod goals;
mod hinges;
mod lag;
mod pieces;
mod plan;
mod spline;

pub use bead::{Bead, Section};
pub use lag::{LagEvidence, Refined, StepFit, StepTrack, fit_steps};
pub use plan::{Misses, Plan, Sample, plan};

/// The share of a job's filament that a plan may add or take away in all.
pub const FILAMENT_SHARE: f64 = 0.018;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Extruder {
    /// The time constant from the filament's speed to the melt's.
    pub lag_s: f64,
    pub bead_width_mm: f64,
    /// The least and the most filament speed that may be taken away, as the mean over a move. Negative adds.
    pub correction_mm_s: [f64; 2],
    /// The share of its width that the bead keeps, wherever those speeds allow.
    pub least_width: f64,
    /// The same in a corner well beyond a right angle, whose legs overlap and so can each be thinner.
    pub least_sharp_width: f64,
    /// No move is cut into pieces that take less.
    pub shortest_move_s: f64,
}

impl Extruder {
    pub fn new(lag_s: f64, bead_width_mm: f64, correction_mm_s: [f64; 2]) -> Self {
        Self {
            lag_s,
            bead_width_mm,
            correction_mm_s,
            least_width: 0.905,
            least_sharp_width: 0.905,
            shortest_move_s: 0.004,
        }
    }
}
