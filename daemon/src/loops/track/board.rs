//! The loop's page, for the console and the report.

use layerloop_api::{Board, Gauge, Gauges, Map, MapMark, Panel};
use layerloop_drivers::Frame;
use layerloop_stats::quantile;
use layerloop_vision::Track;

use crate::loops::History;

const SHOWN_S: f64 = 60.0;
const MAP_CELLS: usize = 80;

pub struct Page {
    widths: History,
    map: Map,
    gauges: Gauges,
}

impl Page {
    pub fn new(camera: &str) -> Self {
        Self {
            widths: History::new(&["measured", "filtered"], SHOWN_S),
            map: Map { title: "Camera".into(), camera: Some(camera.into()), grey: true, ..Map::default() },
            gauges: Gauges { title: "Track".into(), ..Gauges::default() },
        }
    }

    /// Whether the page was due, and so has changed.
    pub fn take(
        &mut self,
        frame: &Frame,
        track: Option<&Track>,
        filtered_px: Option<f64>,
        now_s: f64,
    ) -> bool {
        let widths = [track.map(|track| track.width_px), filtered_px].map(|width| width.unwrap_or(f64::NAN));
        let due = self.widths.push(now_s, &widths);
        if due {
            self.draw(frame, track.map_or(&[], |track| &track.outline_px));
            self.gauges.aside = if track.is_some() { "" } else { "none in sight" }.into();
            self.gauges.rows = track.map(|track| rows(track, widths[1])).unwrap_or_default();
        }
        due
    }

    fn draw(&mut self, frame: &Frame, outline_px: &[[f32; 2]]) {
        let side = frame.width.max(frame.height).div_ceil(MAP_CELLS);
        let columns = frame.width / side;
        let cell = |at: usize| {
            let rows = frame.counts.chunks(frame.width).skip(at / columns * side).take(side);
            let counts = rows.flat_map(|row| row.iter().skip(at % columns * side).take(side));
            (counts.map(|count| f32::from(*count)).sum::<f32>() / (side * side) as f32).round()
        };
        let values: Vec<f32> = (0..columns * (frame.height / side)).map(cell).collect();
        // The laser and the dust would take up the whole scale.
        let range = [0.02, 0.97].map(|share| quantile(&mut values.clone(), share).unwrap_or(0.0));
        let mark = |[x, y]: &[f32; 2]| MapMark {
            at: [(x + 0.5) / frame.width as f32, (y + 0.5) / frame.height as f32],
            label: String::new(),
        };
        let marks = outline_px.iter().map(mark).collect();
        self.map = Map { width: columns, values, range, marks, ..std::mem::take(&mut self.map) };
    }

    pub fn board(&self) -> Board {
        Board {
            kind: "track".into(),
            title: "Sintered track".into(),
            help: "The laser is at the centre, and dots mark the track's edges. Straight edges have a perimeter ratio of 2.".into(),
            panels: vec![
                Panel::Map(self.map.clone()),
                Panel::Gauges(self.gauges.clone()),
                Panel::Chart(self.widths.chart("Width", "px", &[])),
            ],
        }
    }
}

fn rows(track: &Track, filtered_px: f64) -> Vec<Gauge> {
    let row = |name: &str, value: String| Gauge { name: name.into(), value, ..Gauge::default() };
    let state = if track.discontinuity { "broken" } else { "whole" };
    let mut rows = vec![
        Gauge { warn: track.discontinuity, ..row("state", state.into()) },
        row("width", format!("{filtered_px:.1} px")),
        row("contrast", format!("{:+.1} %", 100.0 * track.contrast)),
    ];
    if track.perimeter_ratio.is_finite() {
        rows.push(row("perimeter ratio", format!("{:.2}", track.perimeter_ratio)));
        rows.push(row("width variance", format!("{:.1} px²", track.width_variance_px2)));
    }
    rows
}
