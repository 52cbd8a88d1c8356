//! One stop in the job, for a hold between layers or for a pause: settle, leave, wait, come back, check.

use layerloop_toolpath::State;

use super::stream::Stream;
use crate::engine::Outputs;
use crate::gate::{Moves, Script};

/// More than rounding to steps, and less than would spoil a seam.
const POSITION_TOLERANCE_MM: f64 = 0.2;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Stage {
    /// The planned moves are running out.
    Settling,
    /// Standing, or nudging the motors awake.
    Waiting,
    Leaving,
    Returning,
}

/// Real seconds per planned second of our own moves, as last measured.
#[derive(Clone, Copy, Debug, Default)]
pub struct TripTimes {
    leaving: Option<f64>,
    returning: Option<f64>,
}

pub enum Progress {
    Waiting,
    /// The head is where the job left it, and the time has come.
    Done,
    /// The printer reports the head at `found_mm`, where it reported `left_mm` before.
    Misplaced {
        left_mm: [f64; 3],
        found_mm: [f64; 3],
    },
}

pub struct Halt {
    /// It does not leave the part before this.
    pub stays_s: f64,
    stage: Stage,
    away: bool,
    /// It has been away and back.
    returned: bool,
    /// A pause always leaves the part and checks the position after, however short it is.
    must_leave: bool,
    moves: Moves,
    /// How long leaving and coming back should take.
    planned_s: [f64; 2],
    /// When the present stage began, or the motors last moved.
    since_s: f64,
    left_mm: Option<[f64; 3]>,
    reported_mm: Option<[f64; 3]>,
    deadline_s: f64,
}

impl Halt {
    pub fn begin(moves: Moves, stream: &mut Stream, now_s: f64, out: &mut Outputs) -> Self {
        stream.send_own(moves.switch_off().into_iter().chain(["M400", "M114"]), 0.0, now_s, out);
        Self {
            stays_s: f64::NEG_INFINITY,
            stage: Stage::Settling,
            away: false,
            returned: false,
            must_leave: false,
            planned_s: [moves.leave().takes_s, moves.come_back().takes_s],
            moves,
            since_s: now_s,
            left_mm: None,
            reported_mm: None,
            deadline_s: f64::INFINITY,
        }
    }

    pub fn position_reported(&mut self, mm: [f64; 3]) {
        self.reported_mm = Some(mm);
    }

    /// A macro may have left the job's position unknown to us. Then the printer's own report serves.
    pub fn fill_position(&mut self, mut state: State, moves_for: impl FnOnce(State) -> Moves) {
        if let (Stage::Settling, None, Some(mm)) = (self.stage, self.moves.head_mm(false), self.reported_mm) {
            state.position_mm = mm.map(Some);
            self.moves = moves_for(state);
            self.planned_s = [self.moves.leave().takes_s, self.moves.come_back().takes_s];
        }
    }

    pub fn has_settled(&self) -> bool {
        self.stage != Stage::Settling
    }

    pub fn is_away(&self) -> bool {
        self.away
    }

    pub fn head_mm(&self) -> Option<[f64; 3]> {
        self.moves.head_mm(self.away).filter(|_| self.has_settled())
    }

    pub fn moves(&self) -> &Moves {
        &self.moves
    }

    pub fn deadline_s(&self) -> f64 {
        self.deadline_s
    }

    /// How long the head still needs to be back at the part.
    pub fn return_s(&self, trips: &TripTimes, now_s: f64) -> f64 {
        let whole_s = self.planned_s[1] * trips.returning.or(trips.leaving).unwrap_or(1.0);
        match self.stage {
            Stage::Returning => (self.since_s + whole_s - now_s).max(0.0),
            Stage::Leaving => whole_s,
            _ if self.away => whole_s,
            _ => 0.0,
        }
    }

    /// `release_s` is when the job should go on: infinite while paused.
    pub fn advance(
        &mut self,
        release_s: f64,
        keep_awake_s: f64,
        trips: &mut TripTimes,
        stream: &mut Stream,
        now_s: f64,
        out: &mut Outputs,
    ) -> Progress {
        self.deadline_s = f64::INFINITY;
        self.must_leave |= release_s == f64::INFINITY;
        if !stream.is_answered() {
            return Progress::Waiting;
        }
        if let Some(misplaced) = self.finish_stage(trips, now_s) {
            return misplaced;
        }

        let back_s = self.planned_s[1] * trips.returning.or(trips.leaving).unwrap_or(1.0);
        let round_trip_s = self.planned_s[0] * trips.leaving.unwrap_or(1.0) + back_s;
        // The head comes back a little early, so that the layer itself starts on time.
        let due_s = if self.away { release_s - 1.1 * back_s } else { release_s };
        let worth_leaving = release_s - now_s > round_trip_s * if self.returned { 3.0 } else { 1.2 };
        let may_leave = now_s >= self.stays_s;
        let mut run = |script: Script, then: &[&str]| {
            let lines = script.lines.into_iter().chain(then.iter().map(|line| (*line).to_owned()));
            stream.send_own(lines, script.takes_s, now_s, out);
        };

        if !self.away && (self.must_leave || worth_leaving && may_leave && self.planned_s[0] > 0.0) {
            run(self.moves.leave(), &["M400"]);
            (self.stage, self.away, self.since_s) = (Stage::Leaving, true, now_s);
        } else if now_s >= due_s && self.away {
            run(self.moves.come_back(), &["M400", "M114"]);
            (self.stage, self.must_leave, self.reported_mm, self.since_s) =
                (Stage::Returning, false, None, now_s);
        } else if now_s >= due_s {
            run(Script::default(), self.moves.switch_on().as_deref().as_slice());
            return Progress::Done;
        } else {
            // The last nudge of a wait is skipped if it might make the layer late.
            let nudge_s = self.since_s + keep_awake_s;
            let nudge_s = if nudge_s + 0.5 * keep_awake_s < due_s { nudge_s } else { f64::INFINITY };
            self.deadline_s = due_s.min(nudge_s);
            if now_s >= nudge_s {
                run(self.moves.nudge(self.away), &["M400"]);
                (self.since_s, self.deadline_s) = (now_s, f64::INFINITY);
            }
        }
        Progress::Waiting
    }

    fn finish_stage(&mut self, trips: &mut TripTimes, now_s: f64) -> Option<Progress> {
        let ratio =
            |planned_s: f64| (planned_s > 0.0).then(|| ((now_s - self.since_s) / planned_s).min(20.0));
        let finished = std::mem::replace(&mut self.stage, Stage::Waiting);
        match finished {
            Stage::Waiting => return None,
            Stage::Settling => self.left_mm = self.reported_mm,
            Stage::Leaving => trips.leaving = ratio(self.planned_s[0]),
            Stage::Returning => {
                // The quicker of two trips is the better guide: one alone may have met a jog or a resend.
                trips.returning =
                    ratio(self.planned_s[1]).map(|new| trips.returning.map_or(new, |old| new.min(1.5 * old)));
                (self.away, self.returned) = (false, true);
            }
        }
        self.since_s = now_s;
        let (left_mm, found_mm) =
            self.left_mm.zip(self.reported_mm).filter(|_| finished == Stage::Returning)?;
        let misplaced =
            left_mm.iter().zip(found_mm).any(|(left, found)| (left - found).abs() > POSITION_TOLERANCE_MM);
        misplaced.then_some(Progress::Misplaced { left_mm, found_mm })
    }
}
