//! A layer's plan beside its baselines, as boards.

use layerloop_api::{Board, Chart, ChartLine, Gauge, Gauges, Map, Panel};
use layerloop_beam::{Baseline, Check, LayerPlan, Settings};

const MOST_POINTS: usize = 300;
const CONSOLE_PX: usize = 128;
const HELP: &str = "Every figure comes from simulating the finished beam file in the planner's model. Power is the \
                    mean over the exposure, and temperature is read when each pixel's exposure ends.";

pub struct Comparison<'a> {
    pub layer: u32,
    pub width: usize,
    pub model: &'a Settings,
    pub plan: &'a LayerPlan,
    pub baselines: &'a [Baseline],
}

fn board(title: String, panels: Vec<Panel>) -> Board {
    Board { kind: "beam-plan".into(), title, help: HELP.into(), panels }
}

fn power_w(check: &Check) -> Vec<f32> {
    check.energy_j.iter().map(|energy_j| energy_j / check.duration_s as f32).collect()
}

/// Keeps every few pixels, so that a large layer's map stays small on its way to the console and the record.
fn thinned(map: Map) -> Panel {
    let stride = map.width.max(map.height()).div_ceil(CONSOLE_PX);
    let rows = map.values.chunks(map.width).step_by(stride);
    let values = rows.flat_map(|row| row.iter().step_by(stride)).copied().collect();
    Panel::Map(Map { width: map.width.div_ceil(stride), values, ..map })
}

impl Comparison<'_> {
    fn checks(&self) -> impl Iterator<Item = (&'static str, &Check)> {
        let baselines = self.baselines.iter().map(|baseline| (baseline.kind.name(), &baseline.check));
        [("plan", &self.plan.check)].into_iter().chain(baselines)
    }

    fn map(&self, title: &str, unit: &str, values: Vec<f32>) -> Map {
        Map { title: title.into(), width: self.width, values, unit: unit.into(), ..Map::default() }
    }

    /// Each on its own scale, since one baseline's corners would leave the rest dark.
    fn powers(&self) -> Vec<Panel> {
        self.checks().map(|(name, check)| Panel::Map(self.map(name, "W", power_w(check)))).collect()
    }

    /// On one scale, so that they can be compared.
    fn temperatures(&self) -> Vec<Panel> {
        let widen = |[low, high]: [f32; 2], value: &f32| [low.min(*value), high.max(*value)];
        let range = self.checks().flat_map(|(_, check)| &check.end_k).fold([f32::MAX, f32::MIN], widen);
        let map = |(name, check): (&str, &Check)| Map { range, ..self.map(name, "K", check.end_k.clone()) };
        self.checks().map(map).map(Panel::Map).collect()
    }

    /// As its root, since the plan's variance would vanish beside the baselines'.
    fn spread(&self) -> Panel {
        let line = |(name, check): (&str, &Check)| {
            let points = check.variance_k2.iter().step_by(check.variance_k2.len() / MOST_POINTS + 1);
            let points = points.map(|[time_s, variance_k2]| [1e3 * time_s, variance_k2.max(0.0).sqrt()]);
            ChartLine { label: name.into(), points: points.collect() }
        };
        Panel::Chart(Chart {
            title: "Standard deviation over the mask".into(),
            x_unit: "ms".into(),
            y_unit: "K".into(),
            lines: self.checks().map(line).collect(),
            ..Chart::default()
        })
    }

    fn variances(&self) -> Panel {
        let highest = self.checks().map(|(_, check)| check.variance_k2_s).fold(f64::MIN_POSITIVE, f64::max);
        let row = |(name, check): (&str, &Check)| Gauge {
            name: name.into(),
            value: format!("{:.1} K²·s", check.variance_k2_s),
            share: Some(check.variance_k2_s / highest),
            ..Gauge::default()
        };
        let rows = self.checks().map(row).collect();
        Panel::Gauges(Gauges { title: "Cumulative variance".into(), rows, ..Gauges::default() })
    }

    fn bounds(&self) -> Panel {
        let LayerPlan { check, regions, reused, spots, outcome } = self.plan;
        let row = |name: &str, value, note| Gauge { name: name.into(), value, note, ..Gauge::default() };
        let bound = |name, kelvin: f64, note| row(name, format!("{kelvin:.0} K"), note);
        let material = &self.model.material;
        let cap = self.model.cap_k.map(|cap_k| format!("cap {cap_k:.0} K")).unwrap_or_default();
        let rows = vec![
            bound("coldest in mask", check.coldest_k, format!("liquidus {:.0} K", material.liquidus_k)),
            bound(
                "hottest outside",
                check.hottest_elsewhere_k,
                format!("solidus {:.0} K", material.solidus_k),
            ),
            bound("hottest", check.hottest_k, cap),
            row("exposure", format!("{:.2} ms", 1e3 * check.duration_s), format!("{} spots", spots.len())),
            row("regions", regions.to_string(), format!("{reused} reused")),
        ];
        Panel::Gauges(Gauges { title: format!("Layer {}", self.layer), aside: outcome.name().into(), rows })
    }

    /// For the console and the report.
    pub fn overview(&self) -> Board {
        let check = &self.plan.check;
        let panels = vec![
            thinned(self.map("Temperature at the end", "K", check.end_k.clone())),
            self.bounds(),
            thinned(self.map("Mean power", "W", power_w(check))),
            self.spread(),
            self.variances(),
        ];
        board(format!("Beam, layer {}", self.layer), panels)
    }

    /// Each with a name for its file.
    pub fn pictures(&self) -> [(&'static str, Board); 3] {
        let titled = |title: &str, panels| board(format!("Layer {}: {title}", self.layer), panels);
        [
            ("power", titled("mean power aimed at each voxel", self.powers())),
            ("temperature", titled("temperature when the exposure ends", self.temperatures())),
            ("variance", titled("thermal variance", vec![self.spread(), self.variances(), self.bounds()])),
        ]
    }
}
