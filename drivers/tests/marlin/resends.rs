//! Each line runs once, whatever is lost or asked for again.

use layerloop_drivers::{PrinterEvent, PrinterFault};

use crate::bench::{Bench, Fate, lost, moves};
use crate::firmware::{MAKES, Make};

const FIFTH: &str = "G1 X5 ";

fn prints_each_move_once(bench: &mut Bench) {
    assert!(bench.print(&moves(12)), "{:?}: {:?}", bench.firmware.make, bench.events.last());
    assert_eq!(bench.executed(), moves(12), "{:?}", bench.firmware.make);
}

fn corrupt_the_fifth_move(bench: &mut Bench) {
    let mut first = true;
    bench.to_printer.tamper(move |line| {
        (line.contains(FIFTH) && std::mem::take(&mut first)).then(|| Fate::Pass(line.replace('X', "Z")))
    });
}

fn lose_the_ok_of(bench: &mut Bench, command: &str) -> bool {
    // Lets a poll that is due go first.
    bench.run(0.1);
    bench.send(command, Some(0.1));
    bench.to_host.once("ok", lost());
    bench.finish()
}

// https://github.com/OctoPrint/OctoPrint/issues/2285
#[test]
fn exactly_the_line_asked_for_follows_a_resend_request_without_an_ok() {
    let mut bench = Bench::connected(Make::Marlin);
    bench.firmware.ok_after_resend = false;
    corrupt_the_fifth_move(&mut bench);
    prints_each_move_once(&mut bench);
    let first = bench.written.iter().position(|line| line.contains(FIFTH)).unwrap();
    assert_eq!(bench.written[first + 1], bench.written[first]);
    assert!(bench.now_s < 2.0, "no time-out is needed");
}

// https://github.com/prusa3d/Prusa-Firmware/issues/331
#[test]
fn the_ok_after_a_resend_request_is_never_counted_whether_prompt_late_or_missing() {
    for late_s in [Some(0.0), Some(1.0), None] {
        let mut bench = Bench::connected(Make::Prusa);
        bench.firmware.ok_after_resend = false;
        bench.to_printer.once("G1", Fate::Bounce("Error:checksum mismatch, Last Line: 3\nResend: 4".into()));
        bench.send("G1 X1 F0.1", Some(10.0));
        late_s.inspect(|late_s| bench.to_host.put("ok", bench.now_s + late_s));
        assert!(bench.finish());
        assert_eq!(bench.executed(), ["G1 X1 F0.1"], "accepted early");
    }
}

// https://github.com/OctoPrint/OctoPrint/issues/2226
#[test]
fn a_line_error_without_a_resend_request_is_cleared_up_by_a_probe() {
    for reply in
        ["Error:No Line Number with checksum, Last Line: 7", "Error:checksum mismatch, Last Line: 7\nok"]
    {
        let mut bench = Bench::connected(Make::Prusa);
        bench.to_printer.once(FIFTH, Fate::Bounce(reply.into()));
        prints_each_move_once(&mut bench);
    }
}

// https://github.com/OctoPrint/OctoPrint/issues/166
#[test]
fn a_line_that_never_gets_through_ends_the_job_with_a_reason() {
    let mut bench = Bench::connected(Make::Marlin);
    bench.to_printer.tamper(|line| line.contains(FIFTH).then(|| Fate::Pass(line.replace('X', "Z"))));
    assert!(!bench.print(&moves(12)));
    assert_eq!((bench.fault(), bench.times_written(FIFTH)), (Some(PrinterFault::OutOfStep), 11));
    assert!(
        matches!(bench.events.last(), Some(PrinterEvent::Fault { detail, .. }) if detail.contains(FIFTH))
    );
    assert_eq!(bench.executed(), moves(4));
}

#[test]
fn a_request_for_a_line_that_a_stray_ok_had_acknowledged_is_met() {
    let mut bench = Bench::connected(Make::Marlin);
    bench.to_printer.once(FIFTH, Fate::Bounce("ok".into()));
    prints_each_move_once(&mut bench);
    let accepted = bench.events.iter().filter(|event| matches!(event, PrinterEvent::Accepted { .. })).count();
    assert_eq!(accepted, 12);
}

#[test]
fn a_lost_line_is_sent_again_once_the_firmware_has_shown_that_it_was_lost() {
    for make in MAKES.into_iter().chain([Make::Plain { enforces: true }]) {
        let mut bench = Bench::connected(make);
        bench.to_printer.once(FIFTH, lost());
        prints_each_move_once(&mut bench);
        let first = bench.written.iter().position(|line| line.contains(FIFTH)).unwrap();
        assert!(bench.written[first + 1].contains("M105"), "a probe comes first");
    }
}

#[test]
fn a_line_whose_ok_was_lost_is_not_written_again() {
    for make in MAKES.into_iter().chain([Make::Plain { enforces: true }]) {
        let mut bench = Bench::connected(make);
        assert!(bench.print(&["G1 X1 Y1 Z1", "G91"]));
        assert!(lose_the_ok_of(&mut bench, "G1 Z5"), "{make:?}: {:?}", bench.events.last());
        assert!(bench.print(&["G1 X2"]));
        assert_eq!(bench.times_written("G1 Z5"), 1);
    }
}

#[test]
fn wait_shows_a_lost_ok_without_a_time_out() {
    let mut bench = Bench::connected(Make::Marlin);
    let from_s = bench.now_s;
    bench.to_host.once("ok", lost());
    bench.send("G1 X1", Some(100.0));
    bench.run(1.0);
    bench.say("wait");
    assert!(bench.finish() && bench.now_s < from_s + 1.1);
    assert_eq!(bench.executed(), ["G1 X1"]);
}

#[test]
fn where_numbers_are_ignored_only_a_harmless_command_is_repeated_on_suspicion() {
    for make in [Make::Klipper, Make::RepRap, Make::Plain { enforces: false }] {
        let mut bench = Bench::connected(make);
        assert!(lose_the_ok_of(&mut bench, "M104 S200"));
        assert!(!lose_the_ok_of(&mut bench, "PURGE_LINE"));
        assert_eq!((bench.fault(), bench.times_written("PURGE_LINE")), (Some(PrinterFault::OutOfStep), 1));
    }
}

#[test]
fn an_unknown_firmware_that_tells_neither_numbers_nor_position_gets_no_move_twice() {
    let mut bench = Bench::connected(Make::Plain { enforces: false });
    assert!(!lose_the_ok_of(&mut bench, "G1 X1 E1"));
    assert_eq!((bench.fault(), bench.executed()), (Some(PrinterFault::OutOfStep), vec!["G1 X1 E1"]));
}

#[test]
fn a_move_that_reprapfirmware_took_for_a_bad_command_is_sent_again() {
    let mut bench = Bench::connected(Make::RepRap);
    bench.to_printer.once(FIFTH, Fate::Pass("J8 G1 X5 Y5 E1.25*90".into()));
    assert!(bench.print(&moves(6)));
    assert_eq!(bench.executed()[5..], moves(6)[4..]);
}
