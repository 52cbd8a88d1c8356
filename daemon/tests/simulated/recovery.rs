//! A daemon that is killed in mid build, and the one that comes after it.

use layerloop_api::{BrokenLayer, Command, EventKind, Outcome, Recovery, State};
use layerloop_twins::large_format::{Scenario, Shape};
use layerloop_twins::printer::{Dialect, Fault};

use crate::holds::{FULL_HOLD, modal_jobs, modes};
use crate::rig::{Rig, commands, set, wall};

const REPEAT: Recovery = Recovery {
    broken_layer: Some(BrokenLayer::Repeat),
    position_confirmed: true,
    z_mm: None,
    home_xy: false,
};
const SKIP: Recovery = Recovery { broken_layer: Some(BrokenLayer::Skip), ..REPEAT };

fn killed_in_layer_two(scenario: &Scenario, job: &str) -> Rig {
    let mut rig = Rig::start_recorded(scenario, |text| set(&text, "hold", FULL_HOLD), job);
    rig.run_until(|rig| rig.layer() == 2);
    rig.run_for(3.0);
    restart(&mut rig, 100.0);
    rig
}

fn restart(rig: &mut Rig, dead_s: f64) {
    rig.kill_and_restart(dead_s);
    await_position(rig);
}

fn await_position(rig: &mut Rig) {
    rig.run_until(|rig| rig.status().interruption.is_some_and(|found| found.reported_mm.is_some()));
}

/// What the printer ran from a resume until the end of the build.
fn finish_after(rig: &mut Rig, answers: Recovery) -> Vec<String> {
    let before = rig.executed().len();
    rig.recover(answers).unwrap();
    assert_eq!(rig.finish(), State::Finished, "{:?}", rig.status().alarms);
    rig.executed()[before..].iter().map(|line| line.to_string()).collect()
}

#[test]
fn the_next_daemon_turns_the_heat_off_moves_nothing_and_says_how_far_the_build_came() {
    for dialect in [Dialect::Marlin, Dialect::Prusa, Dialect::RepRap, Dialect::Klipper] {
        let scenario = Scenario { dialect, ..wall(4) };
        let mut rig = Rig::start_recorded(&scenario, |text| text, &scenario.job());
        rig.run_to_hold_after(2);
        rig.run_for(20.0);
        let before = rig.executed().len();
        restart(&mut rig, 2.0);
        rig.run_for(100.0);
        assert!(rig.heaters_are_off() && !rig.executed()[before..].iter().any(|line| line.starts_with('G')));

        let status = rig.status();
        let (build, job) = (status.build.unwrap(), scenario.job());
        let lines: Vec<&str> = job.lines().collect();
        assert_eq!((status.state, build.layer), (State::Interrupted, 2));
        assert_eq!(lines[build.line as usize..][..2], [";LAYER_CHANGE", ";Z:15"]);
        assert!(status.interruption.unwrap().layer_complete);
        assert!(status.alarms[0].action.contains("idle protection"));
        assert!(rig.start_job(&job).unwrap_err().contains("ctl ack"));
    }
}

#[test]
fn a_layer_counts_as_begun_once_its_first_line_has_left() {
    let mut rig = Rig::start_recorded(&wall(4), |text| text, &wall(4).job());
    rig.run_to_hold_after(2);
    rig.run_until(|rig| rig.engine.state() == State::Printing);
    assert_eq!(rig.layer(), 2);
    restart(&mut rig, 1.0);
    assert_eq!(rig.layer(), 3);
}

#[test]
fn a_printer_left_in_a_heat_up_is_waited_for_and_turned_off() {
    for dialect in [Dialect::Marlin, Dialect::Prusa, Dialect::RepRap, Dialect::Klipper] {
        let scenario = Scenario { dialect, ..wall(3) };
        let mut rig = Rig::start_recorded(&scenario, |text| text, &scenario.job());
        rig.run_until(|rig| rig.executed().last().is_some_and(|line| line.starts_with("M190")));
        rig.kill_and_restart(1.0);
        rig.run_for(300.0);
        assert!(rig.heaters_are_off(), "{dialect:?}");
        assert!(rig.recover(REPEAT).is_err());
    }
}

#[test]
fn a_resumed_job_ends_in_the_same_place_and_modes_as_an_unbroken_one() {
    for job in modal_jobs() {
        let mut whole = Rig::start_with(&wall(3), |text| set(&text, "mode", "mode = \"advise\""), &job);
        whole.finish();
        for answers in [REPEAT, SKIP] {
            let mut rig = killed_in_layer_two(&wall(3), &job);
            // A reset takes every mode, the temperatures and the position.
            let z_mm = rig.cell.firmware().position_mm()[2];
            rig.cell.firmware_mut().inject(Fault::Reboot);
            restart(&mut rig, 1.0);
            assert!(rig.recover(answers).unwrap_err().contains("as after a reset"));
            let ran = finish_after(&mut rig, Recovery { z_mm: Some(z_mm), home_xy: true, ..answers });
            assert_eq!(modes(rig.cell.firmware()), modes(whole.cell.firmware()), "{job}\n{ran:#?}");
            assert_eq!(ran.iter().filter(|line| line.starts_with("G28")).collect::<Vec<_>>(), ["G28 X Y"]);
        }
    }
}

#[test]
fn resuming_reheats_then_rises_and_comes_down_on_the_first_bead_without_the_start_code() {
    let scenario = wall(4);
    let job = scenario.job().replace("G92 E0", "G92 E0\nM106 S40\nM204 P90\nM106 S128\nM204 T70\nM117 hello");
    for (answers, layer) in [(REPEAT, 2), (SKIP, 3)] {
        let mut rig = killed_in_layer_two(&scenario, &job);
        let ran = finish_after(&mut rig, answers);
        let from_layer = job.split(";TYPE:External perimeter").skip(layer).collect::<String>();
        let rest = commands(&from_layer);
        let first = ran.iter().position(|line| line == rest[0]).unwrap();
        let mut sent = ran[first..].iter();
        assert!(rest.iter().all(|line| sent.any(|ran| ran == line)));

        let before: Vec<&str> = ran[..first].iter().map(|line| line.split(" F").next().unwrap()).collect();
        assert_eq!(before[2..7], ["M140 S50", "M190 S50", "M104 S260", "M109 S260", "G1 Z25"]);
        assert_eq!(before[7..10], ["M204 P90", "M106 S128", "M204 T70"]);
        let mut moves =
            before.iter().rev().filter(|line| line.starts_with("G1 X") || line.starts_with("G1 Z"));
        assert_eq!(moves.next().unwrap(), &format!("G1 Z{}", 5 * layer));
        assert!(moves.all(|line| line.starts_with("G1 X") || *line == "G1 Z25"), "{before:?}");
        assert!(!before.iter().any(|line| line.starts_with("G28") || line.starts_with("M117")));

        let started = rig.events.iter().filter_map(|(_, event)| match event {
            EventKind::LayerStarted { layer, .. } => Some(*layer as usize),
            _ => None,
        });
        assert_eq!(started.collect::<Vec<_>>(), [1, 2].into_iter().chain(layer..=4).collect::<Vec<_>>());
        let top = rig.cell.truth().layers.pop().unwrap();
        assert!(top.in_window_percent > 90.0, "the loop is in control again: {top:?}");
    }
}

#[test]
fn a_spiral_is_resumed_too() {
    let scenario = Scenario { shape: Shape::Vase, ..wall(4) };
    let mut rig = killed_in_layer_two(&scenario, &scenario.job());
    finish_after(&mut rig, REPEAT);
    assert_eq!(rig.cell.firmware().position_mm()[2], 40.0);
}

#[test]
fn incomplete_or_impossible_answers_are_refused_and_move_nothing() {
    let mut rig = killed_in_layer_two(&wall(2), &wall(2).job());
    let before = rig.executed().len();
    for (answers, naming) in [
        (Recovery::default(), "--layer repeat"),
        (Recovery { position_confirmed: false, ..REPEAT }, "--confirm-position"),
        (Recovery { z_mm: Some(1.0), ..REPEAT }, "at least 5 mm tall"),
        (SKIP, "is the last"),
    ] {
        let refusal = rig.recover(answers).unwrap_err();
        assert!(refusal.contains(naming), "{refusal}");
    }
    rig.run_for(10.0);
    assert_eq!((rig.engine.state(), rig.executed().len()), (State::Interrupted, before));
}

#[test]
fn a_nozzle_cannot_be_inside_a_layer_that_is_known_to_be_whole() {
    for (layer, top_mm) in [(1, 5.0), (2, 10.0)] {
        let mut rig = Rig::start_recorded(&wall(4), |text| text, &wall(4).job());
        rig.run_to_hold_after(layer);
        rig.run_for(20.0);
        restart(&mut rig, 2.0);
        let at = |z_mm: f64| Recovery { z_mm: Some(z_mm), home_xy: true, ..SKIP };
        let refusal = rig.recover(at(top_mm - 4.5)).unwrap_err();
        assert!(refusal.contains(&format!("at least {top_mm} mm tall")), "{refusal}");
        rig.recover(at(top_mm)).unwrap();
    }
}

#[test]
fn a_resume_that_is_aborted_or_killed_before_its_first_bead_can_be_tried_again() {
    let mut rig = killed_in_layer_two(&wall(3), &wall(3).job());
    let found = rig.status().build;
    for killed in [false, true] {
        rig.run_for(2000.0);
        rig.recover(REPEAT).unwrap();
        rig.run_until(|rig| rig.executed().last().is_some_and(|line| line.starts_with("M190")));
        if killed {
            rig.kill_and_restart(1.0);
        } else {
            rig.command(Command::Abort).unwrap();
        }
        await_position(&mut rig);
        assert!(rig.heaters_are_off() && rig.status().alarms[0].is_trip());
        assert_eq!(rig.status().build, found);
    }
    finish_after(&mut rig, REPEAT);
}

#[test]
fn acknowledging_keeps_the_build_resumable_and_closing_or_a_new_start_ends_it() {
    for starts in [false, true] {
        let mut rig = killed_in_layer_two(&wall(3), &wall(3).job());
        rig.command(Command::Ack).unwrap();
        restart(&mut rig, 1.0);
        assert!(rig.status().alarms.is_empty());
        if starts {
            rig.start_job(&wall(2).job()).unwrap();
            assert_eq!(rig.finish(), State::Finished);
        } else {
            rig.command(Command::Abort).unwrap();
        }
        rig.kill_and_restart(1.0);
        assert_eq!(rig.engine.state(), State::Idle);
        let count = |is: fn(&EventKind) -> bool| rig.events.iter().filter(|(_, event)| is(event)).count();
        assert_eq!(count(|event| matches!(event, EventKind::BuildInterrupted { layer: 2, .. })), 1);
        assert_eq!(
            count(|event| matches!(event, EventKind::BuildFinished { outcome: Outcome::Interrupted, .. })),
            1
        );
    }
}

#[test]
fn a_close_ends_an_interrupted_build_and_leaves_a_resumed_one_alone() {
    for (resumed, state) in [(false, State::Idle), (true, State::Finished)] {
        let mut rig = killed_in_layer_two(&wall(3), &wall(3).job());
        if resumed {
            rig.recover(REPEAT).unwrap();
            assert!(rig.command(Command::Close).unwrap_err().contains("no build is interrupted"));
            rig.finish();
        } else {
            rig.command(Command::Close).unwrap();
        }
        assert_eq!(rig.engine.state(), state);
    }
}

#[test]
fn a_printer_that_will_not_stop_talking_does_not_fill_the_record() {
    let mut rig = Rig::start(&wall(3));
    rig.run_until(|rig| rig.layer() == 1);
    for index in 0..500 {
        rig.cell.firmware_mut().inject(Fault::Say(format!("//action:notification number {index}")));
        rig.run_for(0.1);
    }
    let said: Vec<String> =
        rig.events.iter().map(|(_, event)| event.to_string()).filter(|line| line.contains("says")).collect();
    assert!((20..50).contains(&said.len()) && said.last().unwrap().contains("left out"), "{said:#?}");
}

#[test]
fn after_a_crash_a_laser_is_switched_off_though_the_job_feeds_wire_on_its_e_axis() {
    let scenario = wall(3);
    for (first_line, expected) in [("M3 S100\n", true), ("", false)] {
        let mut rig = Rig::start_recorded(&scenario, |text| text, &(first_line.to_owned() + &scenario.job()));
        rig.run_until(|rig| rig.layer() == 2);
        let before = rig.executed().len();
        restart(&mut rig, 100.0);
        assert_eq!(rig.executed()[before..].contains(&"M5"), expected);
    }
}
