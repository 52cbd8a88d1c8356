//! The `recording` and `v4l2` cameras.
#![allow(clippy::unwrap_used, clippy::expect_used)]

#[path = "../../../models/thermal/tests/footage/fff.rs"]
mod fff;
mod kernel;
mod recording;
mod scripted;

use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use layerloop_clock::Clock;
use layerloop_drivers::{
    Camera, CameraEvent, CameraState, Device, Frame, Section, SettingError, Sink, configure,
};
use serde_json::Value;
use tokio::task::AbortHandle;

fn section(values: Value) -> Section {
    Section::new("devices.ir", values, Path::new("/"))
}

fn camera(driver: &str, values: Value) -> Result<Box<dyn Camera>, SettingError> {
    match configure(driver, &section(values))? {
        Device::Camera(camera) => Ok(camera),
        _ => panic!("not a camera"),
    }
}

/// A running camera, which stops when this is dropped.
struct Watch {
    clock: Clock,
    events: Receiver<CameraEvent>,
    dropped: u64,
    states: Vec<CameraState>,
    _runtime: tokio::runtime::Runtime,
}

impl Watch {
    fn new(rate: f64, start: impl FnOnce(Clock, Sink<CameraEvent>) -> AbortHandle) -> Self {
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        let (clock, (sender, events)) = (Clock::new(rate), channel());
        runtime.block_on(async { start(clock, Box::new(move |event| drop(sender.send(event)))) });
        Self { clock, events, dropped: 0, states: Vec::new(), _runtime: runtime }
    }

    fn of(camera: &dyn Camera, rate: f64) -> Self {
        Self::new(rate, |clock, sink| camera.start(clock, sink))
    }

    fn until<T>(&mut self, wanted: impl Fn(CameraEvent) -> Option<T>) -> T {
        let deadline = std::time::Instant::now() + Duration::from_secs(30);
        loop {
            let left = deadline.checked_duration_since(std::time::Instant::now());
            let event = left.and_then(|left| self.events.recv_timeout(left).ok());
            let event = event.unwrap_or_else(|| panic!("still waiting, after {:?}", self.states));
            match &event {
                CameraEvent::Dropped(frames) => self.dropped += frames,
                CameraEvent::State(state) => self.states.push(state.clone()),
                CameraEvent::Frame(_) => {}
            }
            if let Some(found) = wanted(event) {
                return found;
            }
        }
    }

    fn frame(&mut self) -> Arc<Frame> {
        self.until(|event| if let CameraEvent::Frame(frame) = event { Some(frame) } else { None })
    }

    fn stale_because(&mut self, words: &str) {
        self.until(|event| {
            matches!(event, CameraEvent::State(CameraState::Stale(why)) if why.contains(words)).then_some(())
        });
    }
}

#[track_caller]
fn assert_reads(frame: &Frame, column: usize, expected_c: f64) {
    let read_c = frame.mean_celsius([column, 0], 0);
    assert!(read_c == expected_c || (read_c - expected_c).abs() < 0.03, "{read_c} °C, not {expected_c}");
}
