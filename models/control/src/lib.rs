//! Feedback and learning controllers, the identification of their plants, and the solvers that they share.
//! Time is an argument.

mod banded;
mod bed_model;
mod compensator;
mod height;
mod identify;
pub mod learning;
mod mpc;
mod pid;
mod qp;
mod transfer;
mod tuning;

pub use banded::{Banded, Cholesky};
pub use bed_model::BedModel;
pub use compensator::Compensator;
pub use height::{Beneath, Course, HeightLearner, HeightPlan, HeightScan, HeightSettings, ScanError};
pub use identify::{Identified, IdentifyError, Log, identify};
pub use mpc::{Mpc, MpcSettings, MpcState};
pub use pid::{Gains, Pid};
pub use qp::{Objective, Outcome, Quadratic, minimise_in_box};
pub use transfer::TransferFunction;
pub use tuning::tune_pid;
