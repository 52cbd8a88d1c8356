//! The printer outside a build: its connection, its health, and what an interrupted build needs of it.

use layerloop_api::{DeviceState, Priority};
use layerloop_drivers::{PrinterCommand, PrinterEvent};

use super::{Effect, Engine, Interrupted, Outputs};
use crate::build::{self, Link};
use crate::loops::Condition;

/// Real seconds between two questions for the head's position, while a build is interrupted.
const POLL_EVERY_S: f64 = 1.0;
/// Real seconds for the heaters of an interrupted build: until the printer counts as busy, and once it has answered.
const BUSY_AFTER_S: f64 = 3.0;
const CONFIRM_WITHIN_S: f64 = 60.0;

pub struct PrinterPort {
    pub device: usize,
    /// Set while the printer is ready: whether its planner is fixed.
    fixed_planner: Option<bool>,
    next_id: u64,
    /// The heaters of an interrupted build are being turned off, since this time.
    securing_s: Option<f64>,
    /// None while an answer is awaited.
    poll_s: Option<f64>,
}

impl PrinterPort {
    pub fn connect(device: usize, interrupted: Option<&Interrupted>, rate: f64, out: &mut Outputs) -> Self {
        out.push(Effect::Connect);
        // A printer that is still busy with the last daemon's lines gets these before it has answered.
        if let Some(interrupted) = interrupted {
            heat_off(interrupted, BUSY_AFTER_S * rate, out);
        }
        Self { device, fixed_planner: None, next_id: 1, securing_s: None, poll_s: Some(0.0) }
    }

    /// Present while a job's lines can be sent.
    pub fn link(&self) -> Option<Link> {
        let fixed_planner = self.fixed_planner.filter(|_| self.securing_s.is_none())?;
        Some(Link { first_id: self.next_id, fixed_planner })
    }
}

/// False if the build had no job.
fn heat_off(interrupted: &Interrupted, within_s: f64, out: &mut Outputs) -> bool {
    let printed = interrupted.open.layers > 0;
    if printed {
        out.printer(PrinterCommand::Stop {
            last_lines: interrupted.open.progress.heat_off_lines(),
            within_s,
        });
    }
    printed
}

impl Engine {
    /// Opening a port resets many boards, so after a fault only a person's command does it.
    pub(super) fn reconnect(&mut self) {
        let Some(printer) = self.printer.as_ref().map(|port| &mut self.devices[port.device]) else { return };
        if printer.state() == DeviceState::Fault {
            printer.change(DeviceState::Connecting, None, &mut self.out);
            self.out.push(Effect::Connect);
        }
    }

    /// Forgets the last build, but not the ids that it used.
    pub(super) fn retire_build(&mut self) {
        if let (Some(build), Some(port)) = (self.build.take(), &mut self.printer) {
            port.next_id = build.next_id().unwrap_or(port.next_id);
            port.poll_s = Some(0.0);
        }
    }

    pub(super) fn poll_deadline_s(&self) -> f64 {
        let port = self.printer.as_ref().filter(|port| self.interrupted.is_some() && port.link().is_some());
        port.and_then(|port| port.poll_s).unwrap_or(f64::INFINITY)
    }

    /// The operator may move the head by hand, and must see what the printer then says.
    pub(super) fn poll_position(&mut self, now_s: f64) {
        if self.poll_deadline_s() <= now_s
            && let Some(port) = &mut self.printer
        {
            self.out.printer(PrinterCommand::Send { id: port.next_id, text: "M114".into(), takes_s: None });
            (port.next_id, port.poll_s) = (port.next_id + 1, None);
        }
    }

    pub(super) fn printer_event(&mut self, event: &PrinterEvent, now_s: f64) {
        let building = self.state().is_building();
        let Some(port) = &mut self.printer else { return };
        let (printer, out) = (&mut self.devices[port.device], &mut self.out);
        let interrupted = self.interrupted.as_mut().filter(|_| !building);
        let rate = self.workplace.clock_rate;
        match event {
            PrinterEvent::Ready { firmware, fixed_planner } => {
                (port.fixed_planner, port.poll_s) = (Some(*fixed_planner), Some(now_s));
                printer.heard(now_s);
                printer.change(DeviceState::Ready, Some(firmware), out);
                out.withdraw("printer_unavailable", Some(printer.name()));
                if interrupted.is_some_and(|interrupted| heat_off(interrupted, CONFIRM_WITHIN_S * rate, out))
                {
                    port.securing_s = Some(now_s);
                }
            }
            PrinterEvent::Stopped { confirmed } if port.securing_s.is_some() => {
                let since_s = port.securing_s.take().unwrap_or(now_s);
                return build::report_stop(Some(printer.name()), *confirmed, None, now_s - since_s, out);
            }
            PrinterEvent::Position { mm } => {
                if let Some(interrupted) = interrupted {
                    interrupted.reported_mm = Some(*mm);
                }
            }
            PrinterEvent::Accepted { .. } => {
                printer.heard(now_s);
                port.poll_s.get_or_insert(now_s + POLL_EVERY_S * rate);
            }
            PrinterEvent::Fault { fault, detail } => {
                port.fixed_planner = None;
                printer.change(DeviceState::Fault, Some(detail), out);
                if let Some(interrupted) = interrupted {
                    interrupted.reported_mm = None;
                }
                if !building {
                    out.raise(Condition {
                        code: "printer_unavailable",
                        device: Some(printer.name().into()),
                        priority: Priority::High,
                        message: detail.clone(),
                        action: "Will connect again at the next start".into(),
                        check: build::advice(*fault).1.into(),
                        ..Condition::default()
                    });
                }
            }
            PrinterEvent::Heaters(readings) => {
                printer.heard(now_s);
                printer.read_heaters(readings);
                if !readings.is_empty() && readings.iter().all(|heater| heater.target_c == Some(0.0)) {
                    out.withdraw("stop_unconfirmed", Some(printer.name()));
                }
            }
            PrinterEvent::Message(text) => printer.say(text, now_s, out),
            _ => {}
        }
        if let Some(build) = &mut self.build {
            build.printer_event(event, now_s, out);
        }
    }
}
