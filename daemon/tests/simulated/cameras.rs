//! Cameras that are nudged, that clip, or that share a loop. The twin's truth is the judge.

use std::cell::RefCell;
use std::path::Path;
use std::rc::Rc;

use layerloop::loops::{Decision, Observation};
use layerloop::machine::Machine;
use layerloop_api::{Alarm, Basis, EventKind, State, View};
use layerloop_twins::large_format::{CameraFault, Scenario, Shape};

use crate::rig::{Rig, set, wall};

/// Where the console's path begins in each frame, and the basis of the latest plan.
#[derive(Default)]
struct Seen {
    path_px: Vec<[f64; 2]>,
    moved: bool,
    basis: Option<Basis>,
}

fn watch(rig: &mut Rig) -> Rc<RefCell<Seen>> {
    let seen = Rc::new(RefCell::new(Seen::default()));
    let shared = seen.clone();
    rig.watcher = Some(Box::new(move |_: &Observation, decisions: &[Decision], _| {
        let mut seen = shared.borrow_mut();
        for decision in decisions {
            match decision {
                Decision::Show(view) => {
                    let View::Cooling(view) = &**view else { continue };
                    let first = view.path.first().map(|point| point.at.map(f64::from));
                    seen.path_px.extend(first.map(|[x, y]| [320.0 * x, 240.0 * y]));
                }
                Decision::Metrics(metrics) => seen.moved |= metrics.contains_key("view_shift_px"),
                Decision::NextLayer(plan) => seen.basis = Some(plan.basis),
                _ => {}
            }
        }
    }));
    seen
}

fn camera_alarms(rig: &Rig) -> Vec<Alarm> {
    let raised = rig.events.iter().filter_map(|(_, event)| match event {
        EventKind::AlarmRaised(alarm) if alarm.code == "camera_untrusted" => Some(alarm.clone()),
        _ => None,
    });
    raised.collect()
}

/// Runs to the end. Every layer must land within `within_k` of where it does with one sound camera.
#[track_caller]
fn assert_lands_as_usual(rig: &mut Rig, scenario: &Scenario, within_k: f64) {
    let mut usual = Rig::start(scenario);
    assert_eq!((rig.finish(), usual.finish()), (State::Finished, State::Finished));
    let (truth, usual) = (rig.cell.truth(), usual.cell.truth());
    println!("RMS error {:.2} K, and usually {:.2} K", truth.rms_error_k, usual.rms_error_k);
    for (layer, usual) in truth.layers.iter().zip(&usual.layers) {
        assert!((layer.mean_c - usual.mean_c).abs() < within_k, "{layer:?}, and usually {usual:?}");
    }
}

#[test]
fn a_nudged_camera_is_followed_within_two_frames_and_the_layers_land_as_before() {
    // Sideways only the short walls show it, and upward the windows slip onto the warm layers below.
    for (shift_px, while_laying) in
        [([7.4, -5.2], true), ([-9.0, 0.0], false), ([0.0, -4.5], false), ([3.0, 12.0], true)]
    {
        let scenario = wall(8);
        let mut rig = Rig::start(&scenario);
        let seen = watch(&mut rig);
        rig.run_until(|rig| rig.layer() == 6 && (while_laying || rig.engine.state() == State::Holding));
        rig.run_for(5.0 * scenario.frame_period_s());
        let frames = seen.borrow().path_px.len();
        rig.cell.nudge_camera(shift_px);
        rig.run_until(|_| seen.borrow().path_px.len() == frames + 2);
        let [before, _, after] = seen.borrow().path_px[frames - 1..].try_into().unwrap();
        let miss_px = (after[0] - before[0] - shift_px[0]).hypot(after[1] - before[1] - shift_px[1]);
        println!("{shift_px:?} was followed to {miss_px:.2} px");
        assert!(miss_px < 1.2, "{shift_px:?}: from {before:?} to {after:?}");
        assert_lands_as_usual(&mut rig, &scenario, 1.0);
        assert_eq!(camera_alarms(&rig), []);
    }
}

#[test]
fn a_camera_that_sags_slowly_or_was_turned_before_the_build_is_followed_too() {
    let scenario = wall(6);
    let mut rig = Rig::start(&scenario);
    for step in 0..50 {
        rig.cell.nudge_camera([6.0, -0.2 * f64::from(step)]);
        rig.run_for(20.0);
    }
    assert_lands_as_usual(&mut rig, &scenario, 3.0);
    assert_eq!(camera_alarms(&rig), []);
}

#[test]
fn a_view_that_is_right_is_never_moved() {
    for scenario in [
        wall(12),
        Scenario { shape: Shape::Vase, ..wall(12) },
        Scenario { layers: 8, ..Scenario::new(5, 3.0) },
    ] {
        let mut rig = Rig::start(&scenario);
        let seen = watch(&mut rig);
        rig.run_until(|rig| rig.layer() == 5);
        rig.cell.set_camera(CameraFault::Covered);
        rig.run_for(5.0 * scenario.frame_period_s());
        rig.cell.set_camera(CameraFault::None);
        assert_eq!(rig.finish(), State::Finished);
        assert!(!seen.borrow().moved, "{scenario:?}");
    }
}

#[test]
fn a_camera_that_has_moved_too_far_gives_an_alarm_and_the_fallback_until_it_is_turned_back() {
    let scenario = wall(7);
    let mut rig = Rig::start(&scenario);
    let seen = watch(&mut rig);
    rig.run_to_hold_after(3);
    rig.cell.nudge_camera([20.0, 15.0]);
    rig.run_for(3.0 * scenario.frame_period_s());
    let [alarm] = camera_alarms(&rig).try_into().unwrap();
    assert!(alarm.message.contains("moved too far") && alarm.action.contains("fallback"), "{alarm:?}");
    assert!((alarm.reading.unwrap().value - 25.0).abs() < 1.5);
    rig.run_to_hold_after(4);
    assert_eq!(seen.borrow().basis, Some(Basis::Fallback));
    rig.cell.nudge_camera([0.0; 2]);
    rig.run_to_hold_after(6);
    assert!(seen.borrow().basis == Some(Basis::Planned) && camera_alarms(&rig).len() == 1);
    assert!(rig.status().alarms.iter().all(|alarm| alarm.code != "camera_untrusted"));
}

fn with_two_cameras(scenario: &Scenario) -> Rig {
    let both = |text: String| {
        set(&text, "camera", "camera = [\"ir\", \"rear\"]") + &scenario.rear_camera_section(Path::new("rear"))
    };
    let mut rig = Rig::start_with(scenario, both, &scenario.job());
    rig.cell.add_rear_camera(scenario);
    rig
}

#[test]
fn two_cameras_time_the_layers_as_well_as_one() {
    let scenario = wall(6);
    let mut rig = with_two_cameras(&scenario);
    assert_lands_as_usual(&mut rig, &scenario, 1.0);
    assert_eq!(camera_alarms(&rig), []);
}

#[test]
fn a_lost_camera_is_named_in_an_alarm_while_the_other_carries_on() {
    for fault in [CameraFault::Unplugged, CameraFault::Covered, CameraFault::Frozen] {
        let scenario = wall(6);
        let mut rig = with_two_cameras(&scenario);
        rig.run_to_hold_after(3);
        match fault {
            CameraFault::Unplugged => rig.camera_plugged = false,
            _ => rig.cell.set_camera(fault),
        }
        assert_lands_as_usual(&mut rig, &scenario, 1.0);
        let alarms = camera_alarms(&rig);
        let named =
            |alarm: &Alarm| alarm.device.as_deref() == Some("ir") && alarm.action.contains("other cameras");
        assert!(!alarms.is_empty() && alarms.iter().all(named), "{fault:?}: {alarms:?}");
    }
}

#[test]
fn only_the_loss_of_every_camera_gives_the_fallback() {
    let scenario = wall(6);
    let mut rig = with_two_cameras(&scenario);
    let seen = watch(&mut rig);
    rig.run_to_hold_after(3);
    rig.set_clip_c(140.0);
    rig.run_for(2.0 * scenario.frame_period_s());
    assert_eq!(seen.borrow().basis, Some(Basis::Fallback));
    let alarms = rig.status().alarms;
    let says = |alarm: &&Alarm| alarm.message.contains("clips at 140") && alarm.action.contains("fallback");
    assert_eq!(alarms.iter().filter(says).count(), 2, "{alarms:?}");
}

fn clipping_at(text: &str, clip_c: f64) -> String {
    set(text, "kelvin_per_count", &format!("kelvin_per_count = 0.01\nclip_c = {clip_c}"))
}

#[test]
fn clipped_pixels_enter_no_fit_so_the_layers_land_as_with_a_full_range() {
    for (seed, clip_c) in [(2, 181.0), (3, 181.0), (2, 160.0)] {
        let scenario = Scenario { seed, ..wall(6) };
        let mut rig = Rig::start_with(&scenario, |text| clipping_at(&text, clip_c), &scenario.job());
        assert_lands_as_usual(&mut rig, &scenario, 3.0);
        assert_eq!(camera_alarms(&rig), []);
    }
}

#[test]
fn no_layer_starts_on_a_clipped_surface_even_when_the_fallback_time_is_up() {
    let scenario = wall(3);
    let hasty =
        |text: String| set(&clipping_at(&text, 160.0), "fallback_layer_time_s", "fallback_layer_time_s = 60");
    let mut rig = Rig::start_with(&scenario, hasty, &scenario.job());
    assert_eq!(rig.finish(), State::Finished);
    let truth = rig.cell.truth();
    assert!(truth.layers.iter().all(|layer| layer.max_c < 160.0), "{truth:?}");
}

#[test]
fn a_camera_that_clips_inside_the_window_or_is_named_twice_is_refused() {
    let text = wall(3).machine_file(Path::new("port"), Path::new("fifo"));
    let refusal = |text: String| Machine::parse(&text, Path::new(".")).err().unwrap();
    assert!(
        refusal(clipping_at(&text, 140.0))
            .starts_with("devices.ir.clip_c: the camera reads no higher than 140")
    );
    assert!(refusal(set(&text, "camera", "camera = [\"ir\", \"ir\"]")).contains("names ir twice"));
    assert!(refusal(set(&text, "camera", "camera = []")).contains("must name a camera"));
}
