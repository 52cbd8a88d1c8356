//! What a Sparkplug edge node says during one connection.

use std::collections::BTreeMap;

use layerloop_api::Status;
use prost::Message;

use super::proto::{Metric, Payload, Value};
use crate::telemetry::payload::measurements;

const REBIRTH: &str = "Node Control/Rebirth";
const BD_SEQ: &str = "bdSeq";

pub struct Node {
    /// Ties this connection's births to its will.
    bd_seq: u8,
    seq: u8,
    /// Every metric of the last birth, as the host last heard it.
    told: BTreeMap<String, Option<Value>>,
}

impl Node {
    pub fn new(bd_seq: u8) -> Self {
        Self { bd_seq, seq: 0, told: BTreeMap::new() }
    }

    pub fn death(&self) -> Vec<u8> {
        let metrics = vec![Metric::typed(BD_SEQ, Some(Value::Int64(self.bd_seq.into())), None)];
        Payload { timestamp: None, metrics, seq: None }.encode_to_vec()
    }

    /// The message type and payload that bring a host up to date, if it is not. A new metric needs a birth.
    pub fn news(&mut self, status: &Status, reborn: bool) -> Option<(&'static str, Vec<u8>)> {
        let timestamp = u64::try_from(status.time.as_millisecond()).ok();
        let mut now: BTreeMap<_, _> = self.told.keys().map(|name| (name.clone(), None)).collect();
        now.extend(self.values(status).map(|(name, value)| (name, Some(value))));
        let birth = reborn || now.len() > self.told.len();
        let metrics: Vec<Metric> = now
            .iter()
            .filter(|(name, value)| birth || self.told.get(*name) != Some(value))
            .map(|(name, value)| Metric::typed(name, value.clone(), timestamp))
            .map(|metric| Metric { datatype: metric.datatype.filter(|_| birth), ..metric })
            .collect();
        if metrics.is_empty() {
            return None;
        }
        (self.told, self.seq) = (now, if birth { 0 } else { self.seq.wrapping_add(1) });
        let payload = Payload { timestamp, metrics, seq: Some(self.seq.into()) };
        Some((if birth { "NBIRTH" } else { "NDATA" }, payload.encode_to_vec()))
    }

    fn values(&self, status: &Status) -> impl Iterator<Item = (String, Value)> {
        let build = status.build.clone().unwrap_or_default();
        let alarm = status.alarms.first().map(|alarm| alarm.message.chars().take(200).collect());
        let fixed = [
            (BD_SEQ, Value::Int64(self.bd_seq.into())),
            (REBIRTH, Value::Boolean(false)),
            ("state", Value::Text(status.state.to_string())),
            ("simulated", Value::Boolean(status.simulated)),
            ("build", Value::Text(build.id)),
            ("job", Value::Text(build.job)),
            ("layers", Value::Int64(build.layers.into())),
            ("alarms", Value::Int64(status.alarms.len() as u64)),
            ("alarm", Value::Text(alarm.unwrap_or_default())),
        ];
        let measured = measurements(status).into_iter().map(|(name, value)| (name, Value::Double(value)));
        fixed.into_iter().map(|(name, value)| (name.to_owned(), value)).chain(measured)
    }
}

pub fn asks_for_rebirth(payload: &[u8]) -> bool {
    let asks = |metric: &Metric| {
        metric.name.as_deref() == Some(REBIRTH) && metric.value == Some(Value::Boolean(true))
    };
    Payload::decode(payload).is_ok_and(|command| command.metrics.iter().any(asks))
}

#[cfg(test)]
mod tests {
    use layerloop_api::{BuildStatus, State};

    use super::*;

    #[test]
    fn seq_wraps_after_255_and_a_measurement_that_ends_becomes_null() {
        let mut node = Node::new(0);
        let mut say = |state, layer| {
            let status = Status {
                state,
                build: Some(BuildStatus { layer, ..Default::default() }),
                ..Default::default()
            };
            node.news(&status, false).map(|(kind, bytes)| (kind, Payload::decode(&bytes[..]).unwrap()))
        };
        for layer in 0..300 {
            let (kind, payload) = say(State::Printing, layer).unwrap();
            assert_eq!((kind == "NBIRTH", payload.seq), (layer == 0, Some(u64::from(layer % 256))));
        }
        assert_eq!(say(State::Printing, 299), None);
        let (kind, ended) = say(State::Finished, 299).unwrap();
        assert!(
            kind == "NDATA"
                && ended.metrics.iter().any(|metric| metric.name() == "layer" && metric.is_null())
        );
    }
}
