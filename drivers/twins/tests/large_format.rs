//! The part, its camera and its yardsticks.
#![allow(clippy::unwrap_used)]

use std::{io::Write, path::Path};

use layerloop_twins::{
    large_format::{CameraFault, Cell, Scenario, Shape},
    printer::Dialect,
};

/// Sends each line when the last has been answered, and returns the time at the end.
fn print(cell: &mut Cell, job: &str, mut now_s: f64) -> f64 {
    for line in job.lines().chain(["M400"]) {
        cell.receive(format!("{line}\n").as_bytes(), now_s);
        while cell.firmware().is_busy() {
            now_s = cell.next_event_s();
            cell.advance(now_s);
        }
    }
    now_s
}

/// The start code, then each layer.
fn sections(scenario: &Scenario) -> Vec<String> {
    scenario.job().split(";LAYER_CHANGE").map(str::to_owned).collect()
}

/// The reading at the pixel nearest to a point, by a projection fitted to the landmarks apart from the twin's.
fn seen_c(frame: &[u16], [x, y, z]: [f64; 3]) -> f64 {
    let depth = 1549.8 + 0.7311 * y - 0.6823 * z;
    let (u, v) =
        (160.0 + 380.0 * (x - 500.0) / depth, 120.0 + 380.0 * (195.0 - 0.6823 * y - 0.7311 * z) / depth);
    f64::from(frame[v.round() as usize * 320 + u.round() as usize]) / 100.0 - 273.15
}

#[test]
fn a_fixed_time_misses_late_in_the_build_where_the_oracle_does_not() {
    let mut faster_builds = 0;
    for seed in 0..20 {
        let scenario = Scenario::new(seed, if seed % 4 < 2 { 3.0 } else { 300.0 });
        let fixed_s = scenario.fixed_layer_time_s();
        assert!((fixed_s / scenario.cooling_s - 1.0).abs() < 0.1, "seed {seed}: {fixed_s}");
        let (oracle, fixed) = (scenario.run_oracle(), scenario.run_fixed(fixed_s));
        assert!(oracle.in_window_percent >= 99.0 && oracle.rms_error_k < 3.5, "seed {seed}: {oracle:?}");
        assert!(fixed.layers[..4].iter().all(|layer| layer.in_window_percent == 100.0), "seed {seed}");
        assert!(fixed.layers[18].in_window_percent < 5.0, "seed {seed}: {fixed:?}");
        let rate_ratio = fixed_s / oracle.layers[18].layer_time_s;
        assert!((rate_ratio - 1.0).abs() >= 0.3, "seed {seed}: {rate_ratio}");
        faster_builds += usize::from(rate_ratio > 1.0);
        let laying_share = scenario.run_fixed(0.0).layers[2].layer_time_s / scenario.cooling_s;
        assert!((0.09..0.48).contains(&laying_share), "seed {seed}: {laying_share}");
    }
    assert_eq!(faster_builds, 10);
}

#[test]
fn no_other_time_beats_the_oracle_and_waiting_too_long_fails() {
    let scenario = Scenario { layers: 2, ..Scenario::new(1, 60.0) };
    let oracle = scenario.run_oracle();
    let best_s = oracle.layers[0].layer_time_s;
    for factor in [0.99, 1.01] {
        assert!(scenario.run_fixed(best_s * factor).rms_error_k > oracle.rms_error_k);
    }
    assert!(scenario.run_fixed(best_s * 3.0).layers[0].max_c < 80.0);
}

#[test]
fn a_vase_is_too_hot_as_sliced_and_right_within_its_speed_limits() {
    for seed in 0..6 {
        let scenario = Scenario { shape: Shape::Vase, ..Scenario::new(seed, 30.0) };
        let mut cell = Cell::new(&scenario);
        print(&mut cell, &scenario.job(), 0.0);
        assert_eq!(cell.truth().layers.len(), 19);
        assert!(cell.truth().in_window_percent < 5.0 && cell.truth().layers[9].min_c > 150.0);
        assert!(scenario.run_oracle().in_window_percent >= 99.0, "seed {seed}");
    }
}

#[test]
fn a_cell_held_to_a_fixed_time_agrees_with_the_open_loop_run() {
    for dialect in [Dialect::Marlin, Dialect::Prusa, Dialect::RepRap, Dialect::Klipper] {
        let relative_extrusion = dialect == Dialect::Prusa;
        let scenario = Scenario { dialect, relative_extrusion, layers: 6, ..Scenario::new(3, 50.0) };
        let (mut cell, sections) = (Cell::new(&scenario), sections(&scenario));
        let mut now_s = print(&mut cell, &sections[0], 0.0);
        for layer in &sections[1..] {
            now_s = print(&mut cell, layer, now_s);
            cell.frame(now_s + 15.0);
            now_s += 30.0;
        }
        let held = cell.truth();
        let open = scenario.run_fixed(held.layers[3].layer_time_s);
        assert_eq!(held.layers.iter().map(|layer| layer.layer).collect::<Vec<_>>(), [2, 3, 4, 5, 6]);
        assert!((held.layers[4].mean_c - open.layers[4].mean_c).abs() < 0.2, "{held:?} {open:?}");
        assert!((held.build_time_s / open.build_time_s - 1.0).abs() < 0.005);
    }
}

#[test]
fn the_part_follows_the_moves_made_and_the_camera_reads_its_true_temperature() {
    let mut cell = Cell::new(&Scenario::new(0, 100.0));
    let mut now_s = print(&mut cell, "M109 S260\nM83\nM204 S1000000\nG1 F600000", 0.0);
    let lay = |z: u32| format!("G1 X200 Y250 Z{z}\nG1 X700 E10\nG1 X950 Y0");
    for z in (5..=50).step_by(5) {
        now_s = print(&mut cell, &lay(z), now_s) + 90.0;
        let frame = cell.frame(now_s);
        let top_c =
            (25..65).map(|x| seen_c(&frame, [f64::from(x) * 10.0, 250.0, f64::from(z)])).sum::<f64>() / 40.0;
        let mut next = Cell::new(&Scenario::new(0, 100.0));
        let replay = (5..=z + 5).step_by(5).map(|z| lay(z) + "\nG4 S90\n").collect::<String>();
        print(&mut next, &format!("M109 S260\nM83\nM204 S1000000\nG1 F600000\n{replay}"), 0.0);
        let true_c = next.truth().layers.last().unwrap().mean_c;
        // Blur mixes in a little of the cooler surroundings.
        assert!((-5.0..0.5).contains(&(top_c - true_c)), "at {z} mm {top_c} against {true_c}");
        assert!((seen_c(&frame, [450.0, 100.0, 0.0]) - 50.0).abs() < 2.5);
    }
    let frame = cell.frame(now_s);
    let flank_c = [35.0, 20.0].map(|z| seen_c(&frame, [450.0, 240.0, z]));
    assert!(seen_c(&frame, [450.0, 250.0, 50.0]) > flank_c[0] && flank_c[0] > flank_c[1], "{flank_c:?}");
}

#[test]
fn corners_cool_more_slowly_than_the_walls_between_them() {
    let excess_k = (0..8).map(|seed| {
        let scenario = Scenario { layers: 2, ..Scenario::new(seed, 100.0) };
        let layer = &scenario.run_oracle().layers[0];
        (layer.max_c - layer.mean_c) - (layer.mean_c - layer.min_c)
    });
    // The eddies alone would spread the surface evenly about its mean.
    assert!(excess_k.sum::<f64>() / 8.0 > 1.5);
}

#[test]
fn a_waiting_head_hides_the_bead_behind_it_and_shows_a_hot_nozzle() {
    let mut cell = Cell::new(&Scenario::new(0, 100.0));
    let now_s = print(&mut cell, "M109 S260\nG1 X200 Y300 Z5\nG1 X800 E10\nG1 X500 Y150 Z15", 0.0);
    let frame = cell.frame(now_s);
    assert!(seen_c(&frame, [600.0, 300.0, 5.0]) > 150.0);
    assert!(seen_c(&frame, [500.0, 300.0, 5.0]) < 45.0);
    assert!(seen_c(&frame, [500.0, 141.0, 25.0]) > 240.0);
    let now_s = print(&mut cell, "G1 X700", now_s);
    assert!(seen_c(&cell.frame(now_s), [500.0, 300.0, 5.0]) > 140.0);
}

#[test]
fn frames_are_seeded_and_noisy_and_each_camera_fault_shows() {
    let mut cell = Cell::new(&Scenario::new(5, 10.0));
    let (first, second) = (cell.frame(0.0), cell.frame(0.1));
    assert_eq!(first, Cell::new(&Scenario::new(5, 10.0)).frame(0.0));
    let squares = first.iter().zip(&second).map(|(a, b)| (f64::from(a.abs_diff(*b)) / 100.0).powi(2));
    assert!(((squares.sum::<f64>() / (2.0 * 320.0 * 240.0)).sqrt() - 0.5).abs() < 0.02);
    cell.set_camera(CameraFault::Frozen);
    assert_eq!(cell.frame(0.2), cell.frame(0.3));
    cell.set_camera(CameraFault::Covered);
    assert!(cell.frame(0.4).iter().all(|count| count.abs_diff(29_715) < 300));
    cell.set_camera(CameraFault::Unplugged);
    assert!(cell.frame(0.5).is_empty());
}

#[test]
fn beads_and_a_head_far_outside_the_view_do_no_harm() {
    let mut cell = Cell::new(&Scenario { allow_cold_extrusion: true, ..Scenario::new(0, 300.0) });
    let mut now_s = 0.0;
    for to in ["X500 Y-1000 Z1200", "Y-3000", "Z-5000", "X999999 Y999999 Z999999"] {
        now_s = print(&mut cell, &format!("M83\nM204 S99999999\nG1 {to} E5 F99999999"), now_s);
        assert_eq!(cell.frame(now_s).len(), 320 * 240);
    }
}

#[test]
fn the_machine_file_has_the_reference_landmarks_and_quotes_its_paths() {
    let file = Scenario::new(0, 30.0).machine_file(Path::new("/a \"b\""), Path::new("ir"));
    assert!(file.contains(r#"port = "/a \u0022b\u0022""#));
    assert!(file.contains("{ mm = [0, 0, 0], px = [37.4, 167.8] }"));
    assert!(file.contains("{ mm = [1000, 400, 300], px = [276.0, 51.0] }"));
    assert!(file.lines().all(|line| line.is_empty() || line.starts_with(['#', '[']) || line.contains(" = ")));
}

#[test]
fn every_sample_job_runs_to_its_end() {
    let Some(samples) = std::env::var_os("LAYERLOOP_SAMPLES") else {
        writeln!(std::io::stderr(), "SKIPPED: sample jobs on the twin, as LAYERLOOP_SAMPLES is not set")
            .unwrap();
        return;
    };
    let list = |folder: &Path| folder.read_dir().into_iter().flatten().map(|entry| entry.unwrap().path());
    let paths = list(&Path::new(&samples).join("gcode")).flat_map(|folder| list(&folder));
    let mut jobs = 0;
    for path in paths.filter(|path| path.extension().is_some_and(|extension| extension == "gcode")) {
        let job = String::from_utf8_lossy(&std::fs::read(&path).unwrap()).into_owned();
        let commands = job.lines().filter(|line| !line.split(';').next().unwrap().trim().is_empty()).count();
        for dialect in [Dialect::Marlin, Dialect::Klipper] {
            let mut cell =
                Cell::new(&Scenario { dialect, allow_cold_extrusion: true, ..Scenario::new(0, 30.0) });
            let end_s = print(&mut cell, &job, 0.0);
            assert_eq!(cell.frame(end_s).len(), 320 * 240);
            assert_eq!(cell.firmware().executed().len(), commands + 1, "{}", path.display());
            let extrudes = job.lines().any(|line| line.starts_with("G1 X") && line.contains(" E"));
            assert!(!extrudes || cell.truth().layers.len() > 5, "{}", path.display());
        }
        jobs += 1;
    }
    assert!(jobs > 0);
}
