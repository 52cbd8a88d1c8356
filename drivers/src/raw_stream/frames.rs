//! Cuts a stream of bytes into frames.

use layerloop_clock::Clock;

use super::RawStream;
use crate::camera::Feed;
use crate::{CameraEvent, Sink};

/// Small frames are read many at a time.
const SMALLEST_BUFFER: usize = 1 << 16;

pub struct Frames {
    camera: RawStream,
    clock: Clock,
    pub feed: Feed,
    buffer: Vec<u8>,
    /// The bytes read and not yet delivered.
    start: usize,
    end: usize,
}

impl Frames {
    pub fn new(camera: RawStream, clock: Clock, sink: Sink<CameraEvent>) -> Self {
        let buffer = vec![0; SMALLEST_BUFFER.next_multiple_of(camera.frame_bytes())];
        Self { feed: Feed::new(camera.setup.clone(), clock, sink), camera, clock, buffer, start: 0, end: 0 }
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
        if self.held_bytes() > 0 {
            self.feed.dropped(self.held_bytes().div_ceil(self.camera.frame_bytes()) as u64);
        }
        self.start = self.end;
    }

    /// Call it only when there is a whole frame.
    pub fn deliver(&mut self) {
        let at_s = self.clock.now_s();
        let bytes = &self.buffer[self.start..][..self.camera.frame_bytes()];
        self.start += bytes.len();
        let mut counts = Vec::new();
        self.camera.format.append(bytes, &mut counts);
        self.feed.deliver(counts, at_s);
    }
}
