//! The planner and the steppers: a queue of straight moves, joined by the classic jerk rule or by junction
//! deviation.

use std::collections::VecDeque;

use super::{Settings, profile::Profile};

const PLANNER_MOVES: usize = 16;
const BEAD_PIECE_MM: f64 = 4.0;
/// Bounds the cost of an absurdly long move.
const MOST_PIECES: f64 = 2500.0;
/// Less than one motor step: such a move takes no place in the planner.
const SHORTEST_MM: f64 = 1e-4;
/// What passes for rest under junction deviation.
const CRAWL_MM_S: f64 = 0.05;

/// A few millimetres of bead, laid at one moment.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bead {
    pub at_s: f64,
    /// The middle of its upper face.
    pub mm: [f64; 3],
    pub heading: [f64; 2],
    pub length_mm: f64,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Move {
    pub to_mm: [f64; 3],
    pub feed_mm: f64,
    pub speed_mm_s: f64,
}

#[derive(Clone, Copy, Debug)]
struct Block {
    from_mm: [f64; 3],
    to_mm: [f64; 3],
    /// Zero where only the extruder turns.
    direction: [f64; 3],
    length_mm: f64,
    speed_mm_s: f64,
    acceleration_mm_s2: f64,
    /// The speed from which it can start or stop at once.
    safe_mm_s: f64,
    jerk_mm_s: f64,
    junction_deviation_mm: Option<f64>,
    feed_mm: f64,
    lays_bead: bool,
}

impl Block {
    fn point_mm(&self, distance_mm: f64) -> [f64; 3] {
        [0, 1, 2].map(|axis| self.from_mm[axis] + self.direction[axis] * distance_mm)
    }

    fn junction_mm_s(&self, next: &Self) -> f64 {
        let change = [0, 1, 2].map(|axis| (self.direction[axis] - next.direction[axis]).abs());
        let limit_mm_s = match self.junction_deviation_mm {
            None => self.jerk_mm_s / change.into_iter().fold(0.0, f64::max),
            Some(_) if self.direction == [0.0; 3] || next.direction == [0.0; 3] => CRAWL_MM_S,
            Some(deviation_mm) => {
                // The speed on the circle that touches both moves and misses the corner by the deviation.
                let half_chord = change[0].hypot(change[1]).hypot(change[2]) / 2.0;
                let radius_mm = deviation_mm / (1.0 / half_chord.min(1.0).asin().cos() - 1.0);
                (next.acceleration_mm_s2 * radius_mm).sqrt().max(CRAWL_MM_S)
            }
        };
        limit_mm_s.min(self.speed_mm_s).min(next.speed_mm_s)
    }
}

struct Running {
    block: Block,
    start_s: f64,
    profile: Profile,
    /// Whether its exit speed was planned with the next move in sight.
    joined: bool,
    pieces_laid: u32,
}

pub(super) struct Motion {
    pub acceleration_mm_s2: f64,
    pub jerk_mm_s: f64,
    pub junction_deviation_mm: Option<f64>,
    pub axis_limits_mm_s: [f64; 3],
    /// Collected only for a twin that grows a part from them.
    pub beads: Option<Vec<Bead>>,
    /// Moves with a bead that were made to their end.
    pub beads_finished: usize,
    start_delay_s: f64,
    waiting: VecDeque<Block>,
    running: Option<Running>,
    /// When the first waiting move leaves from rest.
    wake_s: f64,
    now_s: f64,
    rest_mm: [f64; 3],
    /// By the moves that have ended.
    fed_mm: f64,
    reached_mm: ([f64; 3], [f64; 3]),
}

impl Motion {
    pub fn new(settings: &Settings) -> Self {
        Self {
            acceleration_mm_s2: settings.acceleration_mm_s2,
            jerk_mm_s: settings.jerk_mm_s,
            junction_deviation_mm: settings.junction_deviation_mm,
            axis_limits_mm_s: [f64::INFINITY; 3],
            beads: None,
            beads_finished: 0,
            start_delay_s: settings.start_delay_s.max(0.0),
            waiting: VecDeque::new(),
            running: None,
            wake_s: 0.0,
            now_s: 0.0,
            rest_mm: [0.0; 3],
            fed_mm: 0.0,
            reached_mm: ([0.0; 3], [0.0; 3]),
        }
    }

    fn moves(&self) -> usize {
        self.waiting.len() + usize::from(self.running.is_some())
    }

    pub fn is_idle(&self) -> bool {
        self.moves() == 0
    }

    /// Whether every move given so far has found a place in the planner.
    pub fn all_planned(&self) -> bool {
        self.moves() <= PLANNER_MOVES
    }

    pub fn planned_mm(&self) -> [f64; 3] {
        self.waiting
            .back()
            .or(self.running.as_ref().map(|r| &r.block))
            .map_or(self.rest_mm, |block| block.to_mm)
    }

    pub fn position_mm(&self) -> [f64; 3] {
        let on_the_way = |r: &Running| r.block.point_mm(r.profile.distance_mm(self.now_s - r.start_s));
        self.running.as_ref().map_or(self.rest_mm, on_the_way)
    }

    pub fn fed_mm(&self) -> f64 {
        let share = |r: &Running| r.profile.distance_mm(self.now_s - r.start_s) / r.block.length_mm;
        self.fed_mm + self.running.as_ref().map_or(0.0, |r| r.block.feed_mm * share(r))
    }

    pub fn reached_mm(&self) -> ([f64; 3], [f64; 3]) {
        let (here, (least, most)) = (self.position_mm(), self.reached_mm);
        ([0, 1, 2].map(|axis| least[axis].min(here[axis])), [0, 1, 2].map(|axis| most[axis].max(here[axis])))
    }

    pub fn push(&mut self, step: Move) {
        let from_mm = self.planned_mm();
        let delta = [0, 1, 2].map(|axis| step.to_mm[axis] - from_mm[axis]);
        let flat_mm = delta[0].hypot(delta[1]);
        let path_mm = flat_mm.hypot(delta[2]);
        let (length_mm, direction) = if path_mm < SHORTEST_MM {
            (step.feed_mm.abs(), [0.0; 3])
        } else {
            (path_mm, delta.map(|d| d / path_mm))
        };
        if length_mm < SHORTEST_MM {
            return;
        }
        let axis_limits = (0..3).map(|axis| self.axis_limits_mm_s[axis] / direction[axis].abs());
        let speed_mm_s = axis_limits.fold(step.speed_mm_s, f64::min).max(0.01);
        let jerk_mm_s = self.jerk_mm_s.max(0.01);
        if self.is_idle() {
            self.wake_s = self.now_s + self.start_delay_s;
        }
        self.waiting.push_back(Block {
            from_mm,
            to_mm: step.to_mm,
            direction,
            length_mm,
            speed_mm_s,
            acceleration_mm_s2: self.acceleration_mm_s2.max(0.01),
            safe_mm_s: speed_mm_s.min(self.junction_deviation_mm.map_or(jerk_mm_s / 2.0, |_| CRAWL_MM_S)),
            jerk_mm_s,
            junction_deviation_mm: self.junction_deviation_mm,
            feed_mm: step.feed_mm,
            lays_bead: step.feed_mm > 0.0 && flat_mm >= SHORTEST_MM,
        });
    }

    /// Stops dead, and forgets the planned moves.
    pub fn abandon(&mut self) {
        self.fed_mm = self.fed_mm();
        self.rest_at(self.position_mm());
    }

    pub fn rest_at(&mut self, mm: [f64; 3]) {
        self.waiting.clear();
        self.arrive(mm);
    }

    fn arrive(&mut self, mm: [f64; 3]) {
        self.running = None;
        self.rest_mm = mm;
        self.reached_mm = self.reached_mm();
    }

    pub fn next_event_s(&self) -> f64 {
        match &self.running {
            Some(running) => running.start_s + running.profile.duration_s,
            None if self.waiting.is_empty() => f64::INFINITY,
            None => self.wake_s,
        }
    }

    pub fn advance(&mut self, now_s: f64) {
        while self.next_event_s() <= now_s {
            let at_s = self.next_event_s();
            self.lay_until(f64::INFINITY);
            self.beads_finished += usize::from(self.running.as_ref().is_some_and(|r| r.block.lays_bead));
            self.fed_mm += self.running.as_ref().map_or(0.0, |r| r.block.feed_mm);
            let carried_mm_s = self.running.as_ref().filter(|r| r.joined).map(|r| r.profile.exit_mm_s);
            self.arrive(self.running.as_ref().map_or(self.rest_mm, |r| r.block.to_mm));
            self.start_next(at_s, carried_mm_s);
        }
        self.lay_until(now_s);
        self.now_s = now_s;
    }

    /// A move's profile is fixed as it starts, such that the head can still stop within the moves then known.
    fn start_next(&mut self, start_s: f64, carried_mm_s: Option<f64>) {
        let known = self.waiting.len().min(PLANNER_MOVES);
        let Some(last) = known.checked_sub(1) else { return };
        let mut exit_mm_s = self.waiting[last].safe_mm_s;
        for index in (1..known).rev() {
            let block = &self.waiting[index];
            let braking_mm_s =
                (exit_mm_s * exit_mm_s + 2.0 * block.acceleration_mm_s2 * block.length_mm).sqrt();
            exit_mm_s = braking_mm_s.min(self.waiting[index - 1].junction_mm_s(block));
        }
        self.running = self.waiting.pop_front().map(|block| {
            let speeds = [carried_mm_s.unwrap_or(block.safe_mm_s), block.speed_mm_s, exit_mm_s];
            let profile = Profile::new(block.length_mm, speeds, block.acceleration_mm_s2);
            Running { block, start_s, profile, joined: known > 1, pieces_laid: 0 }
        });
    }

    fn lay_until(&mut self, now_s: f64) {
        let (Some(beads), Some(running)) = (&mut self.beads, &mut self.running) else { return };
        let block = running.block;
        if !block.lays_bead {
            return;
        }
        let pieces = (block.length_mm / BEAD_PIECE_MM).ceil().min(MOST_PIECES);
        let length_mm = block.length_mm / pieces;
        let flat = block.direction[0].hypot(block.direction[1]);
        let heading = [block.direction[0] / flat, block.direction[1] / flat];
        while f64::from(running.pieces_laid) < pieces {
            let distance_mm = (f64::from(running.pieces_laid) + 0.5) * length_mm;
            let at_s = running.start_s + running.profile.time_s(distance_mm);
            if at_s > now_s {
                break;
            }
            beads.push(Bead { at_s, mm: block.point_mm(distance_mm), heading, length_mm });
            running.pieces_laid += 1;
        }
    }
}
