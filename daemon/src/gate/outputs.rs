//! Between the loops and the DACs: open only while a build runs, and then only within each DAC's limits.

use std::collections::BTreeMap;

use layerloop_api::{EventKind, Mode, Output, Priority};
use layerloop_drivers::DacSpec;

use super::{DacCommand, DacEvent};
use crate::engine::Outputs;
use crate::loops::Condition;
use crate::machine::Machine;

/// Real seconds that a DAC has to confirm its safe state.
const CONFIRM_WITHIN_S: f64 = 3.0;
const OUTPUT_FAILED: &str = "output_failed";

/// The outputs that a loop drives.
#[derive(Clone, Debug)]
pub struct Wiring {
    pub dac: String,
    pub channels: Vec<u32>,
    /// What each channel drives, for alarms.
    pub names: Vec<String>,
    /// The longest that the loop goes without an observation.
    pub tick_s: f64,
    pub expire_after_s: f64,
}

struct Port {
    device: usize,
    name: String,
    spec: DacSpec,
    values_v: BTreeMap<u32, f64>,
    /// While it has yet to confirm its safe state: when the cause showed, and when to stop waiting.
    closing: Option<[f64; 2]>,
}

pub struct OutputGate {
    ports: Vec<Port>,
    /// By loop, for those in control.
    wirings: Vec<Option<Wiring>>,
    open: bool,
    ticket: u64,
    clock_rate: f64,
}

impl OutputGate {
    pub fn new(machine: &Machine) -> Self {
        let ports = machine.driven_dacs().map(|driven| Port {
            device: driven.device,
            name: driven.name.into(),
            spec: driven.dac.spec(),
            values_v: driven.channels.iter().map(|channel| (*channel, driven.dac.spec().safe_v)).collect(),
            closing: None,
        });
        let setups = machine.loops.iter().map(|named| &named.setup);
        Self {
            ports: ports.collect(),
            wirings: setups
                .map(|setup| setup.wiring.clone().filter(|_| setup.mode == Mode::Control))
                .collect(),
            open: false,
            ticket: 0,
            clock_rate: machine.clock_rate(),
        }
    }

    pub fn is_open(&self) -> bool {
        self.open
    }

    pub fn open(&mut self) {
        self.open = true;
    }

    /// `since_s` is when the cause showed.
    pub fn close(&mut self, since_s: f64, now_s: f64, out: &mut Outputs) {
        (self.open, self.ticket) = (false, self.ticket + 1);
        for port in &mut self.ports {
            out.dac(port.device, DacCommand::Safe { ticket: self.ticket });
            port.closing.get_or_insert([since_s, now_s + CONFIRM_WITHIN_S * self.clock_rate]);
        }
    }

    /// No DAC is still being waited for.
    pub fn has_settled(&self) -> bool {
        self.ports.iter().all(|port| port.closing.is_none())
    }

    /// Every DAC has confirmed its safe value, and been given nothing since.
    pub fn is_safe(&self) -> bool {
        let at_rest = |port: &Port| port.values_v.values().all(|value_v| *value_v == port.spec.safe_v);
        self.has_settled() && self.ports.iter().all(at_rest)
    }

    pub fn deadline_s(&self) -> f64 {
        self.ports.iter().filter_map(|port| Some(port.closing?[1])).fold(f64::INFINITY, f64::min)
    }

    pub fn advance(&mut self, now_s: f64, out: &mut Outputs) {
        for port in &mut self.ports {
            if port.closing.take_if(|[_, give_up_s]| *give_up_s <= now_s).is_some() {
                let message = format!("{} has not confirmed its safe value", port.name);
                out.raise(port.failure(message, Priority::Critical));
            }
        }
    }

    /// An error says what is wrong with the values, none of which is then written.
    pub fn drive(&mut self, by: usize, volts: &[f64], now_s: f64, out: &mut Outputs) -> Result<(), String> {
        let Some(wiring) = self.wirings[by].as_ref().filter(|_| self.open) else { return Ok(()) };
        let Some(port) = self.ports.iter_mut().find(|port| port.name == wiring.dac) else { return Ok(()) };
        if volts.len() != wiring.channels.len() || !volts.iter().all(|value_v| value_v.is_finite()) {
            return Err(format!("it asked for {volts:?} V on {} channels", wiring.channels.len()));
        }
        let [lowest_v, highest_v] = port.spec.limit_v;
        let limited = volts.iter().map(|value_v| value_v.clamp(lowest_v, highest_v));
        let values: Vec<(u32, f64)> = wiring.channels.iter().copied().zip(limited).collect();
        port.values_v.extend(values.iter().copied());
        out.dac(port.device, DacCommand::Drive { values, until_s: now_s + wiring.expire_after_s });
        Ok(())
    }

    /// Gives the trip that the event calls for.
    pub fn event(
        &mut self,
        device: usize,
        event: &DacEvent,
        now_s: f64,
        out: &mut Outputs,
    ) -> Option<Condition> {
        let port = self.ports.iter_mut().find(|port| port.device == device)?;
        let driven_by = |channel: u32| {
            let wirings = self.wirings.iter().flatten().filter(|wiring| wiring.dac == port.name);
            let mut named = wirings.flat_map(|wiring| wiring.channels.iter().zip(&wiring.names));
            named.find(|(own, _)| **own == channel).map_or(String::new(), |(_, name)| format!(" ({name})"))
        };
        match event {
            DacEvent::Safe { ticket } if *ticket == self.ticket => {
                if !self.open {
                    port.values_v.values_mut().for_each(|value_v| *value_v = port.spec.safe_v);
                }
                out.clear(OUTPUT_FAILED, Some(&port.name));
                if let Some([since_s, _]) = port.closing.take() {
                    out.event(EventKind::OutputsSafe { device: port.name.clone(), reaction_s: now_s - since_s });
                }
                None
            }
            DacEvent::Safe { .. } => None,
            DacEvent::Expired { channel, at_s } => Some(Condition {
                code: "output_expired",
                device: Some(port.name.clone()),
                message: format!("No loop renewed channel {channel} of {} within expire_after_s", port.name),
                check: "Check that the computer is not overloaded; if it is not, report it with the build's record"
                    .into(),
                since_s: Some(*at_s),
                ..Condition::default()
            }),
            DacEvent::Failed { .. } | DacEvent::Stuck => {
                let message = match event {
                    DacEvent::Failed { channel, detail } => format!("Channel {channel} of {}{} failed: {detail}", port.name, driven_by(*channel)),
                    _ => format!("A write to {} has not returned", port.name),
                };
                // Whatever was on when the gate closed may still be.
                let urgent = self.open || port.closing.take().is_some();
                let failure = port.failure(message, if urgent { Priority::Critical } else { Priority::High });
                if self.open {
                    return Some(failure);
                }
                out.raise(failure);
                None
            }
        }
    }

    pub fn outputs(&self, device: usize) -> Vec<Output> {
        let values = self.ports.iter().filter(|port| port.device == device).flat_map(|port| &port.values_v);
        values.map(|(&channel, &value_v)| Output { channel, value_v }).collect()
    }
}

impl Port {
    fn failure(&self, message: String, priority: Priority) -> Condition {
        Condition {
            code: OUTPUT_FAILED,
            device: Some(self.name.clone()),
            priority,
            message,
            action:
                "Drives nothing, and writes the safe value until that succeeds. The output may still be on"
                    .into(),
            check: "Cut the power to what it drives, then check the DAC, its wiring and its permissions"
                .into(),
            ..Condition::default()
        }
    }
}
