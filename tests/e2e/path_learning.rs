//! `learn path`, and the `path-learning` loop on a gantry behind a pty and Modbus.

#[path = "../../models/control/tests/learning/servo.rs"]
mod servo;

use std::fmt::Write;
use std::fs;
use std::path::Path;

use layerloop::simulation::gantry::serve;
use layerloop_clock::Clock;
use layerloop_files::Table;
use layerloop_twins::gantry::{Fault, Gantry};
use layerloop_twins::printer_rig::PrinterRig;
use serde_json::Value;
use tempfile::TempDir;

use self::servo::Servo;
use crate::support::{Ran, layerloop};

const LEARN: &str = "learn path --desired d.csv --command u.csv --measured y.csv --out u.csv";

fn write(path: &Path, [x_mm, y_mm]: &[Vec<f64>; 2]) {
    let mut text = String::from("time_s,x_mm,y_mm\n");
    for (row, (x, y)) in x_mm.iter().zip(y_mm).enumerate() {
        writeln!(text, "{:.2},{x:.2},{y:.2}", 0.33 * row as f64).unwrap();
    }
    fs::write(path, text).unwrap();
}

fn read(path: &Path) -> [Vec<f64>; 2] {
    let mut table = Table::read(path, "time_s").unwrap();
    ["x_mm", "y_mm"].map(|name| table.take(name).unwrap())
}

/// The thesis's axes and rhombus, measured to a hundredth of a millimetre.
struct Bench(TempDir);

impl Bench {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let wave = |row: u16| 0.5 * (f64::from(row % 400) - 200.0).abs() - 50.0;
        let rhombus = [0, 300].map(|first| (first..first + 400).map(wave).collect());
        ["d.csv", "u.csv"].into_iter().for_each(|name| write(&folder.path().join(name), &rhombus));
        Self(folder)
    }

    fn trial(&self, flags: &str) -> Ran {
        let command_mm = read(&self.0.path().join("u.csv"));
        let measured_mm = [0, 1].map(|axis| Servo::DESAI[axis].follow([50.0, 0.0][axis], &command_mm[axis]));
        write(&self.0.path().join("y.csv"), &measured_mm);
        self.learn(flags)
    }

    fn learn(&self, flags: &str) -> Ran {
        layerloop(self.0.path(), &format!("{LEARN} --json{flags}"))
    }

    fn text(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    fn put(&self, name: &str, text: &str) {
        fs::write(self.0.path().join(name), text).unwrap();
    }
}

fn error_mm(report: &Value) -> f64 {
    report["rms_error_mm"].as_f64().unwrap()
}

#[test]
fn six_calls_with_the_four_files_alone_cut_the_error_to_a_twentieth() {
    let bench = Bench::new();
    let errors_mm: Vec<f64> = (0..6).map(|_| error_mm(&bench.trial("").json())).collect();
    assert!(errors_mm[5] < errors_mm[0] / 20.0, "{errors_mm:?}");
    assert!(bench.text("u.csv").starts_with("time_s,x_mm,y_mm\n0,"));
}

#[test]
fn a_model_and_limits_are_used_and_the_trial_is_drawn() {
    let bench = Bench::new();
    bench.put("axis.json", r#"{"numerator": [1], "denominator": [4, 1], "delay_s": 0.3, "gain": 1}"#);
    let first = bench.trial(" --model axis.json --travel-x-mm -50,50 --shift-mm 9 --plot trial.svg").json();
    assert!(first["x"]["limited_rows"].as_u64() > Some(0), "{first}");
    assert!(read(&bench.0.path().join("u.csv"))[0].iter().all(|mm| mm.abs() <= 50.0));
    assert!(bench.text("trial.svg").contains("Contour error"));
    assert!(error_mm(&bench.trial("").json()) < 0.7 * error_mm(&first));
}

#[test]
fn a_history_goes_on_from_the_best_trial_after_a_worse_one() {
    let bench = Bench::new();
    bench.trial(" --history past");
    let best = read(&bench.0.path().join("u.csv"));
    let second = bench.trial(" --history past --law two-gain --gains 40,0").json();
    let worse = bench.trial(" --history past").json();
    assert!(worse["trial"] == 3 && worse["best_trial"] == 2 && worse["from_best"] == true, "{worse}");
    assert_eq!(read(&bench.0.path().join("past/best.csv")), best);
    assert!(error_mm(&bench.trial(" --history past").json()) < error_mm(&second));

    let later = bench.text("past/history.json").replace("\"version\":1", "\"version\":2");
    bench.put("past/history.json", &later);
    bench.trial(" --history past").assert_refused(2, "later layerloop");
    assert_eq!(bench.text("past/history.json"), later);
}

#[test]
fn files_that_are_not_of_one_trial_are_refused_and_nothing_is_written() {
    let bench = Bench::new();
    bench.trial("");
    let (measured, command) = (bench.text("y.csv"), bench.text("u.csv"));
    let without = |rows: std::ops::Range<usize>| {
        let kept = measured.lines().enumerate().filter(|(row, _)| !rows.contains(row));
        kept.map(|(_, line)| line).collect::<Vec<_>>().join("\n")
    };
    for (text, naming) in [
        (without(300..401), "measure the whole trial"),
        (without(100..120), "line 101: rows are missing"),
        (measured.replace("y_mm", "z_mm"), "y_mm"),
        (measured.replace("\n0.66,", "\n0.11,"), "line 4: time does not advance"),
    ] {
        bench.put("y.csv", &text);
        bench.learn("").assert_refused(2, naming);
    }
    bench.put("y.csv", &measured);
    bench.learn(" --plot d.csv").assert_refused(2, "would be replaced");
    bench.learn(" --plot nowhere/trial.svg").assert_refused(2, "nowhere");
    bench.learn(" --model y.csv").assert_refused(2, "identify --json");
    bench.learn(" --travel-y-mm 0,10 --shift-mm 5").assert_refused(2, "outside the limits");
    assert_eq!(bench.text("u.csv"), command);
}

struct Cell {
    rig: PrinterRig<Gantry>,
    folder: TempDir,
}

impl Cell {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self { rig: serve(3, 1, folder.path(), Clock::new(4.0)).unwrap().0, folder }
    }

    /// In a daemon of its own. Gives the true error of each layer, and the log.
    fn build(&self, job: &str) -> (Vec<f64>, String) {
        self.rig.with(Gantry::clear_bed);
        fs::write(self.folder.path().join("part.gcode"), job).unwrap();
        let ran = layerloop(self.folder.path(), "run --config machine.toml --start --exit-when-done");
        assert_eq!(ran.exit, 0, "{}", ran.stderr);
        (self.rig.with(|gantry| gantry.contour_errors_mm()), ran.stderr)
    }

    fn learned(&self, ending: &str) -> Option<String> {
        fs::read_to_string(self.folder.path().join(format!("state/learned/path.{ending}"))).ok()
    }
}

#[test]
fn the_loop_learns_a_path_and_a_new_daemon_begins_from_it_but_not_on_another_path() {
    let cell = Cell::new();
    let (first_mm, log) = cell.build(&Gantry::job(5));
    assert!(first_mm[4] < 0.25 * first_mm[0], "{first_mm:?}\n{log}");
    let (again_mm, log) = cell.build(&Gantry::job(1));
    assert!(again_mm[0] < 0.25 * first_mm[0], "{again_mm:?}\n{log}");
    let (faster_mm, _) = cell.build(&Gantry::job(1).replace("F3000", "F3300"));
    assert!(faster_mm[0] > first_mm[0], "{faster_mm:?}");
}

#[test]
fn advice_moves_nothing_and_stores_nothing_but_is_in_the_report() {
    let cell = Cell::new();
    let file = cell.folder.path().join("machine.toml");
    fs::write(&file, fs::read_to_string(&file).unwrap().replace("\"control\"", "\"advise\"")).unwrap();
    let (errors_mm, _) = cell.build(&Gantry::job(2));
    assert!((errors_mm[1] / errors_mm[0] - 1.0).abs() < 0.05, "{errors_mm:?}");
    assert_eq!(cell.learned("json"), None);
    let build = cell.folder.path().join("state/builds").read_dir().unwrap().next().unwrap().unwrap().path();
    layerloop(cell.folder.path(), &format!("report {} --out report.html", build.display()));
    let report = fs::read_to_string(cell.folder.path().join("report.html")).unwrap();
    assert!(report.contains("Shift for the next repeat"));
}

#[test]
fn encoders_that_are_silent_or_frozen_teach_nothing_and_a_later_format_is_set_aside() {
    let cell = Cell::new();
    let later = r#"{"kind":"path-learning","version":99,"data":[]}"#;
    fs::create_dir_all(cell.folder.path().join("state/learned")).unwrap();
    fs::write(cell.folder.path().join("state/learned/path.json"), later).unwrap();
    for (fault, said) in [(Fault::Frozen, "later layerloop"), (Fault::Unplugged, "read along only 0 %")] {
        cell.rig.with(|gantry| gantry.fault = Some(fault));
        let (errors_mm, log) = cell.build(&Gantry::job(2));
        assert!(log.contains("Nothing is learned from layer 1") && log.contains(said), "{log}");
        assert!((errors_mm[1] / errors_mm[0] - 1.0).abs() < 0.05, "{errors_mm:?}");
    }
    assert_eq!((cell.learned("json"), cell.learned("unusable")), (None, Some(later.into())));
}

#[test]
fn init_writes_a_machine_file_that_loads() {
    let folder = tempfile::tempdir().unwrap();
    assert_eq!(layerloop(folder.path(), "init path-learning").exit, 0);
    let machine = layerloop::machine::Machine::load(&folder.path().join("machine.toml")).unwrap();
    assert_eq!(machine.loops[0].kind, "path-learning");
}
