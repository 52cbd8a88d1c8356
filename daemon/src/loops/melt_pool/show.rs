//! The loop's counts, and its page on the console.

use std::sync::Arc;

use layerloop_anomaly::{Detector, Limits, Score};
use layerloop_api::{Board, Gauge, Gauges, Map, Panel, View};

use crate::loops::{Decision, History};

/// However fast the frames come, the engine hears of them no more often than this.
const REPORT_EVERY_S: f64 = 0.1;
/// Under 240 reports, so that each is a point.
const SHOWN_S: f64 = 20.0;
const RATE_OVER_S: f64 = 1.0;

/// Since the build began.
#[derive(Clone, Copy, Default)]
pub struct Counts {
    pub scored: u64,
    pub dropped: u64,
    pub dark: u64,
    pub anomalies: u64,
    pub events: u64,
}

pub struct Display {
    due_s: f64,
    /// When the rate was last worked out, and the frames scored since.
    counted: Option<(f64, u32)>,
    rate_per_s: f64,
    /// The highest T² and S² since the last report, so that no excursion falls between two points.
    peaks: [f64; 2],
    charts: [History; 2],
    is_new: bool,
}

impl Display {
    pub fn new() -> Self {
        Self {
            due_s: f64::NEG_INFINITY,
            counted: None,
            rate_per_s: 0.0,
            peaks: [f64::NAN; 2],
            charts: ["T²", "S²"].map(|label| History::new(&[label], SHOWN_S)),
            is_new: false,
        }
    }

    pub fn add(&mut self, score: &Score) {
        self.is_new = true;
        if let Some((_, frames)) = &mut self.counted {
            *frames += 1;
        }
        if !score.laser_off {
            self.peaks = [self.peaks[0].max(score.t2), self.peaks[1].max(score.s2)];
        }
    }

    pub fn is_due(&self, now_s: f64) -> bool {
        now_s >= self.due_s
    }

    pub fn metrics(&mut self, counts: Counts, now_s: f64) -> Decision {
        self.due_s = now_s + REPORT_EVERY_S;
        let (since_s, frames) = *self.counted.get_or_insert((now_s, 0));
        if now_s >= since_s + RATE_OVER_S {
            (self.rate_per_s, self.counted) = (f64::from(frames) / (now_s - since_s), Some((now_s, 0)));
        }
        let values = [
            ("scored", counts.scored as f64),
            ("dropped", counts.dropped as f64),
            ("dark", counts.dark as f64),
            ("anomalies", counts.anomalies as f64),
            ("events", counts.events as f64),
            ("rate_per_s", self.rate_per_s),
            ("peak_t2", self.peaks[0]),
            ("peak_s2", self.peaks[1]),
        ];
        Decision::Metrics(values.into_iter().map(|(name, value)| (name.into(), value)).collect())
    }

    /// None unless a frame has been scored since the last.
    pub fn board(
        &mut self,
        counts: Counts,
        (detector, limits): (&Detector, Limits),
        camera: &str,
        now_s: f64,
    ) -> Option<Decision> {
        let peaks = std::mem::replace(&mut self.peaks, [f64::NAN; 2]);
        std::mem::take(&mut self.is_new).then_some(())?;
        for (chart, peak) in self.charts.iter_mut().zip(peaks) {
            chart.push(now_s, &[peak]);
        }
        let (width, frame, reconstruction) = detector.seen();
        let picture = |title: &str, values: &[f32]| {
            let (title, camera, values) = (title.into(), Some(camera.into()), values.into());
            Panel::Map(Map { title, camera, width, values, range: [0.0, 1.0], grey: true, ..Map::default() })
        };
        let gauge = |name: &str, count: u64, warn| Gauge {
            name: name.into(),
            value: count.to_string(),
            warn,
            ..Gauge::default()
        };
        let rows = vec![
            gauge("scored", counts.scored, false),
            gauge("dropped", counts.dropped, counts.dropped > 0),
            gauge("dark", counts.dark, false),
            gauge("anomalies", counts.anomalies, false),
            gauge("events", counts.events, counts.events > 0),
        ];
        Some(Decision::Show(Arc::new(View::Board(Board {
            kind: "melt-pool".into(),
            title: "Melt pool".into(),
            help: "T² is high for a pool of an unusual shape, and S² for one that the net cannot redraw. \
                   Each point is the highest of many frames."
                .into(),
            panels: vec![
                picture("Frame", frame),
                picture("Reconstruction", reconstruction),
                Panel::Chart(self.charts[0].chart("T² of the code", "", &[("limit", limits.t2)])),
                Panel::Chart(self.charts[1].chart("S² of the residual", "", &[("limit", limits.s2)])),
                Panel::Gauges(Gauges {
                    title: "Frames".into(),
                    aside: format!("{:.0} a second", self.rate_per_s),
                    rows,
                }),
            ],
        }))))
    }
}
