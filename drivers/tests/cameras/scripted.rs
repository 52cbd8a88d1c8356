//! The `v4l2` camera, with a script in the kernel's place.

use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Duration;

use layerloop_drivers::CameraState::{Live, Shutter};
use layerloop_drivers::v4l2::{Buffer, Stream, V4l2};
use serde_json::{Value, json};

use crate::{Watch, assert_reads, camera, section};

/// A buffer's sequence number, age and words, or a failure.
type Step = Result<(u32, f64, Vec<u16>), String>;

struct Script {
    steps: Receiver<Step>,
    stride: usize,
    bytes: Vec<u8>,
}

impl Stream for Script {
    fn take(&mut self, patience: Duration) -> Result<Option<Buffer<'_>>, String> {
        let Ok(step) = self.steps.recv_timeout(patience) else { return Ok(None) };
        let (sequence, age_s, words) = step?;
        self.bytes = words.into_iter().flat_map(u16::to_le_bytes).collect();
        Ok(Some(Buffer { bytes: &self.bytes, stride: self.stride, sequence, age_s }))
    }
}

/// Each opening of the device gives the test a new sender.
fn start(mut settings: Value, stride: usize, rate: f64) -> (Watch, impl Fn() -> Sender<Step>) {
    settings["path"] = "/dev/video0".into();
    let (camera, (opened, openings)) = (V4l2::new(&section(settings)).unwrap(), channel());
    let open = move |_: &_| {
        let (sender, steps) = channel();
        opened
            .send(sender)
            .map(|()| Script { steps, stride, bytes: Vec::new() })
            .map_err(|_| "gone".to_owned())
    };
    let watch = Watch::new(rate, |clock, sink| camera.start_with(open, clock, sink));
    (watch, move || openings.recv_timeout(Duration::from_secs(30)).unwrap())
}

/// A radiometric Lepton in high gain, at 0.01 K a count, but for `telemetry`.
fn lepton(counts: [u16; 2], telemetry: &[(usize, u16)]) -> Step {
    let mut words = vec![0; 160 * 122];
    words[..2].copy_from_slice(&counts);
    [(3, 0x30), (208, 1), (209, 1)]
        .iter()
        .chain(telemetry)
        .for_each(|&(at, word)| words[160 * 120 + at] = word);
    Ok((0, 0.0, words))
}

#[test]
fn rows_follow_the_stride_stamps_follow_the_kernel_and_every_lost_frame_is_counted() {
    let (mut watch, opened) = start(json!({ "width": 2, "height": 2, "format": "y16" }), 6, 1.0);
    let (device, whole) = (opened(), vec![1, 2, 99, 3, 4]);
    // The number wraps past two frames; then come a partial frame and one that is too old.
    for step in [(u32::MAX, 0.0, whole.clone()), (2, 0.0, vec![1, 2, 99, 3]), (3, 9.0, whole.clone())] {
        device.send(Ok(step)).unwrap();
    }
    let first = watch.frame();
    assert_eq!(first.counts, [1, 2, 3, 4]);
    device.send(Ok((4, 2.0, whole))).unwrap();
    assert!(watch.frame().at_s <= first.at_s.max(watch.clock.now_s() - 2.0));
    assert_eq!(watch.dropped, 4);
}

/// Field report: https://github.com/groupgets/purethermal1-firmware/issues/23
#[test]
fn a_camera_that_stalls_or_is_unplugged_goes_stale_and_is_opened_again() {
    let (mut watch, opened) = start(json!({ "preset": "lepton" }), 0, 10.0);
    let stalling = opened();
    stalling.send(lepton([29_315, 1], &[])).unwrap();
    watch.frame();
    watch.stale_because("has stopped sending");
    opened().send(Err("was unplugged".into())).unwrap();
    let again = opened();
    again.send(lepton([30_315, 2], &[])).unwrap();
    assert_reads(&watch.frame(), 0, 30.0);
    assert_eq!((watch.states.last(), watch.dropped), (Some(&Live), 0));
}

/// Field report: https://github.com/groupgets/purethermal1-firmware/issues/39
#[test]
fn frames_behind_the_shutter_are_neither_delivered_nor_a_fault() {
    let (mut watch, opened) = start(json!({ "preset": "lepton", "stale_after_s": 30 }), 0, 1.0);
    let device = opened();
    for (count, status) in [(29_315, 0x10), (10_000, 0x20), (30_315, 0x30)] {
        device.send(lepton([count, 0], &[(3, status)])).unwrap();
    }
    assert_reads(&watch.frame(), 0, 20.0);
    assert_reads(&watch.frame(), 0, 30.0);
    assert_eq!(watch.states, [Live, Shutter, Live]);

    // With no telemetry, the picture only stands still.
    let (mut watch, opened) = start(json!({ "preset": "boson", "width": 1, "height": 1 }), 0, 1.0);
    let device = opened();
    (0..3).for_each(|sequence| device.send(Ok((sequence, 0.0, vec![7]))).unwrap());
    watch.frame();
    assert_eq!(watch.until(Some), layerloop_drivers::CameraEvent::State(Shutter));
    device.send(Ok((3, 0.0, vec![8]))).unwrap();
    assert_eq!((&watch.frame().counts[..], &watch.states[..]), (&[8][..], &[Live, Shutter, Live][..]));
}

/// Field report: https://github.com/groupgets/GetThermal/issues/24
#[test]
fn the_scale_and_the_clip_follow_the_gain_that_each_frame_reports() {
    let (mut watch, opened) = start(json!({ "preset": "lepton", "gain": "low" }), 0, 1.0);
    let device = opened();
    for (counts, telemetry, expected_c) in [
        ([37_315, 45_415], &[][..], [100.0, f64::INFINITY]),
        ([4541, 6800], &[(165, 1), (209, 0)], [180.95, f64::INFINITY]),
        ([45_415, 65_535], &[(165, 2), (166, 1)], [181.0, f64::INFINITY]),
    ] {
        device.send(lepton(counts, telemetry)).unwrap();
        let frame = watch.frame();
        (0..2).for_each(|column| assert_reads(&frame, column, expected_c[column]));
    }
}

#[test]
fn a_lepton_that_overheats_or_gives_no_temperatures_is_stale_at_once() {
    let (mut watch, opened) = start(json!({ "preset": "lepton", "stale_after_s": 1000 }), 0, 1.0);
    let device = opened();
    for (word, cause) in [((4, 0x10), "overheating"), ((3, 0x1000), "AGC"), ((208, 0), "no temperatures")] {
        device.send(lepton([29_315, 0], &[word])).unwrap();
        watch.stale_because(cause);
    }
    assert!(!watch.states.contains(&Live));
}

#[test]
fn impossible_settings_are_named_and_nothing_but_a_video_device_is_opened() {
    for (settings, key) in [
        (json!({ "path": "v", "format": "y16" }), "width"),
        (json!({ "path": "v", "preset": "lepton", "format": "grey" }), "format"),
        (json!({ "path": "v", "preset": "boson", "gain": "low" }), "gain"),
        (json!({ "path": "v", "preset": "boson", "scene": { "emissivity": 0.9 } }), "scene"),
        (json!({ "path": "v", "preset": "lepton", "scene": { "emissivity": 95 } }), "scene.emissivity"),
    ] {
        assert_eq!(camera("v4l2", settings).err().unwrap().key, format!("devices.ir.{key}"));
    }
    let probe = camera("v4l2", json!({ "path": "/dev/null", "preset": "boson" })).unwrap().probe();
    assert!(probe.unwrap_err().contains("no video device"));
}
