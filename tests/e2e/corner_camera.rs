//! The camera on the nozzle through the binary: the loop's refinement, `calibrate lag` and the demo.

use layerloop::simulation::corners::{NOZZLE, serve, uncompensated, worst_corner};
use layerloop_clock::Clock;
use layerloop_twins::corners::{Fault, FilmedWall, Judged, print};
use layerloop_twins::printer_rig::PrinterRig;

use crate::support::{Process, Ran, binary, layerloop};

struct Printer {
    rig: PrinterRig<FilmedWall>,
    folder: tempfile::TempDir,
}

impl Printer {
    /// Its machine file states `factor` times the real lag.
    fn new(layers: u32, factor: f64, rate: f64) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let (rig, _) = serve(folder.path(), Clock::new(rate), 1, layers, factor * NOZZLE.lag_s).unwrap();
        Self { rig, folder }
    }

    fn edit(&self, old: &str, new: &str) {
        let path = self.folder.path().join("machine.toml");
        std::fs::write(&path, std::fs::read_to_string(&path).unwrap().replace(old, new)).unwrap();
    }

    fn start(&self) -> Process {
        Process::spawn(binary(self.folder.path()).args("run --start --config machine.toml".split(' ')))
    }

    fn command(&self, args: &str) -> Ran {
        layerloop(self.folder.path(), &format!("{args} --config machine.toml"))
    }

    fn corner(&self, layer: u32) -> Judged {
        self.rig.with(|filmed| worst_corner(&filmed.wall, layer))
    }

    /// The share of the over-extrusion that is gone.
    fn fall(&self, layer: u32) -> f64 {
        1.0 - self.corner(layer).over_extrusion_index / uncompensated().over_extrusion_index
    }
}

#[test]
fn a_lag_that_is_30_percent_wrong_either_way_is_put_right_within_five_layers() {
    for factor in [0.7, 1.3] {
        let printer = Printer::new(5, factor, 2.0);
        printer.start().wait_for("build completed");
        let (plain, fifth) = (uncompensated(), printer.corner(5));
        println!("{factor}: {:.3?}, {fifth:?}", [1, 2, 3, 4, 5].map(|layer| printer.fall(layer)));
        assert!(printer.fall(1) < 0.8 && printer.fall(5) >= 0.85 && fifth.narrowest_share >= 0.9);
        assert!(fifth.excess_mm2 + fifth.missing_mm2 <= 0.5 * (plain.excess_mm2 + plain.missing_mm2));
    }
}

#[test]
fn a_camera_that_is_lost_or_makes_no_sense_raises_an_alarm_and_leaves_the_models_correction() {
    let cases = [
        (Some(Fault::Unplugged), "sends no frames"),
        (Some(Fault::Frozen), "does not show the bead"),
        (Some(Fault::Garbled), "does not show the bead"),
        (Some(Fault::Turned), ""),
    ];
    for (fault, message) in cases {
        let printer = Printer::new(4, 1.3, 4.0);
        printer.rig.with(|filmed| filmed.fault = fault);
        let mut daemon = printer.start();
        daemon.wait_for(&format!("Camera nozzle {message}"));
        daemon.wait_for("build completed");
        let [second, fourth] = [2, 4].map(|layer| printer.fall(layer));
        assert!(fourth > 0.5 && (fourth - second).abs() < 0.03, "{fault:?}: {second}, {fourth}");
    }
}

#[test]
fn advice_changes_nothing_and_the_report_has_the_measured_bead_and_lag() {
    let printer = Printer::new(2, 0.6, 2.0);
    printer.edit("\"control\"", "\"advise\"");
    assert_eq!(printer.command("run --start --exit-when-done").exit, 0);
    assert!(printer.fall(2).abs() < 0.03);
    let build =
        printer.folder.path().join("state/builds").read_dir().unwrap().next().unwrap().unwrap().path();
    printer.command(&format!("report {} --out report.html", build.display()));
    let html = std::fs::read_to_string(printer.folder.path().join("report.html")).unwrap();
    assert!(html.contains("Measured width") && html.contains("measured, ±"));
}

#[test]
fn the_step_pattern_gives_the_lag_and_the_threshold_once_it_is_confirmed() {
    let printer = Printer::new(1, 2.0, 1.0);
    printer.command("calibrate lag --nozzle-c 210").assert_refused(2, "--yes");
    assert_eq!(printer.rig.with_station(|station| station.head().mm), [0.0; 3]);
    let found = printer.command("calibrate lag --nozzle-c 210 --bed-c 45 --yes --json").json();
    println!("{found}");
    assert!((found["lag_s"].as_f64().unwrap() / NOZZLE.lag_s - 1.0).abs() < 0.15);
    assert!((found["threshold"].as_f64().unwrap() - 0.5).abs() < 0.1);
}

#[test]
fn without_a_camera_the_written_pattern_and_a_table_of_its_widths_give_the_lag() {
    let printer = Printer::new(1, 1.0, 1.0);
    let path = |name: &str| printer.folder.path().join(name);
    assert_eq!(printer.command("calibrate lag --nozzle-c 210 --write steps.gcode").exit, 0);
    for lag_s in [0.04, 0.0873, 0.2] {
        let job = std::fs::read_to_string(path("steps.gcode")).unwrap();
        let wall = print(&job, &layerloop_twins::corners::Nozzle { lag_s, ..NOZZLE });
        let mut table = "distance_mm,width_mm,speed_mm_s\n".to_owned();
        for (y_mm, speed_mm_s) in [(60.0, 10), (80.0, 25)] {
            for mm in (12..57).map(|step| 0.5 * f64::from(step)) {
                let halves_mm = [1.0, -1.0].map(|way| wall.reach_mm(1, [50.0 + mm, y_mm], [0.0, way]));
                table += &format!("{mm},{:.2},{speed_mm_s}\n", halves_mm[0] + halves_mm[1]);
            }
        }
        std::fs::write(path("widths.csv"), table).unwrap();
        let found = printer.command("calibrate lag --widths widths.csv --plot fit.svg --json").json();
        println!("{lag_s}: {found}");
        assert!((found["lag_s"].as_f64().unwrap() / lag_s - 1.0).abs() < 0.1);
    }
    let flat: String = (0..30).map(|mm| format!("{mm},1.0\n")).collect();
    for (rows, problem) in
        [(&flat[..], "do not step"), ("1,1\n2,1\n", "each third"), ("31,1\n", "line 2"), ("1,-1\n", "line 2")]
    {
        std::fs::write(path("bad.csv"), format!("distance_mm,width_mm\n{rows}")).unwrap();
        printer.command("calibrate lag --widths bad.csv").assert_refused(2, problem);
    }
    printer.edit("[motion]", "[motion]\ntravel_mm = { x = [0, 200], y = [0, 200] }");
    printer.command("calibrate lag --nozzle-c 210 --at-mm 180,20 --yes").assert_refused(2, "travel_mm");
}

#[test]
fn the_papers_own_step_gives_the_papers_lag() {
    let folder = tempfile::tempdir().unwrap();
    let risen = |after_mm: f64| 1.0 - (-after_mm.max(0.0) / 0.873).exp();
    let row = |mm: f64| format!("{mm},{:.4}\n", 0.9357 + 0.8662 * (risen(mm - 10.3) - risen(mm - 20.3)));
    let rows: String = (0..300).map(|step| row(0.1 * f64::from(step))).collect();
    std::fs::write(folder.path().join("widths.csv"), format!("distance_mm,width_mm\n{rows}")).unwrap();
    let found = layerloop(folder.path(), "calibrate lag --widths widths.csv --json").json();
    assert!((found["lag_s"].as_f64().unwrap() - 0.0873).abs() < 0.001, "{found}");
}

#[test]
fn the_demo_removes_most_of_the_over_extrusion() {
    let outcome = layerloop(&std::env::temp_dir(), "demo corners --headless --json").json();
    assert!(outcome["result"].as_f64().unwrap() < 0.2 * outcome["baseline"].as_f64().unwrap(), "{outcome}");
}
