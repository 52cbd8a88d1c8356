//! The model of a build as it runs.
//!
//! A position's temperature is its own exponential plus a shape by age that the whole layer shares.
//! Readings are screened (`screen`), dated (`onset`, `delay`) and pooled by age (`pool`) to find the layer's
//! typical curve (`typical`), and each position is then fitted about that curve (`forecast`). Earlier layers
//! give the prior for both (`memory`, `trend`) and scale the intervals (`calibration`).

mod calibration;
mod delay;
mod forecast;
mod memory;
mod onset;
mod part;
mod pool;
mod screen;
mod speeds;
mod start;
mod surface;
mod table;
mod trend;
mod typical;

pub use calibration::Coverage;
pub use forecast::{Estimate, Forecast};
pub use part::Part;
pub use speeds::Trial;
pub use start::Start;
pub use surface::Surface;

/// The settings that every step needs.
#[derive(Clone, Copy, Debug)]
struct Process {
    material: crate::Material,
    target: crate::Target,
}

impl Process {
    /// A share of the range from deposition to ambient.
    fn kelvin(&self, share: f64) -> f64 {
        share * self.material.span_k()
    }
}
