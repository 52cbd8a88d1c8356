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
    /// Sent on each change. `Live` comes before the frame that ends a stale spell.
    State(CameraState),
}

#[derive(Clone, Debug, PartialEq)]
pub enum CameraState {
    Live,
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
    pub fn celsius(&self, count: u16) -> Option<f64> {
        self.kelvin_per_count.map(|scale| f64::from(count) * scale - ZERO_CELSIUS_K)
    }
}
