use insta::assert_snapshot;
use layerloop_api::{
    Alarm, BrokenLayer, Command, Interruption, Priority, Recovery, Reply, Request, State, Status,
};

use super::fixtures::{alarm, bed, console, hear, idle, interrupted};
use super::{render, sent, shows, type_keys};

/// From the form's first line to its last, and a tick there.
const CONFIRM: &str = "↑ ";

fn recover(layer: BrokenLayer, z_mm: Option<f64>, home_xy: bool) -> Command {
    Command::Recover(Recovery { broken_layer: Some(layer), position_confirmed: true, z_mm, home_xy })
}

fn with(layer: u32, layer_complete: bool, reported_mm: Option<[f64; 3]>) -> Status {
    let mut status = Status {
        interruption: Some(Interruption { z_mm: None, layer_complete, reported_mm, kept_place: false }),
        ..interrupted()
    };
    status.build.as_mut().unwrap().layer = layer;
    status
}

#[test]
fn the_overview_says_where_the_build_stopped_and_what_can_be_done() {
    assert_snapshot!(render(&console(interrupted()), 80, 24));
}

#[test]
fn the_form_says_what_will_happen() {
    let mut app = console(interrupted());
    type_keys(&mut app, "r↓75.2↓↓ ");
    assert_snapshot!(render(&app, 80, 24));
}

#[test]
fn nothing_is_sent_until_the_position_is_confirmed_and_y_is_pressed() {
    let mut app = console(interrupted());
    assert_eq!(type_keys(&mut app, "ry\n\n\n\ny"), []);
    assert!(shows(&app, "Check the head's position"));
    assert_eq!(type_keys(&mut app, "↑ \n"), []);
    assert_eq!(type_keys(&mut app, "yry"), sent(recover(BrokenLayer::Repeat, None, false)));
}

#[test]
fn a_whole_layer_is_skipped_unless_the_operator_says_otherwise() {
    let whole = || console(with(15, true, Some([1.0; 3])));
    assert_eq!(
        type_keys(&mut whole(), &format!("r{CONFIRM}y")),
        sent(recover(BrokenLayer::Skip, None, false))
    );
    assert_eq!(
        type_keys(&mut whole(), &format!("r {CONFIRM}y")),
        sent(recover(BrokenLayer::Repeat, None, false))
    );
    assert_eq!(type_keys(&mut console(with(40, true, Some([1.0; 3]))), &format!("r{CONFIRM}y")), []);
}

#[test]
fn a_printer_that_was_reset_needs_a_measured_height_and_homing() {
    let mut app = console(with(15, false, Some([0.0; 3])));
    assert_eq!(type_keys(&mut app, &format!("r{CONFIRM}y↑↑75,5y")), []);
    assert_eq!(type_keys(&mut app, "↓ y"), sent(recover(BrokenLayer::Repeat, Some(75.5), true)));
}

#[test]
fn a_height_that_is_no_plain_number_is_never_sent_as_another() {
    for typed in ["7.5.1", "75mm", "1e2", "nan", "inf", "-", "7;5"] {
        let mut app = console(interrupted());
        assert_eq!(type_keys(&mut app, &format!("r↓{typed}↓ y")), [], "{typed}");
        assert!(shows(&app, "not a number"));
    }
}

#[test]
fn a_confirmation_covers_only_the_position_that_was_shown() {
    assert_eq!(type_keys(&mut console(interrupted()), "r↓7↓↓ ↑↑\x08y"), []);

    let mut app = console(interrupted());
    type_keys(&mut app, &format!("r{CONFIRM}"));
    hear(&mut app, with(15, false, Some([95.0, 200.5, 80.0])));
    assert_eq!(type_keys(&mut app, "y"), []);
    assert!(shows(&app, "[ ] I have seen that the head is at X95 Y200.5 Z80"));
}

#[test]
fn the_form_lapses_with_the_build_the_printer_or_the_daemon() {
    for after in [Some(idle()), Some(with(15, false, None)), None] {
        let mut app = console(interrupted());
        type_keys(&mut app, &format!("r{CONFIRM}"));
        match after {
            Some(status) => hear(&mut app, status),
            None => app.lose_link("no daemon is running".into(), true),
        }
        assert_eq!(type_keys(&mut app, "y"), []);
        assert!(shows(&app, "Nothing was sent"));
    }
}

#[test]
fn a_refusal_stays_on_screen_and_shows_in_the_next_attempt() {
    let mut app = console(interrupted());
    type_keys(&mut app, "r↓7↓ y");
    let refusal = Reply::Refused { reason: "the nozzle cannot be at Z 7 mm".into(), bad_input: true };
    app.take_answer(Request::Command(recover(BrokenLayer::Repeat, Some(7.0), true)), Ok(refusal));
    for typed in ["", "31", "r"] {
        hear(&mut app, interrupted());
        type_keys(&mut app, typed);
        assert!(shows(&app, "cannot be at Z 7 mm"), "{typed}");
    }
    assert!(shows(&app, "Measured Z"));
}

#[test]
fn closing_asks_first_and_a_new_start_warns_that_it_closes() {
    let mut app = console(Status { job: Some("vase.gcode".into()), alarms: Vec::new(), ..interrupted() });
    type_keys(&mut app, "s");
    assert!(shows(&app, "This closes the interrupted build"));
    assert_eq!(type_keys(&mut app, "na"), []);
    assert!(shows(&app, "Close the interrupted build"));
    assert_eq!(type_keys(&mut app, "y"), sent(Command::Close));
}

#[test]
fn a_trip_is_named_before_any_question_is_asked() {
    let mut status = interrupted();
    status.alarms.push(Alarm { priority: Priority::Critical, ..alarm() });
    for typed in ["sy", "r↑ y"] {
        let mut app = console(status.clone());
        assert_eq!(type_keys(&mut app, typed), []);
        assert!(shows(&app, "Acknowledge the alarm first"));
    }
}

#[test]
fn builds_that_need_no_answers_or_can_take_none_have_no_form() {
    let no_answers = || sent(Command::Recover(Recovery::default()));
    let mut app =
        console(Status { state: State::Interrupted, interruption: Some(Interruption::default()), ..bed() });
    assert_eq!(type_keys(&mut app, "r"), []);
    assert_eq!(type_keys(&mut app, "y"), no_answers());

    assert_eq!(type_keys(&mut console(with(15, false, None)), "r"), no_answers());

    let mut app = console(with(0, false, Some([1.0; 3])));
    assert_eq!(type_keys(&mut app, &format!("r{CONFIRM}y")), []);
    assert!(shows(&app, "nothing to resume") && !shows(&app, "resume it"));
}

#[test]
fn a_controller_that_has_kept_its_place_is_resumed_after_one_question() {
    let interruption = Some(Interruption { kept_place: true, ..Interruption::default() });
    let mut app = console(Status { interruption, ..interrupted() });
    assert_eq!(type_keys(&mut app, "r"), []);
    assert_eq!(type_keys(&mut app, "y"), sent(Command::Recover(Recovery::default())));
}
