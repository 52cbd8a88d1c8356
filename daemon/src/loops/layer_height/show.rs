//! The layer-height page, for the console, the report and `learn height`.

use layerloop_api::{Board, Chart, ChartLine, Gauge, Gauges, Panel};
use layerloop_control::{HeightPlan, HeightScan, HeightSettings};

use super::faults::MOST_LIMITED;
use super::stack::Stack;
use crate::loops::thinned;

const HELP: &str = "The height is the top of a layer less its own mean, along its path. The next layer gets less wire \
    where the part is high or grows too fast, and its Z follows the mean. Gaps in a scan are left blank.";
const MOST_POINTS: usize = 400;

/// What has been measured and planned so far.
#[derive(Default)]
pub struct Story {
    /// The last layer that was looked for, and its scan.
    pub latest: Option<(u32, Option<HeightScan>)>,
    /// The last layer that was planned.
    pub plan: Option<(u32, HeightPlan)>,
    first_heights: Option<ChartLine>,
    heights: Option<ChartLine>,
    feed: Vec<[f64; 2]>,
    errors_mm: Vec<[f64; 2]>,
    means_mm: Vec<[f64; 2]>,
    raises_mm: Vec<[f64; 2]>,
}

fn line(label: &str, points: &[[f64; 2]]) -> ChartLine {
    ChartLine { label: label.into(), points: thinned(points.to_vec(), MOST_POINTS).collect() }
}

fn chart(title: &str, [x_unit, y_unit]: [&str; 2], lines: Vec<ChartLine>) -> Chart {
    Chart { title: title.into(), x_unit: x_unit.into(), y_unit: y_unit.into(), lines, ..Chart::default() }
}

impl Story {
    /// Of the layer that `stack` is on.
    pub fn scanned(&mut self, stack: &Stack, scan: Option<HeightScan>) {
        let layer = stack.ground.layer.number;
        if let Some(scan) = &scan {
            let heights = scan.excess_mm.iter().map(|mm| mm.map_or(f64::NAN, |mm| mm - scan.mean_mm));
            let points = stack.learner.course().distances_mm().zip(heights).map(<[f64; 2]>::from);
            let heights = ChartLine {
                label: format!("layer {layer}"),
                points: thinned(points.collect(), MOST_POINTS).collect(),
            };
            let before = self.heights.replace(heights);
            self.first_heights = self.first_heights.take().or(before);
            self.errors_mm.push([layer.into(), scan.error_mm]);
            self.means_mm.push([layer.into(), scan.mean_mm]);
        }
        self.latest = Some((layer, scan));
    }

    pub fn planned(&mut self, stack: &Stack, plan: HeightPlan) {
        let layer = stack.ground.layer.number;
        let percents =
            stack.learner.course().distances_mm().zip(&plan.feed).map(|(mm, feed)| [mm, 100.0 * feed]);
        self.feed = thinned(percents.collect(), MOST_POINTS).collect();
        self.raises_mm.push([layer.into(), plan.raise_mm]);
        self.plan = Some((layer, plan));
    }

    pub fn board(&self, law: &HeightSettings, state: &str) -> Board {
        let heights = self.heights.iter().chain(&self.first_heights).cloned().collect();
        let label = self.plan.as_ref().map_or("feed".into(), |(layer, _)| format!("layer {layer}"));
        let levels =
            ["least", "most"].into_iter().zip(law.feed).map(|(name, feed)| (name.into(), 100.0 * feed));
        let feed = chart("Wire feed along the path", ["mm", "%"], vec![line(&label, &self.feed)]);
        let rises = vec![line("Z", &self.raises_mm), line("mean height", &self.means_mm)];
        let panels = vec![
            Panel::Chart(chart("Height along the path", ["mm", "mm"], heights)),
            Panel::Gauges(Gauges {
                title: "Layer height".into(),
                aside: state.into(),
                rows: self.gauges(law),
            }),
            Panel::Chart(Chart { levels: levels.collect(), ..feed }),
            Panel::Chart(chart("Height error", ["layer", "mm"], vec![line("RMS", &self.errors_mm)])),
            Panel::Chart(chart("Above the job's Z", ["layer", "mm"], rises)),
        ];
        Board { kind: "layer-height".into(), title: "Layer height".into(), help: HELP.into(), panels }
    }

    fn gauges(&self, law: &HeightSettings) -> Vec<Gauge> {
        let gauge = |name: &str, value: String, note: String| Gauge {
            name: name.into(),
            value,
            note,
            ..Gauge::default()
        };
        let mut rows = match &self.latest {
            Some((layer, Some(scan))) => vec![
                gauge("error", format!("{:.3} mm", scan.error_mm), format!("RMS, layer {layer}")),
                gauge(
                    "scan",
                    format!("{:.0} %", 100.0 * scan.seen),
                    format!("seen; spikes: {}", scan.spikes),
                ),
            ],
            Some((layer, None)) => {
                vec![Gauge { warn: true, ..gauge("scan", "none".into(), format!("layer {layer}")) }]
            }
            None => vec![gauge("scan", "none yet".into(), String::new())],
        };
        if let Some((layer, plan)) = &self.plan {
            let used = Some(plan.raise_mm.abs() / law.raise_mm).filter(|used| used.is_finite());
            let z = gauge("Z", format!("{:+.2} mm", plan.raise_mm), format!("layer {layer}"));
            let [least, most] = plan.feed_range();
            let feed = gauge("feed", format!("{:.0}–{:.0} %", 100.0 * least, 100.0 * most), String::new());
            rows.push(Gauge { share: used, warn: used >= Some(1.0), ..z });
            rows.push(Gauge { warn: plan.limited > MOST_LIMITED, ..feed });
        }
        rows
    }
}
