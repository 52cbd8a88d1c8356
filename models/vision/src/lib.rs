//! From machine positions to pixels, and from pixels to readings.

mod lift;
mod pack;
mod projection;
mod reduce;
mod sampler;

pub use lift::NoiseLift;
pub use pack::{pack, unpack};
pub use projection::{Landmark, Projection, ProjectionError};
pub use reduce::{Reduced, reduce};
pub use sampler::{Peak, Sampler, Spot};
