//! The bed's page in the console and the report.

use layerloop_api::{Board, Gauge, Gauges, Map, MapMark, Panel};
use layerloop_drivers::Frame;
use layerloop_vision::reduce;

use super::Bed;
use crate::gate::{Sensor, Step};

const HELP: &str = "Numbers on the heat map are the zones, in the order of the table. A bar is a zone's drive. \
    A zone is hidden while the recoater passes it, and capped while the last fused layer is still hot.";

impl Bed {
    pub(super) fn board(&self, step: &Step, volts: &[f64], caps_v: &[Option<f64>]) -> Board {
        let zones = &self.guard.zones;
        let row = |(at, (name, _)): (usize, &(String, u32))| {
            let place = at.min(step.readings_c.len() - 1);
            let celsius = self.believed_c.get(place).unwrap_or(&step.readings_c[place]);
            let remark = match caps_v.get(at) {
                _ if step.readings_c[place].is_nan() => " hidden",
                Some(Some(_)) => " capped",
                _ => "",
            };
            Gauge {
                name: format!("{} {name}", at + 1),
                value: format!("{celsius:.1} °C"),
                share: Some(volts.get(at).map_or(0.0, |volts| self.guard.share(*volts))),
                note: volts.get(at).map_or("off".into(), |volts| format!("{volts:.2} V{remark}")),
                warn: *celsius > zones.setpoint_c + self.ready.band_k,
            }
        };
        let state = match volts {
            [] => "off",
            _ if self.ready.is_ready => "READY",
            _ => "not ready",
        };
        let gauges = Gauges {
            title: "Zones".into(),
            aside: format!("{state} · setpoint {} °C", zones.setpoint_c),
            rows: zones.heaters.iter().enumerate().map(row).collect(),
        };
        let chart = self.history.chart("Temperature", "°C", &[("setpoint", zones.setpoint_c)]);
        let map = step.frame.and_then(|frame| self.map(frame)).map(Panel::Map);
        let panels = map.into_iter().chain([Panel::Gauges(gauges), Panel::Chart(chart)]).collect();
        Board { kind: "preheat".into(), title: "Powder bed".into(), help: HELP.into(), panels }
    }

    fn map(&self, frame: &Frame) -> Option<Map> {
        let Sensor::Camera { name, spots_px, .. } = &self.guard.zones.sensor else { return None };
        let small = reduce(&frame.counts, frame.width, [80, 60]);
        let celsius =
            |count: &u16| frame.celsius(*count).map(|celsius| (celsius * 10.0).round() as f32 / 10.0);
        let mark = |(at, [x, y]): (usize, &[usize; 2])| MapMark {
            at: [(*x as f32 + 0.5) / frame.width as f32, (*y as f32 + 0.5) / frame.height as f32],
            label: (at + 1).to_string(),
        };
        // In steps of 5 K, so that the colours hold still, and close enough to show a kelvin once the bed is even.
        let setpoint_c = self.guard.zones.setpoint_c;
        let [low_c, high_c] = super::extremes(self.believed_c.iter().copied().chain([setpoint_c]));
        let steps = |kelvin: f64| 5.0 * (kelvin / 5.0 + 0.6).floor().max(0.0) + 5.0;
        let range = [setpoint_c - steps(setpoint_c - low_c) - 5.0, setpoint_c + steps(high_c - setpoint_c)];
        Some(Map {
            title: format!("Bed · {name}"),
            camera: Some(name.clone()),
            width: small.width,
            values: small.counts.iter().map(celsius).collect::<Option<_>>()?,
            range: range.map(|celsius| celsius as f32),
            unit: "°C".into(),
            marks: spots_px.iter().enumerate().map(mark).collect(),
            ..Map::default()
        })
    }
}
