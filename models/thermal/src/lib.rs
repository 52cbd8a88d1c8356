//! Radiometry, and the files that thermal cameras write.

mod calibration;
mod error;
mod flir;
mod footage;
mod jpeg_ls;
mod radiometry;
mod shot;

pub use calibration::{Calibration, SceneChanges};
pub use error::{FootageError, Problem};
pub use footage::{Footage, RawLayout, is_footage, is_named_as_frames, natural_key};
pub use radiometry::{Atmosphere, Planck, Scene, scale_for};
pub use shot::Shot;

pub const ZERO_CELSIUS_K: f64 = 273.15;

/// Beyond any machine-vision sensor's side, and a bound on the memory that a slip can ask for.
pub const LONGEST_SIDE_PX: usize = 8192;
/// Of one picture's file, or one frame of a recording. A recording may be of any length.
const LARGEST_FRAME_BYTES: usize = 256 << 20;
/// In one folder.
const MOST_FILES: usize = 2_000_000;
