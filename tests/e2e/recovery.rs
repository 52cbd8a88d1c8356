//! `kill -9` in mid build, and what an operator then does.

use nix::sys::signal::Signal;

use crate::bed::Bed;
use crate::support::{Plant, json_lines};

#[test]
fn a_killed_print_waits_under_the_same_arguments_and_goes_on_only_when_resumed() {
    let plant = Plant::new(5);
    let arguments = "--job part.gcode --exit-when-done";
    let mut daemon = plant.run(arguments);
    daemon.wait_for("layer 2 started");
    daemon.signal(Signal::SIGKILL);
    daemon.exit();
    assert!(!plant.heaters_are_off());

    let mut daemon = plant.run(arguments);
    daemon.wait_for("build interrupted");
    daemon.wait_for("printer is safe");
    assert!(plant.heaters_are_off());
    while plant.status()["interruption"]["reported_mm"].is_null() {}
    plant.command("ctl resume").assert_refused(2, "--layer skip");
    plant.command("ctl start").assert_refused(1, "ctl ack");
    assert_eq!(plant.command("ctl resume --layer repeat --confirm-position").exit, 0);
    assert_eq!(daemon.exit(), Some(0), "{}", daemon.log);

    let homings =
        plant.cell(|cell| cell.firmware().executed().iter().filter(|line| line.text == "G28").count());
    assert_eq!((homings, std::fs::read_dir(plant.path("state/builds")).unwrap().count()), (1, 1));
    let events = json_lines(&plant.record().join("events.jsonl"));
    let names =
        events.iter().filter_map(|event| event["event"].as_str().filter(|name| name.starts_with("build_")));
    assert_eq!(
        names.collect::<Vec<_>>(),
        ["build_started", "build_interrupted", "build_recovered", "build_finished"]
    );
}

#[test]
fn no_unattended_start_prints_onto_an_interrupted_part_even_after_an_acknowledgement() {
    let plant = Plant::new(50);
    let mut daemon = plant.run("--job part.gcode");
    daemon.wait_for("layer 2 started");
    drop(daemon);
    daemon = plant.run("");
    daemon.wait_for("printer is safe");
    assert_eq!(plant.command("ctl ack").exit, 0);
    plant.command("request-start --job part.gcode").assert_refused(1, "ctl close");
    daemon.signal(Signal::SIGTERM);
    daemon.exit();

    for (arguments, refusal) in [("", "was not obeyed"), ("--job part.gcode", "starting nothing")] {
        assert_eq!(plant.command("request-start --job part.gcode").exit, 0);
        let mut daemon = plant.run(arguments);
        assert!(daemon.wait_for(refusal).contains("ctl close"));
        daemon.wait_for("printer is safe");
        assert_eq!(plant.status()["state"], "interrupted");
    }
    assert_eq!(std::fs::read_dir(plant.path("state/builds")).unwrap().count(), 1);
}

#[test]
fn a_killed_preheat_is_made_safe_by_the_next_daemon_and_heats_again_only_when_told() {
    let bed = Bed::new();
    for (answer, heats) in [("ctl resume", true), ("ctl close", false)] {
        let mut daemon = bed.run("--start");
        bed.await_heat();
        daemon.signal(Signal::SIGKILL);
        daemon.exit();

        let mut daemon = bed.run("--start");
        daemon.wait_for("heaters: ready");
        bed.assert_safe();
        assert_eq!(bed.status()["state"], "interrupted");
        assert_eq!(bed.command(answer).exit, 0);
        if heats {
            bed.await_heat();
        } else {
            assert_eq!(bed.status()["state"], "idle");
        }
        daemon.signal(Signal::SIGTERM);
        assert_eq!(daemon.exit(), Some(0));
    }
}
