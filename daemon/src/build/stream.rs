//! The lines on their way to the printer, and what is known once it answers.

use std::collections::VecDeque;

use layerloop_drivers::PrinterCommand;
use layerloop_toolpath::{State, Step, StepKind};

use super::timeline::{Kind, Timed, Timeline};
use crate::engine::Outputs;

/// Enough to keep the driver busy, and few enough that a pause comes soon.
const WINDOW: usize = 8;

struct Sent {
    id: u64,
    sent_s: f64,
    /// None for a line of our own.
    job: Option<(Timed, State)>,
}

pub struct Stream {
    pub timeline: Timeline,
    next_id: u64,
    unanswered: VecDeque<Sent>,
    /// The job's state after the last line sent, and after the last one accepted.
    pub sent_state: State,
    accepted_state: State,
    /// The planned time at the end of the last job line sent.
    pub sent_s: f64,
    last_dwell_s: f64,
    /// Lines of our own have gone out since the job's last move, and may have left the machine in G1.
    has_cut_in: bool,
}

impl Stream {
    /// Ids start at `first_id`, so that no late answer to an earlier build is taken for one of ours.
    pub fn new(first_id: u64, fixed_planner: bool, now_s: f64) -> Self {
        Self {
            timeline: Timeline::new(fixed_planner, now_s),
            next_id: first_id,
            unanswered: VecDeque::new(),
            sent_state: State::default(),
            accepted_state: State::default(),
            sent_s: 0.0,
            last_dwell_s: 0.0,
            has_cut_in: false,
        }
    }

    pub fn has_room(&self) -> bool {
        self.unanswered.len() < WINDOW
    }

    pub fn is_answered(&self) -> bool {
        self.unanswered.is_empty()
    }

    /// Whether the line that would be sent when `id` was next has been accepted.
    pub fn has_accepted(&self, id: u64) -> bool {
        id < self.unanswered.front().map_or(self.next_id, |sent| sent.id)
    }

    pub fn next_id(&self) -> u64 {
        self.next_id
    }

    /// `speed_factor` is the override of ours that the line will run under.
    pub fn send_job(&mut self, mut step: Step, speed_factor: f64, now_s: f64, out: &mut Outputs) {
        if self.has_cut_in && step.spell_out_motion() {
            self.has_cut_in = false;
        }
        let moves = step.duration_s > 0.0 || step.state.position_mm != self.sent_state.position_mm;
        let kind = match step.kind {
            StepKind::Travel | StepKind::Bead if step.arc => Kind::Arc,
            StepKind::Travel | StepKind::Bead if moves => Kind::Line,
            StepKind::Dwell => Kind::Dwell,
            StepKind::Wait => Kind::Wait,
            _ => Kind::Instant,
        };
        let duration_s = match kind {
            Kind::Line | Kind::Arc => step.duration_s / speed_factor,
            Kind::Dwell => step.duration_s,
            Kind::Wait | Kind::Instant => 0.0,
        };
        self.sent_s += duration_s;
        self.sent_state = step.state;
        let takes_s = (kind != Kind::Wait).then(|| self.queued_s(now_s).max(duration_s));
        self.send(
            step.text,
            Some((Timed { line: step.line, duration_s, kind }, step.state)),
            takes_s,
            now_s,
            out,
        );
    }

    /// Lines of our own, which together take `takes_s`.
    pub fn send_own<T: Into<String>>(
        &mut self,
        lines: impl IntoIterator<Item = T>,
        takes_s: f64,
        now_s: f64,
        out: &mut Outputs,
    ) {
        let takes_s = takes_s + self.queued_s(now_s);
        for line in lines {
            self.send(line.into(), None, Some(takes_s), now_s, out);
        }
    }

    /// Lines of our own whose time is not known, such as a heat-up.
    pub fn send_waits(&mut self, lines: Vec<String>, now_s: f64, out: &mut Outputs) {
        lines.into_iter().for_each(|line| self.send(line, None, None, now_s, out));
    }

    /// How long the machine still needs for what it has been sent.
    pub fn queued_s(&self, now_s: f64) -> f64 {
        (self.sent_s - self.timeline.reached_s(now_s)) * self.timeline.schedule().stretch().max(1.0)
    }

    fn send(
        &mut self,
        text: String,
        job: Option<(Timed, State)>,
        takes_s: Option<f64>,
        now_s: f64,
        out: &mut Outputs,
    ) {
        self.has_cut_in |= job.is_none();
        self.unanswered.push_back(Sent { id: self.next_id, sent_s: now_s, job });
        out.printer(PrinterCommand::Send { id: self.next_id, text, takes_s });
        self.next_id += 1;
    }

    pub fn accepted(&mut self, id: u64, now_s: f64) {
        while let Some(sent) = self.unanswered.pop_front_if(|sent| sent.id <= id) {
            self.last_dwell_s = 0.0;
            if let Some((timed, state)) = sent.job {
                self.timeline.accepted(timed, sent.sent_s, now_s);
                self.accepted_state = state;
                if timed.kind == Kind::Dwell {
                    self.last_dwell_s = timed.duration_s;
                }
            }
        }
    }

    pub fn laid(&mut self, now_s: f64) {
        self.timeline.laid(self.last_dwell_s, now_s);
    }

    /// A state to stop from. Any of the unanswered lines may still run, so it takes the highest Z among
    /// them, and no position at all if one of them loses or redefines it.
    pub fn stopping_state(&self) -> State {
        let pending = self.unanswered.iter().filter_map(|sent| sent.job).map(|(_, state)| state);
        pending.fold(self.accepted_state, |mut merged, state| {
            let z = merged.position_mm[2]
                .zip(state.position_mm[2])
                .filter(|_| merged.offset_mm == state.offset_mm);
            merged.position_mm[2] = z.map(|(one, other)| one.max(other));
            merged.inches |= state.inches;
            merged.depositing = merged.depositing.or(state.depositing);
            merged
        })
    }
}
