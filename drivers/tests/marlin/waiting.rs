//! A slow printer is waited for, and a dead one is noticed.

use layerloop_drivers::PrinterFault;

use crate::bench::{Bench, lost, moves};
use crate::firmware::{MAKES, Make};

const BEAD_OF_500_S: &str = "G1 X900 F0.002";

#[test]
fn minutes_without_an_answer_neither_fail_the_job_nor_flood_the_firmware_nor_lose_step() {
    let makes = MAKES.into_iter().chain([true, false].map(|enforces| Make::Plain { enforces }));
    for (make, talks) in makes.flat_map(|make| [(make, true), (make, false)]) {
        let job = [
            ("G28", None),
            ("M190 S60", None),
            ("M109 S200", None),
            (BEAD_OF_500_S, Some(500.0)),
            // This estimate is much too low.
            ("G1 X0 F0.002", Some(260.0)),
            ("G4 S600", Some(600.0)),
            ("M400", Some(0.0)),
        ];
        let mut bench = Bench::new(make);
        bench.firmware.talks = talks;
        for (done, (text, takes_s)) in job.into_iter().enumerate() {
            bench.send(text, takes_s);
            assert!(bench.finish(), "{make:?}: {:?}", bench.events.last());
            assert_eq!(bench.executed().len(), done + 1, "{make:?} accepted `{text}` out of step");
        }
        assert!(bench.firmware.fullest <= 3, "Marlin needs its fourth slot to read an M112");
    }
}

#[test]
fn busy_keeps_a_command_alive_far_past_its_estimate_without_probes() {
    let mut bench = Bench::connected(Make::Marlin);
    assert!(bench.print(&[BEAD_OF_500_S]));
    assert_eq!(bench.firmware.fullest, 1);
}

#[test]
fn a_talkative_firmware_that_falls_silent_is_given_up_within_30_s_whatever_it_was_doing() {
    for (make, text, takes_s) in [
        (Make::Marlin, BEAD_OF_500_S, Some(500.0)),
        (Make::Prusa, "G28", None),
        (Make::Klipper, "M190 S60", None),
    ] {
        let mut bench = Bench::connected(make);
        bench.send(text, takes_s);
        bench.run(20.0);
        bench.to_host.cut();
        assert!((20.0..=30.0).contains(&bench.time_to_fault_s()), "{make:?}");
        assert_eq!(bench.fault(), Some(PrinterFault::Silent));
    }
}

#[test]
fn a_quiet_firmware_that_dies_is_given_up_as_soon_as_the_estimate_allows() {
    for (takes_s, limit_s) in [(Some(0.0), 25.0), (Some(100.0), 225.0), (None, 1800.0)] {
        let mut bench = Bench::connected(Make::Klipper);
        bench.to_printer.cut();
        bench.send("M400", takes_s);
        assert!((bench.time_to_fault_s() - limit_s).abs() < 0.01);
        assert_eq!((bench.fault(), bench.times_written("M400")), (Some(PrinterFault::Silent), 1));
    }
}

#[test]
fn an_idle_link_that_dies_in_either_direction_is_noticed() {
    for (make, outward) in MAKES.into_iter().flat_map(|make| [(make, true), (make, false)]) {
        let mut bench = Bench::connected(make);
        bench.run(10.0);
        if outward {
            bench.to_printer.cut()
        } else {
            bench.to_host.cut()
        }
        assert!(bench.time_to_fault_s() <= 30.01, "{make:?}");
    }
}

#[test]
fn temperature_reports_do_not_hide_a_lost_ok() {
    let mut bench = Bench::connected(Make::Marlin);
    bench.to_host.once("ok", lost());
    assert!(bench.print(&moves(3)) && bench.now_s < 10.0);
}

#[test]
fn a_job_that_switches_the_reports_off_is_not_failed_for_the_silence() {
    let mut bench = Bench::connected(Make::Marlin);
    bench.to_host.tamper(|reply| reply.contains("busy").then(lost));
    bench.run(10.0);
    assert!(bench.print(&["M155 S0"]));
    bench.send(BEAD_OF_500_S, Some(500.0));
    assert!(bench.finish());
}

#[test]
fn even_a_firmware_that_says_busy_for_ever_has_a_deadline() {
    let mut bench = Bench::connected(Make::Marlin);
    bench.send("G4 S999999", None);
    assert!((bench.time_to_fault_s() - 4.0 * 3600.0).abs() < 0.01);
}

#[test]
fn a_stall_of_the_host_is_not_blamed_on_the_printer() {
    let mut bench = Bench::connected(Make::Klipper);
    bench.to_host.once("ok", lost());
    bench.send("M104 S0", Some(0.0));
    bench.run(0.1);
    bench.now_s += 600.0;
    assert!(bench.finish());
}
