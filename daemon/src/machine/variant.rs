//! A machine file as plain values, and with some of them changed, for commands that open no device.

use std::path::Path;

use layerloop_drivers::Section;
use serde_json::Value;

use super::{Machine, source};

/// Whatever is TOML, whether or not it is a valid machine.
pub fn values(text: &str) -> Result<Value, String> {
    source::parse(text, Path::new(""))?.parse().map_err(|error| error.to_string())
}

/// Tables are merged key by key. Anything else is replaced.
pub fn overlay(values: &mut Value, over: Value) {
    match (values, over) {
        (Value::Object(table), Value::Object(over)) => {
            over.into_iter().for_each(|(key, over)| overlay(table.entry(key).or_insert(Value::Null), over))
        }
        (values, over) => *values = over,
    }
}

/// Applies `KEY=VALUE`, such as `loops.bed.zones[0].kp=3`. A value that is not TOML is text.
pub fn assign(file: &mut Value, assignment: &str) -> Result<(), String> {
    let (key, text) = assignment.split_once('=').ok_or("must be KEY=VALUE, such as material.best_c=140")?;
    let mut place = file;
    for step in key.trim().split(['.', '[']) {
        let found = match (place, step.strip_suffix(']')) {
            (Value::Array(items), Some(index)) => {
                index.parse().ok().and_then(|index: usize| items.get_mut(index))
            }
            (table @ (Value::Object(_) | Value::Null), None) => Some(&mut table[step]),
            _ => None,
        };
        place = found.ok_or_else(|| format!("the machine file has no `{}`", key.trim()))?;
    }
    *place = values(&format!("value = {text}")).map_or(text.trim().into(), |mut table| table["value"].take());
    Ok(())
}

impl Machine {
    /// Without its broker, whose certificates and password may be on another computer.
    pub fn offline(mut values: Value) -> Result<Self, String> {
        values.as_object_mut().map(|table| table.remove("mqtt"));
        let folder = Path::new("");
        Self::from_file("", &Section::new("", values, folder), folder)
    }
}
