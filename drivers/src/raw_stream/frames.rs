//! Cuts a stream of bytes into frames, and keeps track of their age.

use std::sync::Arc;
use std::time::Duration;

use layerloop_clock::Clock;

use super::{Format, RawStream};
use crate::{CameraEvent, CameraState, Frame, Sink};

/// Small frames are read many at a time.
const SMALLEST_BUFFER: usize = 1 << 16;

pub struct Frames {
    camera: RawStream,
    clock: Clock,
    sink: Sink<CameraEvent>,
    buffer: Vec<u8>,
    /// The bytes read and not yet delivered.
    start: usize,
    end: usize,
    newest_s: f64,
    /// None until the first frame or the first stale spell.
    live: Option<bool>,
}

impl Frames {
    pub fn new(camera: RawStream, clock: Clock, sink: Sink<CameraEvent>) -> Self {
        let buffer = vec![0; SMALLEST_BUFFER.next_multiple_of(camera.frame_bytes())];
        Self { camera, clock, sink, buffer, start: 0, end: 0, newest_s: clock.now_s(), live: None }
    }

    /// Where to read to. Never empty once every whole frame has been delivered.
    pub fn space(&mut self) -> &mut [u8] {
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
            self.end -= std::mem::take(&mut self.start);
        }
        &mut self.buffer[self.end..]
    }

    pub fn filled(&mut self, count: usize) {
        self.end += count;
    }

    pub fn has_frame(&self) -> bool {
        self.held_bytes() >= self.camera.frame_bytes()
    }

    pub fn held_bytes(&self) -> usize {
        self.end - self.start
    }

    /// The next writer starts with a whole frame, so what the last one left must go.
    pub fn discard_partial(&mut self) {
        self.start = self.end;
    }

    /// The real time until the stream goes stale, or `at_most`.
    pub fn patience(&self, at_most: Duration) -> Duration {
        if self.live == Some(false) { at_most } else { self.clock.until(self.stale_at_s()).min(at_most) }
    }

    pub fn check_age(&mut self, cause: &str) {
        if self.live != Some(false) && self.clock.now_s() >= self.stale_at_s() {
            self.live = Some(false);
            (self.sink)(CameraEvent::State(CameraState::Stale(cause.into())));
        }
    }

    fn stale_at_s(&self) -> f64 {
        self.newest_s + self.camera.spec.stale_after_s
    }

    /// Call it only when there is a whole frame.
    pub fn deliver(&mut self) {
        self.newest_s = self.clock.now_s();
        let bytes = &self.buffer[self.start..][..self.camera.frame_bytes()];
        self.start += bytes.len();
        let counts = match self.camera.format {
            Format::Y16 => bytes.as_chunks().0.iter().map(|pair| u16::from_le_bytes(*pair)).collect(),
            Format::Grey => bytes.iter().map(|&byte| u16::from(byte)).collect(),
        };
        if self.live.replace(true) != Some(true) {
            (self.sink)(CameraEvent::State(CameraState::Live));
        }
        let spec = &self.camera.spec;
        let (width, height, kelvin_per_count) = (spec.width, spec.height, spec.kelvin_per_count);
        (self.sink)(CameraEvent::Frame(Arc::new(Frame {
            at_s: self.newest_s,
            width,
            height,
            counts,
            kelvin_per_count,
        })));
    }
}
