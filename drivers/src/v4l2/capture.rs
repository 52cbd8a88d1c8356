//! Turns a device's buffers into frames, and opens it again whenever it fails or falls silent.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use layerloop_clock::Clock;

use super::lepton::Verdict;
use super::{Buffer, Request, Stream, V4l2};
use crate::camera::{Feed, SHUTTER_S};
use crate::tasks::Stop;

const LOOK_AGAIN: Duration = Duration::from_millis(100);
/// A camera may take this long over its first frame.
const START_S: f64 = 5.0;
/// Three frames of a 9 Hz camera. A picture that stands still for longer is behind the shutter.
const FROZEN_S: f64 = 0.35;

struct Capture {
    camera: V4l2,
    feed: Feed,
    clock: Clock,
    stop: Stop,
    /// The last picture of a camera with a shutter, as it came.
    picture: Vec<u16>,
    last_at_s: f64,
    /// So that what lasts is logged once.
    logged: String,
}

pub fn run<S: Stream>(
    camera: V4l2,
    mut open: impl FnMut(&Request) -> Result<S, String>,
    feed: Feed,
    clock: Clock,
    stop: Stop,
) {
    let path = camera.request.path.display().to_string();
    let mut capture =
        Capture { camera, feed, clock, stop, picture: Vec::new(), last_at_s: 0.0, logged: String::new() };
    let mut losses = 0_u64;
    while !capture.stop.is_asked() {
        // The v4l crate panics on some of a device's replies.
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            let stream = open(&capture.camera.request)?;
            capture.follow(stream).map_err(|cause| {
                losses += 1;
                format!("{path} {cause}; opening it again (time {losses})")
            })
        }));
        let Err(cause) = outcome.unwrap_or_else(|_| Err(format!("{path} gave a reply that makes no sense")))
        else {
            return;
        };
        capture.log(&cause);
        capture.feed.check_age(&cause);
        std::thread::sleep(capture.feed.patience(LOOK_AGAIN));
    }
}

impl Capture {
    /// Ends well only when asked to stop.
    fn follow(&mut self, mut stream: impl Stream) -> Result<(), String> {
        let shutter_s = if self.camera.has_shutter { SHUTTER_S } else { 0.0 };
        let stall_s = self.camera.setup.spec.stale_after_s.max(shutter_s);
        let (opened_s, mut fresh_s, mut sequence) = (self.clock.now_s(), None, None::<u32>);
        let mut cause = "sends no frames";
        while !self.stop.is_asked() {
            if let Some(buffer) = stream.take(self.feed.patience(LOOK_AGAIN))? {
                // A number that stands still or goes back has started again, and tells of no loss.
                let step = sequence.replace(buffer.sequence).map(|last| buffer.sequence.wrapping_sub(last));
                if let Some(step @ 2..=0x7fff_ffff) = step {
                    self.feed.dropped(u64::from(step - 1));
                }
                match self.accept(&buffer) {
                    Ok(()) => (fresh_s, cause) = (Some(self.clock.now_s()), "has stopped sending frames"),
                    Err(why) => cause = why,
                }
            }
            let now_s = self.clock.now_s();
            if self.camera.has_shutter
                && fresh_s.is_some_and(|fresh_s| {
                    now_s > fresh_s + FROZEN_S.min(0.5 * self.camera.setup.spec.stale_after_s)
                })
            {
                self.feed.shutter();
            }
            self.feed.check_age(&format!("{} {cause}", self.camera.request.path.display()));
            if now_s > fresh_s.map_or(opened_s + stall_s.max(START_S), |fresh_s| fresh_s + stall_s) {
                return Err(cause.into());
            }
        }
        Ok(())
    }

    /// The error says why this buffer is no sign of a working camera.
    fn accept(&mut self, buffer: &Buffer) -> Result<(), &'static str> {
        let (spec, age_s) = (&self.camera.setup.spec, buffer.age_s * self.clock.rate());
        let counts =
            unpack(buffer, &self.camera.request).ok_or("sends damaged or partial frames; check its cable");
        let counts = if age_s > spec.stale_after_s { Err("sends frames that are too old") } else { counts };
        let mut counts = counts.inspect_err(|_| self.feed.dropped(1))?;
        let telemetry = counts.split_off(spec.width * spec.height);
        let frozen = self.camera.has_shutter && counts == self.picture;
        if self.camera.has_shutter {
            self.picture.clone_from(&counts);
        }
        let sound = Verdict::Sound { clip_count: u16::MAX, warning: None };
        match self.camera.lepton.map_or(sound, |lepton| lepton.judge(&mut counts, &telemetry)) {
            Verdict::Unfit(cause) => self.feed.fail(cause),
            Verdict::Shutter => {
                self.feed.shutter();
                return Err("keeps its shutter closed");
            }
            Verdict::Sound { .. } if frozen => return Err("repeats one picture"),
            Verdict::Sound { clip_count, warning } => {
                self.log(warning.unwrap_or_default());
                self.last_at_s = self.last_at_s.max(self.clock.now_s() - age_s);
                self.feed.deliver_clipped(counts, clip_count, self.last_at_s);
            }
        }
        Ok(())
    }

    fn log(&mut self, warning: &str) {
        if self.logged != warning {
            self.logged = warning.into();
            if !warning.is_empty() {
                tracing::warn!("{warning}");
            }
        }
    }
}

/// None for a buffer that lacks part of a row. The last row need not have its padding.
fn unpack(buffer: &Buffer, request: &Request) -> Option<Vec<u16>> {
    let row_bytes = request.width * request.format.bytes();
    let mut rows = buffer.bytes.chunks(buffer.stride.max(row_bytes));
    let mut counts = Vec::with_capacity(request.width * request.rows);
    for _ in 0..request.rows {
        request.format.append(rows.next()?.get(..row_bytes)?, &mut counts);
    }
    Some(counts)
}
