//! The `layer-height` loop through the binary, judged by the twin's wall.

mod offline;
mod safety;

use layerloop::simulation::wire::{SENSOR, constant_feed, serve};
use layerloop_clock::Clock;
use layerloop_twins::printer_rig::PrinterRig;
use layerloop_twins::wire::{Laid, Wall, job};

use crate::support::{Process, Ran, binary, eventually, layerloop};

/// A file is placed by its own columns, so the clock may be fast.
const FILES_RATE: f64 = 60.0;
const FILES: &str = "files = \"scan-{layer:2}.csv\"\n";
/// Half a minute of real time, which a scan that comes never takes.
const PATIENT: &str = "wait_s = 1800\n";

struct Cell {
    rig: PrinterRig<Wall>,
    folder: tempfile::TempDir,
}

impl Cell {
    fn new(wall: Wall, job: &str, keys: &str, rate: f64) -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self { rig: serve(wall, job, keys, folder.path(), Clock::new(rate)).unwrap().0, folder }
    }

    fn with_scanner(wall: Wall, job: &str, keys: &str) -> Self {
        Self::new(wall, job, &format!("{FILES}{keys}"), FILES_RATE)
    }

    fn run(&self) -> Process {
        let args = ["run", "--start", "--exit-when-done", "--config", "machine.toml"];
        Process::spawn(binary(self.folder.path()).args(args))
    }

    fn command(&self, args: &str) -> Ran {
        layerloop(self.folder.path(), &format!("{args} --config machine.toml"))
    }

    fn set_mode(&self, from: &str, to: &str) {
        let text = std::fs::read_to_string(self.folder.path().join("machine.toml")).unwrap();
        self.write("machine.toml", &text.replace(&format!("mode = \"{from}\""), &format!("mode = \"{to}\"")));
    }

    fn write(&self, name: &str, text: &str) {
        std::fs::write(self.folder.path().join(name), text).unwrap();
    }

    fn layers(&self) -> Vec<Laid> {
        self.rig.with(|wall| wall.layers().to_vec())
    }

    /// Once the layer is laid, and the daemon has seen it begin.
    fn scan_text(&self, daemon: &mut Process, layer: usize) -> String {
        daemon.wait_for(&format!("layer {layer} started"));
        eventually("the layer is laid", || self.layers().len() >= layer);
        self.await_state(&["holding", "paused"]);
        self.rig.with(Wall::scan_csv)
    }

    fn scan(&self, daemon: &mut Process, layers: std::ops::RangeInclusive<usize>) {
        layers.for_each(|layer| self.write(&format!("scan-{layer:02}.csv"), &self.scan_text(daemon, layer)));
    }

    fn await_state(&self, states: &[&str]) {
        let is_reached =
            || states.iter().any(|state| self.command("ctl status --json").json()["state"] == *state);
        eventually("the daemon is in that state", is_reached);
    }

    fn report(&self) -> String {
        let build =
            self.folder.path().join("state/builds").read_dir().unwrap().next().unwrap().unwrap().path();
        assert_eq!(self.command(&format!("report {} --out report.html", build.display())).exit, 0);
        std::fs::read_to_string(self.folder.path().join("report.html")).unwrap()
    }
}

#[test]
fn the_demo_cuts_the_height_error_by_four_fifths_with_a_sensor_on_the_head() {
    let outcome = layerloop(&std::env::temp_dir(), "demo wire --headless --json").json();
    assert!(outcome["result"].as_f64().unwrap() < 0.2 * outcome["baseline"].as_f64().unwrap(), "{outcome}");
}

#[test]
fn a_scanner_s_exports_do_the_same_and_the_report_shows_it() {
    let cell = Cell::with_scanner(Wall::new(1), &job(5, false), PATIENT);
    let mut daemon = cell.run();
    cell.scan(&mut daemon, 1..=4);
    assert_eq!(daemon.exit(), Some(0), "{}", daemon.log);
    let (live, constant) = (cell.layers()[4], constant_feed(Wall::new(1), 5, false)[4]);
    assert!(live.error_mm < 0.2 * constant.error_mm, "{live:?} {constant:?}");
    assert!(!daemon.log.contains("ALARM"), "{}", daemon.log);
    assert!(cell.report().contains("Wire feed along the path"));
}

#[test]
fn a_sensor_that_trails_the_tip_needs_no_pass_of_its_own() {
    let mut wall = Wall::new(1);
    wall.sensor_behind_mm = 4.0;
    // The way back is beside the wall, where the sensor sees only the plate.
    let aside = job(4, false).replace("F1200\nG0 X20\n", "F1200\nG0 X130 Y40 F9000\nG0 X20\n");
    let cell = Cell::new(wall, &aside, &format!("{SENSOR}offset_mm = [-4, 0]\n"), 8.0);
    let mut daemon = cell.run();
    assert_eq!(daemon.exit(), Some(0), "{}", daemon.log);
    let (live, constant) = (cell.layers()[3], constant_feed(Wall::new(1), 4, false)[3]);
    assert!(live.error_mm < 0.4 * constant.error_mm, "{live:?} {constant:?}");
}

#[test]
fn a_stale_and_a_half_written_export_are_not_believed_and_the_build_pauses_when_too_many_are_missing() {
    let cell = Cell::with_scanner(Wall::new(1), &job(4, false), "wait_s = 240\npause_after_missing = 2\n");
    let flat: String = (0..=100).map(|mm| format!("{mm},1.4\n")).collect();
    cell.write("scan-01.csv", &format!("distance_mm,height_mm\n{flat}"));
    let mut daemon = cell.run();
    assert!(daemon.wait_for("Layer 1 has no usable scan").contains("was there before the layer began"));
    let whole = cell.scan_text(&mut daemon, 2);
    cell.write("scan-02.csv", &whole.split_inclusive('\n').take(300).collect::<String>());
    cell.await_state(&["paused"]);
    assert!(cell.command("ctl status --json").stdout.contains("is not whole"));
    assert_eq!(cell.layers().iter().map(|layer| layer.z_mm).collect::<Vec<_>>(), [1.0, 2.0]);

    assert_eq!(cell.command("ctl resume").exit, 0);
    cell.scan(&mut daemon, 3..=3);
    assert_eq!(daemon.exit(), Some(0), "{}", daemon.log);
    assert!(cell.layers()[3].error_mm < cell.layers()[2].error_mm);
}

#[test]
fn advice_is_shown_and_kept_and_the_printer_gets_the_job_as_it_is() {
    let cell = Cell::new(Wall::new(1), &job(3, false), SENSOR, 15.0);
    cell.set_mode("control", "advise");
    let mut daemon = cell.run();
    assert_eq!(daemon.exit(), Some(0), "{}", daemon.log);
    let sent: Vec<String> = cell.rig.with_station(|station| {
        station
            .firmware()
            .executed()
            .iter()
            .map(|line| line.text.clone())
            .filter(|text| text.starts_with('G'))
            .collect()
    });
    assert_eq!(sent, job(3, false).lines().filter(|line| line.starts_with('G')).collect::<Vec<_>>());
    assert!(!daemon.log.contains("ALARM Layer"), "{}", daemon.log);
    let report = cell.report();
    assert!(report.contains("Wire feed along the path") && report.contains("RMS, layer 3"));
}

#[test]
fn init_writes_a_machine_file_that_loads_and_mistakes_in_it_are_named() {
    let folder = tempfile::tempdir().unwrap();
    assert_eq!(layerloop(folder.path(), "init wire").exit, 0);
    let text = std::fs::read_to_string(folder.path().join("machine.toml")).unwrap();
    let parse = |text: &str| {
        layerloop::machine::Machine::parse(text, folder.path()).map(|it| it.loops[0].kind.clone())
    };
    assert_eq!(parse(&text).unwrap(), "layer-height");
    for (old, new, named) in [
        ("# files", "files", "not both"),
        ("zero_mm = 50", "", "zero_mm"),
        ("io.distance", "io.height", "no signal"),
        ("[0.7, 1.3]", "[70, 130]", "height.feed"),
        ("raise_mm = 5", "raise_mm = -5", "raise_mm"),
    ] {
        assert!(parse(&text.replace(old, new)).unwrap_err().contains(named), "{named}");
    }
}
