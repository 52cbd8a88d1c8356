use std::f64::consts::TAU;

use layerloop_api::{Board, Chart, ChartLine, DeviceState, Gauge, Gauges, Map, MapMark, Panel, View};

use super::fixtures::{bed, console};
use super::odd_data::{SIZES, is_harmless, odd};
use super::{render, shows, type_keys};
use crate::app::App;
use crate::theme::Colours;

fn zone(index: usize) -> String {
    format!("{}-{}", ["back", "mid", "front"][index / 3 % 3], ["left", "centre", "right"][index % 3])
}

/// A bed with a hot centre.
fn map() -> Map {
    let celsius =
        |pixel: u16| 156.0 - 0.6 * (f32::from(pixel % 24) - 11.5).hypot(f32::from(pixel / 24) - 11.5);
    let mark = |index: u8| MapMark {
        at: [index % 3, index / 3].map(|third| (f32::from(third) + 0.5) / 3.0),
        label: (index + 1).to_string(),
    };
    Map {
        title: "Bed".into(),
        camera: Some("ir".into()),
        width: 24,
        values: (0..24 * 24).map(celsius).collect(),
        range: [145.0, 157.0],
        unit: "°C".into(),
        grey: false,
        marks: (0..9).map(mark).collect(),
    }
}

fn gauges(count: usize) -> Gauges {
    let row = |index: usize| Gauge {
        name: zone(index),
        value: format!("{:.1} °C", 149.8 + 0.1 * index as f64),
        share: Some((index % 9) as f64 / 8.0),
        note: format!("{:.2} V", 0.625 * (index % 9) as f64),
        warn: index + 1 == count,
    };
    Gauges { title: "Zones".into(), aside: "setpoint 150 °C".into(), rows: (0..count).map(row).collect() }
}

fn history() -> Chart {
    let line = |(label, tau_s): (&str, f64)| ChartLine {
        label: label.into(),
        points: (0..=120).map(f64::from).map(|at_s| [at_s, 150.0 - 50.0 * (-at_s / tau_s).exp()]).collect(),
    };
    Chart {
        title: "History".into(),
        x_unit: "s".into(),
        y_unit: "°C".into(),
        lines: [("hottest", 12.0), ("coldest", 40.0)].map(line).into(),
        levels: vec![("setpoint".into(), 150.0)],
        same_scale: false,
    }
}

fn circle() -> Chart {
    let points =
        (0..=60).map(|step| (f64::from(step) / 60.0 * TAU).sin_cos()).map(|(y, x)| [0.2 * x, 0.2 * y]);
    let lines = vec![ChartLine { label: "measured".into(), points: points.collect() }];
    Chart {
        title: "Path".into(),
        x_unit: "mm".into(),
        y_unit: "mm".into(),
        lines,
        same_scale: true,
        levels: vec![],
    }
}

fn showing(panels: Vec<Panel>) -> App {
    let mut app = console(bed());
    let (kind, title, help) = ("preheat".into(), "Powder bed".into(), "Digits are the zones.".into());
    app.views = vec![View::Board(Board { kind, title, help, panels })];
    app
}

fn powder_bed() -> Vec<Panel> {
    vec![Panel::Map(map()), Panel::Gauges(gauges(9)), Panel::Chart(history())]
}

fn everything() -> Vec<Panel> {
    let grey = Map { title: "Frame".into(), grey: true, width: 32, marks: vec![], ..map() };
    [powder_bed(), vec![Panel::Map(grey), Panel::Chart(circle())]].concat()
}

#[test]
fn the_smallest_overview_leaves_out_the_last_panel() {
    insta::assert_snapshot!(render(&showing(powder_bed()), 80, 24));
}

#[test]
fn the_smallest_process_page_has_the_whole_bed() {
    let mut app = showing(powder_bed());
    type_keys(&mut app, "2");
    insta::assert_snapshot!(render(&app, 80, 24));
    assert!(shows(&app, "╭ History"));
    type_keys(&mut app, "?");
    assert!(shows(&app, "Digits are the zones."));
}

#[test]
fn a_bed_fills_a_large_overview() {
    let mut app = showing(powder_bed());
    app.colours = Colours::True;
    insta::assert_snapshot!(render(&app, 132, 40));
}

#[test]
fn five_panels_share_a_large_process_page() {
    let mut app = showing(everything());
    type_keys(&mut app, "2");
    insta::assert_snapshot!(render(&app, 132, 40));
}

#[test]
fn too_many_gauges_are_counted_and_one_that_warns_stays() {
    let app = showing(vec![Panel::Map(map()), Panel::Gauges(gauges(100))]);
    insta::assert_snapshot!(render(&app, 80, 24));
    assert!(shows(&app, "159.7 °C!") && shows(&app, " more "));
}

#[test]
fn a_map_is_stale_with_its_camera() {
    let mut app = showing(powder_bed());
    assert!(!shows(&app, "STALE"));
    app.status.devices[1].state = DeviceState::Stale;
    assert!(shows(&app, "STALE"));
}

#[test]
fn every_mix_of_panels_leaves_no_hole_and_shows_its_first() {
    for mix in 1..32 {
        let chosen = everything().into_iter().enumerate().filter(|(index, _)| mix >> index & 1 == 1);
        let app = showing(chosen.map(|(_, panel)| panel).collect());
        let first = ["Bed", "Zones", "History", "Frame", "Path"][u32::trailing_zeros(mix) as usize];
        for (width, height) in [(80, 24), (200, 60)] {
            let screen = render(&app, width, height);
            assert!(screen.to_string().contains(&format!("╭ {first} ")), "{screen}");
            assert!((2..height - 1).all(|row| screen.buffer()[(width - 1, row)].symbol() != " "), "{screen}");
        }
    }
}

#[test]
fn odd_figures_shapes_and_names_are_drawn_without_a_panic() {
    let figures = [f64::NAN, f64::INFINITY, f64::MIN, 1e14, 1e-300, 0.0];
    for (index, figure) in figures.into_iter().enumerate() {
        let mut map = Map { range: [figure as f32; 2], title: odd(), unit: odd(), ..map() };
        (map.width, map.values[5]) = ([24, 0, 1, 576, 7, usize::MAX][index], figure as f32);
        map.marks.extend([figure as f32, 1.0].map(|at| MapMark { at: [at; 2], label: odd() }));
        let mut chart = Chart { x_unit: odd(), y_unit: odd(), same_scale: index % 2 == 1, ..history() };
        chart.lines[0].points.extend([[figure, 1.0], [1.0, figure]]);
        chart.levels.push((odd(), figure));
        let lone =
            Chart { lines: vec![ChartLine { label: odd(), points: vec![[figure; 2]] }; 40], ..circle() };
        let row = Gauge { name: odd(), value: odd(), share: Some(figure), note: odd(), warn: true };
        let table = Gauges { title: odd(), aside: odd(), rows: vec![row; 30 * index] };
        let mut panels = vec![Panel::Map(map), Panel::Chart(chart), Panel::Gauges(table), Panel::Chart(lone)];
        for colours in [Colours::True, Colours::None, Colours::Indexed, Colours::None] {
            panels.rotate_left(1);
            let mut app = showing(panels.clone());
            app.colours = colours;
            assert!(!shows(&app, "NaN") && !shows(&app, "inf"));
            assert!(SIZES.iter().all(|(width, height)| is_harmless(&render(&app, *width, *height))));
        }
    }
    assert!(shows(&showing(vec![]), "Nothing to show yet."));
}
