use jiff::Timestamp;
use layerloop_api::{
    Alarm, BuildSummary, CoolingCurve, CoolingView, EventKind, ForecastPoint, JobFile, PathPoint,
};
use layerloop_api::{Reply, Request, State, ThermalImage, View};
use ratatui::backend::TestBackend;

use super::fixtures::{alarm, console, cooling, interrupted, printing};
use super::{render, shows, type_keys};
use crate::app::App;
use crate::text;
use crate::theme::Colours;

pub const SIZES: [(u16, u16); 8] = [(0, 0), (1, 1), (7, 3), (200, 2), (3, 60), (80, 24), (81, 31), (140, 44)];

/// No cell could command the terminal.
pub fn is_harmless(screen: &TestBackend) -> bool {
    !screen.buffer().content.iter().any(|cell| cell.symbol().contains(text::is_harmful))
}

pub fn odd() -> String {
    "a\x1b[2J\x07\r\n\u{9b}\u{202e}船e\u{301} ".repeat(40)
}

fn draw_at_every_size(app: &App) {
    assert!(SIZES.iter().all(|(width, height)| is_harmless(&render(app, *width, *height))));
}

/// Draws every page, and a question.
fn draw_everything(app: &mut App) {
    let colours = [Colours::True, Colours::None, Colours::Indexed].into_iter().cycle();
    for (typed, colours) in ["", "2z", "3", "4", "5", "1a"].into_iter().zip(colours) {
        type_keys(app, typed);
        app.colours = colours;
        draw_at_every_size(app);
    }
}

#[test]
fn impossible_figures_are_drawn_without_a_panic_and_never_as_nan() {
    for odd in [f64::NAN, f64::INFINITY, f64::NEG_INFINITY, f64::MAX, -999_999.0, 0.0] {
        let mut status = printing();
        (status.clock_rate, status.time) = (odd, if odd > 0.0 { Timestamp::MAX } else { Timestamp::MIN });
        (status.devices[0].age_s, status.devices[0].heaters[0].actual_c) = (Some(odd), odd);
        let build = status.build.as_mut().unwrap();
        (build.progress_percent, build.elapsed_s, build.time_saved_s, build.layers) = (odd, odd, odd, 1);
        status.loops[0].metrics.insert("odd_c".into(), odd);
        let next = build.next_layer.as_mut().unwrap();
        (next.starts_in_s, next.layer_time_s, next.speed_percent) = (odd, odd, odd);
        let mut view = CoolingView { window_c: [odd, 150.0], best_c: odd, ..cooling() };
        view.path.insert(3, PathPoint { at: [odd as f32; 2], celsius: Some(odd as f32) });
        view.curves[0].readings.extend([[odd, 100.0], [50.0, odd]]);
        view.curves[0].forecast.push(ForecastPoint { age_s: 203.0, low_c: odd, mean_c: odd, high_c: odd });
        view.curves[1].lands_at_s = Some(odd);
        let mut app = console(status);
        app.views = vec![View::Cooling(view)];
        assert!(!shows(&app, "NaN") && !shows(&app, "inf"));
        draw_everything(&mut app);
    }
}

#[test]
fn images_of_any_shape_are_drawn_and_broken_ones_are_named() {
    let shapes =
        [(0, 0, 0), (4, 4, 15), (4, 4, 17), (usize::MAX, 2, 2), (1, 1, 1), (900, 1, 900), (1, 900, 900)];
    for (width, height, pixels) in shapes {
        let celsius = [i16::MIN, i16::MAX].into_iter().cycle().take(pixels).collect();
        let image = Some(ThermalImage { camera: "ir".into(), width, height, celsius });
        let mut app = console(printing());
        app.views =
            vec![View::Cooling(CoolingView { image, curves: vec![CoolingCurve::default()], ..cooling() })];
        let is_whole = pixels > 0 && width.checked_mul(height) == Some(pixels);
        assert_eq!(shows(&app, "empty or incomplete"), !is_whole, "{width} × {height}");
        draw_everything(&mut app);
    }
}

#[test]
fn control_characters_in_names_and_messages_never_reach_the_screen() {
    let mut status = printing();
    (status.machine, status.detail, status.job) = (odd(), Some(odd()), Some(odd()));
    (status.devices[0].name, status.devices[0].detail, status.devices[0].heaters[0].name) =
        (odd(), odd(), odd());
    status.alarms =
        vec![Alarm { message: odd(), action: odd(), check: odd(), device: Some(odd()), ..alarm() }; 3];
    let build = status.build.as_mut().unwrap();
    (build.job, build.next_layer.as_mut().unwrap().reason) = (odd(), odd());
    status.loops[0].metrics.insert(odd(), 1.0);
    let mut view = cooling();
    (view.curves[0].label, view.image.as_mut().unwrap().camera) = (odd(), odd());
    let mut app = console(status);
    app.views = vec![View::Cooling(view)];
    app.builds.listed =
        Some(Ok(vec![BuildSummary { job: odd(), reason: Some(odd()), ..Default::default() }]));
    app.log.events[2].kind = EventKind::DeviceMessage { device: odd(), text: odd() };
    assert!(shows(&app, "a\u{fffd}[2J"));
    draw_everything(&mut app);

    app.status.state = State::Idle;
    type_keys(&mut app, "\x1b");
    app.show_note(odd());
    draw_at_every_size(&app);

    type_keys(&mut app, "j");
    let files = vec![JobFile { path: odd().into(), bytes: u64::MAX }];
    app.take_answer(Request::Jobs, Ok(Reply::Jobs { folder: odd().into(), files }));
    draw_at_every_size(&app);

    let mut app = console(interrupted());
    app.show_problem("Resume refused".into(), odd());
    type_keys(&mut app, "r↓\u{202e}船");
    draw_at_every_size(&app);
}
