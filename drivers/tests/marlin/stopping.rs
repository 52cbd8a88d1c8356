//! A stop ends in exactly one `Stopped`, in time, in every state.

use layerloop_drivers::{PrinterCommand, PrinterEvent, PrinterFault};

use crate::bench::{Bench, Fate, lost, moves};
use crate::firmware::{HEAT_UP_S, MAKES, Make};

const LAST_LINES: [&str; 5] = ["G91", "G1 Z10", "G90", "M104 S0", "M140 S0"];
const WITHIN_S: f64 = 8.0;

fn ask_to_stop(bench: &mut Bench) {
    bench.command(PrinterCommand::Stop {
        last_lines: LAST_LINES.map(String::from).to_vec(),
        within_s: WITHIN_S,
    });
}

/// Whether the stop was confirmed.
fn stopped(bench: &mut Bench) -> bool {
    let is_stopped = |event: &PrinterEvent| matches!(event, PrinterEvent::Stopped { .. });
    assert!(bench.until(WITHIN_S, is_stopped));
    bench.run(2.0 * HEAT_UP_S);
    assert_eq!(bench.events.iter().filter(|event| is_stopped(event)).count(), 1);
    bench.events.contains(&PrinterEvent::Stopped { confirmed: true })
}

fn stop(bench: &mut Bench) -> bool {
    ask_to_stop(bench);
    stopped(bench)
}

fn heating(make: Make) -> Bench {
    let mut bench = Bench::connected(make);
    bench.send("M190 S110", None);
    bench.send("G1 X1", Some(0.0));
    bench.run(60.0);
    bench
}

#[test]
fn a_stop_drops_what_waits_and_leaves_the_link_usable() {
    for make in MAKES.into_iter().chain([Make::Plain { enforces: false }]) {
        let mut bench = Bench::connected(make);
        moves(100).iter().for_each(|text| bench.send(text, Some(0.1)));
        bench.run(0.03);
        assert!(stop(&mut bench));
        assert_eq!(bench.executed()[1..], LAST_LINES);
        assert!(bench.print(&["G1 X0"]));
    }
}

// https://github.com/OctoPrint/OctoPrint/issues/1587
#[test]
fn a_stop_breaks_off_a_heat_up_where_the_firmware_can() {
    let mut bench = heating(Make::Marlin);
    assert!(stop(&mut bench));
    assert_eq!((&bench.executed()[1..], bench.times_written("M108")), (&LAST_LINES[..], 1));
}

// https://github.com/OctoPrint/OctoPrint/issues/1587
#[test]
fn a_stop_that_must_wait_for_a_heat_up_says_so_and_runs_afterwards() {
    for make in [Make::Prusa, Make::RepRap, Make::Klipper] {
        let mut bench = heating(make);
        ask_to_stop(&mut bench);
        assert!(
            bench.until(1.0, |event| matches!(event, PrinterEvent::StopPending(why) if why.contains("M190")))
        );
        assert!(!stopped(&mut bench));
        assert_eq!(bench.executed()[1..], LAST_LINES);
        assert!(bench.print(&["G1 X0"]) && bench.executed().ends_with(&["G1 X0"]), "back in step");
    }
}

// https://github.com/Klipper3d/klipper/issues/1081
#[test]
fn an_emergency_stop_is_written_at_once_during_a_heat_up() {
    let mut bench = heating(Make::Klipper);
    let output = bench.protocol.command(PrinterCommand::EmergencyStop, bench.now_s);
    assert_eq!(output.bytes, b"\nM112\n");
    assert!(matches!(output.events[..], [PrinterEvent::Fault { fault: PrinterFault::Halted, .. }]));
    assert!(!stop(&mut bench));
    assert_eq!(bench.times_written("G1 X1"), 0);
}

#[test]
fn a_stop_before_the_handshake_has_ended_is_carried_out_after_it() {
    let mut bench = Bench::new(Make::Marlin);
    bench.send("G1 X1", None);
    assert!(stop(&mut bench));
    assert_eq!(bench.executed(), LAST_LINES);
}

#[test]
fn after_a_fault_that_leaves_the_firmware_listening_the_last_lines_go_unnumbered() {
    for (reply, fault) in [
        ("start", PrinterFault::Rebooted),
        ("echo: cold extrusion prevented\nok", PrinterFault::Refused),
        ("Resend: 4\nok", PrinterFault::OutOfStep),
    ] {
        let mut bench = Bench::connected(Make::Marlin);
        bench.to_printer.tamper(move |line| line.starts_with('N').then(|| Fate::Bounce(reply.into())));
        assert!(!bench.print(&moves(3)));
        assert!(stop(&mut bench));
        assert_eq!((bench.fault(), bench.executed()), (Some(fault), LAST_LINES.to_vec()));
    }
}

#[test]
fn the_last_lines_wait_until_a_rebooting_board_listens() {
    let mut bench = Bench::connected(Make::Marlin);
    bench.say("start");
    bench.to_printer.cut();
    bench.time_to_fault_s();
    ask_to_stop(&mut bench);
    bench.run(1.5);
    bench.to_printer.tamper(|_| None);
    assert!(stopped(&mut bench));
    assert_eq!(bench.executed(), LAST_LINES);
}

// https://github.com/OctoPrint/OctoPrint/issues/2285
#[test]
fn a_printer_that_can_no_longer_be_heard_is_still_told_to_turn_its_heaters_off() {
    let mut bench = Bench::connected(Make::Marlin);
    bench.to_host.cut();
    assert!(!bench.print(&moves(3)));
    assert!(!stop(&mut bench));
    assert_eq!((bench.fault(), &bench.executed()[1..]), (Some(PrinterFault::Silent), &LAST_LINES[..]));
}

#[test]
fn a_reboot_during_a_stop_cancels_the_lift_but_not_the_heaters_off() {
    let mut bench = Bench::connected(Make::Marlin);
    bench.to_printer.once("G91", Fate::Bounce("start".into()));
    assert!(!stop(&mut bench));
    assert_eq!(bench.executed(), ["G91", "G90", "M104 S0", "M140 S0"]);
}

#[test]
fn an_unnumbered_lift_is_left_out_when_the_mode_before_it_was_lost() {
    let mut bench = Bench::connected(Make::Marlin);
    bench.say("echo: cold extrusion prevented");
    bench.time_to_fault_s();
    bench.to_printer.once("G91", lost());
    assert!(!stop(&mut bench));
    assert_eq!(bench.executed(), ["G90", "M104 S0", "M140 S0"]);
}

#[test]
fn a_refused_lift_does_not_keep_the_heaters_on() {
    let mut bench = Bench::connected(Make::Klipper);
    bench.to_printer.once("G1 Z10", Fate::Bounce("!! Move out of range\nok".into()));
    stop(&mut bench);
    assert!(bench.executed().ends_with(&["M104 S0", "M140 S0"]));
}

#[test]
fn an_m108_that_had_no_effect_is_sent_once_more() {
    let mut bench = heating(Make::Marlin);
    bench.to_printer.once("M108", lost());
    assert!(stop(&mut bench));
    assert_eq!(bench.times_written("M108"), 2);
}
