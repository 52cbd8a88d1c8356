//! After a reboot, a halt or a refusal nothing more is printed.

use layerloop_drivers::{PrinterEvent, PrinterFault};

use crate::bench::{Bench, Fate, moves};
use crate::firmware::Make;

/// The fault, if any, that follows when the firmware writes `reply` on getting the fifth move.
fn fault_after(make: Make, reply: &str) -> Option<PrinterFault> {
    let mut bench = Bench::connected(make);
    bench.to_printer.once("G1 X5 ", Fate::Bounce(reply.into()));
    bench.print(&moves(12));
    bench.send("G1 X99", None);
    bench.run(60.0);
    assert_eq!(bench.times_written("G1"), 5, "after {reply}");
    bench.fault()
}

// https://github.com/kliment/Printrun/issues/1068
#[test]
fn a_boot_banner_in_mid_job_is_a_lost_job() {
    for reply in ["start", "\0\u{fffd}start\r\nok"] {
        assert_eq!(fault_after(Make::Marlin, reply), Some(PrinterFault::Rebooted));
    }
    assert_eq!(fault_after(Make::Klipper, "// Klipper state: Disconnect"), Some(PrinterFault::Rebooted));
}

#[test]
fn a_reboot_whose_banner_was_lost_shows_in_the_line_asked_for() {
    for (printed, last_number) in [(1, 0), (500, 0), (500, 400)] {
        let mut bench = Bench::connected(Make::Marlin);
        assert!(bench.print(&moves(printed)));
        bench.firmware.last_number = last_number;
        assert!(!bench.print(&["G1 Z1"]));
        assert_eq!((bench.fault(), bench.executed().len()), (Some(PrinterFault::Rebooted), printed));
    }
}

#[test]
fn each_firmwares_halt_is_a_lost_job() {
    for (make, reply) in [
        (Make::Marlin, "Error:Printer halted. kill() called!"),
        (Make::Marlin, "Error:Thermal Runaway, system stopped! Heater_ID: 0"),
        (Make::Marlin, "Error:MINTEMP triggered, system stopped! Heater_ID: bed"),
        (Make::Marlin, "fatal:G32 leveling failed"),
        (Make::Prusa, "Error:Printer stopped due to errors. Fix the error and use M999 to restart.\nok"),
        (Make::RepRap, "Emergency Stop! Reset the controller to continue."),
        (Make::Klipper, "// Klipper state: Shutdown\n!! Heater extruder not heating at expected rate\nok"),
        (Make::Klipper, "!! Lost communication with MCU 'mcu'\nok"),
    ] {
        assert_eq!(fault_after(make, reply), Some(PrinterFault::Halted), "{reply}");
    }
}

#[test]
fn a_move_that_is_acknowledged_but_not_made_is_a_refusal() {
    for (make, reply) in [
        (Make::Marlin, "echo: cold extrusion prevented\nok"),
        (Make::Marlin, "echo:Home XYZ First\nok"),
        (Make::Klipper, "!! Move out of range: 5.000 5.000 0.000 [1.250]\nok"),
        (Make::RepRap, "Error: G0/G1: insufficient axes homed\nok"),
    ] {
        assert_eq!(fault_after(make, reply), Some(PrinterFault::Refused), "{reply}");
    }
}

#[test]
fn an_error_on_a_command_that_moves_nothing_is_only_passed_on() {
    let mut bench = Bench::connected(Make::Klipper);
    bench.to_printer.once("M106", Fate::Bounce("!! Unknown fan\nok".into()));
    assert!(bench.print(&["M106 P3 S1", "G1 X1"]));
    assert!(bench.events.contains(&PrinterEvent::Message("Unknown fan".into())));
}

#[test]
fn no_move_goes_out_when_a_halt_stands_right_behind_the_ok() {
    let mut bench = Bench::connected(Make::Marlin);
    moves(2).iter().for_each(|text| bench.send(text, None));
    assert_eq!(bench.protocol.receive(b"ok\nError:Printer halted. kill() called!\n", bench.now_s).bytes, b"");
}

#[test]
fn a_command_that_the_firmware_would_cut_or_split_is_not_written() {
    for text in [format!("G1 X1.{}1", "0".repeat(90)), "G1 X1\nG1 X2".into()] {
        let mut bench = Bench::connected(Make::Marlin);
        assert!(!bench.print(&[text]));
        assert_eq!((bench.fault(), bench.times_written("G1")), (Some(PrinterFault::Refused), 0));
    }
}
