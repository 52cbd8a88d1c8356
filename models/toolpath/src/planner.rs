//! Times moves as a firmware's planner does: trapezoids of speed, joined by look-ahead.

use std::collections::VecDeque;

/// Each move is planned with at least this many after it in view.
const LOOK_AHEAD: usize = 256;

pub(crate) struct Request {
    pub length_mm: f64,
    pub speed_mm_s: f64,
    pub acceleration_mm_s2: f64,
    /// Unit tangents at the start and the end. `None` where only the extruder moves.
    pub headings: Option<[[f64; 3]; 2]>,
    pub junction_deviation_mm: f64,
}

/// A stretch of a move under constant acceleration.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Phase {
    pub length_mm: f64,
    pub speeds_mm_s: [f64; 2],
}

/// The speeds along one move.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Profile {
    length_mm: f64,
    acceleration_mm_s2: f64,
    /// At the entry, the peak and the exit.
    speeds_mm_s: [f64; 3],
}

impl Profile {
    pub fn duration_s(&self) -> f64 {
        let [entry, peak, exit] = self.speeds_mm_s;
        // The time at the peak speed, plus what each ramp loses against it.
        let lost_mm = ((peak - entry).powi(2) + (peak - exit).powi(2)) / (2.0 * self.acceleration_mm_s2);
        (self.length_mm + lost_mm) / peak
    }

    /// Speeding up, cruising and slowing down. Any of them may have no length.
    pub fn phases(&self) -> [Phase; 3] {
        let [entry, peak, exit] = self.speeds_mm_s;
        let ramp_mm = |speed: f64| (peak * peak - speed * speed) / (2.0 * self.acceleration_mm_s2);
        let rise_mm = ramp_mm(entry).clamp(0.0, self.length_mm);
        let fall_mm = ramp_mm(exit).clamp(0.0, self.length_mm - rise_mm);
        [
            Phase { length_mm: rise_mm, speeds_mm_s: [entry, peak] },
            Phase { length_mm: self.length_mm - rise_mm - fall_mm, speeds_mm_s: [peak, peak] },
            Phase { length_mm: fall_mm, speeds_mm_s: [peak, exit] },
        ]
    }
}

/// Speeds are kept squared, because acceleration over a distance then simply adds to them.
struct Queued {
    length_mm: f64,
    acceleration_mm_s2: f64,
    cruise_squared: f64,
    corner_squared: f64,
    exit_squared: f64,
}

impl Queued {
    fn gain_squared(&self) -> f64 {
        2.0 * self.acceleration_mm_s2 * self.length_mm
    }
}

#[derive(Default)]
pub(crate) struct Planner {
    window: Vec<Queued>,
    entry_squared: f64,
    heading: Option<[f64; 3]>,
    /// A profile for each request, in order, once later moves can no longer change it.
    pub planned: VecDeque<Profile>,
}

impl Planner {
    pub fn is_idle(&self) -> bool {
        self.window.is_empty()
    }

    /// Returns whether older moves were settled to make room.
    #[inline(always)]
    pub fn push(&mut self, request: &Request) -> bool {
        let cruise_squared = request.speed_mm_s * request.speed_mm_s;
        let corner_squared = match (self.heading, request.headings, self.window.last()) {
            (Some(before), Some([after, _]), Some(last)) => {
                corner_squared(before, after, request).min(cruise_squared).min(last.cruise_squared)
            }
            _ => 0.0,
        };
        self.heading = request.headings.map(|[_, end]| end);
        self.window.push(Queued {
            length_mm: request.length_mm,
            acceleration_mm_s2: request.acceleration_mm_s2,
            cruise_squared,
            corner_squared,
            exit_squared: 0.0,
        });
        let full = self.window.len() == 2 * LOOK_AHEAD;
        if full {
            self.settle(LOOK_AHEAD);
        }
        full
    }

    /// Brings the head to rest.
    pub fn stop(&mut self) {
        self.settle(self.window.len());
    }

    fn settle(&mut self, count: usize) {
        // Backwards: the head must be able to stop by the end of what is in view.
        let mut exit_squared = 0.0;
        for queued in self.window.iter_mut().rev() {
            queued.exit_squared = exit_squared;
            exit_squared = queued.corner_squared.min(exit_squared + queued.gain_squared());
        }
        let mut entry = self.entry_squared.sqrt();
        for queued in self.window.drain(..count) {
            let exit_squared = queued.exit_squared.min(self.entry_squared + queued.gain_squared());
            let summit_squared = (self.entry_squared + exit_squared + queued.gain_squared()) / 2.0;
            let exit = exit_squared.sqrt();
            self.planned.push_back(Profile {
                length_mm: queued.length_mm,
                acceleration_mm_s2: queued.acceleration_mm_s2,
                speeds_mm_s: [entry, queued.cruise_squared.min(summit_squared).sqrt(), exit],
            });
            (entry, self.entry_squared) = (exit, exit_squared);
        }
    }
}

/// The speed, squared, around the circle that touches both moves and misses their corner by the deviation.
fn corner_squared(before: [f64; 3], after: [f64; 3], request: &Request) -> f64 {
    let alignment = before[0] * after[0] + before[1] * after[1] + before[2] * after[2];
    if alignment > 1.0 - 1e-9 {
        return f64::INFINITY;
    }
    let sin_half_angle = ((1.0 + alignment) / 2.0).max(0.0).sqrt();
    request.acceleration_mm_s2 * request.junction_deviation_mm * sin_half_angle / (1.0 - sin_half_angle)
}
