//! The `modbus-plc` driver: an industrial controller that runs the job, and waits before each layer.
//!
//! A release is the number of the layer that may start. So a write that is repeated, or arrives late, can
//! never start a second layer.

mod handshake;

use layerloop_clock::Clock;
use serde::Deserialize;

use self::handshake::Handshake;
use super::{Endpoint, Point};
use crate::{
    Controller, ControllerEvent, ControllerLink, Device, Probe, Section, SettingError, Sink, block_on,
};

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
struct Keys {
    pause_lines: Vec<String>,
    period_s: Option<f64>,
    points: Points,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
struct Points {
    layer: Point,
    ready: Point,
    finished: Option<Point>,
    fault: Option<Point>,
    paused: Option<Point>,
    release: Point,
    hold: Point,
    heartbeat: Point,
    speed: Option<Point>,
    pause: Option<Point>,
    abort: Option<Point>,
}

#[derive(Clone)]
struct Plc {
    endpoint: Endpoint,
    points: Points,
    pause_lines: Vec<String>,
    period_s: f64,
}

pub fn configure(section: &Section) -> Result<Device, SettingError> {
    let (endpoint, own) = Endpoint::take(section)?;
    let Keys { pause_lines, period_s, points } = own.parse()?;
    let Points { layer, ready, finished, fault, paused, release, hold, heartbeat, speed, pause, abort } =
        points;
    let read = [
        ("layer", Some(layer)),
        ("ready", Some(ready)),
        ("finished", finished),
        ("fault", fault),
        ("paused", paused),
    ];
    let written = [
        ("release", Some(release)),
        ("hold", Some(hold)),
        ("heartbeat", Some(heartbeat)),
        ("speed", speed),
        ("pause", pause),
        ("abort", abort),
    ];
    let mut earlier: Vec<(&str, Point)> = Vec::new();
    for (list, is_written) in [(&read[..], false), (&written[..], true)] {
        for (name, point) in list.iter().filter_map(|(name, point)| Some((*name, (*point)?))) {
            let key = format!("points.{name}");
            point.validate(section, &key, is_written)?;
            let is_number = ["layer", "release", "speed"].contains(&name);
            section.require(
                !(is_number && point.is_flag()),
                &key,
                "is a number, so it needs a whole register",
            )?;
            if let Some((other, _)) = earlier.iter().find(|(_, other)| is_written && point.overlaps(other)) {
                return Err(section.error(&key, format!("is written, and shares its place with `{other}`")));
            }
            earlier.push((name, point));
        }
    }
    let sound = |line: &String| !line.trim().is_empty() && !line.contains(['\n', '\r']);
    section.require(pause_lines.iter().all(sound), "pause_lines", "must each be one line, and not empty")?;
    let numbered = pause_lines.iter().any(|line| line.contains("{layer}"));
    section.require(numbered, "pause_lines", "must give the layer's number, as {layer}")?;
    let period_s = period_s.unwrap_or(0.1);
    section.positive("period_s", period_s)?;
    Ok(Device::Controller(Box::new(Plc { endpoint, points, pause_lines, period_s })))
}

impl Controller for Plc {
    fn probe(&self) -> Probe {
        let Points { layer, ready, finished, fault, paused, release, hold, heartbeat, speed, pause, abort } =
            self.points;
        block_on(async {
            let mut link = self.endpoint.link();
            for point in [finished, fault, paused, Some(heartbeat), speed, pause, abort].iter().flatten() {
                link.read(point).await?;
            }
            let mut found = Vec::new();
            for (name, point) in [("layer", layer), ("ready", ready), ("release", release), ("hold", hold)] {
                found.push(format!("{name} = {}", link.read(&point).await?));
            }
            Ok(format!("{}: {}", self.endpoint, found.join(", ")))
        })
    }

    fn pause_lines(&self) -> Vec<String> {
        self.pause_lines.clone()
    }

    fn hold(&self) -> Probe {
        block_on(async { self.endpoint.link().write(&self.points.hold, 1.0).await })?;
        Ok("it holds before its next layer".into())
    }

    fn can_guard(&self) -> bool {
        true
    }

    fn connect(&self, clock: Clock, sink: Sink<ControllerEvent>) -> ControllerLink {
        let (link, commands) = tokio::sync::mpsc::unbounded_channel();
        tokio::spawn(Handshake::new(self.clone(), sink).run(clock, commands));
        link
    }
}
