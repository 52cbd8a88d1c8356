//! The measured bead, in the console and the report.

use layerloop_api::{Chart, ChartLine, Gauge, Gauges, Map, MapMark, Panel};
use layerloop_drivers::Frame;
use layerloop_stats::median;
use layerloop_vision::reduce;

use super::refiner::{Refiner, expected};

pub(super) const HELP: &str = " The dots on the camera's picture are the bead's measured edges.";
const POINTS: usize = 240;
const DOTS: usize = 40;

impl Refiner {
    /// The picture, the camera's gauges, and the widths of the layer so far.
    pub fn panels(&self) -> Vec<Panel> {
        let map = self.seen.as_ref().map(|(frame, outline_px)| Panel::Map(self.map(frame, outline_px)));
        map.into_iter().chain([Panel::Gauges(self.gauges())]).chain(self.chart().map(Panel::Chart)).collect()
    }

    /// The median of the layer so far.
    pub fn width_mm(&self) -> Option<f64> {
        median(self.current.as_ref()?.0.widths().map(|(_, width_mm)| width_mm))
    }

    fn map(&self, frame: &Frame, outline_px: &[[f64; 2]]) -> Map {
        let small = reduce(&frame.counts, frame.width, [80, 80]);
        let dot = |[x, y]: &[f64; 2]| MapMark {
            at: [(*x as f32 + 0.5) / frame.width as f32, (*y as f32 + 0.5) / frame.height as f32],
            label: String::new(),
        };
        let value = |count: u16| frame.celsius(count).unwrap_or(count.into()) as f32;
        Map {
            title: format!("Bead · {}", self.camera.name),
            camera: Some(self.camera.name.clone()),
            width: small.width,
            values: small.counts.into_iter().map(value).collect(),
            unit: if frame.kelvin_per_count.is_some() { "°C" } else { "counts" }.into(),
            // An odd step takes from both sides.
            marks: outline_px.iter().step_by((outline_px.len() / DOTS) | 1).map(dot).collect(),
            ..Map::default()
        }
    }

    fn gauges(&self) -> Gauges {
        let is_faulty = self.fault().is_some();
        let lag = Gauge {
            name: "lag".into(),
            value: format!("{:.4} s", self.lag_s()),
            note: self
                .refined
                .map_or("as stated".into(), |it| format!("measured, ±{:.0} %", 100.0 * it.doubt)),
            ..Gauge::default()
        };
        let width = Gauge {
            name: "width".into(),
            value: self.width_mm().map_or("none".into(), |width_mm| format!("{width_mm:.2} mm")),
            note: "median".into(),
            warn: is_faulty,
            ..Gauge::default()
        };
        let aside = if is_faulty { "NOT BELIEVED" } else { "refining" };
        Gauges { title: "Camera".into(), aside: aside.into(), rows: vec![lag, width] }
    }

    fn chart(&self) -> Option<Chart> {
        let (filmed, plan, _) = self.current.as_ref()?;
        let (cuts, expected_mm) = (filmed.trail.cuts(), expected(plan));
        let shown = || (0..cuts.len()).step_by(cuts.len() / POINTS + 1);
        let measured = shown().filter_map(|index| Some([cuts[index].laid_mm, filmed.trail.width_mm(index)?]));
        let model = shown().map(|index| [cuts[index].laid_mm, expected_mm.at(cuts[index].laid_mm)]);
        Some(Chart {
            title: format!("Measured width · layer {}", filmed.layer.number),
            x_unit: "mm".into(),
            y_unit: "mm".into(),
            lines: vec![
                ChartLine { label: "camera".into(), points: measured.collect() },
                ChartLine { label: "model".into(), points: model.collect() },
            ],
            ..Chart::default()
        })
    }
}
