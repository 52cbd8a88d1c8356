//! Builds that end early.

use layerloop::engine::Input;
use layerloop_api::{Command, State};
use layerloop_twins::large_format::Scenario;
use layerloop_twins::printer::{Dialect, Fault};

use crate::rig::{Rig, set, wall};

fn in_layer_two(scenario: &Scenario) -> Rig {
    let mut rig = Rig::start(scenario);
    rig.run_until(|rig| rig.layer() == 2);
    rig.run_for(3.0);
    rig
}

fn say(rig: &mut Rig, line: &str) {
    rig.cell.firmware_mut().inject(Fault::Say(line.into()));
    rig.run_for(1.0);
}

#[test]
fn an_abort_a_signal_or_a_cancel_at_the_printer_lifts_the_head_and_turns_the_heat_off() {
    let stops: [fn(&mut Rig); 3] = [
        |rig| rig.command(Command::Abort).unwrap(),
        |rig| rig.post(Input::Shutdown("SIGTERM".into())),
        |rig| say(rig, "//action:cancel"),
    ];
    for dialect in [Dialect::Marlin, Dialect::Prusa, Dialect::RepRap, Dialect::Klipper] {
        for stop in stops {
            let mut rig = in_layer_two(&Scenario { dialect, ..wall(4) });
            assert!(!rig.heaters_are_off());
            stop(&mut rig);
            assert_eq!(rig.finish(), State::Aborted);
            rig.run_for(200.0);
            assert!(rig.heaters_are_off(), "{dialect:?}");
            assert_eq!(rig.cell.firmware().position_mm()[2].round(), 20.0, "{dialect:?}");
            assert_eq!(rig.cell.truth().layers.len(), 1, "nothing lands after layer 2");
            assert_eq!(
                rig.status().alarms.iter().filter(|alarm| alarm.code == "stop_unconfirmed").count(),
                0
            );
        }
    }
}

/// https://github.com/kliment/Printrun/issues/1068
#[test]
fn after_a_reboot_or_a_halt_nothing_moves_and_no_build_starts_until_acknowledged() {
    for (fault, code) in [(Fault::Reboot, "printer_rebooted"), (Fault::Halt, "printer_halted")] {
        let mut rig = in_layer_two(&wall(4));
        rig.cell.firmware_mut().inject(fault);
        let before = rig.executed().len();
        assert_eq!(rig.finish(), State::Failed);
        rig.run_for(600.0);
        assert!(
            !rig.executed()[before..].iter().any(|line| line.starts_with('G')),
            "{:?}",
            &rig.executed()[before..]
        );
        let alarm = rig.status().alarms[0].clone();
        assert_eq!((alarm.code.as_str(), alarm.device.as_deref()), (code, Some("printer")));
        assert!(rig.start_job(&wall(2).job()).unwrap_err().contains("ctl ack"));

        rig.cell.firmware_mut().inject(Fault::Reboot);
        rig.command(Command::Ack).unwrap();
        rig.start_job(&wall(2).job()).unwrap();
        assert_eq!(rig.finish(), State::Finished);
    }
}

/// https://github.com/OctoPrint/OctoPrint/issues/2285
#[test]
fn a_printer_that_falls_silent_fails_the_build_and_is_sent_heaters_off() {
    let mut rig = in_layer_two(&wall(4));
    rig.cell.firmware_mut().inject(Fault::Silence);
    assert_eq!(rig.finish(), State::Failed);
    rig.run_for(200.0);
    assert!(rig.alarms_raised().contains(&"printer_silent"));
    assert!(rig.heaters_are_off() || rig.cell.firmware().halted());
}

#[test]
fn a_pause_that_outlasts_its_limit_turns_the_heaters_off() {
    let scenario = wall(4);
    let edit = |text: String| set(&text, "state_dir", "state_dir = \"state\"\nmax_pause_s = 400");
    let mut rig = Rig::start_with(&scenario, edit, &scenario.job());
    rig.run_until(|rig| rig.layer() == 2);
    rig.command(Command::Pause).unwrap();
    rig.run_for(395.0);
    assert!(!rig.heaters_are_off());
    rig.run_for(15.0);
    assert_eq!(rig.engine.state(), State::Failed);
    assert!(rig.heaters_are_off() && rig.alarms_raised().contains(&"pause_too_long"));
}

/// https://github.com/OctoPrint/OctoPrint/issues/1587
#[test]
fn an_abort_breaks_a_heat_up_or_says_that_it_is_pending() {
    for (dialect, breaks) in [(Dialect::Marlin, true), (Dialect::Prusa, false), (Dialect::Klipper, false)] {
        let job = format!("M109 S260\n{}", wall(4).job());
        let mut rig = Rig::start_with(&Scenario { dialect, ..wall(4) }, |text| text, &job);
        rig.run_until(|rig| rig.executed().last().is_some_and(|line| line.starts_with("M109")));
        rig.command(Command::Abort).unwrap();
        rig.run_for(3.0);
        assert_eq!(rig.heaters_are_off(), breaks);
        assert_eq!(rig.status().detail.unwrap().contains("pending"), !breaks);
        assert_eq!(rig.finish(), State::Aborted);
        rig.run_for(200.0);
        assert!(rig.heaters_are_off() && rig.status().alarms.is_empty());
    }
}

/// https://github.com/Klipper3d/klipper/issues/1081
#[test]
fn an_emergency_stop_passes_a_heat_up() {
    let mut rig = Rig::start(&wall(4));
    rig.run_until(|rig| rig.executed().last().is_some_and(|line| line.starts_with("M109")));
    let asked_s = rig.now_s;
    rig.command(Command::EmergencyStop).unwrap();
    rig.run_until(|rig| rig.cell.firmware().halted());
    assert!(rig.now_s - asked_s < 0.01);
    assert_eq!(rig.finish(), State::Failed);
}

#[test]
fn the_printers_own_panel_pauses_and_resumes_the_build() {
    for (pause, resume) in [("//action:pause", "//action:resume"), ("// action:paused", "// action:resumed")]
    {
        let mut rig = in_layer_two(&wall(3));
        say(&mut rig, pause);
        rig.run_for(60.0);
        assert_eq!(rig.engine.state(), State::Paused);
        say(&mut rig, resume);
        assert_eq!(rig.finish(), State::Finished);
    }
}

#[test]
fn a_cold_extrusion_fails_the_build_instead_of_printing_air() {
    let job: String = wall(3)
        .job()
        .lines()
        .filter(|line| !line.starts_with("M10"))
        .map(|line| format!("{line}\n"))
        .collect();
    let mut rig = Rig::start_with(&wall(3), |text| text, &job);
    assert_eq!(rig.finish(), State::Failed);
    assert!(rig.alarms_raised().contains(&"printer_refused"));
}
