//! A build that its daemon did not live to end. It waits for an operator, and never goes on by itself.

use layerloop_api::{BuildStatus, EventKind, Interruption, Outcome, Priority, State, Status};

use super::{Engine, Outputs};
use crate::build::Workplace;
use crate::loops::Condition;
use crate::record::{OpenBuild, Progress};

pub const BUILD_INTERRUPTED: &str = "build_interrupted";

#[derive(Clone, Debug)]
pub struct Interrupted {
    pub open: OpenBuild,
    /// Where the printer says that its head is, in the job's coordinates.
    pub reported_mm: Option<[f64; 3]>,
}

impl Interrupted {
    pub(super) fn found(open: OpenBuild, workplace: &Workplace, out: &mut Outputs) -> Self {
        out.build = Some(open.id.clone());
        let interrupted = Self { open, reported_mm: None };
        if !interrupted.open.marked {
            interrupted.announce("The daemon was killed, or lost its power,", workplace, out);
        }
        interrupted
    }

    /// The alarm comes first: a crash between the two must not leave the build marked and nothing latched.
    fn announce(&self, cause: &str, workplace: &Workplace, out: &mut Outputs) {
        let Progress { layer, line, .. } = self.open.progress;
        let (action, check) = match workplace.printer.as_ref().filter(|_| self.open.layers > 0) {
            Some(printer) if workplace.role.is_some() => (
                format!(
                    "Tells {printer} nothing. A job with layer pauses waits at the next one, with its heaters on"
                ),
                "Look at the part. Then go on with `ctl resume`, or close the build and end the job at the machine",
            ),
            Some(printer) => (
                format!(
                    "Prints nothing, and turns the heaters off once {printer} answers. With no daemon, a serial \
                     printer cannot be made safe: only its firmware's idle protection guards it"
                ),
                match layer {
                    0 => "Look at the heaters. Then close the build, at the console or with `ctl close`",
                    _ => {
                        "Look at the heaters and the part. Then resume the build or close it, at the console or with `ctl`"
                    }
                },
            ),
            None if workplace.beam.is_some() => (
                "Hands over no further layer. Those in the spool stay there".into(),
                "Look at the machine. Then go on with `ctl resume`, which repeats no layer, or close the build",
            ),
            None => (
                "Put the outputs in their safe state. Until then they kept their last value".into(),
                "Look at the machine. Then resume the build or close it, at the console or with `ctl`",
            ),
        };
        out.raise(Condition {
            code: BUILD_INTERRUPTED,
            priority: Priority::Critical,
            message: format!("{cause} {}", self.place()),
            action,
            check: check.into(),
            ..Condition::default()
        });
        out.event(EventKind::BuildInterrupted { layer, line });
    }

    fn place(&self) -> String {
        let (Progress { layer, line, layer_complete, .. }, layers) = (&self.open.progress, self.open.layers);
        match layer {
            0 if layers == 0 => "during a build".into(),
            0 => "before the first layer".into(),
            _ if *line == 0 => format!("at layer {layer} of {layers}"),
            _ => {
                let within = if *layer_complete { "after" } else { "in" };
                format!("{within} layer {layer} of {layers}; line {line} is the last known to be laid")
            }
        }
    }

    pub(super) fn detail(&self) -> String {
        self.place()
    }

    pub(super) fn status(&self) -> BuildStatus {
        let OpenBuild { id, job, layers, progress, .. } = self.open.clone();
        let Progress { layer, line, elapsed_s, time_saved_s, progress_percent, .. } = progress;
        BuildStatus {
            id,
            job,
            layers,
            layer,
            line,
            elapsed_s,
            time_saved_s,
            progress_percent,
            ..Default::default()
        }
    }

    pub(super) fn summary(&self, kept_place: bool) -> Interruption {
        Interruption {
            z_mm: self.open.z_mm,
            layer_complete: self.open.progress.layer_complete,
            reported_mm: self.reported_mm,
            kept_place,
        }
    }
}

/// A start closes an interrupted build. With nobody at the machine, it would then print onto that build's part.
pub fn may_start_unattended(status: &Status) -> Result<(), String> {
    match status.build.as_ref().filter(|build| status.state == State::Interrupted && build.layers > 0) {
        Some(build) => Err(format!(
            "the build of {} is interrupted: go on with `ctl resume`, or remove its part and give `ctl close`",
            build.job
        )),
        None => Ok(()),
    }
}

impl Engine {
    pub(super) fn close_interrupted(&mut self, reason: &str) {
        let Some(interrupted) = self.interrupted.take() else { return };
        let Progress { layer, line, elapsed_s, time_saved_s, .. } = interrupted.open.progress;
        self.out.withdraw(BUILD_INTERRUPTED, None);
        let (outcome, reason) = (Outcome::Interrupted, Some(reason.into()));
        self.out.event(EventKind::BuildFinished { outcome, reason, layer, line, elapsed_s, time_saved_s });
        self.out.end_build();
    }

    /// A build that is being resumed either gets back into its job, or is interrupted as before.
    pub(super) fn follow_recovery(&mut self, now_s: f64) {
        match (&self.build, &mut self.interrupted) {
            (_, None) => {}
            (None, Some(_)) => self.poll_position(now_s),
            (Some(build), Some(interrupted)) if build.state() == State::Interrupted => {
                let cause = format!(
                    "Resuming ended early ({}). The build stopped",
                    build.detail(self.output_gate.is_safe(), now_s).unwrap_or_default()
                );
                interrupted.reported_mm = None;
                interrupted.announce(&cause, &self.workplace, &mut self.out);
                self.retire_build();
            }
            (Some(build), Some(_)) if !build.is_rejoining() => self.interrupted = None,
            _ => {}
        }
    }
}
