//! One build, from its start to its end: the state machine around the feed.

mod controlled;
mod ending;
mod escort;
mod feed;
mod halt;
mod handover;
mod layers;
mod shaper;
mod status;
mod stream;
mod timeline;

use std::path::PathBuf;
use std::sync::Arc;

use layerloop_api::{EventKind, Mode, Outcome, State};
use layerloop_drivers::{ControllerCommand, HostAction, PrinterEvent, PrinterFault, Role};
use layerloop_toolpath::Reshape;

pub use self::ending::{NOT_STARTED, advice, report_stop};
use self::escort::Escort;
use self::feed::{Feed, Interruption, Pause};
use self::handover::Handover;
pub use self::handover::{BeamCommand, BeamEvent};
use self::shaper::Shaper;
use self::stream::Stream;
use crate::engine::Outputs;
use crate::gate::{LayerGate, Rewriting};
use crate::job::Print;
use crate::loops::{Condition, Observation};
use crate::machine::Motion;
use crate::record::Progress;

/// What a build needs to know of its machine.
#[derive(Clone)]
pub struct Workplace {
    pub printer: Option<String>,
    /// Set where that printer is a controller, which runs the job itself.
    pub role: Option<Role>,
    /// Without a job, that controller is still told to pause and to stop.
    pub guards: bool,
    /// The device that takes beam files, and the mode of the loop that plans them.
    pub beam: Option<(String, Mode)>,
    pub state_dir: PathBuf,
    pub motion: Motion,
    /// The mode and the limits of the loop that rewrites moves.
    pub rewriting: Option<(Mode, Rewriting)>,
    pub max_pause_s: f64,
    pub clock_rate: f64,
}

/// A printer that is ready for a job's lines.
pub struct Link {
    pub first_id: u64,
    pub fixed_planner: bool,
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
        since_s: f64,
        pending: Option<String>,
    },
    /// Waiting for the outputs to confirm their safe state.
    Closing {
        outcome: Outcome,
        reason: Option<String>,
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
    layers: u32,
    workplace: Workplace,
    started_s: f64,
    /// How far a resumed build had come.
    before: Option<Progress>,
    phase: Phase,
    /// It becomes the feed when the build begins to run. A build without a job has neither.
    print: Option<Print>,
    feed: Option<Feed>,
    /// In the feed's place, where a controller runs the job.
    escort: Option<Escort>,
    /// A controller has been asked to take pauses and stops in a job of its own.
    guarding: bool,
    /// In its place too, where a beam machine is handed whole layers.
    handover: Option<Handover>,
    /// Since when a controller is out of reach, and when it was last told to go on.
    down_s: Option<f64>,
    resumed_s: f64,
}

impl Build {
    pub fn new(
        id: String,
        job: String,
        print: Option<Print>,
        before: Option<Progress>,
        workplace: Workplace,
        now_s: f64,
        out: &mut Outputs,
    ) -> Self {
        out.observe(Observation::BuildStarted);
        let layers = print.as_ref().map_or(0, |print| print.summary.layers);
        Self {
            id,
            job,
            layers,
            workplace,
            started_s: now_s,
            before,
            phase: Phase::Starting,
            print,
            feed: None,
            escort: None,
            guarding: false,
            handover: None,
            down_s: None,
            resumed_s: f64::NEG_INFINITY,
        }
    }

    /// The record is open. A job also needs its printer.
    pub fn run(&mut self, gate: Option<&LayerGate>, link: Option<Link>, now_s: f64) {
        if let Some(Link { first_id, fixed_planner }) = link
            && let Some(print) = self.print.take()
        {
            let stream = Stream::new(first_id, fixed_planner, now_s);
            let Workplace { rewriting, motion, .. } = &self.workplace;
            let raised_mm = print.rejoin.as_ref().map_or(0.0, |rejoin| rejoin.raised_mm);
            let shaper = rewriting.map(|(mode, limits)| Shaper::new(mode, limits, motion, raised_mm));
            self.feed = Some(Feed::new(print, gate, self.workplace.motion.clone(), stream, shaper));
        }
        if self.print.is_none() && !self.is_controlled() {
            self.phase = Phase::Running;
        }
    }

    pub fn reshape(&mut self, layer: u32, reshape: Arc<Reshape>) {
        if let Some(shaper) = self.feed.as_mut().and_then(|feed| feed.shaper.as_mut()) {
            shaper.answer(layer, reshape);
        }
    }

    /// A pause keeps a print hot. Without a job, all that it can mean is to stop driving.
    pub fn wants_outputs(&self) -> bool {
        matches!((&self.phase, self.layers), (Phase::Running, _) | (Phase::Paused { .. }, 1..))
    }

    fn is_holding(&self) -> bool {
        self.feed.as_ref().is_some_and(Feed::is_holding)
            || self.escort.as_ref().is_some_and(Escort::is_holding)
    }

    /// It has been resumed, and the printer has not yet taken a line of the job.
    pub fn is_rejoining(&self) -> bool {
        let back = match &self.phase {
            Phase::Stopping { outcome, .. }
            | Phase::Closing { outcome, .. }
            | Phase::Ended { outcome, .. } => *outcome != Outcome::Interrupted,
            Phase::Starting => false,
            _ => self.feed.as_ref().is_none_or(|feed| feed.stream.timeline.accepted_line() > 0),
        };
        self.before.is_some() && !back
    }

    /// The id that the next build's lines may start from.
    pub fn next_id(&self) -> Option<u64> {
        self.feed.as_ref().map(|feed| feed.stream.next_id())
    }

    pub fn state(&self) -> State {
        match self.phase {
            Phase::Starting => State::Starting,
            Phase::Running if self.is_holding() => State::Holding,
            Phase::Running if self.layers == 0 => State::Running,
            Phase::Running => State::Printing,
            Phase::Paused { .. } => State::Paused,
            Phase::Stopping { .. } | Phase::Closing { .. } => State::Stopping,
            Phase::Ended { outcome: Outcome::Completed, .. } => State::Finished,
            Phase::Ended { outcome: Outcome::Aborted, .. } => State::Aborted,
            Phase::Ended { outcome: Outcome::Failed, .. } => State::Failed,
            Phase::Ended { outcome: Outcome::Interrupted, .. } => State::Interrupted,
        }
    }

    pub fn deadline_s(&self) -> f64 {
        let feed_s = match &self.escort {
            Some(escort) => escort.deadline_s().min(self.link_deadline_s()),
            None => self.feed.as_ref().map_or(f64::INFINITY, Feed::deadline_s),
        };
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
                let check = "The part has cooled; clear the bed before the next build".into();
                let fault = Condition { code: "pause_too_long", message, check, ..Condition::default() };
                return self.fail(fault, true, now_s, out);
            }
            Phase::Paused { pause, .. } => pause,
            _ => return,
        };
        self.advance_handover(now_s, out);
        self.advance_escort(gate, pause, now_s, out);
        match self.feed.as_mut().and_then(|feed| feed.advance(gate, pause, now_s, out)) {
            None => {}
            Some(Interruption::Finished) => {
                self.phase = Phase::Closing { outcome: Outcome::Completed, reason: None }
            }
            Some(Interruption::Unreadable(error)) => {
                let message = format!("The job's copy in the record cannot be read: {error}");
                let check = "Check the disk of the state folder".into();
                let fault = Condition { code: "job_unreadable", message, check, ..Condition::default() };
                self.fail(fault, true, now_s, out);
            }
            Some(Interruption::Misplaced { left_mm, found_mm }) => {
                let message = format!("The head came back to {found_mm:.2?} mm, not to {left_mm:.2?}");
                out.raise(Condition {
                    code: "position_changed",
                    device: self.workplace.printer.clone(),
                    message: message.clone(),
                    action: "Paused the build".into(),
                    check:
                        "Was the machine homed or its offsets changed? Resume tries again; otherwise abort"
                            .into(),
                    ..Condition::default()
                });
                self.enter_pause(Pause::Ours, message, now_s, out);
                self.advance(gate, now_s, out);
            }
        }
    }

    pub fn pause(&mut self, reason: &str, now_s: f64, out: &mut Outputs) -> Result<(), String> {
        match self.phase {
            _ if self.is_controlled() && self.workplace.role == Some(Role::Watch) => {
                return Err("the loop only advises, so nothing is sent: pause at the machine".into());
            }
            Phase::Running => {
                if self.is_controlled() {
                    out.controller(ControllerCommand::Pause);
                }
                self.enter_pause(Pause::Ours, reason.into(), now_s, out)
            }
            Phase::Paused { .. } => {}
            _ => return Err(format!("cannot pause while {}", self.state())),
        }
        Ok(())
    }

    fn enter_pause(&mut self, pause: Pause, reason: String, now_s: f64, out: &mut Outputs) {
        out.event(EventKind::BuildPaused { reason: reason.clone() });
        self.phase = Phase::Paused { pause, since_s: now_s, reason };
        self.tell_pause(true, out);
    }

    fn tell_pause(&self, paused: bool, out: &mut Outputs) {
        out.observe(if self.layers == 0 {
            Observation::Paused(paused)
        } else {
            Observation::JobPaused(paused)
        });
    }

    pub fn resume(&mut self, now_s: f64, out: &mut Outputs) -> Result<(), String> {
        match self.phase {
            Phase::Paused { pause: Pause::Firmware, .. } => {
                Err("the printer paused by itself and has moved the head; resume it at its own panel".into())
            }
            Phase::Paused { .. } => {
                if self.is_controlled() {
                    out.controller(ControllerCommand::Resume);
                    self.resumed_s = now_s;
                }
                self.leave_pause(out);
                Ok(())
            }
            _ => Err(format!("cannot resume while {}", self.state())),
        }
    }

    fn leave_pause(&mut self, out: &mut Outputs) {
        out.withdraw("position_changed", self.workplace.printer.as_deref());
        out.event(EventKind::BuildResumed);
        self.tell_pause(false, out);
        self.phase = Phase::Running;
    }

    pub fn printer_event(&mut self, event: &PrinterEvent, now_s: f64, out: &mut Outputs) {
        match (event, &mut self.feed, &mut self.phase) {
            (_, _, Phase::Closing { .. } | Phase::Ended { .. }) => {}
            _ if self.layers == 0 => {}
            (PrinterEvent::Accepted { id }, Some(feed), _) => feed.stream.accepted(*id, now_s),
            (PrinterEvent::Laid { .. }, Some(feed), _) => feed.stream.laid(now_s),
            (PrinterEvent::Position { mm }, Some(feed), _) => feed.position_reported(*mm),
            (PrinterEvent::Action(action), ..) => self.host_action(*action, now_s, out),
            (PrinterEvent::Fault { fault, detail }, ..) => {
                let (code, check) = advice(*fault);
                let (device, message) = (self.workplace.printer.clone(), detail.clone());
                let condition =
                    Condition { code, device, message, check: check.into(), ..Condition::default() };
                self.fail(condition, *fault == PrinterFault::Refused, now_s, out);
            }
            (PrinterEvent::StopPending(why), _, Phase::Stopping { pending, .. }) => {
                *pending = Some(why.clone());
                let text = format!("the stop is pending: {why}");
                let device = self.workplace.printer.clone().unwrap_or_default();
                out.event(EventKind::DeviceMessage { device, text });
            }
            (
                PrinterEvent::Stopped { confirmed },
                _,
                Phase::Stopping { outcome, reason, since_s, pending },
            ) => {
                let printer = self.workplace.printer.as_deref();
                report_stop(printer, *confirmed, pending.as_deref(), now_s - *since_s, out);
                self.phase = Phase::Closing { outcome: *outcome, reason: Some(reason.clone()) };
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
}
