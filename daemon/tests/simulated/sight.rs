//! What the alarms say when the camera fails or a layer lands outside the window.

use layerloop_api::{Alarm, EventKind};
use layerloop_twins::large_format::Scenario;

use crate::rig::{Rig, set};

fn first_alarm(rig: &mut Rig) -> Alarm {
    rig.run_until(|rig| !rig.alarms_raised().is_empty() || rig.engine.state().has_ended());
    let raised = rig.events.iter().find_map(|(_, event)| match event {
        EventKind::AlarmRaised(alarm) => Some(alarm.clone()),
        _ => None,
    });
    raised.unwrap()
}

#[test]
fn a_camera_that_stops_as_a_layer_begins_is_said_to_send_no_frames_and_since_when() {
    let scenario = Scenario { layers: 6, ..Scenario::new(2, 3.0) };
    let mut rig =
        Rig::start_with(&scenario, |text| set(&text, "stale_after_s", "stale_after_s = 5"), &scenario.job());
    rig.run_until(|rig| rig.layer() == 3);
    rig.camera_plugged = false;
    let alarm = first_alarm(&mut rig);
    assert!(alarm.message.contains("sends no frames") && alarm.check.starts_with("Check the"), "{alarm:?}");
    let reading = alarm.reading.unwrap();
    assert_eq!(reading.name, "frame_age_s");
    assert!((5.0..5.5).contains(&reading.value) && alarm.detected_after_s == Some(reading.value));
}

#[test]
fn a_longer_layer_time_is_advised_when_its_limit_made_a_layer_land_too_hot() {
    let scenario = Scenario { layers: 5, ..Scenario::new(2, 3.0) };
    let cut_short = |text: String| {
        let text = set(&text, "fallback_layer_time_s", "fallback_layer_time_s = 1.7");
        set(&text, "max_layer_time_s", "max_layer_time_s = 1.7")
    };
    let alarm = first_alarm(&mut Rig::start_with(&scenario, cut_short, &scenario.job()));
    assert!(alarm.code == "window_missed" && alarm.check.contains("max_layer_time_s"), "{alarm:?}");
    assert!(alarm.reading.is_some_and(|reading| reading.name == "landing_c" && reading.value > 150.0));
}
