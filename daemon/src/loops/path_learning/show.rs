//! The loop's page in the console and the report.

use std::sync::Arc;

use layerloop_api::{Board, Chart, ChartLine, Gauge, Gauges, Mode, Panel, View};

use super::route::Route;
use super::settings::Settings;
use crate::loops::{Decision, Kept};

const HELP: &str = "The contour error is the distance from the job's path to where the head really passed. The next \
    layer with the same path is shifted against it.";
const MOST_POINTS: usize = 600;

pub struct Measured {
    pub layer: u32,
    pub route: Route,
    pub misses_mm: Vec<Option<[f64; 2]>>,
    pub rms_mm: f64,
    pub repeats: u32,
    /// For the next repeat.
    pub shift_mm: Vec<[f64; 2]>,
}

#[derive(Default)]
pub struct Page {
    last: Option<Measured>,
    /// Each measured layer's number and RMS error.
    errors_mm: Vec<[f64; 2]>,
    /// Of the latest layer, if nothing was learned from it.
    passed_over: Option<(u32, String)>,
}

impl Measured {
    fn worst_mm(&self) -> f64 {
        self.misses_mm.iter().flatten().map(|[x, y]| x.hypot(*y)).fold(0.0, f64::max)
    }

    fn largest_shift_mm(&self) -> f64 {
        self.shift_mm.iter().flatten().map(|mm| mm.abs()).fold(0.0, f64::max)
    }

    fn seen_percent(&self) -> f64 {
        100.0 * self.misses_mm.iter().flatten().count() as f64 / self.misses_mm.len() as f64
    }

    fn line(&self, label: &str, point: impl Fn(usize) -> Option<[f64; 2]>) -> ChartLine {
        let knots = (0..self.misses_mm.len()).step_by(self.misses_mm.len().div_ceil(MOST_POINTS));
        ChartLine { label: label.into(), points: knots.filter_map(point).collect() }
    }

    fn charts(&self) -> [Chart; 3] {
        let Route { knots, distances_mm, .. } = &self.route;
        let error = |knot: usize| self.misses_mm[knot].map(|[x, y]| [distances_mm[knot], x.hypot(y)]);
        let head = |knot: usize| {
            self.misses_mm[knot].map(|miss| [0, 1].map(|axis| knots[knot].mm[axis] + miss[axis]))
        };
        let shift = |label, axis: usize| {
            self.line(label, |knot| Some([distances_mm[knot], self.shift_mm[knot][axis]]))
        };
        let paths = vec![self.line("job", |knot| Some(knots[knot].mm)), self.line("measured", head)];
        [
            chart(
                &format!("Contour error along layer {}", self.layer),
                "mm of bead",
                vec![self.line("error", error)],
            ),
            chart("Shift for the next repeat", "mm of bead", vec![shift("X", 0), shift("Y", 1)]),
            Chart { same_scale: true, ..chart(&format!("Path of layer {}", self.layer), "mm", paths) },
        ]
    }
}

fn chart(title: &str, x_unit: &str, lines: Vec<ChartLine>) -> Chart {
    Chart { title: title.into(), x_unit: x_unit.into(), y_unit: "mm".into(), lines, ..Chart::default() }
}

impl Page {
    /// Gives the layer's metrics.
    pub fn add(&mut self, measured: Measured) -> Decision {
        let metrics = [
            ("contour_rms_mm", measured.rms_mm),
            ("contour_worst_mm", measured.worst_mm()),
            ("largest_shift_mm", measured.largest_shift_mm()),
            ("seen_percent", measured.seen_percent()),
        ];
        self.errors_mm.push([measured.layer.into(), measured.rms_mm]);
        (self.last, self.passed_over) = (Some(measured), None);
        Decision::Metrics(metrics.map(|(name, value)| (name.into(), value)).into())
    }

    pub fn pass_over(&mut self, layer: u32, why: &str) {
        self.passed_over = Some((layer, why.into()));
    }

    pub fn show(&self, settings: &Settings) -> Decision {
        Decision::Show(Arc::new(View::Board(self.board(settings))))
    }

    pub fn keep(&self, settings: &Settings) -> Decision {
        Decision::Keep(Arc::new(Kept::Board(self.board(settings))))
    }

    fn board(&self, settings: &Settings) -> Board {
        let gauge = |name: &str, value: String, note: String| Gauge {
            name: name.into(),
            value,
            note,
            ..Gauge::default()
        };
        let (mut rows, mut panels) = (Vec::new(), Vec::new());
        if let Some((layer, why)) = &self.passed_over {
            rows.push(Gauge { warn: true, ..gauge("not learned", format!("layer {layer}"), why.clone()) });
        }
        if let Some(last) = &self.last {
            let (shift_mm, most_mm) = (last.largest_shift_mm(), settings.limits.shift_mm);
            let shift = gauge("shift", format!("{shift_mm:.2} mm"), format!("of {most_mm} mm"));
            rows.extend([
                gauge(
                    "error, RMS",
                    format!("{:.3} mm", last.rms_mm),
                    format!("first {:.3} mm", self.errors_mm[0][1]),
                ),
                gauge("error, worst", format!("{:.3} mm", last.worst_mm()), String::new()),
                Gauge { share: Some(shift_mm / most_mm), warn: shift_mm >= most_mm, ..shift },
                gauge(
                    "measured",
                    format!("{:.0} %", last.seen_percent()),
                    format!("repeat {}", last.repeats),
                ),
            ]);
            let points =
                self.errors_mm.iter().rev().step_by(self.errors_mm.len().div_ceil(MOST_POINTS)).rev();
            let line = ChartLine { label: "RMS".into(), points: points.copied().collect() };
            panels.push(Panel::Chart(chart("Contour error by layer", "layer", vec![line])));
            panels.extend(last.charts().map(Panel::Chart));
        } else if rows.is_empty() {
            rows.push(gauge("error", "none yet".into(), "measured after each layer".into()));
        }
        let aside = if settings.mode == Mode::Control { "learning" } else { "advice only" };
        panels.insert(0, Panel::Gauges(Gauges { title: "Path".into(), aside: aside.into(), rows }));
        Board { kind: "path-learning".into(), title: "Path learning".into(), help: HELP.into(), panels }
    }
}
