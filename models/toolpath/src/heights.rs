//! Layers from the height of the beads, for jobs without markers.

use crate::arc::norm;
use crate::beads::Bead;
use crate::priming::Opening;
use crate::starts::{Start, Starts};

/// The thinnest layer. Smaller steps add up as a spiral's do.
const THINNEST_MM: f64 = 0.009;
const RISE_MM: f64 = 1e-6;

/// The layer being laid, which in a spiral is one turn.
struct Course {
    /// Where it began in X and Y, and in which direction.
    anchor_mm: [f64; 2],
    first_heading: [f64; 2],
    heading: [f64; 2],
    /// How many quadrants the heading has passed through, anticlockwise.
    quarter_turns: i64,
    /// The farthest that it has been from the anchor, squared.
    reach_squared: f64,
    /// The top of what it rests on.
    floor_mm: f64,
    first_z_mm: f64,
    highest_mm: f64,
    /// The length of bead since it last rose.
    level_mm: f64,
    last_length_mm: f64,
    last_z_mm: f64,
}

/// Ahead, left, back or right of `first`, as 0 to 3.
fn quadrant(heading: [f64; 2], first: [f64; 2]) -> i64 {
    let ahead = heading[0] * first[0] + heading[1] * first[1];
    let left = heading[1] * first[0] - heading[0] * first[1];
    match (ahead > left, ahead > -left) {
        (true, true) => 0,
        (false, true) => 1,
        (false, false) => 2,
        (true, false) => 3,
    }
}

impl Course {
    fn new(anchor_mm: [f64; 2], z_mm: f64, heading: [f64; 2], floor_mm: f64) -> Self {
        Self {
            anchor_mm,
            first_heading: heading,
            heading,
            quarter_turns: 0,
            reach_squared: 0.0,
            floor_mm,
            first_z_mm: z_mm,
            highest_mm: z_mm,
            level_mm: 0.0,
            last_length_mm: 0.0,
            last_z_mm: z_mm,
        }
    }

    fn away_squared(&self, point_mm: [f64; 3]) -> f64 {
        (point_mm[0] - self.anchor_mm[0]).powi(2) + (point_mm[1] - self.anchor_mm[1]).powi(2)
    }

    fn extend(&mut self, to_mm: [f64; 3], heading: [f64; 2], length_mm: f64) {
        let cross = self.heading[0] * heading[1] - self.heading[1] * heading[0];
        self.quarter_turns += match (quadrant(heading, self.first_heading) - self.quarter_turns) & 3 {
            3 => -1,
            // Straight back is no turn either way, and must not add up to one.
            2 if cross == 0.0 => {
                if self.quarter_turns > 0 {
                    -2
                } else {
                    2
                }
            }
            2 => 2 * cross.signum() as i64,
            other => other,
        };
        self.heading = heading;
        self.reach_squared = self.reach_squared.max(self.away_squared(to_mm));
        self.level_mm = if to_mm[2] > self.highest_mm + RISE_MM { 0.0 } else { self.level_mm + length_mm };

        self.highest_mm = self.highest_mm.max(to_mm[2]);
        (self.last_length_mm, self.last_z_mm) = (length_mm, to_mm[2]);
    }

    /// The head was put at a new height while it laid nothing.
    fn is_left_by_step(&self, from_mm: [f64; 3], to_mm: [f64; 3]) -> bool {
        let z_mm = from_mm[2];
        // A bead that starts lower and climbs is a scarf joint of this layer.
        let level_below = z_mm == to_mm[2] && z_mm < self.highest_mm - THINNEST_MM;
        let stepped = (z_mm - self.last_z_mm).abs() > THINNEST_MM;
        z_mm > self.highest_mm + THINNEST_MM || z_mm < self.floor_mm - THINNEST_MM || stepped && level_below
    }

    /// The bead starts to climb, after running level for long enough to have gone out and come back.
    fn is_left_by_ramp(&self, to_mm: [f64; 3]) -> bool {
        to_mm[2] > self.highest_mm + RISE_MM && self.level_mm.powi(2) > 1.9 * 1.9 * self.reach_squared
    }

    /// The climbing bead is back above where it began, and about to draw away again.
    fn is_left_by_turn(&self, from_mm: [f64; 3], to_mm: [f64; 3], heading: [f64; 2]) -> bool {
        let climb_mm = self.highest_mm - self.first_z_mm;
        if climb_mm < THINNEST_MM {
            return false;
        }
        let away_squared = self.away_squared(from_mm);
        let nearest = away_squared < self.reach_squared / 9.0 && self.away_squared(to_mm) > away_squared;
        // The far side of a thin wall passes close by too, but the other way.
        let same_way = heading[0] * self.first_heading[0] + heading[1] * self.first_heading[1] > 0.0;
        let on_top = same_way && away_squared <= (self.last_length_mm + climb_mm).powi(2);
        // A spiral that began with a lead-in never comes back to it.
        let lost = self.quarter_turns.abs() >= 8 && self.level_mm.powi(2) < self.reach_squared;
        let still_climbing = self.level_mm.powi(2) < 16.0 * self.reach_squared;
        lost || nearest && still_climbing && (on_top || self.quarter_turns.abs() >= 3)
    }
}

#[derive(Default)]
pub(crate) struct Heights {
    course: Option<Course>,
    starts: Starts,
    opening: Opening,
}

impl Heights {
    /// Takes a straight piece of bead. A layer can begin only at a move's first piece, which comes with `bead`.
    #[inline(always)]
    pub fn lay(&mut self, bead: Option<&Bead>, from_mm: [f64; 3], to_mm: [f64; 3]) {
        let heading = [to_mm[0] - from_mm[0], to_mm[1] - from_mm[1]];
        let length_mm = norm(heading);
        if let Some(bead) = bead {
            let here_mm = [from_mm[0], from_mm[1]];
            let anchor_mm = match &self.course {
                None => Some(here_mm),
                Some(course) if course.is_left_by_step(from_mm, to_mm) || course.is_left_by_ramp(to_mm) => {
                    Some(here_mm)
                }
                // Keeping the anchor where it can be kept stops the seam from creeping round the part.
                Some(course) if course.is_left_by_turn(from_mm, to_mm, heading) => {
                    let close = course.away_squared(from_mm) < length_mm.max(course.last_length_mm).powi(2);
                    Some(if close { course.anchor_mm } else { here_mm })
                }
                Some(_) => None,
            };
            if let Some(anchor_mm) = anchor_mm {
                self.starts.push(Start {
                    line: bead.after_line,
                    continuous: bead.unbroken,
                    repeats_height: false,
                });
                let z_mm = from_mm[2].min(to_mm[2]);
                let floor_mm = self.course.as_ref().map_or(0.0, |below| below.highest_mm).min(z_mm);
                self.course = Some(Course::new(anchor_mm, z_mm, heading, floor_mm));
            }
            self.opening.begin(bead, anchor_mm.is_some());
        }
        self.opening.include(from_mm, to_mm);
        if let Some(course) = &mut self.course {
            course.extend(to_mm, heading, length_mm);
        }
    }

    pub fn finish(self) -> Starts {
        match self.opening.first_layer() {
            Some((skipped, line)) if self.starts.count() <= Starts::MOST => {
                let first = Start { line, continuous: false, repeats_height: false };
                std::iter::once(first).chain(self.starts.iter().skip(skipped + 1)).collect()
            }
            _ => self.starts,
        }
    }
}
