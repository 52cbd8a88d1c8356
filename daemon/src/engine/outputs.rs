//! What the engine wants done. It does none of it itself.

use std::collections::BTreeMap;

use jiff::Timestamp;
use layerloop_api::EventKind;
use layerloop_drivers::{ControllerCommand, PrinterCommand};

use super::alarms::Alarms;
use crate::build::BeamCommand;
use crate::gate::DacCommand;
use crate::loops::{Condition, Observation};
use crate::record::Entry;

pub enum Effect {
    /// Close the printer if it is open, and open it.
    Connect,
    Printer(PrinterCommand),
    Controller(ControllerCommand),
    Dac {
        device: usize,
        command: DacCommand,
    },
    Beam(BeamCommand),
    /// For every loop.
    Observe(Observation),
    Record(Entry),
    /// The trip that `safe` asked for has been acknowledged.
    LiftTrip,
}

#[derive(Default)]
pub struct Outputs {
    effects: Vec<Effect>,
    pub(super) alarms: Alarms,
    /// The build that events belong to.
    pub(super) build: Option<String>,
    /// The time of the input being handled.
    pub(super) now_s: f64,
}

impl Outputs {
    pub(super) fn take(&mut self) -> Vec<Effect> {
        std::mem::take(&mut self.effects)
    }

    pub(super) fn push(&mut self, effect: Effect) {
        self.effects.push(effect);
    }

    pub fn printer(&mut self, command: PrinterCommand) {
        self.push(Effect::Printer(command));
    }

    pub fn controller(&mut self, command: ControllerCommand) {
        self.push(Effect::Controller(command));
    }

    pub fn dac(&mut self, device: usize, command: DacCommand) {
        self.push(Effect::Dac { device, command });
    }

    pub fn beam(&mut self, command: BeamCommand) {
        self.push(Effect::Beam(command));
    }

    pub fn observe(&mut self, observation: Observation) {
        self.push(Effect::Observe(observation));
    }

    pub fn event(&mut self, kind: EventKind) {
        self.push(Effect::Record(Entry::Event { time: Timestamp::now(), build: self.build.clone(), kind }));
    }

    pub(super) fn events(&mut self, kinds: impl IntoIterator<Item = EventKind>) {
        kinds.into_iter().for_each(|kind| self.event(kind));
    }

    pub(super) fn metrics(
        &mut self,
        source: &str,
        elapsed_s: f64,
        layer: u32,
        values: BTreeMap<String, f64>,
    ) {
        self.push(Effect::Record(Entry::Metrics { source: source.into(), elapsed_s, layer, values }));
    }

    pub fn end_build(&mut self) {
        self.build = None;
    }

    /// A fault that lasts until `clear`. A critical one is latched.
    pub fn raise(&mut self, condition: Condition) {
        let event = self.alarms.raise(condition, false, self.now_s);
        self.events(event);
    }

    /// Something that has happened, and that stands until a person acknowledges it.
    pub fn latch(&mut self, condition: Condition) {
        let event = self.alarms.raise(condition, true, self.now_s);
        self.events(event);
    }

    pub fn clear(&mut self, code: &str, device: Option<&str>) {
        self.alarms.end(code, device, self.now_s);
    }

    pub fn withdraw(&mut self, code: &str, device: Option<&str>) {
        let event = self.alarms.withdraw(code, device);
        self.events(event);
    }
}
