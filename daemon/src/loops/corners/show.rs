//! A layer's worst corner, in the console and the report.

use layerloop_api::{Board, Chart, ChartLine, Gauge, Gauges, Mode, Panel};
use layerloop_corners::{Bead, Plan, Sample};
use layerloop_toolpath::{Along, Layer};

use super::{KIND, Settings};

const HELP: &str = "Widths and areas are the model's, for the job as it is and with the plan. The charts show the \
    corner of this layer that would swell most, with distance counted from it.";
/// On each side of the corner.
const POINTS: i32 = 60;
/// A slighter turn is shown only where the layer has no other.
const CORNER_RAD: f64 = 0.4;

pub(super) fn board(layer: &Layer, plan: &Plan, settings: &Settings) -> Board {
    let mut panels = vec![gauges(layer, plan, settings)];
    panels.extend(Corner::worst(layer, plan, settings).iter().flat_map(Corner::charts));
    Board { kind: KIND.into(), title: "Corners".into(), help: HELP.into(), panels }
}

fn gauges(layer: &Layer, plan: &Plan, settings: &Settings) -> Panel {
    let area = |name: &str, before_mm2: f64, after_mm2: f64| Gauge {
        name: name.into(),
        value: format!("{after_mm2:.2} mm²"),
        share: (before_mm2 > 0.0).then(|| (after_mm2 / before_mm2).min(1.0)),
        note: format!("of the job's {before_mm2:.2}"),
        warn: false,
    };
    let filament = Gauge {
        name: "filament".into(),
        value: format!("{:+.2} %", 100.0 * plan.added_mm / plan.filament_mm.max(f64::MIN_POSITIVE)),
        ..Gauge::default()
    };
    let lag =
        Gauge { name: "lag".into(), value: format!("{:.4} s", settings.extruder.lag_s), ..Gauge::default() };
    let rows = vec![
        area("excess", plan.before.excess_mm2, plan.after.excess_mm2),
        area("missing", plan.before.missing_mm2, plan.after.missing_mm2),
        filament,
        lag,
    ];
    let aside = if settings.mode == Mode::Advise { "advised only" } else { "compensated" };
    Panel::Gauges(Gauges { title: format!("Layer {}", layer.number), aside: aside.into(), rows })
}

struct Corner<'a> {
    bead: Bead,
    samples: &'a [Sample],
    settings: &'a Settings,
    laid_mm: f64,
    /// Places along the unbroken bead on both sides of it.
    around_mm: Vec<f64>,
}

impl<'a> Corner<'a> {
    fn worst(layer: &Layer, plan: &'a Plan, settings: &'a Settings) -> Option<Self> {
        let (width_mm, samples) = (settings.extruder.bead_width_mm, &plan.samples[..]);
        let bead = Bead::new(layer, width_mm);
        let swelling = |it: &Sample| {
            let turns = 2.0 * bead.section(it.laid_mm).skew_rad.abs() > CORNER_RAD;
            (turns, (it.before_mm - it.wanted_mm) * it.speed_mm_s, it.laid_mm)
        };
        let (.., laid_mm) =
            samples.iter().map(swelling).max_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)))?;
        let step_mm =
            (2.0 * width_mm + layer.bead_speed_mm_s[1] * settings.extruder.lag_s) / f64::from(POINTS);
        let side = |way: f64| {
            let places = (1..=POINTS).map(move |step| laid_mm + way * f64::from(step) * step_mm);
            let bead = &bead;
            places.take_while(move |at_mm| {
                let [a, b] = [*at_mm, at_mm - way * step_mm].map(|mm| bead.section(mm).centre_mm);
                (0.0..=layer.bead_length_mm).contains(at_mm)
                    && (a[0] - b[0]).hypot(a[1] - b[1]) < 1.01 * step_mm
            })
        };
        let mut around_mm: Vec<f64> = side(-1.0).chain([laid_mm]).chain(side(1.0)).collect();
        around_mm.sort_by(f64::total_cmp);
        Some(Self { bead, samples, settings, laid_mm, around_mm })
    }

    /// Against the length of bead.
    fn values(&self, value: fn(&Sample) -> f64) -> impl Iterator<Item = (f64, f64)> {
        let curve = Along(self.samples.iter().map(|it| [it.laid_mm, value(it)]).collect());
        self.around_mm.iter().map(move |at_mm| (*at_mm, curve.at(*at_mm)))
    }

    fn line(&self, label: &str, value: fn(&Sample) -> f64) -> ChartLine {
        ChartLine {
            label: label.into(),
            points: self.values(value).map(|(mm, it)| [mm - self.laid_mm, it]).collect(),
        }
    }

    /// Out along the left boundary, and back along the right.
    fn outline(&self, label: &str, width_mm: fn(&Sample) -> f64) -> ChartLine {
        let edges = |(at_mm, width_mm): (f64, f64)| {
            let section = self.bead.section(at_mm);
            let [left_mm, right_mm] = section.half_widths_mm(width_mm.max(0.0));
            let point = |mm: f64| [0, 1].map(|axis| section.centre_mm[axis] + mm * section.left[axis]);
            (point(left_mm), point(-right_mm))
        };
        let (left, right): (Vec<_>, Vec<_>) = self.values(width_mm).map(edges).unzip();
        ChartLine { label: label.into(), points: left.into_iter().chain(right.into_iter().rev()).collect() }
    }

    fn charts(&self) -> [Panel; 3] {
        let chart = |title: &str, y_unit: &str, lines, levels| Chart {
            title: title.into(),
            x_unit: "mm".into(),
            y_unit: y_unit.into(),
            lines,
            levels,
            same_scale: false,
        };
        let extruder = &self.settings.extruder;
        let widths = vec![self.line("plan", |it| it.after_mm), self.line("job", |it| it.before_mm)];
        let least = vec![("least".into(), extruder.least_width * extruder.bead_width_mm)];
        let limits = extruder.correction_mm_s.map(|taken_mm_s| ("limit".into(), -taken_mm_s)).into();
        let outlines = vec![self.outline("plan", |it| it.after_mm), self.outline("job", |it| it.before_mm)];
        [
            chart("Width", "mm", widths, least),
            Chart { same_scale: true, ..chart("Boundaries", "mm", outlines, Vec::new()) },
            chart("Filament added", "mm/s", vec![self.line("plan", |it| it.added_mm_s)], limits),
        ]
        .map(Panel::Chart)
    }
}
