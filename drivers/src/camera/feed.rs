//! What every camera driver does with its frames: corrects them, delivers them, and keeps track of their age.

use std::sync::Arc;
use std::time::Duration;

use layerloop_clock::Clock;

use super::{CameraEvent, CameraSetup, CameraSpec, CameraState, Frame};
use crate::Sink;

/// A shutter may stay closed this long before the camera counts as stale, whatever `stale_after_s` says.
pub const SHUTTER_S: f64 = 3.0;

pub struct Feed {
    setup: CameraSetup,
    clock: Clock,
    sink: Sink<CameraEvent>,
    newest_s: f64,
    /// None until the first frame or the first stale spell.
    state: Option<CameraState>,
}

impl Feed {
    pub fn new(setup: CameraSetup, clock: Clock, sink: Sink<CameraEvent>) -> Self {
        Self { setup, clock, sink, newest_s: clock.now_s(), state: None }
    }

    /// `counts` are the camera's own, one for each pixel of the spec. `at_s` is when they were taken.
    pub fn deliver(&mut self, counts: Vec<u16>, at_s: f64) {
        self.deliver_clipped(counts, u16::MAX, at_s);
    }

    /// The same for a frame that clips lower than the settings say, as in another gain mode.
    pub fn deliver_clipped(&mut self, mut counts: Vec<u16>, clip_count: u16, at_s: f64) {
        let CameraSpec { width, height, kelvin_per_count, .. } = self.setup.spec;
        if counts.len() != width * height {
            return self.dropped(1);
        }
        let mut clip_count = clip_count.min(self.setup.clip_count);
        if let Some(table) = &self.setup.table {
            counts.iter_mut().chain([&mut clip_count]).for_each(|count| *count = table[usize::from(*count)]);
        }
        self.newest_s = self.clock.now_s();
        self.enter(CameraState::Live);
        let frame = Frame { at_s, width, height, counts, kelvin_per_count, clip_count };
        (self.sink)(CameraEvent::Frame(Arc::new(frame)));
    }

    /// In place of a frame taken while the camera recalibrates.
    pub fn shutter(&mut self) {
        if !self.is_stale() {
            self.enter(CameraState::Shutter);
        }
    }

    pub fn dropped(&self, frames: u64) {
        (self.sink)(CameraEvent::Dropped(frames));
    }

    /// The real time until the camera goes stale, or `at_most`.
    pub fn patience(&self, at_most: Duration) -> Duration {
        if self.is_stale() { at_most } else { self.clock.until(self.stale_at_s()).min(at_most) }
    }

    /// Call it whenever no frame has come. `cause` says what is known, and what to do.
    pub fn check_age(&mut self, cause: &str) {
        if !self.is_stale() && self.clock.now_s() >= self.stale_at_s() {
            self.enter(CameraState::Stale(cause.into()));
        }
    }

    /// Stale at once, for a fault that is known to have ended the frames.
    pub fn fail(&mut self, cause: &str) {
        self.enter(CameraState::Stale(cause.into()));
    }

    pub fn is_stale(&self) -> bool {
        matches!(self.state, Some(CameraState::Stale(_)))
    }

    fn stale_at_s(&self) -> f64 {
        let least_s = if self.state == Some(CameraState::Shutter) { SHUTTER_S } else { 0.0 };
        self.newest_s + self.setup.spec.stale_after_s.max(least_s)
    }

    fn enter(&mut self, state: CameraState) {
        if self.state.as_ref() != Some(&state) {
            self.state = Some(state.clone());
            (self.sink)(CameraEvent::State(state));
        }
    }
}
