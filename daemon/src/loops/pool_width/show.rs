//! The pool's page in the console and the report.

use layerloop_api::{Board, Gauge, Gauges, Map, MapMark, Panel};
use layerloop_drivers::Frame;
use layerloop_vision::reduce;

use super::{Phase, PoolWidth};

const HELP: &str = "The dots are the ellipse fitted to the pool, and its short axis is the width. The power is held \
    while the laser is off, while the pool forms, and while no pool is seen.";
const DOTS: u8 = 20;

impl PoolWidth {
    pub(super) fn board(&self, frame: &Frame, phase: Phase) -> Board {
        let (settings, [lowest_v, highest_v]) = (&self.settings, self.settings.power_v);
        let (width_mm, volts) = (self.width_mm(), self.volts());
        let state = match (phase, width_mm) {
            (Phase::Idle, _) => "not driving",
            (Phase::Off, _) => "laser off",
            (Phase::Forming, _) => "pool forming",
            (Phase::Melting, None) => "NO POOL",
            (Phase::Melting, Some(_)) => "regulating",
        };
        let width = Gauge {
            name: "width".into(),
            value: width_mm.map_or("none".into(), |width_mm| format!("{width_mm:.2} mm")),
            note: format!("setpoint {} mm", settings.width_mm),
            warn: phase == Phase::Melting && width_mm.is_none(),
            ..Gauge::default()
        };
        let power = Gauge {
            name: "power".into(),
            value: volts.map_or("off".into(), |volts| format!("{volts:.2} V")),
            share: volts.map(|volts| (volts - lowest_v) / (highest_v - lowest_v)),
            warn: volts.is_some_and(|volts| volts >= highest_v),
            ..Gauge::default()
        };
        let panels = vec![
            Panel::Map(self.map(frame)),
            Panel::Gauges(Gauges { title: "Pool".into(), aside: state.into(), rows: vec![width, power] }),
            Panel::Chart(self.widths.chart("Width", "mm", &[("setpoint", settings.width_mm)])),
            Panel::Chart(self.powers.chart("Laser power", "V", &[("limit", highest_v)])),
        ];
        Board { kind: "pool-width".into(), title: "Pool width".into(), help: HELP.into(), panels }
    }

    fn map(&self, frame: &Frame) -> Map {
        let small = reduce(&frame.counts, frame.width, [80, 80]);
        let dot = |[x, y]: [f64; 2]| MapMark {
            at: [(x as f32 + 0.5) / frame.width as f32, (y as f32 + 0.5) / frame.height as f32],
            label: String::new(),
        };
        let outline = self
            .pool
            .iter()
            .flat_map(|pool| (0..DOTS).map(|at| pool.outline_px(f64::from(at) / f64::from(DOTS))));
        Map {
            title: format!("Pool · {}", self.settings.camera),
            camera: Some(self.settings.camera.clone()),
            width: small.width,
            values: small.counts.into_iter().map(f32::from).collect(),
            range: [0.0, (3.0 * f32::from(self.settings.threshold)).min(frame.clip_count.into())],
            unit: "counts".into(),
            grey: true,
            marks: outline.map(dot).collect(),
        }
    }
}
