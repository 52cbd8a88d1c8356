//! The picture of a trial.

use layerloop_api::{Board, Chart, ChartLine, Panel};

use super::files::Timed;
use super::history::Score;
use super::points;
use crate::figures::board_svg;

pub fn svg(
    desired: &Timed,
    measured_mm: &[Vec<f64>; 2],
    contour_mm: &[f64],
    next_mm: &[Vec<f64>; 2],
    trials: &[Score],
) -> String {
    let line = |label: &str, points| ChartLine { label: label.into(), points };
    let in_time = |label, values: &[f64]| {
        line(
            label,
            desired.time_s.iter().zip(values).map(|(time_s, mm)| [time_s - desired.time_s[0], *mm]).collect(),
        )
    };
    let apart = |one: &[Vec<f64>; 2], other: &[Vec<f64>; 2]| {
        let apart_mm =
            |axis: usize| one[axis].iter().zip(&other[axis]).map(|(a, b)| a - b).collect::<Vec<_>>();
        vec![in_time("X", &apart_mm(0)), in_time("Y", &apart_mm(1))]
    };
    let chart = |title: &str, x_unit: &str, lines| {
        let (title, same_scale) = (title.into(), x_unit == "mm");
        Panel::Chart(Chart {
            title,
            x_unit: x_unit.into(),
            y_unit: "mm".into(),
            lines,
            same_scale,
            levels: vec![],
        })
    };
    let mut panels = vec![
        chart(
            "Path",
            "mm",
            vec![line("desired", points(&desired.mm)), line("measured", points(measured_mm))],
        ),
        chart("Contour error, to the left of the path", "s", vec![in_time("contour error", contour_mm)]),
        chart("Tracking error", "s", apart(&desired.mm, measured_mm)),
        chart("Next command, less the desired path", "s", apart(next_mm, &desired.mm)),
    ];
    if trials.len() > 1 {
        let by_trial = |label, mm: fn(&Score) -> f64| {
            line(label, (1..).zip(trials).map(|(trial, score)| [f64::from(trial), mm(score)]).collect())
        };
        let lines = vec![
            by_trial("tracking", |it| it.rms_error_mm),
            by_trial("contour", |it| it.rms_contour_error_mm),
        ];
        panels.push(chart("RMS error by trial", "trial", lines));
    }
    board_svg(&Board { title: "Path learning".into(), panels, ..Board::default() })
}
