//! When each move is really laid. A printer acknowledges a move when it has planned it, which on a
//! large machine can be minutes earlier.
//!
//! The planned times of the job are tied to the clock by three kinds of evidence: an answer that proves
//! the machine has stopped, a move that cannot have begun before it was accepted, and a late answer from
//! a full planner, which has just finished its oldest move.

use std::collections::VecDeque;

use crate::schedule::Schedule;

/// No firmware has this many moves planned at once.
const MOST_PLANNED: usize = 512;
/// Few have less than this when their planner is full. A smaller depth may be a slow link or a resend, so
/// it is believed only for as long as every answer is late.
const FEWEST_PLANNED: usize = 6;
/// Nor may it put the machine ahead of its schedule until so many answers in a row were late.
const CONFIRMING_ANSWERS: u32 = 3;
/// Klipper plans by time: it takes no new move while about 2 s wait for its look-ahead and 2 s for its steppers.
const MOST_PLANNED_S: f64 = 5.0;

/// A line of the job, as far as its timing goes.
#[derive(Clone, Copy, Debug, Default)]
pub struct Timed {
    pub line: u64,
    pub duration_s: f64,
    pub kind: Kind,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Kind {
    /// Takes one place in the planner.
    Line,
    /// Takes an unknown number of places.
    Arc,
    Dwell,
    /// Takes an unknown time.
    Wait,
    #[default]
    Instant,
}

struct Move {
    timed: Timed,
    end_s: f64,
}

pub struct Timeline {
    schedule: Schedule,
    fixed_planner: bool,
    /// The planned time at the end of the last accepted line, and that line.
    accepted_s: f64,
    accepted_line: u64,
    laid_line: u64,
    /// Accepted since the machine was last known to stand still, newest last.
    moves: VecDeque<Move>,
    planner_depth: Option<usize>,
    /// What the last answer alone said of it.
    proposed_depth: Option<usize>,
    /// The machine has stood still, and nothing has tied it to the clock since.
    filling: bool,
    /// In a row, since the depth was found.
    late_answers: u32,
    /// Planned and real time of the last firm knot, unless a wait has come since.
    anchor: Option<[f64; 2]>,
    /// Planned and real seconds measured between anchors, the older ones fading.
    measured: [f64; 2],
    memory_s: f64,
    answered_s: f64,
    quickest_answer_s: f64,
}

impl Timeline {
    pub fn new(fixed_planner: bool, now_s: f64) -> Self {
        Self {
            schedule: Schedule::new(now_s, 1.0),
            fixed_planner,
            accepted_s: 0.0,
            accepted_line: 0,
            laid_line: 0,
            moves: VecDeque::new(),
            planner_depth: None,
            proposed_depth: None,
            filling: false,
            late_answers: 0,
            anchor: None,
            measured: [0.0; 2],
            memory_s: 0.0,
            answered_s: now_s,
            quickest_answer_s: f64::INFINITY,
        }
    }

    pub fn schedule(&self) -> &Schedule {
        &self.schedule
    }

    /// The last line that has certainly been carried out.
    pub fn laid_line(&self) -> u64 {
        self.laid_line
    }

    pub fn accepted_line(&self) -> u64 {
        self.accepted_line
    }

    /// The planned moment that the machine has reached.
    pub fn reached_s(&self, now_s: f64) -> f64 {
        self.schedule.planned_s(now_s).clamp(0.0, self.accepted_s)
    }

    /// Drops what lies before a layer, and judges the machine's speed by about that layer's length.
    pub fn enter_layer(&mut self, from_s: f64, duration_s: f64) {
        self.schedule.forget_before(from_s);
        self.memory_s = duration_s;
    }

    pub fn accepted(&mut self, timed: Timed, sent_s: f64, now_s: f64) {
        let asked_s = self.answered_s.max(sent_s);
        self.answered_s = now_s;
        self.quickest_answer_s = self.quickest_answer_s.min(now_s - asked_s);
        self.accepted_line = timed.line;
        match timed.kind {
            Kind::Instant => {}
            Kind::Wait => self.anchor = None,
            Kind::Dwell => self.accepted_s += timed.duration_s,
            Kind::Line | Kind::Arc => {
                self.idle_until(asked_s);
                let end_s = self.accepted_s + timed.duration_s;
                self.moves.push_back(Move { timed, end_s });
                self.judge_planner(asked_s, now_s);
                // A printer with no planner answers when the move is over.
                if self.planner_depth != Some(0) {
                    self.idle_until(now_s);
                }
                self.accepted_s = end_s;
            }
        }
    }

    /// Everything accepted has been carried out, ending with a dwell of `dwell_s`.
    pub fn laid(&mut self, dwell_s: f64, now_s: f64) {
        if !self.moves.is_empty() {
            self.tie(self.accepted_s - dwell_s, now_s - dwell_s);
        }
        self.moves.clear();
        (self.proposed_depth, self.filling) = (None, true);
        self.planner_depth.take_if(|depth| *depth < FEWEST_PLANNED);
        self.laid_line = self.accepted_line;
        self.schedule.pin(self.accepted_s, now_s);
        self.anchor = Some([self.accepted_s, now_s]);
    }

    /// The next line has not begun by now.
    pub fn idle_until(&mut self, now_s: f64) {
        let free_s = self.schedule.real_s(self.accepted_s);
        if free_s < now_s {
            self.schedule.pin(self.accepted_s, free_s);
            self.schedule.pin(self.accepted_s, now_s);
            if self.moves.front().is_none_or(|oldest| oldest.end_s > self.accepted_s) {
                self.anchor = Some([self.accepted_s, now_s]);
            }
        }
    }

    fn judge_planner(&mut self, asked_s: f64, now_s: f64) {
        let waited_s = now_s - asked_s;
        let count = self.moves.len();
        let stretch = self.schedule.stretch();
        // An answer counts as late if it waited for much of a move, and the link alone is far quicker.
        let late = |for_s: f64| waited_s > 4.0 * self.quickest_answer_s && waited_s > 0.3 * stretch * for_s;
        let all_lines =
            |from: usize| self.moves.range(from..).all(|planned| planned.timed.kind == Kind::Line);
        let holds = |depth: &usize| {
            count.checked_sub(depth + 1).is_some_and(|done| late(self.moves[done].timed.duration_s))
        };

        if let Some(depth) = self.proposed_depth.take().filter(holds) {
            (self.planner_depth, self.late_answers) = (Some(depth), 1);
        } else if self.fixed_planner && self.planner_depth.is_none_or(|depth| count <= depth) {
            // A planner that is full before it holds as many moves as was thought has been misjudged.
            let reached_s = self.schedule.planned_s(asked_s);
            let oldest = self.moves.partition_point(|planned| planned.end_s <= reached_s).min(count - 1);
            if late(self.moves[oldest].end_s - reached_s) && all_lines(oldest) {
                let depth = count - 1 - oldest;
                // One late answer may be a stall of the computer, and a depth that is believed stays until the next stop.
                if depth >= FEWEST_PLANNED || self.planner_depth >= Some(FEWEST_PLANNED) {
                    self.proposed_depth = Some(depth);
                } else {
                    (self.planner_depth, self.late_answers) = (Some(depth), 0);
                }
            }
        }
        let done = self.planner_depth.and_then(|depth| count.checked_sub(depth + 1));
        if let Some(done) = done {
            let Move { timed, end_s } = self.moves[done];
            if late(timed.duration_s) && all_lines(done) {
                self.late_answers = self.late_answers.saturating_add(1);
                let believed =
                    self.planner_depth >= Some(FEWEST_PLANNED) || self.late_answers >= CONFIRMING_ANSWERS;
                if believed || self.schedule.real_s(end_s) < now_s {
                    self.tie(end_s, now_s);
                }
            } else if self.planner_depth.take_if(|depth| *depth < FEWEST_PLANNED).is_none() {
                // Room for one more move, so soon after a stop that none can have left, shows a deeper planner.
                let too_soon = |[from_planned_s, from_real_s]: [f64; 2]| {
                    now_s - from_real_s < 0.3 * stretch * (end_s - from_planned_s)
                };
                if self.filling && self.anchor.is_some_and(too_soon) {
                    self.planner_depth = Some(count - done);
                } else {
                    self.reached_by(end_s, now_s);
                }
            }
        } else if !self.fixed_planner && count > FEWEST_PLANNED {
            self.reached_by(self.moves[count - 3].end_s - MOST_PLANNED_S / stretch, now_s);
        }

        // The depth is an estimate, so what counts as certain stays well behind it.
        let margin = self.planner_depth.map_or(MOST_PLANNED, |depth| (3 * depth).clamp(64, MOST_PLANNED));
        while self.moves.len() > margin {
            if let Some(Move { timed, end_s }) = self.moves.pop_front() {
                self.laid_line = timed.line;
                self.reached_by(end_s, now_s);
            }
        }
    }

    fn reached_by(&mut self, planned_s: f64, now_s: f64) {
        if self.schedule.real_s(planned_s) > now_s {
            self.tie(planned_s, now_s);
        }
    }

    /// The machine was at `planned_s` at `real_s`.
    fn tie(&mut self, planned_s: f64, real_s: f64) {
        self.filling = false;
        if planned_s < self.schedule.pinned_s() {
            return;
        }
        if let Some([from_planned_s, from_real_s]) = self.anchor
            && planned_s > from_planned_s
        {
            let span = [planned_s - from_planned_s, (real_s - from_real_s).max(0.0)];
            let fade = (-span[0] / self.memory_s).exp();
            self.measured = std::array::from_fn(|column| fade * self.measured[column] + span[column]);
            // A purge line or a few travel moves say little about a whole layer.
            if self.measured[0] > 0.25 * self.memory_s && self.memory_s > 0.0 {
                self.schedule.set_stretch((self.measured[1] / self.measured[0]).clamp(1e-3, 20.0));
            }
        }
        self.schedule.pin(planned_s, real_s);
        self.anchor = Some([planned_s, real_s]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Streams 300 moves planned at 2 s to a planner of `depth` places that takes `real_s` for each, and
    /// gives the timeline with the time of the last answer.
    fn stream(depth: usize, real_s: f64) -> (Timeline, f64) {
        let mut timeline = Timeline::new(true, 0.0);
        timeline.enter_layer(0.0, 20.0);
        let mut now_s = 0.002;
        timeline.accepted(Timed::default(), 0.0, now_s);
        for index in 0..300_usize {
            let room_s = (index + 1).saturating_sub(depth) as f64 * real_s;
            let sent_s = now_s;
            now_s = room_s.max(now_s) + 0.002;
            timeline.accepted(
                Timed { line: index as u64 + 1, duration_s: 2.0, kind: Kind::Line },
                sent_s,
                now_s,
            );
            let truly_laid = (now_s / real_s) as u64;
            assert!(timeline.laid_line() <= truly_laid);
        }
        (timeline, now_s)
    }

    #[test]
    fn late_answers_keep_the_estimate_on_a_machine_that_is_faster_or_slower_than_planned() {
        for (depth, real_s) in [(16, 1.6), (16, 2.5), (40, 1.9), (4, 4.0), (2, 1.5), (0, 2.0), (0, 3.0)] {
            let (timeline, _) = stream(depth, real_s);
            let error_s = timeline.schedule().real_s(600.0) - 300.0 * real_s;
            assert!(error_s.abs() < 0.1, "depth {depth}, {real_s} s a move: {error_s} s off");
        }
    }

    #[test]
    fn one_slow_answer_is_not_taken_for_a_small_planner() {
        let mut timeline = Timeline::new(true, 0.0);
        timeline.enter_layer(0.0, 20.0);
        let mut now_s = 0.0;
        for line in 1..=10 {
            let sent_s = now_s;
            now_s += if line == 3 { 1.0 } else { 0.002 };
            timeline.accepted(Timed { line, duration_s: 2.0, kind: Kind::Line }, sent_s, now_s);
        }
        assert!((timeline.schedule().real_s(20.0) - 20.0).abs() < 0.01);
    }

    #[test]
    fn a_stall_while_the_planner_fills_is_not_taken_for_its_depth() {
        let (mut stopped, _) = stream(16, 2.0);
        stopped.laid(0.0, 600.0);
        let mut fresh = Timeline::new(true, 0.0);
        fresh.enter_layer(0.0, 20.0);
        for (mut timeline, from_s) in [(stopped, 600.0_f64), (fresh, 0.0)] {
            let mut now_s = from_s;
            for index in 0..40_u32 {
                let (sent_s, link_s) = (now_s, if index == 9 { 1.0 } else { 0.002 });
                now_s = now_s.max(from_s + 2.0 * f64::from(index.saturating_sub(15))) + link_s;
                timeline.accepted(Timed { line: 301, duration_s: 2.0, kind: Kind::Line }, sent_s, now_s);
            }
            assert_eq!(timeline.planner_depth, Some(16));
            assert!((timeline.schedule().real_s(from_s + 80.0) - (from_s + 80.0)).abs() < 0.1);
        }
    }

    #[test]
    fn a_depth_that_two_stalls_made_too_small_is_corrected_after_the_next_stop() {
        let (mut timeline, _) = stream(16, 2.0);
        for (from_s, stalls, depth) in [(600.0_f64, 8..10, 8), (680.0, 0..0, 16), (760.0, 0..0, 16)] {
            timeline.laid(0.0, from_s);
            let mut now_s = from_s;
            for index in 0..40_u32 {
                let (sent_s, link_s) = (now_s, if stalls.contains(&index) { 1.0 } else { 0.002 });
                now_s = now_s.max(from_s + 2.0 * f64::from(index.saturating_sub(15))) + link_s;
                timeline.accepted(Timed { line: 301, duration_s: 2.0, kind: Kind::Line }, sent_s, now_s);
            }
            assert_eq!(timeline.planner_depth, Some(depth));
        }
        assert!((timeline.schedule().real_s(840.0) - 840.0).abs() < 0.1);
    }

    #[test]
    fn a_depth_that_was_judged_too_great_is_corrected_after_the_next_stop() {
        let (mut timeline, _) = stream(16, 2.0);
        timeline.laid(0.0, 600.0);
        let mut now_s = 600.0_f64;
        for index in 0..10_u32 {
            let sent_s = now_s;
            now_s = now_s.max(600.0 + 2.0 * f64::from(index.saturating_sub(3))) + 0.002;
            timeline.accepted(Timed { line: 301, duration_s: 2.0, kind: Kind::Line }, sent_s, now_s);
        }
        assert_eq!(timeline.planner_depth, Some(4));
    }

    #[test]
    fn an_acknowledged_move_is_not_yet_laid() {
        let (mut timeline, now_s) = stream(16, 2.0);
        assert!((timeline.reached_s(now_s) - 2.0 * 284.0).abs() < 0.1);
        timeline.laid(0.0, 600.0);
        assert_eq!(timeline.laid_line(), 300);
    }

    #[test]
    fn a_heat_up_delays_the_moves_after_it_without_slowing_them() {
        let mut timeline = Timeline::new(true, 0.0);
        timeline.enter_layer(0.0, 4.0);
        timeline.accepted(Timed { line: 1, duration_s: 0.0, kind: Kind::Wait }, 0.0, 300.0);
        timeline.accepted(Timed { line: 2, duration_s: 4.0, kind: Kind::Line }, 0.0, 300.0);
        timeline.laid(0.0, 305.0);
        assert_eq!(timeline.schedule().real_s(2.0), 302.5);
        assert_eq!(timeline.schedule().stretch(), 1.25);
    }
}
