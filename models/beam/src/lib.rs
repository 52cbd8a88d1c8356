//! Electron-beam exposures of least thermal variance, after Khrenov's ADDOPT.

mod baselines;
mod check;
mod exposure;
pub mod field;
mod layer;
mod mask;
mod optics;
mod planner;
mod refusal;
mod regions;
mod settings;
mod slice;
mod spots;
mod tracker;
pub mod transport;

pub use baselines::{Baseline, BaselineKind, baselines};
pub use check::Check;
pub use mask::Mask;
pub use planner::{LayerPlan, PlanOutcome, Planner};
pub use refusal::Refusal;
pub use settings::{Gun, Material, Settings, Spot};
pub use slice::{Mesh, MeshError, Slices, Survey};
