//! The heat loops and `tune` through the binary, on twins behind an IIO folder and a Modbus server.

use std::fs;

use layerloop::simulation::heaters::{HOT_END, bed_loop};
use layerloop::simulation::write_machine;
use layerloop_clock::Clock;
use layerloop_twins::heaters::{Bed, Fault, HotEnd, Profile};
use layerloop_twins::rig::{self, Rig, Wire};

use crate::support::{Process, Ran, binary, eventually, layerloop};

const RATE: f64 = 10.0;

struct Heated<P> {
    rig: Rig<P>,
    folder: tempfile::TempDir,
}

impl<P: rig::Process> Heated<P> {
    fn new(process: P, wire: Wire, loops: &str, rate: f64) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let rig = Rig::serve(process, folder.path(), Clock::new(rate), wire).unwrap();
        let sections = format!("{}\n{loops}protection.expire_after_s = {}\n", rig.devices(), 5.0 * rate);
        write_machine(folder.path(), "twin", &sections, rate).unwrap();
        Self { rig, folder }
    }

    fn command(&self, args: &str) -> Ran {
        layerloop(self.folder.path(), &format!("{args} --config machine.toml"))
    }

    fn spawn(&self, args: &str) -> Process {
        Process::spawn(binary(self.folder.path()).args(args.split(' ')).args(["--config", "machine.toml"]))
    }

    fn await_drive(&self, on: bool) {
        eventually("the DAC follows", || self.rig.volts().iter().any(|volts| *volts > 0.0) == on);
    }

    fn paste_tuning(&self) {
        let [file, tuned] = ["machine.toml", "tuning/tuned.toml"].map(|name| self.folder.path().join(name));
        let pasted = fs::read_to_string(tuned).unwrap() + "[simulation]";
        fs::write(&file, fs::read_to_string(&file).unwrap().replace("[simulation]", &pasted)).unwrap();
    }
}

fn bed(controller: &str, wire: Wire, rate: f64) -> Heated<Bed> {
    Heated::new(Bed::new(5, Profile::Even), wire, &bed_loop(controller), rate)
}

#[test]
fn each_protection_ends_with_the_dac_at_zero_and_a_latched_alarm_that_names_the_zone() {
    let cases = [
        (Some(Fault::DeadHeater(2)), "heating_no_rise", "back-right", Wire::Iio),
        (Some(Fault::StuckHeater(4)), "rise_without_heating", "centre", Wire::Modbus),
        (Some(Fault::Clipped(7)), "reading_clipped", "front", Wire::Iio),
        (Some(Fault::FrozenSensor), "camera_frozen", "back-left", Wire::Modbus),
        (Some(Fault::Unplugged), "camera_stale", "back-left", Wire::Iio),
        (None, "output_failed", "right", Wire::Iio),
    ];
    std::thread::scope(|scope| {
        for (fault, code, zone, wire) in cases {
            scope.spawn(move || {
                let twin = bed("multi-zone", wire, RATE);
                let mut daemon = twin.spawn("run --start");
                daemon.wait_for("bed is ready");
                match fault {
                    Some(fault) => twin.rig.with(|bed| bed.set_fault(fault)),
                    None => twin.rig.break_channel(5),
                }
                daemon.wait_for("build failed");
                let healthy = |(channel, _): &(usize, f64)| fault.is_some() || *channel != 5;
                eventually("the DAC is safe", || {
                    twin.rig.volts().into_iter().enumerate().filter(healthy).all(|(_, volts)| volts == 0.0)
                });
                let alarm = &twin.command("ctl status --json").json()["alarms"][0];
                assert!(alarm["code"] == code && alarm["latched"] == true, "{alarm}");
                assert!(alarm["message"].as_str().unwrap().contains(zone), "{alarm}");
            });
        }
    });
}

#[test]
fn the_mpc_refuses_without_a_model_and_runs_on_the_one_that_tune_writes() {
    let twin = bed("mpc", Wire::Iio, RATE);
    twin.command("run --start").assert_refused(2, "tune");
    twin.command("tune").assert_refused(2, "--yes");
    twin.command("tune step --yes").assert_refused(2, "prbs");
    assert!(twin.rig.volts().iter().all(|volts| *volts == 0.0));
    let tuned = twin.command("tune --yes --json");
    assert!(tuned.exit == 0 && tuned.json()["fit_percent"].as_f64().unwrap() > 50.0, "{}", tuned.stderr);
    assert!(tuned.stderr.contains("in the sequence, about"), "{}", tuned.stderr);
    twin.await_drive(false);
    assert!(fs::read_to_string(twin.folder.path().join("tuning/experiment.svg")).unwrap().contains("centre"));
    twin.paste_tuning();
    twin.spawn("run --start").wait_for("bed is ready");
}

#[test]
fn tune_stops_on_a_trip_and_with_ack_tunes_a_hot_end_that_then_holds_its_setpoint() {
    let twin = Heated::new(HotEnd::new(5), Wire::Modbus, HOT_END, 25.0);
    twin.rig.with(|hot_end| hot_end.set_fault(Fault::DeadHeater(0)));
    twin.command("tune --yes").assert_refused(1, "has not risen");
    twin.await_drive(false);
    twin.rig.with(|hot_end| hot_end.set_fault(Fault::None));
    twin.command("tune --yes").assert_refused(1, "--ack");
    let tuned = twin.command("tune step --yes --ack");
    assert_eq!(tuned.exit, 0, "{}", tuned.stderr);
    assert_eq!(layerloop(twin.folder.path(), "identify tuning/experiment.csv").exit, 0);
    twin.paste_tuning();
    let _daemon = twin.spawn("run --start");
    twin.await_drive(true);
    eventually("it is hot", || (twin.rig.with(|hot_end| hot_end.celsius()) - 200.0).abs() < 0.5);
}

#[test]
fn the_demo_beats_the_open_loop_and_shows_every_controller() {
    let outcome = layerloop(&std::env::temp_dir(), "demo preheat --headless --json").json();
    assert!(outcome["result"].as_f64().unwrap() < outcome["baseline"].as_f64().unwrap(), "{outcome}");
    assert_eq!(outcome["controllers"].as_array().unwrap().len(), 6);
}

#[test]
fn tune_makes_what_it_does_not_drive_safe_and_offers_no_gains_from_a_step_on_a_hot_bed() {
    let bed = crate::bed::Bed::new();
    bed.edit(|text| text + "ready.channel = 2\n");
    bed.show(crate::bed::Sight::Right(430.0));
    bed.command("tune step --yes").assert_refused(1, "well below the setpoint");
    assert!(bed.code(2) == Some(0) && !bed.path("tuning/tuned.toml").exists());
}

#[test]
fn tune_does_not_close_an_interrupted_print_even_with_ack() {
    let (plant, bed) = (crate::support::Plant::new(5), crate::bed::Bed::new());
    let mut daemon = plant.run("--job part.gcode");
    daemon.wait_for("layer 2 started");
    drop(daemon);
    bed.edit(|text| text.replace("\"state\"", &format!("{:?}", plant.path("state"))));
    bed.command("tune --yes --ack").assert_refused(1, "is interrupted");
    bed.assert_safe();

    let _daemon = plant.run("");
    eventually("the printer's heaters are off", || plant.heaters_are_off());
    assert_eq!(plant.status()["state"], "interrupted");
}
