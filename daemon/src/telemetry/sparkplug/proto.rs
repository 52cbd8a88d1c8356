//! The fields of Sparkplug B's payload that we use. Presence counts there, so each is optional.

use prost::{Message, Oneof};

#[derive(Clone, PartialEq, Message)]
pub struct Payload {
    /// UTC milliseconds, as in a metric.
    #[prost(uint64, optional, tag = "1")]
    pub timestamp: Option<u64>,
    #[prost(message, repeated, tag = "2")]
    pub metrics: Vec<Metric>,
    #[prost(uint64, optional, tag = "3")]
    pub seq: Option<u64>,
}

#[derive(Clone, PartialEq, Message)]
pub struct Metric {
    #[prost(string, optional, tag = "1")]
    pub name: Option<String>,
    #[prost(uint64, optional, tag = "3")]
    pub timestamp: Option<u64>,
    #[prost(uint32, optional, tag = "4")]
    pub datatype: Option<u32>,
    #[prost(bool, optional, tag = "7")]
    pub is_null: Option<bool>,
    #[prost(oneof = "Value", tags = "11, 13, 14, 15")]
    pub value: Option<Value>,
}

#[derive(Clone, PartialEq, Oneof)]
pub enum Value {
    #[prost(uint64, tag = "11")]
    Int64(u64),
    #[prost(double, tag = "13")]
    Double(f64),
    #[prost(bool, tag = "14")]
    Boolean(bool),
    #[prost(string, tag = "15")]
    Text(String),
}

impl Metric {
    /// As a birth or a death lists it. Only measurements are ever without a value.
    pub fn typed(name: &str, value: Option<Value>, timestamp: Option<u64>) -> Self {
        let datatype = match value {
            Some(Value::Int64(_)) => 4,
            Some(Value::Double(_)) | None => 10,
            Some(Value::Boolean(_)) => 11,
            Some(Value::Text(_)) => 12,
        };
        let is_null = value.is_none().then_some(true);
        Self { name: Some(name.into()), timestamp, datatype: Some(datatype), is_null, value }
    }
}
