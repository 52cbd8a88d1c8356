//! Cooling curves, their forecast and the layer time.

mod curve;
mod fit;
mod planner;
mod recorded;
mod robust;
mod target;

pub use curve::Curve;
pub use planner::Miss;
pub use recorded::{Plan, PlanError, plan_from_readings};
pub use target::{Material, Target};
