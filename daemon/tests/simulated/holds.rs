//! Leaving the part and coming back.

use layerloop::loops::{Decision, Observation};
use layerloop_api::{Command, State};
use layerloop_twins::large_format::Scenario;
use layerloop_twins::printer::{Dialect, Fault, Firmware};

use crate::rig::{Rig, commands, set, wall};

pub const FULL_HOLD: &str =
    "hold = { retract_mm = 4, lift_mm = 10, purge_mm = 7, park_mm = [5, 390], speed_mm_s = 200 }";

fn with_hold(scenario: &Scenario, hold: &str, job: &str) -> Rig {
    Rig::start_with(scenario, |text| set(&text, "hold", hold), job)
}

/// Three squares of 200 mm. Each layer's first bead relies on the position, feed rate and modes that
/// the layer before left.
fn modal_job(modes: &str, side: impl Fn(u32, u32) -> String) -> String {
    let mut job =
        format!("M109 S260\nG28\nG90\nM82\nG1 X300 Y100 Z5 F6000\nG92 E0\nM220 S80\nM221 S90\n{modes}\n");
    for layer in 0..3 {
        job += &format!(";LAYER:{layer}\nM117 layer\n");
        job.extend((0..5).map(|index| side(layer, index) + "\n"));
    }
    job
}

pub fn modal_jobs() -> Vec<String> {
    let corner = |index: u32| [[500, 100], [500, 300], [300, 300], [300, 100]][index as usize - 1];
    let absolute = |scale: f64, relative_e: bool| {
        move |layer: u32, index: u32| match index {
            0 => format!("G1 Z{:.5}", f64::from(5 + 5 * layer) / scale),
            _ => {
                let [x, y] = corner(index).map(|mm| f64::from(mm) / scale);
                let e = if relative_e { 10.0 } else { f64::from(10 * (4 * layer + index)) } / scale;
                format!("G1 X{x:.5} Y{y:.5} E{e:.5}")
            }
        }
    };
    let relative = |layer: u32, index: u32| {
        let up = if layer == 0 { "G1 Z0" } else { "G1 Z5" };
        [up, "G1 X200 E10", "G1 Y200 E10", "G1 X-200 E10", "G1 Y-200 E10"][index as usize].to_owned()
    };
    vec![
        modal_job("", absolute(1.0, false)),
        modal_job("M83", absolute(1.0, true)),
        modal_job("G91", relative),
        modal_job("G20\nG1 F236", absolute(25.4, false)),
    ]
}

pub fn modes(firmware: &Firmware) -> String {
    let motion = (firmware.position_mm(), firmware.extruder_mm(), firmware.feed_rate_mm_s());
    let modes = (
        firmware.relative(),
        firmware.relative_extrusion(),
        firmware.speed_percent(),
        firmware.flow_percent(),
    );
    format!("{motion:.2?} {modes:?}")
}

/// https://github.com/Klipper3d/klipper/issues/2412
#[test]
fn a_job_ends_in_the_same_place_and_modes_with_holds_as_without() {
    for job in modal_jobs() {
        let mut held = with_hold(&wall(3), FULL_HOLD, &job);
        let mut plain = Rig::start_with(&wall(3), |text| set(&text, "mode", "mode = \"advise\""), &job);
        assert_eq!((held.finish(), plain.finish()), (State::Finished, State::Finished));
        assert_eq!(held.executed().iter().filter(|line| line.starts_with("G1 X5 Y390")).count(), 2, "{job}");
        assert_eq!(modes(held.cell.firmware()), modes(plain.cell.firmware()), "{job}");
    }
}

#[test]
fn a_hold_retracts_lifts_and_parks_then_purges_and_returns_from_above() {
    let mut rig = with_hold(&wall(3), FULL_HOLD, &modal_jobs()[0]);
    rig.finish();
    let executed = rig.executed();
    let from = executed.iter().position(|line| *line == "G1 E-4 F1200").unwrap();
    let moves = executed[from..].iter().filter(|line| line.starts_with("G1") && !line.starts_with("G1 F"));
    // The nudges that keep the motors awake come in between.
    let mut moves: Vec<&str> = moves
        .map(|line| line.split(" F").next().unwrap())
        .take_while(|line| *line != "G1 Z10.00000")
        .collect();
    moves.retain(|line| *line != "G1 Z15.1");
    moves.dedup();
    let expected = [
        "G1 E-4",
        "G1 Z15",
        "G1 X5 Y390",
        "G1 Z15",
        "G1 E11",
        "G1 E-4",
        "G1 Z15",
        "G1 X300 Y100",
        "G1 Z5",
        "G1 E4",
    ];
    assert_eq!(moves, expected);
}

/// https://github.com/Klipper3d/klipper/issues/2412
#[test]
fn a_head_jogged_during_a_hold_is_brought_back_to_the_seam() {
    let mut rig = with_hold(&wall(3), FULL_HOLD, &modal_jobs()[2]);
    rig.run_to_hold_after(1);
    rig.run_for(30.0);
    rig.cell.firmware_mut().inject(Fault::Jog([40.0, -25.0, 30.0]));
    assert_eq!(rig.finish(), State::Finished);
    assert_eq!(rig.cell.firmware().position_mm().map(f64::round), [300.0, 100.0, 15.0]);
}

#[test]
fn a_head_that_is_not_where_it_was_left_pauses_the_build_before_any_bead() {
    let mut rig = with_hold(&wall(3), FULL_HOLD, &modal_jobs()[0]);
    rig.run_until(|rig| rig.executed().contains(&"G1 E4 F1200"));
    rig.cell.firmware_mut().inject(Fault::Jog([3.0, 0.0, 0.0]));
    rig.run_until(|rig| rig.engine.state() == State::Paused);
    assert!(rig.alarms_raised().contains(&"position_changed"));
    assert!(!rig.executed().contains(&"G1 Z10.00000"));
    rig.command(Command::Resume).unwrap();
    assert_eq!(rig.finish(), State::Finished);
}

#[test]
fn the_loops_hear_of_a_jobs_pause_as_one_that_leaves_the_outputs_on() {
    let mut rig = Rig::start(&wall(3));
    let (tell, told) = std::sync::mpsc::channel();
    rig.watcher = Some(Box::new(move |observation: &Observation, _: &[Decision], _| {
        if matches!(observation, Observation::Paused(_) | Observation::JobPaused(_)) {
            tell.send(observation.clone()).unwrap();
        }
    }));
    rig.run_until(|rig| rig.layer() == 1);
    rig.command(Command::Pause).unwrap();
    rig.command(Command::Resume).unwrap();
    let told: Vec<_> = told.try_iter().collect();
    assert!(matches!(told[..], [Observation::JobPaused(true), Observation::JobPaused(false)]), "{told:?}");
}

/// https://github.com/Duet3D/RepRapFirmware/issues/813
#[test]
fn repeated_pauses_leave_the_overrides_alone_and_lose_no_line() {
    for dialect in [Dialect::Marlin, Dialect::Prusa, Dialect::RepRap, Dialect::Klipper] {
        let job = &modal_jobs()[1];
        let mut rig = with_hold(&Scenario { dialect, ..wall(3) }, FULL_HOLD, job);
        rig.run_until(|rig| rig.layer() == 1);
        for _ in 0..5 {
            rig.command(Command::Pause).unwrap();
            rig.run_for(40.0);
            assert_eq!(rig.cell.firmware().position_mm().map(f64::round)[..2], [5.0, 390.0]);
            rig.command(Command::Resume).unwrap();
            rig.run_for(2.0);
        }
        assert_eq!(rig.finish(), State::Finished);
        assert_eq!((rig.cell.firmware().speed_percent(), rig.cell.firmware().flow_percent()), (80.0, 90.0));
        let is_bead = |line: &&str| line.starts_with("G1 X") && line.contains(" E");
        let beads: Vec<&str> = rig.executed().into_iter().filter(is_bead).collect();
        assert_eq!(beads, commands(job).into_iter().filter(is_bead).collect::<Vec<_>>(), "{dialect:?}");
    }
}

/// https://github.com/TheSpaghettiDetective/moonraker-obico/issues/61
#[test]
fn neither_a_hold_nor_a_long_pause_lets_the_idle_timeout_release_the_motors() {
    for dialect in [Dialect::Marlin, Dialect::Klipper] {
        let mut rig = Rig::start(&Scenario { dialect, ..wall(4) });
        rig.run_to_hold_after(2);
        rig.command(Command::Pause).unwrap();
        rig.run_for(1500.0);
        rig.command(Command::Resume).unwrap();
        assert_eq!(rig.finish(), State::Finished);
        assert!(!rig.cell.firmware().motors_released(), "{dialect:?}");
    }
}

#[test]
fn no_move_of_ours_leaves_the_travel_limits() {
    // The job's own offset moves its coordinates, not the limits.
    let job = modal_jobs()[2].replace("G92 E0", "G92 X0 Y0 Z0 E0");
    let limits = "acceleration_mm_s2 = 136\ntravel_mm = { x = [0, 1000], y = [0, 390], z = [0, 16] }";
    let edit = |text: String| set(&set(&text, "hold", FULL_HOLD), "acceleration_mm_s2", limits);
    let mut rig = Rig::start_with(&wall(3), edit, &job);
    rig.run_to_hold_after(2);
    rig.run_for(100.0);
    rig.command(Command::Abort).unwrap();
    rig.finish();
    rig.run_for(10.0);
    let (low, high) = rig.cell.firmware().travel_mm();
    assert!(low.iter().all(|mm| *mm >= 0.0), "{low:?}");
    assert_eq!([high[1], high[2]].map(|mm| (mm * 1000.0).round() / 1000.0), [390.0, 16.0]);
}

#[test]
fn a_move_that_leaves_out_its_g_code_gets_it_back_after_a_hold() {
    let job = "G28\nG90\nG1 X300 Y100 Z5 F6000\n\
               ;LAYER:0\nM101\nG1 X500\nG1 Y300\nM103\nG0 X300\n\
               ;LAYER:1\nY100 Z10\nM101\nG1 X500\nG1 Y300\nM103\n";
    let mut rig = with_hold(&wall(2), FULL_HOLD, job);
    assert_eq!(rig.finish(), State::Finished);
    assert!(rig.executed().contains(&"G0 Y100 Z10"), "{:?}", rig.executed());
}

#[test]
fn a_laser_comes_back_from_a_hold_in_the_mode_that_the_job_last_chose() {
    for (first, last) in [("M3", "M4"), ("M4", "M3")] {
        let job = format!(
            "G28\nG90\nG1 X300 Y100 Z5 F6000\n\
             ;LAYER:0\n{first} S100\nG1 X500\n{last} S100\nG1 Y300\nG0 X300\n\
             ;LAYER:1\nG0 Y100 Z10\nG1 X500\nG1 Y300\nM5\n"
        );
        let mut rig = with_hold(&wall(2), FULL_HOLD, &job);
        assert_eq!(rig.finish(), State::Finished);
        let is_on = |line: &&str| matches!(line.split(' ').next(), Some("M3" | "M4"));
        let sent: Vec<&str> = rig.executed().into_iter().filter(is_on).collect();
        // The job's two, then ours.
        assert_eq!(sent, [first, last, last].map(|code| format!("{code} S100")));
    }
}

#[test]
fn a_laser_is_off_during_a_hold_and_comes_back_in_its_mode_and_at_its_power() {
    for (on, last, expected) in [
        ("M4 S0", "S0.3", ["M5", "M4 S0.3"]),
        ("M3 S0", "S0", ["M5", "M3 S0"]),
        ("M3 I", "S200", ["M5", "M3 I S200"]),
    ] {
        let job = format!(
            "G28\nG90\nG1 X300 Y100 Z5 F6000\n{on}\n\
             ;LAYER:0\nG1 X500 S500\nG1 Y300\nG1 X300 {last}\n\
             ;LAYER:1\nG0 Y100 Z10\nG1 X500 S500\nG1 Y300\nM5\n"
        );
        let mut rig = with_hold(&wall(2), FULL_HOLD, &job);
        assert_eq!(rig.finish(), State::Finished);
        let executed = rig.executed();
        let last_move = format!("G1 X300 {last}");
        let after_layer = executed.iter().copied().skip_while(|line| *line != last_move);
        let switches = after_layer.filter(|line| matches!(line.split(' ').next(), Some("M3" | "M4" | "M5")));
        assert_eq!(switches.take(2).collect::<Vec<_>>(), expected, "{executed:?}");
    }
}
