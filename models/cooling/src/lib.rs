//! Cooling curves, their forecast and the layer time.
//!
//! [`Part`] follows a build as it runs; [`plan_from_readings`] plans from one recorded layer. The method is
//! set out in `docs/layer-time-method.md`.

mod curve;
mod fit;
mod live;
mod planner;
mod recorded;
mod robust;
mod target;

pub use curve::Curve;
pub use live::{Coverage, Estimate, Forecast, Part, Start, Surface};
pub use planner::{Miss, Outcome};
pub use recorded::{Plan, PlanError, plan_from_readings};
pub use target::{Material, Target};
