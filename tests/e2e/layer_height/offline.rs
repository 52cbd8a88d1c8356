//! `learn height`, with the twin laying the jobs that it writes.

use std::path::Path;

use layerloop::simulation::wire::constant_feed;
use layerloop_twins::wire::{Wall, job};

use crate::support::layerloop;

fn write(folder: &Path, name: &str, text: &str) {
    std::fs::write(folder.join(name), text).unwrap();
}

#[test]
fn each_run_writes_the_next_layer_and_leaves_those_below_as_they_were_laid() {
    let folder = tempfile::tempdir().unwrap();
    write(folder.path(), "part.gcode", &job(5, false));
    let (mut station, mut text, mut profiles) = (Wall::new(1).station(), job(5, false), String::new());
    let mut laid = String::new();
    for layer in 1..=5 {
        let until = text.find(&format!(";LAYER:{layer}\n")).unwrap_or(text.len());
        station.run(text[..until].strip_prefix(&laid).unwrap());
        laid = text[..until].into();
        write(folder.path(), &format!("{layer}.csv"), &station.workpiece.scan_csv());
        profiles += &format!(" {layer}.csv");
        let ran = layerloop(
            folder.path(),
            &format!("learn height{profiles} --job part.gcode --out next.gcode --json"),
        );
        if layer == 5 {
            ran.assert_refused(2, "no layer 6");
        } else {
            assert_eq!(ran.json()["layer"], layer + 1, "{}", ran.stderr);
            let written = std::fs::read_to_string(folder.path().join("next.gcode")).unwrap();
            text = written.replace("; layerloop learn height 1\n", "");
        }
    }
    layerloop(folder.path(), "learn height 2.csv 1.csv --job part.gcode").assert_refused(2, "in order");
    layerloop(folder.path(), "learn height 1.csv --layer-mm 1 --out z.gcode").assert_refused(2, "--out");
    layerloop(folder.path(), "learn height 1.csv --job next.gcode").assert_refused(2, "corrected already");
    let (live, constant) = (station.workpiece.layers()[4], constant_feed(Wall::new(1), 5, false)[4]);
    assert!(live.error_mm < 0.2 * constant.error_mm, "{live:?} {constant:?}");
}

fn profile(height_mm: impl Fn(f64) -> f64) -> String {
    let rows = (0..=100).map(|mm| format!("{mm},{:.5}\n", height_mm(f64::from(mm))));
    format!("distance_mm,height_mm\n{}", rows.collect::<String>())
}

#[test]
fn two_profiles_alone_give_the_feed_and_the_z_step() {
    let folder = tempfile::tempdir().unwrap();
    // Each layer is 1.9 mm where 2 mm was meant, and 0.2 mm higher at its end than in its middle.
    for layer in [1, 2] {
        write(folder.path(), &format!("{layer}.csv"), &profile(|mm| f64::from(layer) * (1.7 + 0.004 * mm)));
    }
    let args = "learn height 1.csv 2.csv --layer-mm 2 --uncorrected 2 --feed feed.csv --plot plot.svg --json";
    let plan = layerloop(folder.path(), args).json();
    assert!((plan["z_step_mm"].as_f64().unwrap() - 1.8).abs() < 1e-3, "{plan}");
    // A quarter from the end: 0.7 of the 0.204 mm that has built up, and the 0.102 mm that each layer adds.
    assert!((plan["feed"][75].as_f64().unwrap() - (1.0 - 0.2448 / 2.0)).abs() < 1e-3, "{plan}");
    assert!(std::fs::read_to_string(folder.path().join("feed.csv")).unwrap().contains("75.500,87.76"));
}

#[test]
fn a_profile_that_cannot_be_of_its_layer_is_refused_and_nothing_is_written() {
    let folder = tempfile::tempdir().unwrap();
    write(folder.path(), "part.gcode", &job(3, false));
    let lump = |mm: f64| 1.0 + 2.5 * (-((mm - 50.0) / 8.0).powi(2)).exp();
    for (text, exit, named) in [
        (profile(|_| 1000.0), 2, "zero or unit"),
        (profile(|mm| if mm < 70.0 { f64::NAN } else { 1.0 }), 2, "% of the path"),
        (profile(|_| 1.0).split_inclusive('\n').take(70).collect(), 2, "not whole"),
        ("x_mm,y_mm,height_mm\n1,300,1\n2,300,1\n".into(), 2, "no row on the layer's path"),
        ("time_s,height_mm\n1,1\n".into(), 2, "distance_mm"),
        (profile(lump), 1, "would strike"),
    ] {
        write(folder.path(), "1.csv", &text);
        layerloop(folder.path(), "learn height 1.csv --job part.gcode --out next.gcode")
            .assert_refused(exit, named);
        assert!(!folder.path().join("next.gcode").exists());
    }
    layerloop(folder.path(), "learn height 1.csv --job part.gcode --out part.gcode")
        .assert_refused(2, "another file");
}
