//! From an empty folder to a calibrated loop: `init` and `calibrate`.

use std::fs;

use layerloop_twins::large_format::{CameraFault, Scenario};
use layerloop_vision::{Landmark, Projection};
use nix::sys::signal::Signal;
use serde_json::Value;

use crate::support::{Plant, Process, binary, eventually, layerloop, needs};

const TRAVEL: &str = "[motion]\ntravel_mm = { x = [0, 1000], y = [0, 400], z = [0, 400] }\n";

/// A twin whose machine file has no landmarks yet. A move takes about a tenth of a second.
fn new_plant() -> Plant {
    let plant = Plant::of(&Scenario { layers: 3, ..Scenario::new(2, 30.0) }, 15.0);
    plant.edit(|text| {
        let kept = text.lines().filter(|line| !line.starts_with("landmarks"));
        kept.map(|line| format!("{line}\n")).collect::<String>().replace("[motion]\n", TRAVEL)
    });
    plant
}

fn calibrating(plant: &Plant) -> Process {
    let mut command = binary(plant.folder.path());
    let mut process =
        Process::spawn(command.args(["calibrate", "view", "--yes", "--config", "machine.toml"]));
    process.wait_for("Position 2 of");
    assert!(!plant.heaters_are_off());
    process
}

/// The furthest that a result's view is from the twin's, at the corners of a wall 200 mm tall.
fn worst_miss_px(result: &Value) -> f64 {
    let numbers = |value: &Value| serde_json::from_value::<Vec<f64>>(value.clone()).unwrap();
    let landmark = |mark: &Value| Landmark {
        mm: numbers(&mark["mm"]).try_into().unwrap(),
        px: numbers(&mark["px"]).try_into().unwrap(),
    };
    let landmarks: Vec<_> = result["landmarks"].as_array().unwrap().iter().map(landmark).collect();
    let view = Projection::from_landmarks(&landmarks).unwrap();
    let corners = (0..8).map(|it| [[42.0, 958.0][it & 1], [98.0, 302.0][it >> 1 & 1], [5.0, 200.0][it >> 2]]);
    corners.map(|mm| view.off_px(&Landmark { mm, px: Scenario::true_pixel(mm) })).fold(0.0, f64::max)
}

#[test]
fn the_hot_nozzle_gives_landmarks_with_which_the_loop_runs() {
    let plant = new_plant();
    plant.command("run").assert_refused(2, "calibrate view");
    let ran = plant.command("calibrate view --yes --job part.gcode --json");
    assert_eq!(ran.exit, 0, "{}", ran.stderr);
    let result = ran.json();
    println!("the view is within {:.2} px; its fit has {} px", worst_miss_px(&result), result["error_px"]);
    assert!(worst_miss_px(&result) < 0.9 && result["error_px"].as_f64().unwrap() < 0.5, "{result}");
    assert!(plant.heaters_are_off() && fs::read(plant.path("view.png")).unwrap().starts_with(b"\x89PNG"));

    let lines = result["lines"].as_str().unwrap();
    plant.edit(|text| text.replace("[devices.ir]\n", &format!("[devices.ir]\n{lines}\n")));
    assert_eq!(plant.run("--start --exit-when-done").exit(), Some(0));
    assert!(plant.cell(|cell| cell.truth()).layers.last().unwrap().in_window_percent > 90.0);
}

#[test]
fn nothing_moves_without_confirmation_or_with_bad_input_or_while_a_daemon_holds_the_machine() {
    let plant = Plant::new(3);
    plant.command("calibrate view --yes").assert_refused(2, "motion.travel_mm");
    plant.edit(|text| text.replace("[motion]\n", TRAVEL));
    let unconfirmed = plant.command("calibrate view");
    unconfirmed.assert_refused(2, "--yes");
    assert!(unconfirmed.stderr.contains("150 °C") && unconfirmed.stderr.contains("X900 Y360 Z240"));
    for (args, naming) in [
        ("--heights-mm 20,500", "500 mm"),
        ("--heights-mm 20,20", "different heights"),
        ("--nozzle-c 400", "deposition_c"),
        ("--job none.gcode", "none.gcode"),
        ("--out none/view.png", "cannot write"),
        ("--camera side", "[ir]"),
    ] {
        plant.command(&format!("calibrate view --yes {args}")).assert_refused(2, naming);
    }
    assert!(plant.cell(|cell| cell.firmware().executed().is_empty()) && !plant.path("view.png").exists());

    let _daemon = plant.run("");
    eventually("the daemon answers", || plant.command("ctl status").exit == 0);
    plant.command("calibrate view --yes").assert_refused(1, "holds this machine");
}

#[test]
fn a_signal_or_safe_ends_a_calibration_with_the_heat_off() {
    let plant = new_plant();
    let mut process = calibrating(&plant);
    plant.command("safe");
    process.wait_for("stopped by `safe`; the heaters are off");
    assert!(process.exit() == Some(1) && plant.heaters_are_off());

    let mut process = calibrating(&plant);
    process.signal(Signal::SIGINT);
    process.wait_for("stopped by SIGINT; the heaters are off");
    assert!(process.exit() == Some(1) && plant.heaters_are_off());
}

#[test]
fn a_camera_that_shows_no_nozzle_gives_no_landmarks_and_leaves_the_heat_off() {
    let plant = new_plant();
    plant.cell(|cell| cell.set_camera(CameraFault::Covered));
    plant.command("calibrate view --yes").assert_refused(1, "the nozzle's pictures give no view");
    assert!(plant.heaters_are_off());
}

#[test]
fn points_from_a_table_give_the_view_and_a_wrong_one_is_named() {
    let plant = new_plant();
    assert_eq!(plant.command("calibrate pictures shots --count 2 --every-s 0").exit, 0);
    assert_eq!(plant.command("calibrate pictures shots --count 1 --every-s 0.3").exit, 0);
    plant.command("calibrate pictures shots --every-s nan").assert_refused(2, "a number of seconds");
    let table = |slip_px: f64| {
        let row = |corner: usize| {
            let mm = [1000 * (corner & 1), 200 * (corner & 2), 50 * (corner & 4)].map(|mm| mm as f64);
            let [u, v] = Scenario::true_pixel(mm);
            format!(
                "{u:.1};{:.1};{};{};{}\n",
                v + if corner == 2 { slip_px } else { 0.0 },
                mm[0],
                mm[1],
                mm[2]
            )
        };
        let rows = (0..8).map(row).collect::<String>().replace('.', ",");
        fs::write(plant.path("points.csv"), format!("x_px;y_px;x_mm;y_mm;z_mm\n{rows}")).unwrap();
    };
    table(0.0);
    for backdrop in ["", " --picture shots/picture2.png"] {
        let result = plant.command(&format!("calibrate view --points points.csv --json{backdrop}")).json();
        assert!(worst_miss_px(&result) < 0.1 && result["picture"] == "view.png", "{result}");
    }
    table(25.0);
    plant.command("calibrate view --points points.csv").assert_refused(2, "landmark 3");
    assert!(plant.cell(|cell| cell.firmware().executed().is_empty()));
}

#[test]
fn a_loop_with_two_cameras_is_recorded_and_replayed_by_each_cameras_name() {
    let plant = Plant::new(4);
    let rear = Scenario::new(2, 100.0).rear_camera_section(&plant.path("unplugged.fifo"));
    plant.edit(|text| text.replace("camera = \"ir\"", "camera = [\"rear\", \"ir\"]") + &rear);
    assert_eq!(plant.run("--start --exit-when-done").exit(), Some(0));
    let build = plant.record().file_name().unwrap().to_string_lossy().into_owned();
    let replayed = plant.command(&format!("replay {build} --json")).stdout;
    assert!(
        replayed.contains("Camera rear sends no frames") && !replayed.contains("Camera ir"),
        "{replayed}"
    );
    assert!(replayed.contains("\"planned\""), "{replayed}");
}

#[test]
fn init_writes_a_file_that_lacks_only_its_landmarks_and_never_replaces_one() {
    let folder = tempfile::tempdir().unwrap();
    let run = |args: &str| layerloop(folder.path(), args);
    assert!(run("init large-format").stdout.contains("layerloop calibrate view --config machine.toml"));
    run("run --config machine.toml").assert_refused(2, "calibrate view");
    run("calibrate view --config machine.toml").assert_refused(2, "needs your confirmation");
    run("init preheat").assert_refused(2, "exists");
    assert!(fs::read_to_string(folder.path().join("machine.toml")).unwrap().contains("layer-time"));
    for process in ["klipper", "plc"] {
        assert!(run(&format!("init {process} --out {process}.toml")).stdout.contains("--points"));
        run(&format!("run --config {process}.toml")).assert_refused(2, "calibrate view");
        run(&format!("calibrate view --yes --config {process}.toml")).assert_refused(2, "--points");
    }
    assert_eq!(run("init preheat --out bed.toml --json").json()["file"], "bed.toml");
    assert_eq!(run("check --config bed.toml --json").json()["checks"][0]["verdict"], "ok");
}

#[test]
fn the_lens_of_opencvs_sample_pictures_is_found() {
    let Some(samples) = needs("LAYERLOOP_SAMPLES", "the lens of OpenCV's pictures") else { return };
    let run = |args: &str| layerloop(&samples.join("calibration"), &format!("calibrate lens {args}"));
    let result = run("opencv-left --corners 9x6 --json").json();
    println!("{result}");
    assert!((result["lens"]["focal_px"][0].as_f64().unwrap() - 535.9).abs() < 1.0, "{result}");
    run("opencv-left/left01.jpg --corners 9x6").assert_refused(2, "3 or more");
    run("opencv-left --corners 6x4").assert_refused(2, "check that --corners counts all");
    run(&("opencv-left/left01.jpg ".repeat(12) + "--corners 9x6")).assert_refused(2, "tilt the board");
}

#[test]
fn a_thermal_lens_is_found_within_half_a_pixel() {
    let Some(samples) = needs("LAYERLOOP_SAMPLES", "the lens of the thermal boards") else { return };
    let result =
        layerloop(&samples, "calibrate lens calibration/lepton35-chessboard --corners 6x4 --json").json();
    println!("{result}");
    assert!(result["error_px"].as_f64().unwrap() < 0.5 && result["used"].as_u64().unwrap() >= 60, "{result}");
}

#[test]
fn a_machine_without_landmarks_is_probed_planned_for_and_made_safe() {
    let plant = new_plant();
    let checked = plant.command("check");
    assert_eq!(checked.exit, 2);
    assert!(checked.stdout.contains("calibrate view") && checked.stdout.contains("ok      devices.printer"));
    let rows =
        (0..100).map(|time_s| format!("{time_s},{}\n", 24.0 + 236.0 * (-0.01 * f64::from(time_s)).exp()));
    fs::write(plant.path("cooling.csv"), format!("time_s,a\n{}", rows.collect::<String>())).unwrap();
    for command in ["plan layer-time cooling.csv", "inspect part.gcode", "safe"] {
        assert_eq!(plant.command(command).exit, 0, "{command}");
    }
}
