//! From machine positions to pixels, and from pixels to readings.

mod projection;
mod reduce;
mod sampler;

pub use projection::{Landmark, Projection, ProjectionError};
pub use reduce::{Reduced, reduce};
pub use sampler::{Sampler, Spot};
