//! What the engine wants done. It does none of it itself.

use std::collections::BTreeMap;

use jiff::Timestamp;
use layerloop_api::EventKind;
use layerloop_drivers::PrinterCommand;

use super::alarms::Alarms;
use crate::loops::{Condition, Observation};
use crate::record::{Entry, Staged};

pub enum Effect {
    /// Close the printer if it is open, and open it.
    Connect,
    Printer(PrinterCommand),
    /// For every loop.
    Observe(Observation),
    Record(Entry),
}

#[derive(Default)]
pub struct Outputs {
    effects: Vec<Effect>,
    pub(super) alarms: Alarms,
    build: Option<String>,
}

impl Outputs {
    pub(super) fn take(&mut self) -> Vec<Effect> {
        std::mem::take(&mut self.effects)
    }

    pub(super) fn connect(&mut self) {
        self.effects.push(Effect::Connect);
    }

    pub fn printer(&mut self, command: PrinterCommand) {
        self.effects.push(Effect::Printer(command));
    }

    pub fn observe(&mut self, observation: Observation) {
        self.effects.push(Effect::Observe(observation));
    }

    pub fn event(&mut self, kind: EventKind) {
        self.effects.push(Effect::Record(Entry::Event {
            time: Timestamp::now(),
            build: self.build.clone(),
            kind,
        }));
    }

    pub(super) fn metrics(
        &mut self,
        source: &str,
        elapsed_s: f64,
        layer: u32,
        values: BTreeMap<String, f64>,
    ) {
        self.effects.push(Effect::Record(Entry::Metrics { source: source.into(), elapsed_s, layer, values }));
    }

    pub fn begin_build(&mut self, id: &str, folder: Staged) {
        self.build = Some(id.into());
        self.effects.push(Effect::Record(Entry::Open(folder)));
    }

    pub fn end_build(&mut self) {
        self.build = None;
    }

    pub fn raise(&mut self, condition: Condition) {
        if let Some(event) = self.alarms.raise(condition, Timestamp::now()) {
            self.event(event);
        }
    }

    pub fn clear(&mut self, code: &str, device: Option<&str>) {
        if let Some(event) = self.alarms.clear(code, device) {
            self.event(event);
        }
    }

    pub(super) fn acknowledge(&mut self) {
        for event in self.alarms.acknowledge() {
            self.event(event);
        }
    }
}
