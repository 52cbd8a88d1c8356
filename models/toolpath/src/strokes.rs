//! A layer's path piece by piece, and the same path at other speeds.

use std::sync::Arc;

use crate::arc::distance;
use crate::segment::Segment;
use crate::{Along, Layer};

/// A straight piece under constant acceleration, as the firmware plans it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Stroke {
    pub from_mm: [f64; 3],
    pub to_mm: [f64; 3],
    /// The length of bead that the layer has at its start and at its end.
    pub laid_mm: [f64; 2],
    pub times_s: [f64; 2],
    pub speeds_mm_s: [f64; 2],
    pub extrusion_mm: f64,
    pub bead: bool,
}

impl Stroke {
    fn length_mm(&self) -> f64 {
        if self.bead { self.laid_mm[1] - self.laid_mm[0] } else { distance(self.from_mm, self.to_mm) }
    }

    /// Half of the change in the square of the speed per millimetre.
    fn acceleration_mm_s2(&self) -> f64 {
        (self.speeds_mm_s[1].powi(2) - self.speeds_mm_s[0].powi(2)) / (2.0 * self.length_mm().max(1e-3))
    }
}

impl Layer {
    /// Beads and travels in order. A retraction or a dwell is a gap in their times.
    pub fn strokes(&self) -> impl Iterator<Item = Stroke> + '_ {
        self.segments.iter().map(Segment::stroke)
    }

    /// It had too many strokes, so they are joined or only a sample of them is left.
    pub fn is_thinned(&self) -> bool {
        self.thinned
    }

    /// When the layer has this length of bead. Where one bead ends and the next begins, it is the end.
    pub fn time_at(&self, distance_mm: f64) -> f64 {
        self.time_near(distance_mm, -1e-6)
    }

    /// What the stretch of bead between two lengths takes.
    pub(crate) fn time_between(&self, [from_mm, to_mm]: [f64; 2]) -> f64 {
        (self.time_near(to_mm, -1e-6) - self.time_near(from_mm, 1e-6)).max(0.0)
    }

    fn time_near(&self, distance_mm: f64, nudge_mm: f64) -> f64 {
        let first = self.segments.partition_point(|segment| segment.laid_mm[1] < distance_mm + nudge_mm);
        self.segments[first..].iter().find(|segment| segment.bead).map_or(self.beads_s[1], |bead| {
            let [start_mm, end_mm] = bead.laid_mm;
            bead.time_at_s(((distance_mm - start_mm) / (end_mm - start_mm).max(1e-12)).clamp(0.0, 1.0))
        })
    }

    /// The beads keep to `speeds` as far as their corners and the acceleration allow. Travels take as long as before.
    pub fn at_speeds(&self, speeds: &Along) -> Self {
        if speeds.is_empty() {
            return self.clone();
        }
        let old: Vec<Stroke> = self.strokes().collect();
        let acceleration = old.iter().map(|it| it.acceleration_mm_s2().abs()).fold(0.0, f64::max);
        let acceleration = if acceleration > 0.0 { acceleration } else { f64::INFINITY };
        // The head was slowest where it could not have gone faster: at a corner, a start or a stop.
        let corner_mm_s = |before: Option<&Stroke>, after: Option<&Stroke>| {
            let [slowed, gained] = [(before, -1.0), (after, 1.0)]
                .map(|(it, sign)| it.is_none_or(|it| sign * it.acceleration_mm_s2() > 0.01 * acceleration));
            let speed_mm_s = before.map(|it| it.speeds_mm_s[1]).or(after.map(|it| it.speeds_mm_s[0]));
            speed_mm_s.filter(|_| slowed && gained).unwrap_or(f64::INFINITY)
        };
        // Each with the stroke that it is part of.
        let mut pieces: Vec<(usize, Stroke)> = Vec::new();
        for (at, stroke) in old.iter().enumerate() {
            if !stroke.bead {
                pieces.push((at, *stroke));
                continue;
            }
            // Enough places for a ramp to show, where the new speeds have few knots.
            let eighths = (1..8).map(|part| stroke.laid_mm[0] + stroke.length_mm() * f64::from(part) / 8.0);
            let eighths = eighths.filter(|_| stroke.length_mm() > 8.0);
            let mut ends_mm: Vec<f64> =
                speeds.knots_within(stroke.laid_mm).chain(eighths).chain(stroke.laid_mm).collect();
            ends_mm.sort_by(f64::total_cmp);
            let corners =
                [corner_mm_s(old[..at].last(), Some(stroke)), corner_mm_s(Some(stroke), old.get(at + 1))];
            for pair in ends_mm.windows(2).filter(|pair| pair[1] > pair[0]) {
                let (laid_mm, segment) = ([pair[0], pair[1]], &self.segments[at]);
                let [from_mm, to_mm] =
                    laid_mm.map(|mm| segment.point_mm((mm - stroke.laid_mm[0]) / stroke.length_mm()));
                let speed = |end: usize| {
                    let most_mm_s =
                        if laid_mm[end] == stroke.laid_mm[end] { corners[end] } else { f64::INFINITY };
                    speeds.at(laid_mm[end]).min(most_mm_s)
                };
                let extrusion_mm = stroke.extrusion_mm * (pair[1] - pair[0]) / stroke.length_mm();
                pieces.push((
                    at,
                    Stroke {
                        from_mm,
                        to_mm,
                        laid_mm,
                        speeds_mm_s: [0, 1].map(speed),
                        extrusion_mm,
                        ..*stroke
                    },
                ));
            }
        }
        for (from, to) in [(0, 1), (1, 0)] {
            let mut reached_mm_s = f64::INFINITY;
            for (_, piece) in &mut pieces {
                if piece.bead {
                    piece.speeds_mm_s[from] = piece.speeds_mm_s[from].min(reached_mm_s);
                    let most =
                        (piece.speeds_mm_s[from].powi(2) + 2.0 * acceleration * piece.length_mm()).sqrt();
                    piece.speeds_mm_s[to] = piece.speeds_mm_s[to].min(most);
                }
                reached_mm_s = if piece.bead { piece.speeds_mm_s[to] } else { f64::INFINITY };
            }
            pieces.reverse();
        }

        // How much later than before the head is, after the last piece.
        let (mut late_s, mut last, mut segments) = (0.0, None, Vec::new());
        for (at, mut piece) in pieces {
            let start_s =
                last.filter(|(own, _)| *own == at).map_or(old[at].times_s[0] + late_s, |(_, end_s)| end_s);
            let mean_mm_s = 0.5 * (piece.speeds_mm_s[0] + piece.speeds_mm_s[1]);
            let takes_s = if piece.bead && mean_mm_s > 0.0 {
                piece.length_mm() / mean_mm_s
            } else {
                piece.times_s[1] - piece.times_s[0]
            };
            piece.times_s = [start_s, start_s + takes_s];
            (late_s, last) = (piece.times_s[1] - old[at].times_s[1], Some((at, piece.times_s[1])));
            segments.push(Segment::of(&piece));
        }
        let beads_s = [self.beads_s[0], self.beads_s[1] + late_s];
        let asked_mm_s = || speeds.0.iter().map(|knot| knot[1]);
        Self {
            bead_speed_mm_s: [asked_mm_s().fold(f64::INFINITY, f64::min), asked_mm_s().fold(0.0, f64::max)],
            given_mm_s: Arc::new(speeds.clone()),
            duration_s: self.duration_s + late_s,
            beads_s,
            segments: Arc::new(segments),
            ..self.clone()
        }
    }
}
