//! Radiometry, and the files that thermal cameras write.

mod radiometry;

pub use radiometry::{Atmosphere, Planck, Scene};

pub const ZERO_CELSIUS_K: f64 = 273.15;
