//! `run`, `ctl` and `demo` against the twin, over a real pty and a real pipe.

use std::os::unix::fs::PermissionsExt;

use layerloop_twins::large_format::CameraFault;
use layerloop_twins::printer::Fault;
use nix::sys::signal::Signal;

use crate::support::{Plant, json_lines, layerloop};

#[test]
fn a_whole_build_is_printed_under_control_and_recorded() {
    let plant = Plant::new(4);
    let ran = plant.command("run --job part.gcode --exit-when-done --json");
    assert_eq!(ran.exit, 0, "{}", ran.stderr);
    assert_eq!(ran.json()["build"]["outcome"], "completed");
    assert_eq!(plant.cell(|cell| cell.truth().layers.len()), 3);

    let record = plant.record();
    let events = json_lines(&record.join("events.jsonl"));
    let of = |name: &'static str| events.iter().filter(move |event| event["event"] == name);
    assert_eq!(
        of("layer_started").map(|event| event["layer"].as_u64().unwrap()).collect::<Vec<_>>(),
        [1, 2, 3, 4]
    );
    assert!(of("layer_planned").any(|event| event["basis"] == "planned"), "{events:#?}");
    assert_eq!(
        std::fs::read(record.join("job.gcode")).unwrap(),
        std::fs::read(plant.path("part.gcode")).unwrap()
    );
    assert_eq!(std::fs::read_to_string(record.join("layers.csv")).unwrap().lines().count(), 5);
    assert!(std::fs::read_to_string(record.join("metrics.csv")).unwrap().lines().count() > 10);
}

#[test]
fn an_operator_starts_pauses_resumes_and_aborts_through_the_socket() {
    let plant = Plant::new(200);
    plant.command("ctl status").assert_refused(1, "no daemon is running");
    let mut daemon = plant.run("");
    daemon.wait_for("printer: ready");
    assert_eq!(plant.status()["state"], "idle");
    assert_eq!(plant.path("state/control.sock").metadata().unwrap().permissions().mode() & 0o777, 0o660);
    plant.command("ctl pause").assert_refused(1, "no build is running");
    plant.command("ctl start --job missing.gcode").assert_refused(2, "missing.gcode");

    assert_eq!(plant.command("ctl start --job part.gcode").exit, 0);
    plant.command("ctl start").assert_refused(1, "already");
    // The build prints its own copy.
    std::fs::write(plant.path("part.gcode"), "overwritten").unwrap();
    daemon.wait_for("layer 2 started");
    assert_eq!(plant.command("ctl pause --json").json()["state"], "paused");
    assert_eq!(plant.command("ctl resume").exit, 0);
    daemon.wait_for("layer");
    assert_eq!(plant.command("ctl abort").exit, 0);
    daemon.wait_for("build aborted");
    assert!(plant.heaters_are_off());
    daemon.signal(Signal::SIGTERM);
    assert_eq!(daemon.exit(), Some(0));
}

#[test]
fn sigterm_turns_the_heaters_off_and_lifts_the_head() {
    let plant = Plant::new(200);
    let mut daemon = plant.run("--start");
    daemon.wait_for("layer 2 started");
    assert!(!plant.heaters_are_off());
    daemon.signal(Signal::SIGTERM);
    assert_eq!(daemon.exit(), Some(0), "{}", daemon.log);
    assert!(plant.heaters_are_off());
    let last = plant
        .cell(|cell| cell.firmware().executed().iter().rfind(|line| line.text.starts_with("G1")).cloned());
    assert!(last.unwrap().text.starts_with("G1 Z"));
}

#[test]
fn a_printer_that_reboots_fails_the_build_with_exit_status_1() {
    let plant = Plant::new(200);
    let mut daemon = plant.run("--start --exit-when-done");
    daemon.wait_for("layer 2 started");
    plant.cell(|cell| cell.firmware_mut().inject(Fault::Reboot));
    assert_eq!(daemon.exit(), Some(1), "{}", daemon.log);
    let events = json_lines(&plant.record().join("events.jsonl"));
    assert!(events.iter().any(|event| event["event"] == "alarm_raised" && event["device"] == "printer"));
    assert_eq!(events.last().unwrap()["outcome"], "failed");
}

#[test]
fn a_missing_port_fails_the_build_and_is_named() {
    let plant = Plant::new(3);
    plant.edit(|text| text.replace("printer.pty", "no-such-port"));
    plant.command("run --start --exit-when-done").assert_refused(1, "no-such-port");
}

#[test]
fn an_alarm_that_stands_from_an_earlier_run_is_logged() {
    let plant = Plant::new(3);
    plant.edit(|text| text.replace("printer.pty", "no-such-port"));
    assert_eq!(plant.command("run --start --exit-when-done").exit, 1);
    plant.edit(|text| text.replace("no-such-port", "printer.pty"));
    let mut daemon = plant.run("");
    daemon.wait_for("printer: ready");
    let logged: Vec<_> =
        daemon.log.lines().filter(|line| line.contains("from an earlier run: ALARM")).collect();
    assert!(matches!(logged[..], [line] if line.contains("no-such-port")), "{}", daemon.log);
}

#[test]
fn a_start_clears_the_alarm_of_one_that_failed_whatever_the_printer_was_called() {
    for name in ["printer", "old"] {
        let plant = Plant::new(200);
        let mended = std::fs::read_to_string(plant.path("machine.toml")).unwrap();
        plant.edit(|text| {
            text.replace("printer.pty", "no-such-port")
                .replace("devices.printer", &format!("devices.{name}"))
                .replace("printer = \"printer\"", &format!("printer = \"{name}\""))
        });
        assert_eq!(plant.command("run --start --exit-when-done").exit, 1);
        plant.edit(|_| mended);
        let mut daemon = plant.run("--start");
        daemon.wait_for("layer 1 started");
        assert!(!plant.status()["alarms"].to_string().contains("build_not_started"), "{name}");
    }
}

#[test]
fn an_unplugged_camera_raises_an_alarm_that_clears_when_it_is_back() {
    let plant = Plant::new(200);
    let mut daemon = plant.run("--start");
    daemon.wait_for("layer 2 started");
    plant.cell(|cell| cell.set_camera(CameraFault::Unplugged));
    daemon.wait_for("ALARM");
    daemon.wait_for("started");
    let status = plant.status();
    assert!(status["alarms"].as_array().unwrap().iter().any(|alarm| alarm["device"] == "ir"), "{status}");
    plant.cell(|cell| cell.set_camera(CameraFault::None));
    daemon.wait_for("alarm cleared");
}

/// https://github.com/OrcaSlicer/OrcaSlicer/issues/5176
#[test]
fn a_damaged_line_late_in_the_job_is_named_before_anything_is_sent() {
    let plant = Plant::new(20);
    let job = std::fs::read_to_string(plant.path("part.gcode")).unwrap();
    let mut lines: Vec<&str> = job.lines().collect();
    let at = lines.len() * 9 / 10;
    lines.insert(at, "G1 X12.3.4 Y5 E9");
    std::fs::write(plant.path("part.gcode"), lines.join("\n")).unwrap();
    plant.command("run --start --exit-when-done").assert_refused(2, &format!("line {}", at + 1));
    assert!(plant.cell(|cell| cell.firmware().executed().is_empty()));
    assert_eq!(std::fs::read_dir(plant.path("state/builds")).unwrap().count(), 0);
}

#[test]
fn a_second_daemon_is_refused_and_check_disturbs_neither() {
    let plant = Plant::new(3);
    assert_eq!(plant.command("check --json").json()["ok"], true);
    assert!(plant.cell(|cell| cell.firmware().executed().is_empty()) && !plant.path("state").exists());
    let mut daemon = plant.run("");
    daemon.wait_for("printer: ready");
    plant.command("run").assert_refused(1, "another daemon");
    assert_eq!(plant.status()["state"], "idle");
}

#[test]
fn a_state_folder_too_deep_for_a_sockets_name_works() {
    let plant = Plant::new(3);
    plant.edit(|text| text.replace("\"state\"", &format!("\"{}/state\"", "deep".repeat(40))));
    let mut daemon = plant.run("");
    daemon.wait_for("printer: ready");
    assert_eq!(plant.status()["machine"], "twin");
}

#[test]
fn the_headless_demo_beats_the_fixed_layer_time() {
    let ran = layerloop(&std::env::temp_dir(), "demo --headless --json");
    let outcome = ran.json();
    assert_eq!(
        (ran.exit, &outcome["lower_is_better"], &outcome["simulated"]),
        (0, &true.into(), &true.into())
    );
    assert!(outcome["result"].as_f64().unwrap() < outcome["baseline"].as_f64().unwrap(), "{outcome}");
}
