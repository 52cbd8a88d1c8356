//! Pictures and curves for the console. They are too large for the status, and never go over MQTT.

use serde::{Deserialize, Serialize};

use crate::Board;

/// What one loop has to show, by process.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "process", rename_all = "snake_case")]
pub enum View {
    Cooling(CoolingView),
    Board(Board),
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct CoolingView {
    pub image: Option<ThermalImage>,
    /// The layer that `path` and `curves` describe; 0 before the first.
    pub layer: u32,
    /// The sampled positions, in the order in which they are laid.
    pub path: Vec<PathPoint>,
    /// A few telling positions, such as the hottest, a typical one and the coldest.
    pub curves: Vec<CoolingCurve>,
    pub window_c: [f64; 2],
    pub best_c: f64,
}

/// A frame, reduced to a size that a terminal can show.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ThermalImage {
    pub camera: String,
    pub width: usize,
    pub height: usize,
    /// Whole degrees, row by row from the top left.
    pub celsius: Vec<i16>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct PathPoint {
    /// From 0 to 1 across the image, and from 0 to 1 down it.
    pub at: [f32; 2],
    /// The last reading; none while the position is not yet laid, or is hidden.
    pub celsius: Option<f32>,
}

/// One position's readings and forecast. Times are seconds since its bead was laid.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct CoolingCurve {
    pub label: String,
    /// Age and temperature.
    pub readings: Vec<[f64; 2]>,
    pub forecast: Vec<ForecastPoint>,
    /// The age at which the next bead is planned to land here.
    pub lands_at_s: Option<f64>,
}

/// A forecast with its two-sided prediction interval.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct ForecastPoint {
    pub age_s: f64,
    pub low_c: f64,
    pub mean_c: f64,
    pub high_c: f64,
}
