use std::time::Duration;

use insta::assert_snapshot;
use layerloop_api::{Alarm, AlarmState, DeviceState, Event, EventKind, Priority, Reading, Request, Status};

use super::fixtures::{alarm, bed, builds, console, hear, idle, printing};
use super::screens::in_trouble;
use super::{render, shows, type_keys};
use crate::app::App;

fn on_page(status: Status, typed: &str) -> App {
    let mut app = console(status);
    type_keys(&mut app, typed);
    app
}

#[test]
fn the_process_page_has_the_view_above_the_metrics() {
    assert_snapshot!(render(&on_page(printing(), "2"), 80, 24));
}

#[test]
fn a_build_with_no_job_and_no_view_shows_its_metrics() {
    assert_snapshot!(render(&console(bed()), 80, 24));
}

#[test]
fn metrics_look_old_once_the_frames_have_stopped() {
    let mut status = bed();
    status.devices[1].state = DeviceState::Stale;
    assert!(shows(&console(status), "MAY BE OLD, no frames from ir") && !shows(&console(bed()), "OLD"));
}

#[test]
fn the_alarms_page_has_all_that_is_known_of_each() {
    let trip = Alarm {
        priority: Priority::Critical,
        reading: Some(Reading { name: "frame_age_s".into(), value: 12.04 }),
        detected_after_s: Some(2.5),
        latched: true,
        repeats: 3,
        ..alarm()
    };
    let known = Alarm { state: AlarmState::Acknowledged, ..alarm() };
    let mut app = on_page(Status { alarms: vec![trip, known], ..idle() }, "3");
    let kind = EventKind::AlarmCleared(Alarm { state: AlarmState::Cleared, ..alarm() });
    app.log.extend(vec![Event { seq: 10, time: app.status.time, build: None, kind }]);
    assert_snapshot!(render(&app, 80, 24));
}

#[test]
fn the_devices_page_has_outputs_drops_and_the_broker() {
    assert_snapshot!(render(&on_page(bed(), "4"), 80, 24));
}

#[test]
fn the_history_page_has_the_builds_and_the_log() {
    let mut app = on_page(printing(), "5");
    let request = app.due_request().unwrap();
    app.take_answer(request, Ok(builds()));
    assert_snapshot!(render(&app, 80, 24));
    assert!(render(&app, 132, 40).to_string().contains("2 h 30 min   48.0 MB"));
}

#[test]
fn builds_are_asked_for_only_while_they_show_and_one_request_at_a_time() {
    let mut app = console(printing());
    assert_eq!(app.due_request(), None);
    type_keys(&mut app, "5");
    let request = app.due_request().unwrap();
    assert_eq!(app.due_request(), None);
    app.take_answer(request, Err("the daemon did not answer".into()));
    assert!(shows(&app, "did not answer") && app.due_request().is_none());
    app.now += Duration::from_secs(5);
    hear(&mut app, printing());
    assert!(matches!(app.due_request(), Some(Request::Builds { .. })));
}

#[test]
fn numbers_and_tab_turn_the_pages_and_the_open_one_is_marked_in_text() {
    for (typed, tab) in
        [("\t", "[2 Process]"), ("5\t", "[1 Overview]"), ("460", "[4 Devices]"), ("3\x1b", "[1 Overview]")]
    {
        assert!(shows(&on_page(printing(), typed), tab), "{typed:?}");
    }
    assert!(shows(&on_page(in_trouble(), "5"), "3 Alarms!  4 Devices! [5 History]"));
}

#[test]
fn any_number_of_alarms_can_be_scrolled_to_and_back_from() {
    let alarms = (1..=30).map(|number| Alarm { message: format!("Fault {number}."), ..alarm() }).collect();
    let mut app = on_page(Status { alarms, ..printing() }, "3⇲");
    assert!(shows(&app, "Fault 30.") && !shows(&app, "↓ "));
    type_keys(&mut app, "↑");
    assert!(shows(&app, "↓ 1 more"));
}

#[test]
fn a_long_alarm_shows_whole_on_the_smallest_overview() {
    let long = |end: &str| format!("{}{end}", "and so on ".repeat(22));
    let alarms =
        vec![Alarm { message: long("ONE"), action: long("TWO"), check: long("THREE"), ..alarm() }, alarm()];
    let app = console(Status { alarms, ..printing() });
    assert!(
        ["ONE", "TWO", "THREE", "1 more on page 3", "layer 15 of 40"].iter().all(|words| shows(&app, words))
    );
}

#[test]
fn a_curves_label_is_never_cut_in_the_middle() {
    assert!(shows(&console(printing()), "coldest, X1200 Y880 126 °C"));
    for height in 24..40 {
        let screen = render(&console(in_trouble()), 80, height).to_string();
        let has_curves = screen.contains("Cooling ·");
        assert!(!has_curves || screen.contains("coldest 126") || screen.contains("Y880 126"), "{screen}");
    }
}

#[test]
fn each_loop_has_its_turn_whether_or_not_it_has_a_view() {
    let mut status = printing();
    status.loops.insert(0, bed().loops.remove(0));
    let mut app = on_page(status, "2");
    assert!(shows(&app, "131.3 °C") && !shows(&app, "Thermal image"));
    type_keys(&mut app, "v");
    assert!(shows(&app, "Thermal image"));
    type_keys(&mut app, "m");
    assert!(shows(&app, "camera noise") && !shows(&app, "Thermal image"));
}
