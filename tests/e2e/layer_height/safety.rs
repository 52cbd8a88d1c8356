//! A head whose Z the loop has moved never goes into the part.

use layerloop_twins::wire::{Wall, job};
use nix::sys::signal::Signal;

use super::{Cell, PATIENT};
use crate::support::eventually;

/// Wire this much thicker or thinner than the job's moves Z by well over half a layer in six layers.
const WIRES: [f64; 2] = [1.25, 0.8];
/// The first layers' own high places stand this far above the tip as it lifts from them.
const GRAZE_MM: f64 = 0.65;

fn cell(wire: f64, layers: u32, keys: &str) -> Cell {
    let mut wall = Wall::new(1);
    wall.wire = wire;
    Cell::with_scanner(wall, &job(layers, false), &format!("{PATIENT}{keys}"))
}

fn for_each_wire(test: impl Fn(f64) + Sync) {
    let test = &test;
    std::thread::scope(|scope| WIRES.into_iter().for_each(|wire| drop(scope.spawn(move || test(wire)))));
}

#[test]
fn a_pause_a_crash_and_the_end_code_all_keep_to_the_part_as_it_was_really_laid() {
    for_each_wire(|wire| {
        let cell = cell(wire, 9, "");
        let mut daemon = cell.run();
        cell.scan(&mut daemon, 1..=5);
        let scan = cell.scan_text(&mut daemon, 6);
        assert_eq!(cell.command("ctl pause").exit, 0);
        cell.write("scan-06.csv", &scan);
        let head_z_mm = || cell.rig.with_station(|station| station.head().mm[2]);
        eventually("the head has lifted", || head_z_mm() > cell.layers()[5].z_mm + 7.9);
        assert_eq!(cell.command("ctl resume").exit, 0);
        cell.scan_text(&mut daemon, 7);
        daemon.signal(Signal::SIGKILL);
        daemon.exit();
        let raised_mm = cell.layers()[6].z_mm - 7.0;
        assert!(raised_mm * (wire - 1.0).signum() > 0.9, "{:?}", cell.layers());

        let resume = || {
            eventually("the head's place is known", || {
                let status = cell.command("ctl status --json");
                status.exit == 0 && !status.json()["interruption"]["reported_mm"].is_null()
            });
            cell.command("ctl resume --layer skip --confirm-position")
        };
        cell.set_mode("control", "advise");
        let daemon = cell.run();
        resume().assert_refused(2, "from the job's Z");
        drop(daemon);

        cell.set_mode("advise", "control");
        let mut daemon = cell.run();
        assert_eq!(resume().exit, 0);
        cell.scan(&mut daemon, 8..=8);
        assert_eq!(daemon.exit(), Some(0), "{}", daemon.log);
        let layers = cell.layers();
        assert!((layers[7].z_mm - 8.0 - raised_mm).abs() < 1e-3, "{layers:?}");
        assert!(layers[8].stand_off_error_mm < 0.2, "{layers:?}");
        assert!(head_z_mm() > layers[8].z_mm + 5.99);
        assert!(cell.rig.with(|wall| wall.deepest_mm()) < GRAZE_MM);
    });
}

#[test]
fn a_lump_that_the_wire_would_strike_pauses_the_build() {
    let cell = cell(1.0, 4, "");
    let mut daemon = cell.run();
    cell.scan(&mut daemon, 1..=2);
    cell.scan_text(&mut daemon, 3);
    cell.rig.with(|wall| wall.add_lump(50.0, 2.0));
    cell.write("scan-03.csv", &cell.rig.with(Wall::scan_csv));
    daemon.wait_for("the wire would strike it");
    cell.await_state(&["paused"]);
    assert_eq!(cell.layers().len(), 3);
    assert!(cell.rig.with(|wall| wall.deepest_mm()) < GRAZE_MM);
}

#[test]
fn z_keeps_its_bounds_and_says_when_they_are_used_up() {
    let cell = cell(0.85, 7, "raise_step_mm = 0.1\nraise_mm = 0.25\n");
    let mut daemon = cell.run();
    cell.scan(&mut daemon, 1..=6);
    assert_eq!(daemon.exit(), Some(0), "{}", daemon.log);
    assert!(daemon.log.contains("raise_mm allows 0.25 mm"), "{}", daemon.log);
    let layers = cell.layers();
    let steps: Vec<f64> = layers.iter().map(|layer| (100.0 * layer.z_mm).round()).collect();
    assert_eq!(steps, [100.0, 190.0, 280.0, 375.0, 475.0, 575.0, 675.0]);
    assert!(layers[6].stand_off_error_mm < 0.1, "{layers:?}");
}
