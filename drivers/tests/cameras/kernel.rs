//! The `v4l2` camera against the kernel's `vivid`. `make test-kernel` runs these in a guest, one at a time.

use std::path::Path;
use std::time::Duration;

use layerloop_drivers::v4l2::{self, Request, Stream, V4l2};
use serde_json::{Value, json};
use v4l::control::{Control, Value as Setting};

use crate::{Watch, camera, section};

/// A webcam, with fixed sizes.
const WEBCAM: &str = "/dev/video0";
/// A television input, which lets rows be padded.
const PADDING: &str = "/dev/video1";

fn settings(format: &str) -> Value {
    json!({ "path": WEBCAM, "width": 320, "height": 180, "format": format, "fps": 10, "stale_after_s": 4 })
}

fn set(path: &str, name: &str, value: i64) {
    let device = v4l::Device::with_path(path).unwrap();
    let id =
        device.query_controls().unwrap().into_iter().find(|control| control.name == name).expect(name).id;
    device.set_control(Control { id, value: Setting::Integer(value) }).unwrap();
}

/// Colour bars with no text over them, so that all rows are alike.
fn plain_bars(path: &str) {
    set(path, "OSD Text Mode", 2);
    set(path, "Test Pattern", 1);
}

#[track_caller]
fn assert_bars(frame: &layerloop_drivers::Frame, top: u16) {
    // Television's first line carries a signal of its own.
    let mut rows = frame.counts.chunks(frame.width).skip(2);
    let first = rows.next().unwrap();
    assert!(rows.all(|row| row == first));
    assert!(first.is_sorted_by(|left, right| left >= right), "{first:?}");
    assert!(first[0] > top / 8 * 7 && first[0] <= top && first[frame.width - 1] < top / 8, "{first:?}");
}

#[test]
#[ignore = "needs the kernel's vivid camera: make test-kernel"]
fn y16_and_grey_arrive_with_the_kernels_stamps_while_a_probe_looks_on() {
    plain_bars(WEBCAM);
    for (format, top) in [("y16", u16::MAX), ("grey", 255)] {
        let camera = camera("v4l2", settings(format)).unwrap();
        // Stamps on arrival would be as far apart as this reader is slow.
        let mut watch = Watch::new(1.0, |clock, sink| {
            let slow = move |event| (sink(event), std::thread::sleep(Duration::from_millis(400))).0;
            camera.start(clock, Box::new(slow))
        });
        let first = watch.frame();
        assert_bars(&first, top);
        watch.states.clear();
        assert!(camera.probe().unwrap().contains("vivid"));
        let [second_s, _, fourth_s] = [(); 3].map(|()| watch.frame().at_s);
        assert!((0.05..0.7).contains(&(fourth_s - second_s)), "{second_s} and {fourth_s}");
        assert!(first.at_s > 0.0 && fourth_s < watch.clock.now_s() - 0.4);
        assert_eq!(watch.states, []);
    }
}

#[test]
#[ignore = "needs the kernel's vivid camera: make test-kernel"]
fn padded_rows_are_read_by_the_returned_stride() {
    plain_bars(PADDING);
    let camera =
        V4l2::new(&section(json!({ "path": PADDING, "width": 720, "height": 576, "format": "y16" })));
    let open = |request: &Request| {
        let mut stream = v4l2::open(&Request { stride: 1600, ..request.clone() })?;
        assert_eq!(stream.take(Duration::from_secs(10))?.unwrap().stride, 1600);
        Ok(stream)
    };
    assert_bars(
        &Watch::new(1.0, |clock, sink| camera.unwrap().start_with(open, clock, sink)).frame(),
        u16::MAX,
    );
}

#[test]
#[ignore = "needs the kernel's vivid camera: make test-kernel"]
fn drops_are_counted_and_frames_return_after_a_stall_a_stream_error_and_an_unplug() {
    let (opened, openings) = std::sync::mpsc::channel();
    let open = move |request: &Request| v4l2::open(request).inspect(|_| opened.send(()).unwrap());
    let camera = V4l2::new(&section(settings("y16"))).unwrap();
    let mut watch = Watch::new(1.0, |clock, sink| camera.start_with(open, clock, sink));
    let await_opening = || openings.recv_timeout(Duration::from_secs(30)).unwrap();
    await_opening();
    watch.frame();
    set(WEBCAM, "Percentage of Dropped Buffers", 50);
    watch.until(|event| matches!(event, layerloop_drivers::CameraEvent::Dropped(1..)).then_some(()));
    set(WEBCAM, "Percentage of Dropped Buffers", 100);
    watch.stale_because("stopped sending");
    await_opening();
    set(WEBCAM, "Percentage of Dropped Buffers", 0);
    watch.frame();
    for fault in ["Inject Fatal Streaming Error", "Disconnect"] {
        assert_eq!(openings.try_iter().count(), 0);
        set(WEBCAM, fault, 1);
        await_opening();
        let since_s = watch.clock.now_s();
        while watch.frame().at_s < since_s {}
    }
}

#[test]
#[ignore = "needs the kernel's vivid camera: make test-kernel"]
fn a_size_that_the_camera_lacks_is_refused_with_those_it_has() {
    let camera = camera("v4l2", json!({ "path": WEBCAM, "preset": "lepton", "stale_after_s": 1 })).unwrap();
    assert!(camera.probe().unwrap_err().contains("Y16 at 320 × 180"));
    Watch::of(&*camera, 1.0).stale_because("has no Y16 at 160 × 122");
    assert!(v4l2::describe(Path::new(WEBCAM)).unwrap().offers.iter().any(|offer| offer.format == "Y16-BE"));
}
