//! The handshake, the settings, and what a healthy link reports.

use layerloop_drivers::{HostAction, PrinterEvent, PrinterFault, configure};
use serde_json::json;

use crate::bench::{Bench, Fate, lost, moves, section};
use crate::firmware::{MAKES, Make, is_query};

fn ready(firmware: &str, fixed_planner: bool) -> PrinterEvent {
    PrinterEvent::Ready { firmware: firmware.into(), fixed_planner }
}

#[test]
fn each_firmware_is_recognised_and_early_commands_wait_for_it() {
    for (make, expected) in [
        (Make::Marlin, ready("Marlin 2.1", true)),
        (Make::Prusa, ready("Prusa-Firmware 3.14 based on Marlin", true)),
        (Make::RepRap, ready("RepRapFirmware for Duet 3", false)),
        (Make::Klipper, ready("Klipper", false)),
        (Make::Plain { enforces: false }, ready("unnamed firmware", true)),
    ] {
        let mut bench = Bench::new(make);
        assert_eq!(bench.protocol.deadline_s(), 0.0);
        assert!(bench.print(&moves(200)));
        assert_eq!(
            bench.events.iter().find(|event| !matches!(event, PrinterEvent::Heaters(_))),
            Some(&expected)
        );
        assert_eq!(bench.executed(), moves(200), "only queries may be added");
        assert_eq!(bench.firmware.fullest, 1, "one line in flight");
    }
}

#[test]
fn a_boot_that_swallows_lines_and_spits_junk_is_waited_out() {
    let mut bench = Bench::new(Make::Marlin);
    bench.to_printer.cut();
    bench.say("\u{fffd}\0~x\nok");
    bench.run(7.0);
    bench.to_printer.tamper(|_| None);
    bench.say("\0start\necho:Marlin 2.1\necho:SD card ok");
    assert!(bench.print(&moves(5)));
    assert_eq!(bench.executed(), moves(5));
}

#[test]
fn answers_to_lines_held_up_during_the_boot_do_not_confuse_the_handshake() {
    for make in MAKES {
        let mut bench = Bench::new(make);
        bench.to_printer.once("M110", Fate::Delay(7.0));
        assert!(bench.print(&moves(5)));
        assert!(!bench.events.contains(&ready("unnamed firmware", true)));
        assert_eq!(bench.firmware.fullest, 1);
    }
}

#[test]
fn a_port_with_nothing_behind_it_fails_at_the_connect_timeout() {
    let mut bench = Bench::with(Make::Marlin, json!({ "connect_timeout_s": 12 }));
    bench.to_printer.cut();
    assert_eq!((bench.time_to_fault_s(), bench.fault()), (12.0, Some(PrinterFault::Silent)));
}

// https://github.com/OctoPrint/OctoPrint/issues/3122
#[test]
fn a_rejected_counter_reset_is_tried_again() {
    let rejection = || Fate::Bounce("Error:Line Number is not Last Line Number+1\nResend: 812\nok".into());
    let mut once = Bench::new(Make::Marlin);
    once.to_printer.once("M110", rejection());
    let mut strict = Bench::new(Make::Marlin);
    strict.to_printer.tamper(move |line| line.starts_with("N0 M110").then(rejection));
    for mut bench in [once, strict] {
        bench.firmware.last_number = 811;
        assert!(bench.print(&moves(5)));
        assert_eq!(bench.executed(), moves(5));
    }
}

#[test]
fn the_firmware_setting_overrides_the_name() {
    let mut bench = Bench::with(Make::Plain { enforces: false }, json!({ "firmware": "klipper" }));
    assert!(bench.print(&["G4 S1"]));
    assert_eq!((&bench.events[0], bench.laid.len()), (&ready("unnamed firmware", false), 0));
}

#[test]
fn only_an_answer_that_proves_it_reports_a_bead_as_laid() {
    for make in MAKES {
        let mut bench = Bench::connected(make);
        assert!(bench.print(&["G1 X1", "M400", "G1 X2", "G4 S1", "M104 S0"]));
        let expected: &[_] = if make == Make::Klipper { &[(2, 2)] } else { &[(2, 2), (4, 4)] };
        assert_eq!(bench.laid, expected);
    }
}

#[test]
fn temperatures_keep_coming_while_idle() {
    for make in MAKES {
        let mut bench = Bench::connected(make);
        bench.run(60.0);
        let reports = bench.events.iter().filter(|event| matches!(event, PrinterEvent::Heaters(_))).count();
        assert!((29..=45).contains(&reports), "{make:?} gave {reports}");
        assert!(bench.firmware.executed.iter().all(|command| is_query(command)));
    }
}

#[test]
fn a_position_comes_before_its_acknowledgement_and_only_when_asked_for() {
    let mut bench = Bench::connected(Make::Klipper);
    assert!(bench.print(&["G1 X1 Y2 Z3", "M114"]));
    bench.events.retain(|event| !matches!(event, PrinterEvent::Heaters(_) | PrinterEvent::Ready { .. }));
    let accepted = |id| PrinterEvent::Accepted { id };
    assert_eq!(bench.events, [accepted(1), PrinterEvent::Position { mm: [1.0, 2.0, 3.0] }, accepted(2)]);
}

#[test]
fn panel_actions_and_notices_are_passed_on() {
    let mut bench = Bench::connected(Make::Marlin);
    bench.events.clear();
    bench.say("//action:pause filament_runout 0\r\n// action:resumed\n//action:cancel\necho:Unknown command: \"M9\"");
    bench.run(0.1);
    let actions = [HostAction::Pause, HostAction::Resumed, HostAction::Cancel].map(PrinterEvent::Action);
    assert_eq!(bench.events[..3], actions);
    assert_eq!(bench.events[3..], [PrinterEvent::Message("Unknown command: \"M9\"".into())]);
}

#[test]
fn a_files_own_line_numbers_do_not_disturb_ours() {
    let mut bench = Bench::connected(Make::Marlin);
    bench.to_printer.tamper(|line| line.contains("M110").then(lost));
    assert!(bench.print(&["M110 N500", "N501 G1 X1", "", "M117 3 * 4"]));
    assert_eq!(bench.executed(), ["G1 X1", "M117 3   4"]);
}

#[test]
fn a_bad_setting_is_named() {
    for (values, key) in [
        (json!({}), "port"),
        (json!({ "port": "p", "baud": 0 }), "baud"),
        (json!({ "port": "p", "firmware": "grbl" }), "firmware"),
        (json!({ "port": "p", "reply_timeout_s": -1 }), "reply_timeout_s"),
        (json!({ "port": "p", "speed": 1 }), "speed"),
    ] {
        assert_eq!(
            configure("marlin", &section(values)).err().unwrap().key,
            format!("devices.printer.{key}")
        );
    }
}

#[test]
fn the_handshake_gets_through_a_link_that_damages_every_other_line() {
    let mut bench = Bench::new(Make::Marlin);
    let mut damage = false;
    bench.to_printer.tamper(move |line| {
        damage = !damage;
        damage.then(|| Fate::Pass(format!("{line}0")))
    });
    bench.connect();
    assert!(bench.events.contains(&ready("Marlin 2.1", true)));
}
