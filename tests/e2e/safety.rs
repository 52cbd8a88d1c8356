//! The safety gate on a real output: every test reads the DAC's own files.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use nix::sys::signal::Signal;

use crate::bed::{Bed, Sight};
use crate::support::{Plant, Process, json_lines};

fn heating(bed: &Bed, args: &str) -> Process {
    let daemon = bed.run(&format!("--start {args}"));
    bed.await_heat();
    daemon
}

#[test]
fn outputs_are_safe_until_a_start_and_again_after_sigterm_and_other_channels_are_left_alone() {
    let bed = Bed::new();
    let mut daemon = bed.run("");
    daemon.wait_for("ir: ready");
    bed.await_code(0);
    assert_eq!(bed.command("ctl start").exit, 0);
    bed.await_heat();
    bed.command("ctl pause");
    bed.await_code(0);
    bed.command("ctl resume");
    bed.await_heat();
    daemon.signal(Signal::SIGTERM);
    assert_eq!(daemon.exit(), Some(0));
    bed.assert_safe();
    assert_eq!(bed.code(2), Some(1234));
    // An orderly stop latches nothing.
    let _again = heating(&bed, "");
}

/// https://github.com/TheSpaghettiDetective/moonraker-obico/issues/62
#[test]
fn stale_frozen_impossible_and_hot_readings_trip_after_their_debounce_and_the_reaction_is_recorded() {
    let faults = [
        (Sight::Nothing, "camera_stale", "frame_age_s", 2.0),
        (Sight::Frozen, "camera_frozen", "frame_age_s", 1.0),
        (Sight::Right(0.0), "reading_impossible", "right_c", 0.7),
        (Sight::Right(445.0), "over_temperature", "right_c", 0.7),
    ];
    std::thread::scope(|scope| {
        for (sight, code, reading, debounce_s) in faults {
            scope.spawn(move || {
                let bed = Bed::new();
                bed.edit(|text| text.replace("protection = {", "protection = { debounce_s = 0.7,"));
                let mut daemon = heating(&bed, "--exit-when-done");
                bed.show(sight);
                assert_eq!(daemon.exit(), Some(1), "{}", daemon.log);
                bed.assert_safe();
                let events = json_lines(&bed.path("state/journal/000000000001.jsonl"));
                let find = |name: &str| events.iter().find(|event| event["event"] == name).unwrap();
                let alarm = find("alarm_raised");
                assert_eq!(
                    [&alarm["code"], &alarm["device"], &alarm["reading"]["name"]],
                    [code, "ir", reading]
                );
                let detected_s = alarm["detected_after_s"].as_f64().unwrap();
                assert!(
                    debounce_s <= detected_s
                        && detected_s <= find("outputs_safe")["reaction_s"].as_f64().unwrap()
                );
            });
        }
    });
}

#[test]
fn a_trip_holds_across_restarts_until_it_is_acknowledged_and_acknowledging_starts_nothing() {
    let bed = Bed::new();
    let mut daemon = heating(&bed, "--exit-when-done");
    bed.show(Sight::Right(500.0));
    assert_eq!(daemon.exit(), Some(1));
    bed.show(Sight::Cold);
    for _ in 0..2 {
        daemon = bed.run("--start");
        daemon.wait_for("ir: ready");
        assert_eq!(bed.status()["alarms"][0]["code"], "over_temperature");
        bed.command("ctl start").assert_refused(1, "ctl ack");
        bed.assert_safe();
        daemon.signal(Signal::SIGKILL);
        daemon.exit();
    }
    daemon = bed.run("--start");
    daemon.wait_for("ir: ready");
    assert_eq!(bed.command("ctl ack --json").json()["state"], "idle");
    bed.assert_safe();
    bed.command("ctl start");
    bed.await_heat();
}

#[test]
fn a_failed_write_trips_and_the_other_channel_is_still_made_safe() {
    let bed = Bed::new();
    let mut daemon = heating(&bed, "");
    fs::remove_file(bed.raw(0)).unwrap();
    assert!(daemon.wait_for("ALARM").contains("Channel 0 of heaters"));
    daemon.wait_for("build failed");
    assert_eq!(bed.status()["alarms"][0]["device"], "heaters");
    fs::write(bed.raw(0), "999\n").unwrap();
    bed.await_code(0);
}

#[test]
fn safe_trips_a_running_daemon_which_stays_safe_until_acknowledged() {
    let bed = Bed::new();
    let mut daemon = heating(&bed, "");
    let ran = bed.command("safe --json");
    assert_eq!((ran.exit, &ran.json()["daemon"]), (0, &"tripped".into()));
    daemon.wait_for("build failed");
    bed.assert_safe();
    bed.command("ctl start").assert_refused(1, "ctl ack");
    bed.command("ctl ack");
    assert_eq!(bed.command("ctl start").exit, 0);
    bed.await_heat();
}

#[test]
fn safe_overrules_a_daemon_that_hangs_whether_it_wakes_or_is_killed() {
    for then in [Signal::SIGCONT, Signal::SIGKILL] {
        let bed = Bed::new();
        let mut daemon = heating(&bed, "");
        daemon.signal(Signal::SIGSTOP);
        assert_eq!(bed.command("safe --json").json()["daemon"], "unresponsive");
        bed.assert_safe();
        daemon.signal(then);
        if then == Signal::SIGKILL {
            daemon.exit();
            daemon = bed.run("--start");
        }
        daemon.wait_for("asked for from outside");
        bed.await_code(0);
        bed.command("ctl start").assert_refused(1, "ctl ack");
    }
}

#[test]
fn safe_needs_no_daemon_no_state_folder_and_no_flawless_machine_file_and_latches_nothing() {
    let bed = Bed::new();
    assert_eq!(bed.command("safe").exit, 0);
    bed.assert_safe();
    assert!(!bed.path("state").exists());
    drop(heating(&bed, ""));

    bed.edit(|text| text.replace("setpoint_c", "setpiont_c"));
    let ran = bed.command("safe");
    assert!(ran.exit == 2 && ran.stdout.contains("setpiont_c"), "{}", ran.stdout);
    bed.assert_safe();
    assert_eq!(bed.code(2), Some(1234));
}

#[test]
fn safe_fails_where_an_output_cannot_be_written() {
    let bed = Bed::new();
    fs::remove_file(bed.raw(0)).unwrap();
    let ran = bed.command("safe");
    assert!(ran.exit == 1 && ran.stdout.contains("NOT SAFE"), "{}", ran.stdout);
    assert_eq!(bed.code(1), Some(0));
}

#[test]
fn safe_says_that_it_cannot_protect_a_serial_printer_and_leaves_its_port_shut() {
    let plant = Plant::new(3);
    let ran = plant.command("safe");
    assert!(ran.exit == 0 && ran.stdout.contains("idle protection"), "{}", ran.stdout);
    assert!(plant.cell(|cell| cell.firmware().executed().is_empty()));

    let mut daemon = plant.run("--start");
    daemon.wait_for("layer 1 started");
    plant.command("safe");
    daemon.wait_for("build failed");
    assert!(plant.heaters_are_off());
}

#[test]
fn a_loop_that_only_advises_never_writes_and_never_trips() {
    let bed = Bed::new();
    bed.edit(|text| text.replace("\"control\"", "\"advise\""));
    let mut daemon = bed.run("--start");
    daemon.wait_for("ir: ready");
    bed.show(Sight::Right(500.0));
    daemon.wait_for("only advises");
    assert_eq!(bed.status()["state"], "running");
    daemon.signal(Signal::SIGTERM);
    daemon.exit();
    bed.command("safe");
    assert_eq!([bed.code(0), bed.code(1)], [Some(1234); 2]);
}

#[test]
fn a_second_daemon_leaves_the_first_ones_outputs_alone() {
    let bed = Bed::new();
    let first = heating(&bed, "");
    // Stopped, the first cannot hide a write of the second by renewing its own.
    first.signal(Signal::SIGSTOP);
    fs::write(bed.raw(1), "777\n").unwrap();
    bed.command("run --start").assert_refused(1, "another daemon");
    assert_ne!(bed.code(1), Some(0));
}

#[test]
fn safe_fails_for_a_user_who_may_not_see_whether_a_daemon_runs() {
    let plant = Plant::new(3);
    fs::create_dir(plant.path("state")).unwrap();
    fs::set_permissions(plant.path("state"), PermissionsExt::from_mode(0o0)).unwrap();
    // Root may read anything, until it gives that up.
    let as_root = nix::unistd::geteuid().is_root();
    let mut command = Command::new("env");
    command.args(if as_root { &["setpriv", "--bounding-set=-all", "--inh-caps=-all"][..] } else { &[] });
    command.args([env!("CARGO_BIN_EXE_layerloop"), "safe", "--config"]).arg(plant.path("machine.toml"));
    let mut safe = Process::spawn(&mut command);
    assert!(safe.exit() == Some(1) && safe.log.contains("could NOT be tripped"), "{}", safe.log);
}
