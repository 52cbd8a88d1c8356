//! A job as the commands to send, each with its layer, its time and the state that it leaves.

use std::collections::VecDeque;
use std::io::Read;
use std::sync::Arc;

use crate::machine::Action;
use crate::moves::Move;
use crate::planner::Profile;
use crate::reader::{Item, Reader};
use crate::rewriter::has_motion_code;
use crate::starts::{Cursor, Start, Starts};
use crate::{Error, Limits, State, Summary};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum StepKind {
    /// A queued move that lays nothing. Retractions and a `G1` with only F are among them.
    Travel,
    Bead,
    /// G4.
    Dwell,
    /// Blocks for a time that the job does not tell: homing, heating, a pause, a tool change, a macro.
    Wait,
    Other,
}

/// One command.
#[derive(Debug, Clone, PartialEq)]
pub struct Step {
    pub line: u64,
    /// As in the file, without comments, line number or checksum.
    pub text: String,
    /// Start code is layer 0. End code belongs to the last layer.
    pub layer: u32,
    pub kind: StepKind,
    /// It follows a circle or a helix.
    pub arc: bool,
    pub duration_s: f64,
    /// After the step.
    pub state: State,
    pub(crate) motion: Option<Move>,
    /// A move's G code, which a CNC program need not repeat.
    pub(crate) motion_code: Option<u16>,
}

impl Step {
    /// Writes out a move's G code where its line relies on the move before. False if it is not a move.
    pub fn spell_out_motion(&mut self) -> bool {
        let Some(code) = self.motion_code else { return false };
        if !has_motion_code(&self.text) {
            self.text = format!("G{code} {}", self.text);
        }
        true
    }
}

/// A step with what [`crate::Layers`] needs to draw it.
pub(crate) struct Detailed {
    pub step: Step,
    pub profile: Option<Profile>,
    /// Its layer follows the one before without a break.
    pub continuous: bool,
    awaits_profile: bool,
}

/// The commands of a checked job. After an error it gives nothing more.
pub struct Steps<R: Read> {
    reader: Reader<R>,
    has_extruder: bool,
    checked_lines: u64,
    starts: Arc<Starts>,
    cursor: Cursor,
    next_start: Option<Start>,
    layer: u32,
    continuous: bool,
    held: VecDeque<Detailed>,
    ended: bool,
    error: Option<Error>,
}

impl<R: Read> Steps<R> {
    /// `source` must give the bytes that `summary` was made from.
    pub fn new(source: R, summary: &Summary, limits: Limits) -> Self {
        let mut cursor = Cursor::default();
        Self {
            reader: Reader::new(source, limits),
            has_extruder: summary.has_extruder,
            checked_lines: summary.lines,
            starts: Arc::clone(&summary.starts),
            next_start: summary.starts.read(&mut cursor),
            cursor,
            layer: 0,
            continuous: false,
            held: VecDeque::new(),
            ended: false,
            error: None,
        }
    }

    pub(crate) fn next_detailed(&mut self) -> Option<Result<Detailed, Error>> {
        loop {
            let timed = !self.reader.planner.planned.is_empty();
            if let Some(mut next) = self.held.pop_front_if(|next| timed || !next.awaits_profile) {
                if next.awaits_profile {
                    next.profile = self.reader.planner.planned.pop_front();
                    next.step.duration_s = next.profile.map_or(0.0, |profile| profile.duration_s());
                }
                return Some(Ok(next));
            }
            if self.ended {
                return self.error.take().map(Err);
            }
            if let Err(error) = self.read_ahead() {
                self.reader.planner.stop();
                (self.ended, self.error) = (true, Some(error));
            }
        }
    }

    fn read_ahead(&mut self) -> Result<(), Error> {
        let item = self.reader.next()?;
        let line = self.reader.line();
        if line > self.checked_lines || item.is_none() && line < self.checked_lines {
            let problem =
                format!("the job has changed since it was checked with {} lines", self.checked_lines);
            return Err(Error::new(line, problem));
        }
        match item {
            None => self.ended = true,
            Some(Item::Marker(_)) => {}
            Some(Item::Command { action, planned }) => self.hold(action, planned, line),
        }
        Ok(())
    }

    fn hold(&mut self, action: Action, awaits_profile: bool, line: u64) {
        while let Some(start) = self.next_start.filter(|start| start.line <= line) {
            self.layer += 1;
            self.continuous = start.continuous;
            self.next_start = self.starts.read(&mut self.cursor);
        }
        let machine = &self.reader.machine;
        let motion = (action == Action::Move).then_some(machine.last_move);
        let (kind, duration_s) = match action {
            Action::Move if machine.last_move.is_bead(self.has_extruder) => (StepKind::Bead, 0.0),
            Action::Move | Action::FirmwareRetraction => (StepKind::Travel, 0.0),
            Action::Dwell { duration_s } => (StepKind::Dwell, duration_s),
            Action::Wait => (StepKind::Wait, 0.0),
            Action::SwitchOff | Action::Other => (StepKind::Other, 0.0),
        };
        let step = Step {
            line,
            text: self.reader.command(),
            layer: self.layer,
            kind,
            arc: motion.is_some_and(|motion| motion.arc.is_some()),
            duration_s,
            state: machine.head.state,
            motion,
            motion_code: motion.map(|motion| motion.code),
        };
        self.held.push_back(Detailed { step, profile: None, continuous: self.continuous, awaits_profile });
    }
}

impl<R: Read> Iterator for Steps<R> {
    type Item = Result<Step, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        Some(self.next_detailed()?.map(|detailed| detailed.step))
    }
}
