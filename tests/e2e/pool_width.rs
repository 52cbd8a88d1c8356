//! The `pool-width` loop through the binary, read at the twin's DAC.

use layerloop::simulation::cladding::pool_width_at;
use layerloop::simulation::write_machine;
use layerloop_clock::Clock;
use layerloop_twins::cladding::{Cladding, Fault};
use layerloop_twins::rig::{Rig, Wire};

use crate::support::{Process, Ran, binary, eventually, layerloop};

const RATE: f64 = 4.0;

struct Cell {
    daemon: Process,
    rig: Rig<Cladding>,
    folder: tempfile::TempDir,
}

impl Cell {
    /// Once the loop has begun to move the power.
    fn regulating(wire: Wire) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let rig = Rig::serve(Cladding::new(5), folder.path(), Clock::new(RATE), wire).unwrap();
        let sections = format!("{}\n{}", rig.devices(), pool_width_at(RATE));
        write_machine(folder.path(), "twin", &sections, RATE).unwrap();
        let daemon =
            Process::spawn(binary(folder.path()).args(["run", "--start", "--config", "machine.toml"]));
        eventually("a track is under way", || rig.with(|wall| wall.job_s() > 3.0));
        Self { daemon, rig, folder }
    }

    fn command(&self, args: &str) -> Ran {
        layerloop(self.folder.path(), &format!("{args} --config machine.toml"))
    }

    fn await_drive(&self, on: bool) {
        eventually("the DAC follows", || (self.rig.volts()[0] > 0.0) == on);
    }
}

#[test]
fn a_fogging_lens_and_each_lost_input_end_with_the_dac_at_zero_and_a_latched_alarm() {
    let cases = [
        (Fault::Fogging { halves_in_s: 8.0 }, "power_at_limit", Wire::Iio),
        (Fault::Fogging { halves_in_s: 0.05 }, "pool_lost", Wire::Modbus),
        (Fault::UnpluggedCamera, "camera_stale", Wire::Iio),
    ];
    std::thread::scope(|scope| {
        for (fault, code, wire) in cases {
            scope.spawn(move || {
                let mut cell = Cell::regulating(wire);
                cell.rig.with(|wall| wall.set_fault(fault));
                cell.daemon.wait_for("build failed");
                cell.await_drive(false);
                let alarm = &cell.command("ctl status --json").json()["alarms"][0];
                assert!(alarm["code"] == code && alarm["latched"] == true, "{alarm}");
                cell.command("ctl start").assert_refused(1, "ack");
            });
        }
    });
}

#[test]
fn a_pause_is_called_safe_only_once_the_dac_is_and_the_report_keeps_the_pool() {
    let mut cell = Cell::regulating(Wire::Iio);
    let is_safe = |args: &str| {
        let status = cell.command(args).json();
        let said = status["detail"].as_str().unwrap().contains("are safe");
        let dac =
            status["devices"].as_array().unwrap().iter().find(|device| device["name"] == "dac").unwrap();
        assert_eq!(said, dac["outputs"][0]["value_v"] == 0.0, "{status}");
        said
    };
    is_safe("ctl pause --json");
    eventually("it says so", || is_safe("ctl status --json"));
    assert_eq!(cell.rig.volts(), [0.0]);
    assert_eq!(cell.command("ctl resume").exit, 0);
    cell.await_drive(true);
    cell.command("ctl abort");
    cell.daemon.wait_for("build aborted");
    cell.await_drive(false);
    let build = cell.folder.path().join("state/builds").read_dir().unwrap().next().unwrap().unwrap().path();
    eventually("the report shows the pool", || {
        layerloop(cell.folder.path(), &format!("report {} --out report.html", build.display()));
        let report = std::fs::read_to_string(cell.folder.path().join("report.html"));
        report.is_ok_and(|html| html.contains("Pool · coaxial"))
    });
}

#[test]
fn the_demo_halves_the_error_of_the_best_constant_power() {
    let outcome = layerloop(&std::env::temp_dir(), "demo pool-width --headless --json").json();
    assert!(outcome["result"].as_f64().unwrap() < 0.5 * outcome["baseline"].as_f64().unwrap(), "{outcome}");
}

#[test]
fn init_writes_a_machine_file_that_loads() {
    let folder = tempfile::tempdir().unwrap();
    assert_eq!(layerloop(folder.path(), "init pool-width").exit, 0);
    let machine = layerloop::machine::Machine::load(&folder.path().join("machine.toml")).unwrap();
    assert_eq!(machine.loops[0].kind, "pool-width");
}
