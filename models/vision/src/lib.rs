//! From machine positions to pixels, and from pixels to readings.

mod bead;
mod chessboard;
mod image;
mod lens;
mod lift;
mod nozzle;
mod nudge;
mod pack;
mod pool;
mod projection;
mod reduce;
mod sampler;
mod track;

pub use bead::{BeadGauge, Cut, Look, Trail};
pub use chessboard::{Chessboard, Corners, LensError, LensFit};
pub use image::Image;
pub use lens::Lens;
pub use lift::NoiseLift;
pub use nozzle::{Sighting, nozzle_landmarks};
pub use nudge::{Follower, Levels, Verdict};
pub use pack::{pack, unpack};
pub use pool::Ellipse;
pub use projection::{Landmark, Projection, ProjectionError};
pub use reduce::{Reduced, reduce};
pub use sampler::{Peak, Sampler, Spot};
pub use track::{FlatField, Segmenter, Track, TrackError, WidthFilter, threshold_width_px};
