//! Cooling curves, their forecast and the layer time.
//!
//! [`Part`] follows a build as it runs; [`plan_from_readings`] plans from one recorded layer. The method is
//! set out in `docs/layer-time-method.md`. [`plan_speed`] also chooses the speeds along the path.

mod curve;
mod fit;
mod live;
mod planner;
mod recorded;
mod speed;
mod target;

pub use curve::Curve;
pub use live::{Coverage, Estimate, Forecast, Part, Start, Surface, Trial};
pub use planner::{Miss, Outcome};
pub use recorded::{Plan, PlanError, plan_from_readings};
pub use speed::{Course, Knot, Planner, SpeedPlan, Spot, plan_speed};
pub use target::{Material, Target};
