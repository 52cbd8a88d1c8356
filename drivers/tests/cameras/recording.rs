//! The `recording` camera.

use serde_json::{Value, json};

use crate::fff::Fff;
use crate::{Watch, assert_reads, camera};

/// A file of frames two pixels wide, and its settings.
fn recorded(bytes: &[u8], mut settings: Value) -> (tempfile::NamedTempFile, Value) {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    (settings["path"], settings["width"], settings["height"]) = (json!(file.path()), 2.into(), 1.into());
    (file, settings)
}

#[test]
fn each_flir_frame_has_its_own_constants_and_time_with_the_machines_scene_over_them() {
    let first = Fff::new(&[40000, 60000]);
    let seq = [first.bytes(), Fff { emissivity: 0.5, time_ms: 2500, ..first }.bytes()].concat();
    let (_file, mut settings) = recorded(&seq, json!({ "radiometric": true, "stale_after_s": 10 }));
    let mut watch = Watch::of(&*camera("recording", settings.clone()).unwrap(), 10.0);
    let (first, second) = (watch.frame(), watch.frame());
    assert_reads(&first, 0, 109.572);
    assert_reads(&first, 1, f64::INFINITY);
    assert!(second.mean_celsius([0, 0], 0) > 150.0 && second.at_s - first.at_s > 2.499);
    watch.stale_because("has ended");

    (settings["scene"], settings["fps"]) = (json!({ "emissivity": 0.95 }), 100.into());
    let mut watch = Watch::of(&*camera("recording", settings).unwrap(), 10.0);
    [watch.frame(), watch.frame()].iter().for_each(|frame| assert_reads(frame, 0, 109.572));
}

#[test]
fn raw_frames_repeat_at_the_given_rate_through_the_machines_planck_constants() {
    let planck = json!({ "r1": 21106.77, "r2": 0.012545258, "b": 1501, "f": 1, "o": -7340 });
    let scene = json!({ "emissivity": 0.95, "distance_m": 1 });
    let settings = json!({ "format": "y16", "fps": 50, "repeat": true, "planck": planck, "scene": scene, "clip_c": 100 });
    let (_file, settings) = recorded(&[18090, 40000].map(u16::to_le_bytes).concat(), settings);
    let mut watch = Watch::of(&*camera("recording", settings).unwrap(), 1.0);
    let (first, again) = (watch.frame(), watch.frame());
    assert_reads(&again, 0, 23.725);
    assert_reads(&again, 1, f64::INFINITY);
    assert!(again.at_s - first.at_s > 0.0199);
}

#[test]
fn a_recording_is_not_opened_by_its_settings_and_its_probe_names_what_does_not_fit() {
    let (_file, settings) = recorded(&Fff::new(&[1, 2]).bytes(), json!({}));
    for (key, value, cause) in [
        ("path", json!("/no/such/file"), "cannot be read"),
        ("width", json!(3), "frames of 2 × 1"),
        ("kelvin_per_count", json!(0.01), "radiometric = true"),
    ] {
        let mut settings = settings.clone();
        settings[key] = value;
        let camera = camera("recording", settings).unwrap();
        assert!(camera.probe().unwrap_err().contains(cause));
        Watch::of(&*camera, 100.0).stale_because(cause);
    }
}
