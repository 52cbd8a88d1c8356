//! What the daemon knows of any camera.

mod feed;
mod pixels;
mod settings;

use std::sync::Arc;

use layerloop_clock::Clock;
use layerloop_thermal::ZERO_CELSIUS_K;
use serde::Deserialize;

pub use self::feed::{Feed, SHUTTER_S};
pub use self::pixels::PixelFormat;
pub use self::settings::{CameraSettings, CameraSetup};
use crate::{Probe, Sink};

pub trait Camera: Send + Sync {
    fn spec(&self) -> &CameraSpec;

    /// Takes no frame, and so disturbs no running daemon.
    fn probe(&self) -> Probe;

    /// Delivers frames and changes of state, and reopens the source as needed, until the returned
    /// task is aborted. Call it inside a tokio runtime.
    fn start(&self, clock: Clock, sink: Sink<CameraEvent>) -> tokio::task::AbortHandle;
}

#[derive(Clone, Debug, PartialEq)]
pub struct CameraSpec {
    pub width: usize,
    pub height: usize,
    /// None for a camera whose counts are not temperatures.
    pub kelvin_per_count: Option<f64>,
    /// The hottest that it can read.
    pub clip_c: Option<f64>,
    pub stale_after_s: f64,
    pub landmarks: Vec<Landmark>,
    pub lens: Option<Lens>,
}

/// As `calibrate lens` gives it.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Lens {
    pub focal_px: [f64; 2],
    pub centre_px: [f64; 2],
    /// In OpenCV's order: k1, k2, p1, p2, k3.
    pub distortion: [f64; 5],
}

/// A machine position and where the camera sees it. Whole pixel coordinates are pixel centres.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Landmark {
    pub mm: [f64; 3],
    pub px: [f64; 2],
}

#[derive(Clone, Debug, PartialEq)]
pub enum CameraEvent {
    Frame(Arc<Frame>),
    /// Sent on each change. `Live` comes before the frame that ends any other state.
    State(CameraState),
    /// This many frames were lost on their way to the driver.
    Dropped(u64),
}

#[derive(Clone, Debug, PartialEq)]
pub enum CameraState {
    Live,
    /// The camera says that it is recalibrating behind its shutter. No frames come until it is `Live` again.
    Shutter,
    /// No frame for `stale_after_s`, with what is known of the cause.
    Stale(String),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Frame {
    /// When it was taken or, where that is not known, when it arrived. On the daemon's clock.
    pub at_s: f64,
    pub width: usize,
    pub height: usize,
    /// Row by row from the top left.
    pub counts: Vec<u16>,
    pub kelvin_per_count: Option<f64>,
    /// A count of this or more means "at least this hot".
    pub clip_count: u16,
}

impl Frame {
    /// The mean of the square that reaches `radius_px` around a pixel, as far as the frame has it. It is infinite
    /// if a pixel there is clipped, and NaN if the counts are no temperatures.
    pub fn mean_celsius(&self, [x, y]: [usize; 2], radius_px: usize) -> f64 {
        let span =
            |at: usize, size: usize| at.saturating_sub(radius_px).min(size)..(at + radius_px + 1).min(size);
        let (columns, rows) = (span(x, self.width), span(y, self.height));
        let pixels = columns.len() * rows.len();
        let row = |row: usize| self.counts.get(row * self.width..).and_then(|rest| rest.get(columns.clone()));
        let value = |count: &u16| if *count < self.clip_count { f64::from(*count) } else { f64::INFINITY };
        self.celsius(rows.filter_map(row).flatten().map(value).sum::<f64>() / pixels as f64)
            .unwrap_or(f64::NAN)
    }

    pub fn celsius(&self, count: impl Into<f64>) -> Option<f64> {
        self.kelvin_per_count.map(|scale| count.into() * scale - ZERO_CELSIUS_K)
    }
}
