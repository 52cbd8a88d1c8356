//! `segment` and the `track` loop through the binary.

use std::fs;
use std::path::Path;

use layerloop::simulation::write_machine;
use layerloop_clock::Clock;
use layerloop_twins::rig::{Rig, Wire};
use layerloop_twins::sintering::{HEIGHT, Scene, Sinterer, WIDTH};
use serde_json::Value;

use crate::support::{Process, binary, eventually, layerloop};

fn scene() -> Scene {
    Scene { width_px: Some(40.0), contrast: 15.0, speckle: 3.0, angle_deg: -30.0, ..Scene::random(4) }
}

fn save(scene: &Scene, path: &Path) {
    let mut encoder = png::Encoder::new(fs::File::create(path).unwrap(), WIDTH as u32, HEIGHT as u32);
    encoder.set_color(png::ColorType::Grayscale);
    let levels: Vec<u8> = scene.render(0, 8).iter().map(|count| *count as u8).collect();
    encoder.write_header().unwrap().write_image_data(&levels).unwrap();
}

#[test]
fn segment_prints_a_line_for_each_frame_in_natural_order() {
    let folder = tempfile::tempdir().unwrap();
    for (name, scene) in [("f1.png", scene()), ("f2.png", scene().broken()), ("f10.png", scene().bare())] {
        save(&scene, &folder.path().join(name));
    }
    let ran = layerloop(folder.path(), "segment . --scan-angle -30 --json");
    let lines: Vec<Value> = ran.stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let seen = |line: &Value| {
        (line["frame"].as_u64().unwrap(), line["width_px"].is_null(), line["discontinuity"] == true)
    };
    assert_eq!(
        lines.iter().map(seen).collect::<Vec<_>>(),
        [(0, false, false), (1, false, true), (2, true, false)]
    );
    assert!((lines[0]["width_px"].as_f64().unwrap() - 40.0).abs() < 2.0);
    assert!(
        layerloop(folder.path(), "segment f2.png --scan-angle 30")
            .stdout
            .contains("DISCONTINUITY, at the mirrored")
    );
    layerloop(folder.path(), "segment . --scan-angle NaN").assert_refused(2, "--scan-angle");
    layerloop(folder.path(), "segment . --scan-angle 0 --flat gone.png").assert_refused(2, "gone.png");
}

#[test]
fn a_flat_field_of_another_size_is_named_with_both_sizes() {
    let folder = tempfile::tempdir().unwrap();
    save(&scene(), &folder.path().join("frame.png"));
    let mut encoder = png::Encoder::new(fs::File::create(folder.path().join("small.png")).unwrap(), 64, 48);
    encoder.set_color(png::ColorType::Grayscale);
    encoder.write_header().unwrap().write_image_data(&[100; 64 * 48]).unwrap();
    for option in ["--flat", "--dark"] {
        let ran = layerloop(folder.path(), &format!("segment frame.png --scan-angle 0 {option} small.png"));
        ran.assert_refused(
            2,
            "small.png does not fit frame.png: the flat field is 64 × 48 px, not 320 × 240",
        );
    }
}

#[test]
fn the_track_loop_follows_the_angles_signal_and_raises_an_alarm_for_a_lasting_gap() {
    let (folder, mut machine) = (tempfile::tempdir().unwrap(), Sinterer::new(1));
    machine.held = Some(scene());
    let rig = Rig::serve(machine, folder.path(), Clock::new(2.0), Wire::Iio).unwrap();
    let track = "[loops.track]\nkind = \"track\"\ncamera = \"coaxial\"\nscan_angle = \"io.scan_angle_deg\"\n";
    write_machine(folder.path(), "twin", &format!("{}\n{track}", rig.devices()), 2.0).unwrap();
    let mut daemon =
        Process::spawn(binary(folder.path()).args(["run", "--start", "--config", "machine.toml"]));
    let status = || layerloop(folder.path(), "ctl status --json --config machine.toml").stdout;
    eventually("a width is measured", || status().contains("filtered_width_px"));
    assert!(!status().contains("track_broken"));
    rig.with(|machine| machine.held = Some(Scene { angle_deg: 100.0, ..scene().broken() }));
    daemon.wait_for("The track is broken");
    drop(rig);
    daemon.wait_for("The track cannot be measured");
}

#[test]
fn the_example_needs_one_source_for_the_scan_angle() {
    let folder = tempfile::tempdir().unwrap();
    layerloop(folder.path(), "init sintering");
    let file = folder.path().join("machine.toml");
    fs::write(&file, fs::read_to_string(&file).unwrap().replace("\nscan_angle_deg = 0", "\n")).unwrap();
    layerloop(folder.path(), "check --config machine.toml").assert_refused(2, "scan_angle_deg");
}
