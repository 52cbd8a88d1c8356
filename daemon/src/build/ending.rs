//! How a build ends: its printer is stopped, its outputs are confirmed safe, and only then is it over.

use layerloop_api::{BuildStatus, EventKind, Outcome, Priority};
use layerloop_drivers::{PrinterCommand, PrinterFault, Role};

use super::feed::Pause;
use super::{BeamCommand, Build, Phase};
use crate::engine::Outputs;
use crate::loops::{Condition, Observation};

/// Real seconds that a stop waits for the printer to confirm it. systemd allows ten for everything.
const STOP_WITHIN_S: f64 = 5.0;
pub const NOT_STARTED: &str = "build_not_started";

impl Build {
    pub fn abort(&mut self, reason: &str, now_s: f64, out: &mut Outputs) {
        self.stop(Outcome::Aborted, reason.into(), true, now_s, now_s, out);
    }

    /// A job ends only with its last line.
    pub fn complete(&mut self) {
        if let (Phase::Running | Phase::Paused { .. }, 0) = (&self.phase, self.layers) {
            self.phase = Phase::Closing { outcome: Outcome::Completed, reason: None };
        }
    }

    /// The daemon cannot wait for the printer to confirm a stop.
    pub fn hurry(&self, out: &mut Outputs) {
        if let (Phase::Stopping { .. }, Some(_)) = (&self.phase, &self.feed) {
            let within_s = STOP_WITHIN_S * self.workplace.clock_rate;
            out.printer(PrinterCommand::Stop { last_lines: Vec::new(), within_s });
        }
    }

    /// What a stop does at this point, in an alarm's words.
    pub fn stop_action(&self, position_known: bool) -> &'static str {
        match (&self.phase, &self.feed) {
            (Phase::Starting, _) => "Did not start the build",
            _ if self.is_controlled() && self.workplace.role == Some(Role::Watch) => {
                "Ended the record. The loop only advises, so the machine was told nothing"
            }
            _ if self.is_controlled() => "Stopped the build, and told the controller to end its job",
            _ if self.handover.is_some() => {
                "Stopped the build, and hands over no further layer. Those in the spool stay there"
            }
            (_, None) => "Stopped the build and put the outputs in their safe state",
            _ if position_known => "Stopped the build, turned the heaters off and lifted the head",
            _ => "Stopped the build and sent heaters off; the head was not moved",
        }
    }

    /// Ends the build with a trip. A build that never began has spoilt nothing, and may be tried again at once.
    pub fn fail(&mut self, fault: Condition, position_known: bool, now_s: f64, out: &mut Outputs) {
        let (action, reason) = (self.stop_action(position_known).into(), fault.message.clone());
        match self.phase {
            Phase::Closing { .. } | Phase::Ended { .. } => return,
            Phase::Starting => out.latch(Condition { code: NOT_STARTED, action, ..fault }),
            _ => out.raise(Condition { priority: Priority::Critical, action, ..fault }),
        }
        self.stop(Outcome::Failed, reason, position_known, now_s, now_s, out);
    }

    /// `since_s` is when the cause showed.
    pub fn stop(
        &mut self,
        outcome: Outcome,
        reason: String,
        position_known: bool,
        since_s: f64,
        now_s: f64,
        out: &mut Outputs,
    ) {
        // The firmware has parked the head somewhere that we do not know.
        let position_known =
            position_known && !matches!(self.phase, Phase::Paused { pause: Pause::Firmware, .. });
        let outcome = if self.is_rejoining() { Outcome::Interrupted } else { outcome };
        match (&self.phase, &self.feed) {
            (Phase::Stopping { .. } | Phase::Closing { .. } | Phase::Ended { .. }, _) => {}
            (_, None) if self.stop_controller(out) => {
                self.phase = Phase::Stopping { outcome, reason, since_s, pending: None }
            }
            (_, None) => self.phase = Phase::Closing { outcome, reason: Some(reason) },
            (_, Some(feed)) => {
                // A sound printer first finishes the moves that it has planned.
                let moves_s = if position_known { 1.5 * feed.stream.queued_s(now_s) } else { 0.0 };
                let within_s = moves_s + STOP_WITHIN_S * self.workplace.clock_rate;
                out.printer(PrinterCommand::Stop { last_lines: feed.last_lines(position_known), within_s });
                self.phase = Phase::Stopping { outcome, reason, since_s, pending: None };
            }
        }
    }

    /// Every output has been made safe, or given up.
    pub fn close(&mut self, now_s: f64, out: &mut Outputs) {
        let Phase::Closing { outcome, ref reason } = self.phase else { return };
        if self.is_handing(now_s) {
            return;
        }
        let reason = reason.clone();
        let BuildStatus { layer, line, elapsed_s, time_saved_s, .. } = self.status(None, now_s);
        out.observe(Observation::BuildEnded);
        if self.handover.is_some() {
            out.beam(BeamCommand::Watch(None));
        }
        out.withdraw("position_changed", self.workplace.printer.as_deref());
        if outcome != Outcome::Interrupted {
            let reason = reason.clone();
            out.event(EventKind::BuildFinished { outcome, reason, layer, line, elapsed_s, time_saved_s });
            out.end_build();
        }
        self.phase = Phase::Ended { outcome, reason, at_s: now_s };
    }
}

/// Records how long a printer took to turn its heaters off, or raises the alarm that it has not said so.
pub fn report_stop(
    printer: Option<&str>,
    confirmed: bool,
    why: Option<&str>,
    took_s: f64,
    out: &mut Outputs,
) {
    if confirmed {
        return out
            .event(EventKind::OutputsSafe { device: printer.unwrap_or("").into(), reaction_s: took_s });
    }
    let why = why.map_or(String::new(), |why| format!(" ({why})"));
    out.latch(Condition {
        code: "stop_unconfirmed",
        device: printer.map(String::from),
        message: format!("The printer has not confirmed that its heaters are off{why}"),
        action: "Tried to stop it, which takes effect only if and when the commands reach it".into(),
        check: "Look at the printer's own display; if it still heats, switch it off".into(),
        ..Condition::default()
    });
}

/// The alarm's code and what to check.
pub fn advice(fault: PrinterFault) -> (&'static str, &'static str) {
    match fault {
        PrinterFault::Disconnected => {
            ("printer_disconnected", "Check the printer's power, its cable and the `port` setting")
        }
        PrinterFault::Rebooted => (
            "printer_rebooted",
            "Its position is lost. Check its power supply, and that nothing else opens its port",
        ),
        PrinterFault::Halted => {
            ("printer_halted", "Read the printer's display, mend the cause, then reset the printer")
        }
        PrinterFault::Silent => (
            "printer_silent",
            "Go to the printer: its heaters may be on. Check its cable and the `baud` setting",
        ),
        PrinterFault::OutOfStep => {
            ("printer_link_bad", "Check the cable, its shielding and the `baud` setting")
        }
        PrinterFault::Refused => {
            ("printer_refused", "Check the job's temperatures, its homing and the machine's limits")
        }
    }
}
