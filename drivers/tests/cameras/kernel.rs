//! The `v4l2` camera against the kernel's `vivid`. `make test-kernel` runs these in a guest, one at a time.

use std::path::Path;

use layerloop_drivers::v4l2::{self, Request, Stream, V4l2};
use serde_json::{Value, json};
use v4l::control::{Control, Value as Setting};

use crate::{Watch, camera, section};

/// A webcam, with fixed sizes.
const WEBCAM: &str = "/dev/video0";
/// A television input, which lets rows be padded.
const PADDING: &str = "/dev/video1";

fn settings(format: &str) -> Value {
    json!({ "path": WEBCAM, "width": 320, "height": 180, "format": format, "fps": 10, "stale_after_s": 2 })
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
    let first = &frame.counts[..frame.width];
    assert!(frame.counts.chunks(frame.width).all(|row| row == first));
    assert!(first.is_sorted_by(|left, right| left >= right), "{first:?}");
    assert!(first[0] > top / 8 * 7 && first[0] <= top && first[frame.width - 1] < top / 8, "{first:?}");
}

#[test]
#[ignore = "needs the kernel's vivid camera: make test-kernel"]
fn y16_and_grey_arrive_with_the_kernels_stamps_while_a_probe_looks_on() {
    plain_bars(WEBCAM);
    for (format, top) in [("y16", u16::MAX), ("grey", 255)] {
        let camera = camera("v4l2", settings(format)).unwrap();
        // A slow reader: stamps on arrival would be 0.13 s apart, and the kernel's are whole periods apart.
        let mut watch = Watch::new(1.0, |clock, sink| {
            let slow =
                move |event| (sink(event), std::thread::sleep(std::time::Duration::from_millis(130))).0;
            camera.start(clock, Box::new(slow))
        });
        let first = watch.frame();
        assert_bars(&first, top);
        let mut last_s = first.at_s;
        watch.states.clear();
        for _ in 0..10 {
            assert!(camera.probe().unwrap().contains("vivid"));
            let at_s = watch.frame().at_s;
            let periods = (at_s - std::mem::replace(&mut last_s, at_s)) / 0.1;
            assert!(periods > 0.5 && (periods - periods.round()).abs() < 0.2, "{periods}");
            assert!((0.0..2.0).contains(&(watch.clock.now_s() - at_s)));
        }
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
        assert_eq!(stream.take(std::time::Duration::from_secs(10))?.unwrap().stride, 1600);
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
    let mut watch = Watch::of(&*camera("v4l2", settings("y16")).unwrap(), 1.0);
    watch.frame();
    set(WEBCAM, "Percentage of Dropped Buffers", 50);
    watch.until(|event| matches!(event, layerloop_drivers::CameraEvent::Dropped(1..)).then_some(()));
    set(WEBCAM, "Percentage of Dropped Buffers", 100);
    watch.stale_because("");
    set(WEBCAM, "Percentage of Dropped Buffers", 0);
    watch.frame();
    // Neither ends until the device has been closed and opened again.
    for fault in ["Inject Fatal Streaming Error", "Disconnect"] {
        set(WEBCAM, fault, 1);
        let since_s = watch.clock.now_s();
        while watch.frame().at_s < since_s + 1.0 {}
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
