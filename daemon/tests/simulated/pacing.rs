//! When layers start: advice, fallback, the job's own waits and spirals.

use layerloop::engine::Input;
use layerloop_api::{Basis, EventKind, State};
use layerloop_twins::large_format::{Scenario, Shape};
use layerloop_twins::printer::Dialect;

use crate::rig::{Rig, commands, set, wall};

fn plans(rig: &Rig) -> Vec<(f64, Basis)> {
    let plans = rig.events.iter().filter_map(|(_, event)| match event {
        EventKind::LayerPlanned { layer_time_s, basis, .. } => Some((*layer_time_s, *basis)),
        _ => None,
    });
    plans.collect()
}

/// The scenario's job with a fixed wait before each layer but the first, as a plant would slice it.
fn job_with_waits(scenario: &Scenario, wait_s: u32) -> String {
    let mut markers = 0;
    let wait = |line: &str| {
        markers += u32::from(line.starts_with(";LAYER"));
        let waits = markers > 1 && line.starts_with(";LAYER") && !line.starts_with(";LAYER_COUNT");
        if waits { format!("G4 P{wait_s}000\n{line}\n") } else { format!("{line}\n") }
    };
    scenario.job().lines().filter(|line| !line.starts_with(";LAYER_COUNT")).map(wait).collect()
}

fn advise(text: String) -> String {
    set(&text, "mode", "mode = \"advise\"")
}

#[test]
fn advise_mode_sends_the_job_and_nothing_else_and_records_what_it_would_have_done() {
    let scenario = wall(6);
    let job = job_with_waits(&scenario, 100);
    let mut advised = Rig::start_with(&scenario, advise, &job);
    assert_eq!(advised.finish(), State::Finished);
    let mut expected = commands(&job);
    expected.push("M400");
    assert_eq!(advised.executed(), expected);

    let laid_s: Vec<f64> = advised.cell.truth().layers.iter().map(|layer| layer.layer_time_s).collect();
    assert_eq!(plans(&advised).len(), 5);
    for ((advised_s, _), laid_s) in plans(&advised).iter().zip(laid_s) {
        assert!(*advised_s > laid_s, "the job is too quick: {laid_s} s, and {advised_s} s advised");
    }
}

#[test]
fn layers_are_announced_when_the_head_gets_there_not_when_they_are_acknowledged() {
    for (shape, mode) in [(Shape::Wall, "advise"), (Shape::Vase, "advise"), (Shape::Vase, "control")] {
        let scenario = Scenario { shape, ..wall(12) };
        let mut rig = Rig::start_with(
            &scenario,
            |text| set(&text, "mode", &format!("mode = \"{mode}\"")),
            &scenario.job(),
        );
        for layer in 2..=11 {
            rig.run_until(|rig| rig.layer() >= layer);
            // The twin's layers are 5 mm high, and a spiral gains that over a turn.
            let z_mm = rig.cell.firmware().position_mm()[2];
            let z_of_start_mm = 5.0 * f64::from(layer - 1);
            assert!(
                (z_mm - z_of_start_mm).abs() <= 5.01,
                "{shape:?} in {mode}: layer {layer} began at Z {z_mm}"
            );
        }
        rig.finish();
        let told = rig.events.iter().filter_map(|(_, event)| match event {
            EventKind::LayerStarted { layer_time_s, .. } => *layer_time_s,
            _ => None,
        });
        for (told_s, truth) in told.zip(rig.cell.truth().layers).skip(2) {
            assert!(
                (told_s / truth.layer_time_s - 1.0).abs() < 0.1,
                "{shape:?} in {mode}: {told_s} s, but {truth:?}"
            );
        }
    }
}

#[test]
fn while_the_camera_is_away_layers_take_the_fallback_time_under_one_alarm() {
    let scenario = wall(9);
    let edit = |text: String| set(&text, "fallback_layer_time_s", "fallback_layer_time_s = 333");
    let mut rig = Rig::start_with(&scenario, edit, &scenario.job());
    rig.run_until(|rig| rig.layer() == 3);
    rig.camera_plugged = false;
    rig.run_until(|rig| rig.layer() == 6);
    assert_eq!(rig.status().alarms[0].device.as_deref(), Some("ir"));
    rig.camera_plugged = true;
    assert_eq!(rig.finish(), State::Finished);

    for layer in &rig.cell.truth().layers[2..5] {
        assert!((layer.layer_time_s - 333.0).abs() < 1.0, "{layer:?}");
    }
    assert_eq!(plans(&rig)[2].1, Basis::Fallback);
    assert_eq!(plans(&rig)[7].1, Basis::Planned);
    assert_eq!(rig.alarms_raised().iter().filter(|code| **code == "camera_untrusted").count(), 1);
    assert!(rig.status().alarms.iter().all(|alarm| alarm.code != "camera_untrusted"));
}

#[test]
fn a_loop_that_fails_ends_the_build_unless_it_only_advises() {
    for (mode, end) in [("mode = \"control\"", State::Failed), ("mode = \"advise\"", State::Finished)] {
        let mut rig = Rig::start_with(&wall(3), |text| set(&text, "mode", mode), &wall(3).job());
        rig.run_until(|rig| rig.layer() == 1);
        rig.post(Input::LoopFailed { by: 0, why: "index out of bounds".into() });
        assert_eq!(rig.finish(), end);
        assert!(rig.alarms_raised().contains(&"loop_failed") && rig.heaters_are_off());
    }
}

#[test]
fn the_jobs_own_waits_count_toward_the_layer_time_unless_they_are_skipped() {
    let scenario = wall(5);
    for (wait_s, skip) in [(60, false), (500, true)] {
        let edit = |text: String| set(&text, "time_weight", &format!("skip_job_waits = {skip}"));
        let mut rig = Rig::start_with(&scenario, edit, &job_with_waits(&scenario, wait_s));
        assert_eq!(rig.finish(), State::Finished);
        assert_eq!(
            rig.executed().iter().filter(|line| line.starts_with("G4")).count(),
            if skip { 0 } else { 4 }
        );
        assert!(rig.cell.truth().in_window_percent > 97.0, "{:?}", rig.cell.truth());
    }
}

#[test]
fn a_spiral_is_slowed_within_the_speed_limits_and_never_stopped() {
    let scenario = Scenario { shape: Shape::Vase, ..wall(10) };
    let job = scenario.job();
    let before_beads =
        commands(&job).into_iter().take_while(|line| !(line.contains(" X") && line.contains(" E")));
    let nominal_mm_s =
        before_beads.filter_map(|line| line.split_once(" F")?.1.parse::<f64>().ok()).last().unwrap() / 60.0;
    let limits = format!("speed_mm_s = [{}, 1000]", 0.7 * nominal_mm_s - 0.001);
    let mut rig = Rig::start_with(&scenario, |text| set(&text, "speed_mm_s", &limits), &job);
    assert_eq!(rig.finish(), State::Finished);

    let executed = rig.executed();
    let is_bead = |line: &&str| line.contains(" X") && line.contains(" E");
    let (first, last) =
        (executed.iter().position(is_bead).unwrap(), executed.iter().rposition(is_bead).unwrap());
    assert!(!executed[first..last].contains(&"M400"));
    let overrides: Vec<&str> = executed.iter().copied().filter(|line| line.starts_with("M220")).collect();
    assert!(overrides.ends_with(&["M220 S70", "M220 S100"]), "{overrides:?}");
    assert!(overrides.iter().all(|line| line[6..].parse::<u32>().unwrap() >= 70), "{overrides:?}");
    assert_eq!(plans(&rig).last().unwrap().1, Basis::LeastBad);
}

#[test]
fn a_bad_link_changes_nothing_that_is_printed() {
    for dialect in [Dialect::Marlin, Dialect::Prusa] {
        let scenario = Scenario { dialect, line_fault_rate: 0.05, ..wall(6) };
        let job = scenario.job();
        let mut rig = Rig::start(&scenario);
        assert_eq!(rig.finish(), State::Finished, "{dialect:?}: {:?}", rig.status().detail);
        let is_bead = |line: &&str| line.contains(" E") && (line.contains(" X") || line.contains(" Y"));
        let laid: Vec<&str> = rig.executed().into_iter().filter(is_bead).collect();
        assert_eq!(laid, commands(&job).into_iter().filter(is_bead).collect::<Vec<_>>());
    }
}
