//! The speed and acceleration that a move is allowed, by the machine's limits and the job's own.

use crate::Limits;
use crate::arc::shift;
use crate::moves::{Move, NEGLIGIBLE_MM};
use crate::planner::Request;
use crate::words::{Words, letters};

const USUAL_ACCELERATION_MM_S2: f64 = 1000.0;
const NO_LIMIT: f64 = f64::INFINITY;

pub(crate) struct Dynamics {
    limits: Limits,
    /// For X, Y, Z and E.
    axis_acceleration_mm_s2: [f64; 4],
    axis_speed_mm_s: [f64; 4],
    bead_acceleration_mm_s2: f64,
    travel_acceleration_mm_s2: f64,
    retraction_acceleration_mm_s2: f64,
}

/// A setting that firmware would take. It ignores zero and below.
fn setting(words: &Words, letter: u8) -> Option<f64> {
    words.get(letter).filter(|value| (1e-6..=1e12).contains(value))
}

fn set_axes(axes: &mut [f64; 4], words: &Words) {
    for (limit, letter) in axes.iter_mut().zip(*b"XYZE") {
        *limit = setting(words, letter).unwrap_or(*limit);
    }
}

fn or_usual(acceleration_mm_s2: f64) -> f64 {
    if acceleration_mm_s2 < NO_LIMIT { acceleration_mm_s2 } else { USUAL_ACCELERATION_MM_S2 }
}

impl Dynamics {
    pub fn new(limits: Limits) -> Self {
        Self {
            limits,
            axis_acceleration_mm_s2: [NO_LIMIT; 4],
            axis_speed_mm_s: [NO_LIMIT; 4],
            bead_acceleration_mm_s2: NO_LIMIT,
            travel_acceleration_mm_s2: NO_LIMIT,
            retraction_acceleration_mm_s2: NO_LIMIT,
        }
    }

    /// Takes M201 to M205.
    pub fn configure(&mut self, code: u16, words: &Words) {
        match code {
            201 => set_axes(&mut self.axis_acceleration_mm_s2, words),
            203 => set_axes(&mut self.axis_speed_mm_s, words),
            204 => {
                self.set_acceleration(setting(words, b'S'));
                // Beside S and without P, T has its old meaning: the acceleration of a retraction.
                let old_form = words.given & letters(b"SP") == letters(b"S");
                for (limit, value) in [
                    (&mut self.bead_acceleration_mm_s2, setting(words, b'P')),
                    (&mut self.travel_acceleration_mm_s2, setting(words, b'T').filter(|_| !old_form)),
                    (
                        &mut self.retraction_acceleration_mm_s2,
                        setting(words, if old_form { b'T' } else { b'R' }),
                    ),
                ] {
                    *limit = value.unwrap_or(*limit);
                }
            }
            205 => {
                self.limits.junction_deviation_mm =
                    setting(words, b'J').unwrap_or(self.limits.junction_deviation_mm);
            }
            _ => {}
        }
    }

    pub fn set_acceleration(&mut self, acceleration_mm_s2: Option<f64>) {
        if let Some(value) = acceleration_mm_s2.filter(|value| (1e-6..=1e12).contains(value)) {
            (self.bead_acceleration_mm_s2, self.travel_acceleration_mm_s2) = (value, value);
        }
    }

    /// `None` for a move that goes nowhere, which firmware drops.
    #[inline(always)]
    pub fn request(&self, motion: &Move) -> Option<Request> {
        let length_mm = motion.length_mm;
        if length_mm <= NEGLIGIBLE_MM {
            return (motion.extrusion_mm.abs() > NEGLIGIBLE_MM).then(|| Request {
                length_mm: motion.extrusion_mm.abs(),
                speed_mm_s: motion.speed_mm_s.min(self.axis_speed_mm_s[3]),
                acceleration_mm_s2: or_usual(
                    self.retraction_acceleration_mm_s2.min(self.axis_acceleration_mm_s2[3]),
                ),
                headings: None,
                junction_deviation_mm: 0.0,
            });
        }
        let shift_mm = shift(motion.from_mm, motion.to_mm);
        let (headings, shares) = match &motion.arc {
            Some(arc) => (arc.headings(shift_mm), arc.shares(shift_mm, length_mm)),
            None => {
                let per_mm = length_mm.recip();
                let heading = shift_mm.map(|part| part * per_mm);
                ([heading; 2], heading.map(f64::abs))
            }
        };
        // Marlin takes any move that turns the extruder, either way, for a printing one.
        let laying = motion.extrusion_mm != 0.0 || motion.switched_on;
        let stated = if laying { self.bead_acceleration_mm_s2 } else { self.travel_acceleration_mm_s2 };
        let mut acceleration_mm_s2 = stated.min(self.limits.acceleration_mm_s2.unwrap_or(NO_LIMIT));
        if acceleration_mm_s2 == NO_LIMIT {
            acceleration_mm_s2 =
                or_usual(self.axis_acceleration_mm_s2[0].min(self.axis_acceleration_mm_s2[1]));
        }
        let fastest = self.limits.max_speed_mm_s.filter(|_| motion.sideways).unwrap_or(NO_LIMIT);
        let mut speed_mm_s = motion.speed_mm_s.min(fastest);
        for (axis, share) in shares.into_iter().enumerate() {
            if speed_mm_s * share > self.axis_speed_mm_s[axis] {
                speed_mm_s = self.axis_speed_mm_s[axis] / share;
            }
            if acceleration_mm_s2 * share > self.axis_acceleration_mm_s2[axis] {
                acceleration_mm_s2 = self.axis_acceleration_mm_s2[axis] / share;
            }
        }
        if let Some(arc) = &motion.arc {
            // Turning takes v^2 / r of acceleration.
            speed_mm_s = speed_mm_s.min((acceleration_mm_s2 * arc.radius_mm).sqrt());
        }
        Some(Request {
            length_mm,
            speed_mm_s,
            acceleration_mm_s2,
            headings: Some(headings),
            junction_deviation_mm: self.limits.junction_deviation_mm,
        })
    }
}
