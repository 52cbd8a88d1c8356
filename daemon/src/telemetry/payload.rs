//! What is published, apart from whole events, and how it is made to fit.

use std::collections::BTreeMap;

use layerloop_api::{State, Status};
use serde_json::{Value, json};

/// Any broker is assumed to take a payload of this size.
pub const SMALL_BYTES: usize = 512;
/// Times, ids and the names of states are no longer than this, and are never cut.
const LONGEST_WORD_BYTES: usize = 40;
const SHORTEST_TEXT_BYTES: usize = 12;
const ESSENTIAL: [&str; 9] =
    ["seq", "time", "event", "version", "machine", "online", "state", "simulated", "shortened"];

/// A will is fixed when the connection is made, so it holds only what cannot go out of date. It has no
/// `time`, and by that a reader knows to keep what it last heard.
pub fn will(status: &Status) -> Vec<u8> {
    let will = json!({
        "version": status.version,
        "machine": status.machine,
        "online": false,
        "state": State::Offline,
        "connected_at": status.time,
        "simulated": status.simulated,
        "clock_rate": status.clock_rate,
        "detail": "the daemon died or lost its link to the broker",
    });
    will.to_string().into()
}

pub fn status(status: &Status, most_bytes: usize) -> Vec<u8> {
    match serde_json::to_vec(status) {
        Ok(whole) if whole.len() <= most_bytes => whole,
        _ => {
            let brief = Status { devices: Vec::new(), loops: Vec::new(), telemetry: None, ..status.clone() };
            shorten(json!(brief), most_bytes)
        }
    }
}

/// The short form does not depend on the limit, so that a repeat has the same bytes.
pub fn event(whole: Vec<u8>, most_bytes: usize) -> Vec<u8> {
    if whole.len() <= most_bytes {
        return whole;
    }
    shorten(serde_json::from_slice(&whole).unwrap_or_default(), SMALL_BYTES)
}

pub fn metrics(status: &Status) -> Vec<u8> {
    let Status { version, machine, time, simulated, .. } = status;
    let values = measurements(status);
    json!({ "version": version, "machine": machine, "time": time, "simulated": simulated, "values": values })
        .to_string()
        .into()
}

pub fn measurements(status: &Status) -> BTreeMap<String, f64> {
    let mut values = BTreeMap::new();
    if let Some(build) = status.build.as_ref().filter(|_| status.state.is_building()) {
        values.insert("layer".into(), build.layer.into());
        values.insert("progress_percent".into(), build.progress_percent);
        values.insert("elapsed_s".into(), build.elapsed_s);
        values.extend(build.remaining_s.map(|seconds| ("remaining_s".into(), seconds)));
        values.insert("time_saved_s".into(), build.time_saved_s);
    }
    for device in &status.devices {
        for heater in &device.heaters {
            let name = format!("{}.{}", device.name, heater.name);
            values.insert(format!("{name}_c"), heater.actual_c);
            values.extend(heater.target_c.map(|target_c| (format!("{name}_target_c"), target_c)));
        }
        for signal in &device.signals {
            values.insert(format!("{}.{}", device.name, signal.name), signal.value);
        }
        for output in &device.outputs {
            values.insert(format!("{}.channel{}_v", device.name, output.channel), output.value_v);
        }
    }
    for running in &status.loops {
        values
            .extend(running.metrics.iter().map(|(name, value)| (format!("{}.{name}", running.name), *value)));
    }
    values.retain(|_, value| value.is_finite());
    values
}

/// Cuts the longest texts, then the least urgent alarms, then the largest of the keys that are not essential.
fn shorten(value: Value, most_bytes: usize) -> Vec<u8> {
    let Value::Object(mut fields) = value else { return Vec::new() };
    fields.insert("shortened".into(), true.into());
    loop {
        let payload = serde_json::to_vec(&fields).unwrap_or_default();
        if payload.len() <= most_bytes {
            return payload;
        }
        let spare = fields.iter_mut().filter(|(key, _)| !ESSENTIAL.contains(&key.as_str()));
        let longest = spare.flat_map(|(_, value)| texts(value)).max_by_key(|text| text.len());
        if let Some(text) = longest {
            text.truncate(text.floor_char_boundary(text.len() * 3 / 4 - 3));
            text.push('…');
        } else if let Some(Value::Array(alarms)) =
            fields.get_mut("alarms").filter(|list| list.get(1).is_some())
        {
            alarms.pop();
        } else {
            let spare = fields.iter().filter(|(key, _)| !ESSENTIAL.contains(&key.as_str()));
            let largest = spare.max_by_key(|(key, value)| (*key != "alarms", value.to_string().len()));
            let Some(key) = largest.map(|(key, _)| key.clone()) else { return payload };
            fields.remove(&key);
        }
    }
}

/// Those that can be cut.
fn texts(value: &mut Value) -> Vec<&mut String> {
    let is_word = |text: &str| text.len() <= LONGEST_WORD_BYTES && text.bytes().all(|b| b.is_ascii_graphic());
    match value {
        Value::String(text) if text.len() > SHORTEST_TEXT_BYTES && !is_word(text) => vec![text],
        Value::Array(items) => items.iter_mut().flat_map(texts).collect(),
        Value::Object(fields) => fields.values_mut().flat_map(texts).collect(),
        _ => Vec::new(),
    }
}

#[cfg(test)]
mod tests {
    use layerloop_api::{Alarm, Event, EventKind};

    use super::*;

    fn wordy_alarm() -> Alarm {
        let text = "é\"\u{1}".repeat(3000);
        let alarm = json!({
            "code": "camera_stale", "device": "ir", "priority": "critical", "state": "active",
            "message": text, "action": text, "check": text, "raised_at": "2026-01-02T03:04:05.123456789Z",
        });
        serde_json::from_value(alarm).unwrap()
    }

    #[test]
    fn a_shortened_event_is_still_that_event_whatever_the_limit() {
        let alarm = wordy_alarm();
        let whole = Event { seq: 7, time: alarm.raised_at, build: None, kind: EventKind::AlarmRaised(alarm) };
        let short = |most_bytes| event(serde_json::to_vec(&whole).unwrap(), most_bytes);
        assert!(short(4000).len() <= SMALL_BYTES && short(4000) == short(600));
        let read: Event = serde_json::from_slice(&short(600)).unwrap();
        assert_eq!((read.seq, read.time), (7, whole.time));
        assert!(matches!(read.kind, EventKind::AlarmRaised(alarm) if alarm.device.as_deref() == Some("ir")));
    }

    #[test]
    fn a_shortened_status_keeps_its_state_and_its_first_alarm() {
        let alarms = vec![wordy_alarm(); 4];
        let whole = Status { machine: "cell".into(), state: State::Failed, alarms, ..Status::default() };
        for most_bytes in [SMALL_BYTES, 1000, 5000] {
            let short = status(&whole, most_bytes);
            let read: Status = serde_json::from_slice(&short).unwrap();
            assert!(short.len() <= most_bytes && read.state == State::Failed && read.alarms[0].is_trip());
        }
    }
}
