//! One build, from its start to its end: the state machine around the feed.

mod feed;
mod halt;
mod layers;
mod stream;
mod timeline;

use layerloop_api::{BuildStatus, EventKind, NextLayer, Outcome, Priority, State};
use layerloop_drivers::{HostAction, PrinterCommand, PrinterEvent, PrinterFault};
use layerloop_toolpath::Summary;

use self::feed::{Feed, Interruption, Pause};
use self::stream::Stream;
use crate::engine::Outputs;
use crate::gate::LayerGate;
use crate::job::{Job, Readers};
use crate::loops::{Condition, Observation};
use crate::machine::Motion;

/// Real seconds that a stop waits for the printer to confirm it. systemd allows ten for everything.
const STOP_WITHIN_S: f64 = 5.0;

/// What a build needs to know of its machine.
#[derive(Clone)]
pub struct Workplace {
    pub printer: String,
    pub motion: Motion,
    pub max_pause_s: f64,
    pub clock_rate: f64,
}

enum Phase {
    /// Nothing is sent until the record is on disk and the printer has answered.
    Starting,
    Running,
    Paused {
        pause: Pause,
        since_s: f64,
        reason: String,
    },
    Stopping {
        outcome: Outcome,
        reason: String,
        pending: Option<String>,
    },
    Ended {
        outcome: Outcome,
        reason: Option<String>,
        at_s: f64,
    },
}

pub struct Build {
    id: String,
    job: String,
    summary: Summary,
    workplace: Workplace,
    started_s: f64,
    phase: Phase,
    /// Passed to the feed when the build begins to run.
    readers: Option<Readers>,
    feed: Option<Feed>,
}

impl Build {
    pub fn new(job: Job, workplace: Workplace, now_s: f64, out: &mut Outputs) -> Self {
        let Job { id, name, summary, readers, folder } = job;
        out.begin_build(&id, folder);
        out.event(EventKind::BuildStarted { job: name.clone(), layers: summary.layers });
        out.observe(Observation::BuildStarted);
        Self {
            id,
            job: name,
            summary,
            workplace,
            started_s: now_s,
            phase: Phase::Starting,
            readers: Some(readers),
            feed: None,
        }
    }

    /// The record is open and the printer is ready.
    pub fn run(&mut self, gate: Option<&LayerGate>, first_id: u64, fixed_planner: bool, now_s: f64) {
        if let (Phase::Starting, Some(readers)) = (&self.phase, self.readers.take()) {
            let stream = Stream::new(first_id, fixed_planner, now_s);
            self.feed =
                Some(Feed::new(self.summary.clone(), readers, gate, self.workplace.motion.clone(), stream));
            self.phase = Phase::Running;
        }
    }

    /// The id that the next build's lines may start from.
    pub fn next_id(&self) -> Option<u64> {
        self.feed.as_ref().map(|feed| feed.stream.next_id())
    }

    pub fn state(&self) -> State {
        match self.phase {
            Phase::Starting => State::Starting,
            Phase::Running if self.feed.as_ref().is_some_and(Feed::is_holding) => State::Holding,
            Phase::Running => State::Printing,
            Phase::Paused { .. } => State::Paused,
            Phase::Stopping { .. } => State::Stopping,
            Phase::Ended { outcome: Outcome::Completed, .. } => State::Finished,
            Phase::Ended { outcome: Outcome::Aborted, .. } => State::Aborted,
            Phase::Ended { outcome: Outcome::Failed, .. } => State::Failed,
        }
    }

    pub fn deadline_s(&self) -> f64 {
        let feed_s = self.feed.as_ref().map_or(f64::INFINITY, Feed::deadline_s);
        match self.phase {
            Phase::Running => feed_s,
            Phase::Paused { since_s, .. } => feed_s.min(since_s + self.workplace.max_pause_s),
            _ => f64::INFINITY,
        }
    }

    pub fn advance(&mut self, gate: Option<&LayerGate>, now_s: f64, out: &mut Outputs) {
        let pause = match self.phase {
            Phase::Running => Pause::None,
            Phase::Paused { since_s, .. } if now_s >= since_s + self.workplace.max_pause_s => {
                let message =
                    format!("The pause lasted longer than max_pause_s ({} s)", self.workplace.max_pause_s);
                let check = "The part has cooled; clear the bed before the next build";
                return self.fail("pause_too_long", false, message, check, true, now_s, out);
            }
            Phase::Paused { pause, .. } => pause,
            _ => return,
        };
        match self.feed.as_mut().and_then(|feed| feed.advance(gate, pause, now_s, out)) {
            None => {}
            Some(Interruption::Finished) => self.end(Outcome::Completed, None, now_s, out),
            Some(Interruption::Unreadable(error)) => {
                let message = format!("The job's copy in the record cannot be read: {error}");
                self.fail(
                    "job_unreadable",
                    false,
                    message,
                    "Check the disk of the state folder",
                    true,
                    now_s,
                    out,
                );
            }
            Some(Interruption::Misplaced { left_mm, found_mm }) => {
                let message = format!("The head came back to {found_mm:.2?} mm, not to {left_mm:.2?}");
                out.raise(Condition {
                    code: "position_changed",
                    device: Some(self.workplace.printer.clone()),
                    priority: Priority::High,
                    message: message.clone(),
                    action: "Paused the build".into(),
                    check:
                        "Was the machine homed or its offsets changed? Resume tries again; otherwise abort"
                            .into(),
                });
                self.enter_pause(Pause::Ours, message, now_s, out);
                self.advance(gate, now_s, out);
            }
        }
    }

    pub fn pause(&mut self, reason: &str, now_s: f64, out: &mut Outputs) -> Result<(), String> {
        match self.phase {
            Phase::Running => self.enter_pause(Pause::Ours, reason.into(), now_s, out),
            Phase::Paused { .. } => {}
            _ => return Err(format!("cannot pause while {}", self.state())),
        }
        Ok(())
    }

    fn enter_pause(&mut self, pause: Pause, reason: String, now_s: f64, out: &mut Outputs) {
        out.event(EventKind::BuildPaused { reason: reason.clone() });
        self.phase = Phase::Paused { pause, since_s: now_s, reason };
    }

    pub fn resume(&mut self, out: &mut Outputs) -> Result<(), String> {
        match self.phase {
            Phase::Paused { pause: Pause::Firmware, .. } => {
                Err("the printer paused by itself and has moved the head; resume it at its own panel".into())
            }
            Phase::Paused { .. } => {
                self.leave_pause(out);
                Ok(())
            }
            _ => Err(format!("cannot resume while {}", self.state())),
        }
    }

    fn leave_pause(&mut self, out: &mut Outputs) {
        out.clear("position_changed", Some(&self.workplace.printer));
        out.event(EventKind::BuildResumed);
        self.phase = Phase::Running;
    }

    pub fn abort(&mut self, reason: &str, now_s: f64, out: &mut Outputs) {
        self.stop(Outcome::Aborted, reason.into(), true, now_s, out);
    }

    /// The daemon cannot wait for the printer to confirm a stop.
    pub fn hurry(&self, out: &mut Outputs) {
        if let Phase::Stopping { .. } = self.phase {
            let within_s = STOP_WITHIN_S * self.workplace.clock_rate;
            out.printer(PrinterCommand::Stop { last_lines: Vec::new(), within_s });
        }
    }

    /// Ends the build with a critical alarm. `at_printer` names the printer as the cause.
    #[expect(clippy::too_many_arguments)]
    pub fn fail(
        &mut self,
        code: &'static str,
        at_printer: bool,
        message: String,
        check: &str,
        position_known: bool,
        now_s: f64,
        out: &mut Outputs,
    ) {
        if !self.state().is_building() {
            return;
        }
        let action = match self.feed {
            None => "Did not start the build",
            Some(_) if position_known => "Stopped the build, turned the heaters off and lifted the head",
            Some(_) => "Stopped the build and sent heaters off; the head was not moved",
        };
        out.raise(Condition {
            code,
            device: at_printer.then(|| self.workplace.printer.clone()),
            priority: Priority::Critical,
            message: message.clone(),
            action: action.into(),
            check: check.into(),
        });
        self.stop(Outcome::Failed, message, position_known, now_s, out);
    }

    fn stop(
        &mut self,
        outcome: Outcome,
        reason: String,
        position_known: bool,
        now_s: f64,
        out: &mut Outputs,
    ) {
        // The firmware has parked the head somewhere that we do not know.
        let position_known =
            position_known && !matches!(self.phase, Phase::Paused { pause: Pause::Firmware, .. });
        match (&self.phase, &self.feed) {
            (Phase::Stopping { .. } | Phase::Ended { .. }, _) => {}
            (_, None) => self.end(outcome, Some(reason), now_s, out),
            (_, Some(feed)) => {
                // A sound printer first finishes the moves that it has planned.
                let moves_s = if position_known { 1.5 * feed.stream.queued_s(now_s) } else { 0.0 };
                let within_s = moves_s + STOP_WITHIN_S * self.workplace.clock_rate;
                out.printer(PrinterCommand::Stop { last_lines: feed.last_lines(position_known), within_s });
                self.phase = Phase::Stopping { outcome, reason, pending: None };
            }
        }
    }

    fn end(&mut self, outcome: Outcome, reason: Option<String>, now_s: f64, out: &mut Outputs) {
        let BuildStatus { layer, line, elapsed_s, time_saved_s, .. } = self.status(None, now_s);
        out.observe(Observation::BuildEnded);
        out.clear("position_changed", Some(&self.workplace.printer));
        out.event(EventKind::BuildFinished {
            outcome,
            reason: reason.clone(),
            layer,
            line,
            elapsed_s,
            time_saved_s,
        });
        out.end_build();
        self.phase = Phase::Ended { outcome, reason, at_s: now_s };
    }

    pub fn printer_event(&mut self, event: &PrinterEvent, now_s: f64, out: &mut Outputs) {
        match (event, &mut self.feed, &mut self.phase) {
            (_, _, Phase::Ended { .. }) => {}
            (PrinterEvent::Accepted { id }, Some(feed), _) => feed.stream.accepted(*id, now_s),
            (PrinterEvent::Laid { .. }, Some(feed), _) => feed.stream.laid(now_s),
            (PrinterEvent::Position { mm }, Some(feed), _) => feed.position_reported(*mm),
            (PrinterEvent::Action(action), ..) => self.host_action(*action, now_s, out),
            (PrinterEvent::Fault { fault, detail }, ..) => {
                let (code, check) = advice(*fault);
                self.fail(code, true, detail.clone(), check, *fault == PrinterFault::Refused, now_s, out);
            }
            (PrinterEvent::StopPending(why), _, Phase::Stopping { pending, .. }) => {
                *pending = Some(why.clone());
                let text = format!("the stop is pending: {why}");
                out.event(EventKind::DeviceMessage { device: self.workplace.printer.clone(), text });
            }
            (PrinterEvent::Stopped { confirmed }, _, Phase::Stopping { outcome, reason, pending }) => {
                let (outcome, reason) = (*outcome, reason.clone());
                if !confirmed {
                    let why = pending.as_ref().map_or(String::new(), |why| format!(" ({why})"));
                    out.raise(Condition {
                        code: "stop_unconfirmed",
                        device: Some(self.workplace.printer.clone()),
                        priority: Priority::High,
                        message: format!("The printer has not confirmed that its heaters are off{why}"),
                        action: "Sent the commands, which run if and when it reads them".into(),
                        check: "Look at the printer's own display; if it still heats, switch it off".into(),
                    });
                }
                self.end(outcome, Some(reason), now_s, out);
            }
            _ => {}
        }
    }

    fn host_action(&mut self, action: HostAction, now_s: f64, out: &mut Outputs) {
        match (action, &self.phase) {
            (HostAction::Cancel, _) => self.abort("cancelled at the printer", now_s, out),
            (HostAction::Pause, Phase::Running) => {
                self.enter_pause(Pause::Ours, "asked for at the printer".into(), now_s, out)
            }
            (HostAction::Paused, Phase::Running) => {
                self.enter_pause(Pause::Firmware, "the printer paused by itself".into(), now_s, out);
            }
            (HostAction::Resume, Phase::Paused { .. })
            | (HostAction::Resumed, Phase::Paused { pause: Pause::Firmware, .. }) => self.leave_pause(out),
            _ => {}
        }
    }

    /// Why the build is in its state.
    pub fn detail(&self, now_s: f64) -> Option<String> {
        match &self.phase {
            Phase::Starting => Some(format!("waiting for {} to answer", self.workplace.printer)),
            Phase::Running => None,
            Phase::Paused { since_s, reason, .. } => Some(format!(
                "{reason}; heaters go off in {:.0} s",
                since_s + self.workplace.max_pause_s - now_s
            )),
            Phase::Stopping { reason, pending: Some(why), .. } => {
                Some(format!("{reason}; the stop is pending: {why}"))
            }
            Phase::Stopping { reason, .. } => Some(reason.clone()),
            Phase::Ended { reason, .. } => reason.clone(),
        }
    }

    pub fn status(&self, gate: Option<&LayerGate>, now_s: f64) -> BuildStatus {
        let (outcome, now_s) = match self.phase {
            Phase::Ended { outcome, at_s, .. } => (Some(outcome), at_s),
            _ => (None, now_s),
        };
        let mut status = BuildStatus {
            id: self.id.clone(),
            job: self.job.clone(),
            layers: self.summary.layers,
            elapsed_s: now_s - self.started_s,
            outcome,
            ..BuildStatus::default()
        };
        let Some(feed) = &self.feed else { return status };
        status.layer = feed.layers.number();
        status.line = feed.stream.timeline.laid_line();
        status.time_saved_s = feed.layers.saved_s;

        let (done_s, wait_s) = feed.layers.progress_s(&feed.stream, now_s);
        let share = (done_s / self.summary.duration_s.max(1e-9)).clamp(0.0, 1.0);
        status.progress_percent = if outcome == Some(Outcome::Completed) { 100.0 } else { 100.0 * share };
        if !matches!(self.phase, Phase::Running | Phase::Paused { .. }) {
            return status;
        }
        let start = gate.and_then(|gate| feed.layers.next_start(gate, &feed.stream, feed.free_s(now_s)));
        status.next_layer = start.map(|start| NextLayer {
            layer: status.layer + 1,
            starts_in_s: (start.at_s - now_s).max(0.0),
            layer_time_s: start.layer_time_s,
            basis: start.basis,
            reason: start.reason,
            speed_percent: (100.0 * start.speed_factor).round(),
        });
        let laying_s = (1.0 - share) * self.summary.duration_s * feed.stream.timeline.schedule().stretch();
        let waits_left = f64::from(status.layers.saturating_sub(status.layer));
        let waiting_s = match &status.next_layer {
            Some(next) if feed.is_holding() => next.starts_in_s + (waits_left - 1.0) * wait_s,
            _ => waits_left * wait_s,
        };
        // Until one layer has waited, there is nothing to go by.
        status.remaining_s = (status.layer > 1 || gate.is_none()).then_some(laying_s + waiting_s);
        status
    }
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
