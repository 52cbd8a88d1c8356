//! What the daemon knows of any camera.

use std::sync::Arc;

use layerloop_clock::Clock;
use serde::Deserialize;

use crate::{Probe, Sink};

const ZERO_CELSIUS_K: f64 = 273.15;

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
    pub stale_after_s: f64,
    pub landmarks: Vec<Landmark>,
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
    /// When it arrived, on the daemon's clock.
    pub at_s: f64,
    pub width: usize,
    pub height: usize,
    /// Row by row from the top left.
    pub counts: Vec<u16>,
    pub kelvin_per_count: Option<f64>,
}

impl Frame {
    /// The mean count of the square that reaches `radius_px` around a pixel, as far as the frame has it.
    pub fn mean_count(&self, [x, y]: [usize; 2], radius_px: usize) -> f64 {
        let span =
            |at: usize, size: usize| at.saturating_sub(radius_px).min(size)..(at + radius_px + 1).min(size);
        let (columns, rows) = (span(x, self.width), span(y, self.height));
        let pixels = columns.len() * rows.len();
        let row = |row: usize| self.counts.get(row * self.width..).and_then(|rest| rest.get(columns.clone()));
        rows.filter_map(row).flatten().map(|count| f64::from(*count)).sum::<f64>() / pixels as f64
    }

    pub fn celsius(&self, count: impl Into<f64>) -> Option<f64> {
        self.kelvin_per_count.map(|scale| count.into() * scale - ZERO_CELSIUS_K)
    }
}
