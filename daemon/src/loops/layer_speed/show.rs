//! The speed plan's page in the console and the report.

use layerloop_api::{Board, Chart, ChartLine, CoolingView, Gauge, Gauges, Map, MapMark, Panel};
use layerloop_cooling::{Forecast, Target};
use layerloop_toolpath::{Along, Layer};

use super::{KIND, Limits};
use crate::loops::layer_time::{Planned, Watched};
use crate::loops::thinned;
use crate::text::duration;

const HELP: &str = "The head slows before a stretch that is still hot, and hurries to one that cools early. The \
    surface is the forecast of what the bead will land on; an equal wait is what one layer time would give at best. \
    The speed is the head's, so it dips at corners.";
const MOST_POINTS: usize = 200;
/// On the thermal image, which more would hide.
const MOST_DOTS: usize = 24;

/// One layer's plan.
pub struct Shown {
    layer: u32,
    /// Where its speeds come from.
    basis: &'static str,
    /// By the length of bead: as planned, and as the job has them.
    speeds_mm_s: [Vec<[f64; 2]>; 2],
    /// The slowest and the fastest that are asked for.
    asked_mm_s: [f64; 2],
    laying_s: [f64; 2],
    layer_time_s: Option<f64>,
    /// Along the layer below: as planned, and if all of it were covered at its best common age.
    landings_c: [Vec<[f64; 2]>; 2],
}

fn speeds_mm_s(layer: &Layer) -> Vec<[f64; 2]> {
    let ends = |it: layerloop_toolpath::Stroke| [0, 1].map(|end| [it.laid_mm[end], it.speeds_mm_s[end]]);
    let mut points: Vec<_> = layer.strokes().filter(|stroke| stroke.bead).flat_map(ends).collect();
    points.dedup_by(|a, b| a[0] == b[0]);
    thinned(points, 2 * MOST_POINTS).collect()
}

/// The share of these temperatures that is inside the window, in per cent.
fn inside_percent(landings_c: &[[f64; 2]], Target { window_c: [low_c, high_c], .. }: Target) -> Option<f64> {
    let inside = landings_c.iter().filter(|[_, celsius]| (low_c..=high_c).contains(celsius)).count();
    (!landings_c.is_empty()).then(|| 100.0 * inside as f64 / landings_c.len() as f64)
}

fn chart(title: &str, y_unit: &str, lines: [(&str, &[[f64; 2]]); 2], levels: [(&str, f64); 2]) -> Panel {
    let line =
        |(label, points): (&str, &[[f64; 2]])| ChartLine { label: label.into(), points: points.into() };
    Panel::Chart(Chart {
        title: title.into(),
        x_unit: "mm".into(),
        y_unit: y_unit.into(),
        lines: lines.map(line).into(),
        levels: levels.map(|(name, value)| (name.into(), value)).into(),
        ..Chart::default()
    })
}

impl Shown {
    pub fn new(
        top: &Watched,
        job: &Layer,
        speeds: &Along,
        seen: Option<(&Forecast, &Planned)>,
        basis: &'static str,
    ) -> Self {
        let laid = job.at_speeds(speeds);
        let landings_c = |(forecast, planned): (&Forecast, &Planned)| {
            let equal_s =
                planned.lands_after_s.iter().zip(&top.laid_s).map(|(lands, laid_s)| lands.and(Some(*laid_s)));
            let plans = [
                (planned.start.start_s, planned.lands_after_s.clone()),
                (planned.best_age_s, equal_s.collect()),
            ];
            plans.map(|(start_s, lands_after_s)| {
                let point = |(index, celsius): (usize, f64)| [top.positions[index].distance_mm, celsius];
                thinned(forecast.landings_c(start_s, &lands_after_s), MOST_POINTS).map(point).collect()
            })
        };
        Self {
            layer: job.number,
            basis,
            speeds_mm_s: [&laid, job].map(speeds_mm_s),
            asked_mm_s: laid.bead_speed_mm_s,
            laying_s: [&laid, job].map(|layer| layer.beads_s[1] - layer.beads_s[0]),
            layer_time_s: seen.map(|(_, planned)| planned.layer_time_s),
            landings_c: seen.map(landings_c).unwrap_or_default(),
        }
    }

    pub fn metrics(&self, limits: &Limits) -> impl Iterator<Item = (String, f64)> {
        let metrics = [
            ("slowest_mm_s", Some(self.asked_mm_s[0])),
            ("fastest_mm_s", Some(self.asked_mm_s[1])),
            ("laying_s", Some(self.laying_s[0])),
            ("in_window_percent", inside_percent(&self.landings_c[0], limits.target)),
        ];
        metrics.into_iter().filter_map(|(name, value)| Some((name.into(), value?)))
    }

    pub fn board(&self, limits: &Limits) -> Board {
        let ([slowest, fastest], [low_c, high_c]) = (limits.speed_mm_s, limits.target.window_c);
        let ([planned_c, equal_c], [planned_mm_s, job_mm_s]) = (&self.landings_c, &self.speeds_mm_s);
        let speeds = [("planned", &planned_mm_s[..]), ("job", job_mm_s)];
        let surfaces = [("planned", &planned_c[..]), ("equal wait", equal_c)];
        let panels = vec![
            chart("Head speed", "mm/s", speeds, [("slowest", slowest), ("fastest", fastest)]),
            chart("Surface", "°C", surfaces, [("too cold", low_c), ("too hot", high_c)]),
            Panel::Gauges(self.gauges(limits)),
        ];
        Board { kind: KIND.into(), title: format!("Layer {}", self.layer), help: HELP.into(), panels }
    }

    fn gauges(&self, limits: &Limits) -> Gauges {
        let [planned, equal] = self.landings_c.each_ref().map(|it| inside_percent(it, limits.target));
        let gauge = |name: &str, value: Option<String>, note: String| Gauge {
            name: name.into(),
            value: value.unwrap_or("unknown".into()),
            note,
            ..Gauge::default()
        };
        let inside = gauge(
            "in window",
            planned.map(|percent| format!("{percent:.0} %")),
            equal.map_or(String::new(), |percent| format!("equal wait {percent:.0} %")),
        );
        let rows = vec![
            Gauge { warn: planned.is_some_and(|percent| percent < 100.0), ..inside },
            gauge("layer time", self.layer_time_s.map(duration), String::new()),
            gauge("laying", Some(duration(self.laying_s[0])), format!("job {}", duration(self.laying_s[1]))),
            gauge(
                "speed",
                Some(format!("{:.0} to {:.0}", self.asked_mm_s[0], self.asked_mm_s[1])),
                "mm/s".into(),
            ),
        ];
        Gauges { title: format!("Layer {}", self.layer), aside: self.basis.into(), rows }
    }
}

/// The plan, if there is one, and then the thermal image.
pub fn live(cooling: CoolingView, shown: Option<&Shown>, limits: &Limits) -> Board {
    let mut panels = shown.map(|shown| shown.board(limits).panels).unwrap_or_default();
    let dot = |point: layerloop_api::PathPoint| MapMark { at: point.at, label: String::new() };
    panels.extend(cooling.image.map(|image| {
        Panel::Map(Map {
            title: format!("Thermal image · {}", image.camera),
            camera: Some(image.camera),
            width: image.width,
            values: image.celsius.into_iter().map(f32::from).collect(),
            unit: "°C".into(),
            marks: thinned(cooling.path, MOST_DOTS).map(dot).collect(),
            ..Map::default()
        })
    }));
    Board { kind: KIND.into(), title: "Layer speed".into(), help: HELP.into(), panels }
}
