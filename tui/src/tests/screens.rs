use std::time::Duration;

use insta::assert_snapshot;
use layerloop_api::{Alarm, AlarmState, Basis, DeviceState, Mode, Priority, Request, State, Status, View};
use ratatui::layout::Rect;
use ratatui::style::{Color, Modifier};

use super::fixtures::{alarm, console, hear, idle, jobs, printing, unconnected};
use super::{render, shows, type_keys};
use crate::app::App;
use crate::paint::Painter;
use crate::theme::Colours;

pub fn in_trouble() -> Status {
    let mut status = Status { state: State::Holding, detail: None, simulated: false, ..printing() };
    let acknowledged = Alarm { priority: Priority::Low, state: AlarmState::Acknowledged, ..alarm() };
    status.alarms = vec![alarm(), acknowledged.clone(), acknowledged];
    status.loops[0].mode = Mode::Advise;
    (status.devices[1].state, status.devices[1].age_s) = (DeviceState::Stale, Some(12.0));
    let build = status.build.as_mut().unwrap();
    build.time_saved_s = -95.0;
    let next = build.next_layer.as_mut().unwrap();
    (next.basis, next.reason, next.speed_percent) = (Basis::Fallback, "the camera is stale".into(), 60.0);
    status
}

fn in_colour(status: Status, colours: Colours) -> App {
    let mut app = unconnected(colours);
    hear(&mut app, status);
    app
}

/// How many cells of the thermal image are clearly not grey.
fn vivid_cells(app: &App) -> usize {
    let screen = render(app, 120, 36);
    let is_vivid = |colour| matches!(colour, Color::Rgb(r, g, b) if r.max(g).max(b) - r.min(g).min(b) > 40);
    screen.buffer().content.iter().filter(|cell| cell.symbol() == "▀" && is_vivid(cell.bg)).count()
}

#[test]
fn a_build_fits_the_smallest_screen_without_colour() {
    assert_snapshot!(render(&console(printing()), 80, 24));
}

#[test]
fn a_build_fills_a_large_screen() {
    assert_snapshot!(render(&in_colour(printing(), Colours::True), 120, 36));
}

#[test]
fn an_alarm_says_what_is_wrong_what_was_done_and_what_to_check() {
    assert_snapshot!(render(&console(in_trouble()), 100, 32));
}

#[test]
fn an_idle_machine_asks_for_a_job() {
    assert_snapshot!(render(&console(idle()), 80, 24));
}

#[test]
fn the_picker_lists_what_matches() {
    let mut app = console(idle());
    type_keys(&mut app, "jvase");
    app.take_answer(Request::Jobs, Ok(jobs()));
    assert_snapshot!(render(&app, 80, 24));
}

#[test]
fn an_abort_names_its_build_and_its_cost() {
    let mut app = console(printing());
    type_keys(&mut app, "a");
    assert_snapshot!(render(&app, 80, 24));
}

#[test]
fn help_fits_the_smallest_screen() {
    let mut app = console(printing());
    type_keys(&mut app, "?");
    assert_snapshot!(render(&app, 80, 24));
}

#[test]
fn a_lost_daemon_is_announced_above_its_last_data() {
    let mut app = console(printing());
    app.lose_link("no daemon is running in /var/lib/layerloop".into(), true);
    app.now += Duration::from_secs(75);
    assert_snapshot!(render(&app, 80, 24));
}

#[test]
fn a_small_terminal_and_a_missing_daemon_are_explained() {
    assert!(render(&console(printing()), 79, 24).to_string().contains("too small: 79 × 24"));
    let mut app = unconnected(Colours::None);
    app.lose_link("no daemon is running in state".into(), true);
    assert!(shows(&app, "no daemon is running in state"));
}

#[test]
fn a_note_keeps_the_columns_of_its_table() {
    let mut app = console(idle());
    app.show_note("             result   baseline\nin window      99 %       71 %\n".into());
    assert!(
        shows(&app, "┃               result   baseline") && shows(&app, "┃  in window      99 %       71 %")
    );
}

#[test]
fn the_picture_turns_grey_when_the_camera_or_the_daemon_falls_silent() {
    let mut app = in_colour(printing(), Colours::True);
    assert!(vivid_cells(&app) > 20);
    app.now += Duration::from_secs(3);
    assert_eq!(vivid_cells(&app), 0);
    hear(&mut app, in_trouble());
    assert_eq!(vivid_cells(&app), 0);
    hear(&mut app, printing());
    assert!(vivid_cells(&app) > 20);
}

#[test]
fn without_colour_old_data_is_dim() {
    let is_dim = |app: &App| render(app, 80, 24).buffer()[(10, 10)].modifier.contains(Modifier::DIM);
    let mut app = console(printing());
    assert!(!is_dim(&app));
    app.now += Duration::from_secs(3);
    assert!(is_dim(&app));
}

#[test]
fn a_cameras_noise_changes_no_cell_but_slow_warming_does() {
    let mut app = in_colour(printing(), Colours::True);
    let mut painter = Painter::new(app.colours);
    let mut after_warming = |by_k: i16| {
        let View::Cooling(view) = &mut app.views[0] else { panic!("no cooling view") };
        view.image
            .as_mut()
            .unwrap()
            .celsius
            .iter_mut()
            .filter(|celsius| **celsius < 50)
            .for_each(|celsius| *celsius += by_k);
        painter.paint(Rect::new(0, 0, 80, 24), |buffer| crate::draw::screen(&app, buffer))
    };
    let first = after_warming(0);
    assert!([1, -2, 1].iter().all(|by_k| after_warming(*by_k) == first));
    assert!((0..6).any(|_| after_warming(1) != first));
}

#[test]
fn no_cell_has_a_colour_that_the_terminal_lacks() {
    let used = |colours| {
        let mut app = in_colour(in_trouble(), colours);
        type_keys(&mut app, "e");
        render(&app, 120, 36).buffer().content.iter().flat_map(|cell| [cell.fg, cell.bg]).collect::<Vec<_>>()
    };
    assert!(used(Colours::None).iter().all(|colour| *colour == Color::Reset));
    assert!(used(Colours::Indexed).iter().all(|colour| matches!(colour, Color::Indexed(16..))));
}

#[test]
fn positions_that_are_not_yet_laid_do_not_count_as_hidden() {
    assert!(shows(&console(printing()), "× 4 hidden"));
    assert!(shows(&console(Status { state: State::Holding, ..printing() }), "× 34 hidden"));
}
