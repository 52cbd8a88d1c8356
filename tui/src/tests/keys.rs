use std::time::Duration;

use crossterm::event::{KeyCode, KeyEvent, KeyModifiers};
use layerloop_api::{Command, Reply, Request, State, Status};

use super::fixtures::{alarm, bed, console, hear, idle, jobs, printing};
use super::{sent, shows, type_keys};
use crate::keys::{self, Effect};

fn start(job: &str) -> Command {
    Command::Start { job: Some(job.into()) }
}

fn with_job(job: &str) -> Status {
    Status { job: Some(job.into()), ..idle() }
}

#[test]
fn start_abort_and_emergency_stop_are_sent_by_y_and_by_no_other_key() {
    let cases = [
        (with_job("hull.gcode"), "s", Command::Start { job: None }),
        (printing(), "a", Command::Abort),
        (printing(), "e", Command::EmergencyStop),
    ];
    for (status, key, command) in cases {
        for other in (' '..='~').chain(['\n', '\t', '\x1b']).filter(|c| !"yY".contains(*c)) {
            assert_eq!(
                type_keys(&mut console(status.clone()), &format!("{key}{other}")),
                [],
                "{key} {other:?}"
            );
        }
        assert_eq!(type_keys(&mut console(status.clone()), &format!("{key}ny")), []);
        assert_eq!(type_keys(&mut console(status), &format!("{key}yy")), sent(command));
    }
}

#[test]
fn an_emergency_stop_gets_through_haste_caps_lock_and_other_boxes() {
    for typed in ["eey", "EY", "aey", "?ey"] {
        let mut app = console(printing());
        app.show_note("a note".into());
        assert_eq!(type_keys(&mut app, typed), sent(Command::EmergencyStop), "{typed}");
    }
}

#[test]
fn a_question_lapses_when_its_build_is_no_longer_the_one_running() {
    let mut another = printing();
    another.build.as_mut().unwrap().id = "second".into();
    let cases = [
        (printing(), "a", another.clone()),
        (printing(), "e", another),
        (printing(), "a", Status { state: State::Finished, ..printing() }),
        (with_job("hull.gcode"), "s", printing()),
        (with_job("hull.gcode"), "s", with_job("vase.gcode")),
    ];
    for (before, key, after) in cases {
        let mut app = console(before);
        type_keys(&mut app, key);
        hear(&mut app, after);
        assert_eq!(type_keys(&mut app, "y"), []);
        assert!(shows(&app, "Nothing was sent"));
    }
}

#[test]
fn a_question_outlasts_the_progress_of_its_own_build_but_not_a_restart() {
    let mut app = console(printing());
    type_keys(&mut app, "a");
    hear(&mut app, Status { state: State::Holding, ..printing() });
    assert_eq!(type_keys(&mut app, "y"), sent(Command::Abort));

    type_keys(&mut app, "e");
    app.lose_link("no daemon is running".into(), true);
    hear(&mut app, printing());
    assert_eq!(type_keys(&mut app, "y"), []);
}

#[test]
fn keys_work_only_in_the_states_that_they_are_for() {
    assert_eq!(type_keys(&mut console(idle()), "prkayey"), []);
    assert_eq!(type_keys(&mut console(printing()), "jsyrkpp"), sent(Command::Pause));
    assert_eq!(
        type_keys(&mut console(Status { state: State::Paused, ..printing() }), "pr"),
        sent(Command::Resume)
    );
    assert_eq!(type_keys(&mut console(Status { alarms: vec![alarm()], ..idle() }), "k"), sent(Command::Ack));
}

#[test]
fn a_machine_with_no_printer_starts_pauses_and_ends_without_a_job() {
    let waiting = Status { state: State::Idle, build: None, ..bed() };
    assert_eq!(type_keys(&mut console(waiting), "jsy"), sent(Command::Start { job: None }));
    assert_eq!(type_keys(&mut console(bed()), "p"), sent(Command::Pause));
    for question in ["", "a", "e"] {
        let mut app = console(bed());
        app.log.events.clear();
        type_keys(&mut app, question);
        assert!(!shows(&app, "layer ") && !shows(&app, "printer") && !shows(&app, "head"), "{question}");
    }
}

#[test]
fn a_silent_daemon_is_offered_only_the_emergency_stop() {
    let mut app = console(printing());
    app.now += Duration::from_secs(3);
    assert_eq!(type_keys(&mut app, "payey"), sent(Command::EmergencyStop));
    app.take_answer(Request::Command(Command::EmergencyStop), Err("the daemon did not answer".into()));
    assert!(shows(&app, "Use the machine's own emergency stop."));
}

#[test]
fn the_picker_filters_by_every_typed_word_whatever_its_case() {
    let mut app = console(idle());
    assert_eq!(type_keys(&mut app, "s"), [Effect::Send(Request::Jobs)]);
    app.take_answer(Request::Jobs, Ok(jobs()));
    assert_eq!(type_keys(&mut app, "SMALL vase\ny"), sent(start("/jobs/Vase small.gcode")));
}

#[test]
fn the_selection_stops_at_the_end_of_the_list() {
    let mut app = console(idle());
    type_keys(&mut app, "j");
    app.take_answer(Request::Jobs, Ok(jobs()));
    for code in [KeyCode::PageDown, KeyCode::Down, KeyCode::Up] {
        keys::press(&mut app, code.into());
    }
    assert_eq!(type_keys(&mut app, "\ny"), sent(start("/jobs/Vase small.gcode")));
}

#[test]
fn a_typed_path_reaches_the_daemon_absolute() {
    let mut app = console(idle());
    type_keys(&mut app, "j");
    let job = std::env::current_dir().unwrap().join("parts/quay.gcode");
    assert_eq!(type_keys(&mut app, "parts/quay.gcode\ny"), sent(Command::Start { job: Some(job) }));
}

#[test]
fn a_paste_is_a_path_and_never_a_command() {
    let mut app = console(printing());
    keys::paste(&mut app, "ay");
    assert!(app.dialog.is_none() && app.pending.is_empty());

    let mut app = console(idle());
    type_keys(&mut app, "j");
    keys::paste(&mut app, "/mnt/a.gcode\n");
    assert_eq!(type_keys(&mut app, "\ny"), sent(start("/mnt/a.gcode")));
}

#[test]
fn a_start_shows_that_the_job_is_being_checked_and_then_why_it_was_refused() {
    let mut app = console(with_job("hull.gcode"));
    assert_eq!(type_keys(&mut app, "sysy").len(), 1);
    assert!(shows(&app, "checking the job"));
    let refusal = Reply::Refused { reason: "line 12: unknown word".into(), bad_input: true };
    app.take_answer(Request::Command(Command::Start { job: None }), Ok(refusal));
    assert!(shows(&app, "line 12: unknown word") && !shows(&app, "checking the job"));
    type_keys(&mut app, "\n");
    assert!(!shows(&app, "line 12"));
}

#[test]
fn a_note_waits_behind_a_question_until_it_is_dismissed() {
    let mut app = console(printing());
    type_keys(&mut app, "a");
    app.show_note("the outcome".into());
    assert!(!shows(&app, "the outcome"));
    type_keys(&mut app, "\x1b");
    assert!(shows(&app, "the outcome"));
    type_keys(&mut app, "\x1b");
    assert!(!shows(&app, "the outcome"));
}

#[test]
fn quitting_sends_nothing_to_the_machine() {
    let mut app = console(printing());
    assert_eq!(type_keys(&mut app, "q"), [Effect::Quit]);
    type_keys(&mut app, "a");
    assert_eq!(keys::press(&mut app, KeyEvent::new(KeyCode::Char('y'), KeyModifiers::CONTROL)), None);
    assert_eq!(
        keys::press(&mut app, KeyEvent::new(KeyCode::Char('c'), KeyModifiers::CONTROL)),
        Some(Effect::Quit)
    );
}
