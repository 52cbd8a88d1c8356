//! The recent past of a few measurements, for a chart.

use std::collections::VecDeque;

use layerloop_api::{Chart, ChartLine};

const POINTS: usize = 240;

#[derive(Clone, Debug)]
pub struct History {
    labels: Vec<&'static str>,
    every_s: f64,
    rows: VecDeque<(f64, Vec<f64>)>,
}

impl History {
    pub fn new(labels: &[&'static str], span_s: f64) -> Self {
        Self { labels: labels.into(), every_s: span_s / POINTS as f64, rows: VecDeque::new() }
    }

    /// Whether the values were due, and so were taken. A view need not be made more often.
    pub fn push(&mut self, now_s: f64, values: &[f64]) -> bool {
        let due = self.rows.back().is_none_or(|(last_s, _)| now_s >= last_s + self.every_s);
        if due {
            self.rows.push_back((now_s, values.into()));
            self.rows.drain(..self.rows.len().saturating_sub(POINTS));
        }
        due
    }

    /// Now is at zero.
    pub fn chart(&self, title: &str, y_unit: &str, levels: &[(&str, f64)]) -> Chart {
        let now_s = self.rows.back().map_or(0.0, |(last_s, _)| *last_s);
        let line = |(index, label): (usize, &&str)| {
            let points =
                self.rows.iter().filter_map(|(at_s, values)| Some([at_s - now_s, *values.get(index)?]));
            ChartLine {
                label: (*label).into(),
                points: points.filter(|point| point[1].is_finite()).collect(),
            }
        };
        Chart {
            title: title.into(),
            x_unit: "s".into(),
            y_unit: y_unit.into(),
            lines: self.labels.iter().enumerate().map(line).collect(),
            levels: levels.iter().map(|(name, level)| ((*name).into(), *level)).collect(),
            ..Chart::default()
        }
    }
}
