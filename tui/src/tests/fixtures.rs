//! A made-up build, at a fixed time in a fixed zone.

use std::f32::consts::TAU;
use std::time::Instant;

use jiff::tz::{TimeZone, offset};
use layerloop_api::{Alarm, Interruption, JobFile, Priority};
use layerloop_api::{
    CoolingCurve, CoolingView, Event, ForecastPoint, PathPoint, Reply, State, Status, ThermalImage, View,
};
use serde_json::{from_value, json};

use crate::app::{App, Sample};
use crate::theme::Colours;

pub fn unconnected(colours: Colours) -> App {
    App::new(colours, TimeZone::fixed(offset(1)), false, Instant::now())
}

pub fn console(status: Status) -> App {
    let mut app = unconnected(Colours::None);
    hear(&mut app, status);
    app
}

pub fn hear(app: &mut App, status: Status) {
    let view = if status.build.is_some() { cooling() } else { CoolingView::default() };
    let has_view = status.loops.iter().any(|one| one.kind == "layer-time");
    let (views, events) =
        (Some(has_view.then_some(View::Cooling(view)).into_iter().collect()), Some(events()));
    app.take_sample(Sample { taken_at: app.now, status: Box::new(status), views, events });
}

pub fn idle() -> Status {
    Status { state: State::Idle, build: None, detail: None, ..printing() }
}

pub fn printing() -> Status {
    from_value(json!({
        "machine": "cell-1", "online": true, "time": "2026-03-02T13:21:07Z", "simulated": true, "clock_rate": 60,
        "state": "printing", "detail": "laying layer 15",
        "build": {
            "id": "first", "job": "/jobs/hull.gcode", "layer": 15, "layers": 40, "progress_percent": 37.2,
            "elapsed_s": 3120, "remaining_s": 5075, "time_saved_s": 742,
            "next_layer": {
                "layer": 16, "starts_in_s": 79, "layer_time_s": 203, "speed_percent": 100,
                "basis": "planned", "reason": "the surface will be at 126 to 145 °C"
            }
        },
        "devices": [
            {
                "name": "printer", "kind": "printer", "driver": "marlin", "state": "ready", "age_s": 0.1,
                "detail": "Marlin 2.1.2",
                "heaters": [{"name": "T0", "actual_c": 259.6, "target_c": 260}, {"name": "bed", "actual_c": 31, "target_c": 0}]
            },
            {"name": "ir", "kind": "camera", "driver": "raw-stream", "state": "ready", "age_s": 0.2, "detail": "320 × 240"}
        ],
        "loops": [{
            "name": "cooling", "kind": "layer-time", "mode": "control",
            "metrics": {"positions_seen": 86, "camera_noise_k": 0.42, "cooling_rate_per_s": 0.0034, "landing_mean_c": 135.2}
        }]
    }))
    .unwrap()
}

pub fn interrupted() -> Status {
    let alarm = Alarm {
        code: "build_interrupted".into(),
        device: None,
        priority: Priority::Critical,
        message: "The daemon was killed in layer 15 of 40".into(),
        action: "Prints nothing, and turns the heaters off".into(),
        check: "Look at the heaters and the part".into(),
        latched: true,
        ..alarm()
    };
    let interruption = Some(Interruption {
        kept_place: false,
        z_mm: Some(75.0),
        layer_complete: false,
        reported_mm: Some([95.0, 200.5, 75.0]),
    });
    let mut status =
        Status { state: State::Interrupted, detail: None, interruption, alarms: vec![alarm], ..printing() };
    status.build.as_mut().unwrap().line = 934;
    status
}

/// A heated bed: no printer, no job and no view.
pub fn bed() -> Status {
    from_value(json!({
        "machine": "bed", "online": true, "time": "2026-03-02T13:21:07Z", "state": "running",
        "build": {"id": "warm", "elapsed_s": 754},
        "devices": [
            {
                "name": "heaters", "kind": "dac", "driver": "iio-dac", "state": "ready", "age_s": 0.1, "detail": "",
                "outputs": [{"channel": 0, "value_v": 4.5}, {"channel": 1, "value_v": 2.25}]
            },
            {"name": "ir", "kind": "camera", "driver": "raw-stream", "state": "ready", "age_s": 0.2, "detail": "16 × 16", "dropped": 3}
        ],
        "loops": [{
            "name": "bed", "kind": "preheat", "mode": "control",
            "metrics": {"left_c": 131.26, "left_v": 4.5, "right_c": 149.8, "right_v": 2.25}
        }],
        "telemetry": {"connected": false, "detail": "connection refused", "waiting": 12}
    }))
    .unwrap()
}

pub fn builds() -> Reply {
    from_value(json!({"builds": [
        {"id": "first", "job": "/jobs/hull.gcode", "started": "2026-03-02T12:29:07Z", "layer": 15, "layers": 40, "elapsed_s": 3120},
        {"id": "b", "started": "2026-03-01T08:00:00Z", "outcome": "failed", "reason": "No frame for 12 s", "elapsed_s": 95, "alarms": 1},
        {
            "id": "a", "job": "/jobs/vase.gcode", "started": "2026-02-26T08:00:00Z", "outcome": "completed", "layer": 1200,
            "layers": 1200, "elapsed_s": 259_140, "time_saved_s": 9000, "simulated": true, "bytes": 48_000_000
        }
    ]}))
    .unwrap()
}

pub fn alarm() -> Alarm {
    from_value(json!({
        "code": "camera_untrusted", "device": "ir", "priority": "high", "state": "active",
        "message": "No frame for 12 s", "action": "Layers wait the fallback time",
        "check": "Check the camera and its cable", "raised_at": "2026-03-02T13:20:55Z"
    }))
    .unwrap()
}

pub fn events() -> Vec<Event> {
    from_value(json!([
        {"seq": 7, "time": "2026-03-01T22:59:00Z", "event": "daemon_started", "version": "0.1.0", "simulated": true},
        {"seq": 8, "time": "2026-03-02T12:29:07Z", "event": "build_started", "job": "hull.gcode", "layers": 40},
        {"seq": 9, "time": "2026-03-02T13:19:03Z", "event": "layer_started", "layer": 15, "z_mm": 75, "line": 900}
    ]))
    .unwrap()
}

pub fn jobs() -> Reply {
    let file = |name| JobFile { path: format!("/jobs/{name}.gcode").into(), bytes: 1_250_000 };
    Reply::Jobs { folder: "/jobs".into(), files: ["hull", "Vase small", "vase tall"].map(file).into() }
}

/// A ring, three quarters laid, with positions 40 to 43 hidden.
pub fn cooling() -> CoolingView {
    let (width, height) = (80, 60);
    let mut celsius = vec![24; width * height];
    let position = |index: u8| {
        let (sin, cos) = (f32::from(index) / 120.0 * TAU).sin_cos();
        let at = [0.5 + 0.35 * cos, 0.55 + 0.15 * sin];
        let bead_c = if index < 90 { 110.0 + 1.5 * f32::from(index) } else { 100.0 };
        let pixel = (at[1] * height as f32) as usize * width + (at[0] * width as f32) as usize;
        for depth in 0..5 {
            celsius[pixel + depth * width] = (bead_c - 15.0 * depth as f32) as i16;
        }
        PathPoint { at, celsius: (index < 90 && !(40..44).contains(&index)).then_some(bead_c) }
    };
    let path = (0..120).map(position).collect();
    let curve = |(label, tau_s): (&str, f64)| {
        let celsius = |age_s: f64| 24.0 + 226.0 * (-age_s / tau_s).exp();
        let ages = |last: u8| (0..=last).map(|step| f64::from(step) * 10.0);
        let forecast = |age_s| {
            let mean_c = celsius(age_s);
            ForecastPoint { age_s, low_c: mean_c - 6.0, mean_c, high_c: mean_c + 6.0 }
        };
        CoolingCurve {
            label: label.into(),
            readings: ages(10).map(|age_s| [age_s, celsius(age_s)]).collect(),
            forecast: ages(30).map(forecast).collect(),
            lands_at_s: Some(203.0),
        }
    };
    CoolingView {
        image: Some(ThermalImage { camera: "ir".into(), width, height, celsius }),
        layer: 15,
        path,
        curves: [("hottest, X95 Y200", 325.0), ("typical, X410 Y35", 290.0), ("coldest, X1200 Y880", 255.0)]
            .map(curve)
            .into(),
        window_c: [120.0, 150.0],
        best_c: 135.0,
    }
}
