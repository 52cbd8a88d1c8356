//! The head's path within a layer, as straight pieces under constant acceleration.

use crate::Stroke;
use crate::arc::{between, distance};
use crate::moves::Move;
use crate::planner::Profile;

const MOST_SEGMENTS: usize = 100_000;
/// How far joining two segments may shift the path, and the time at their joint.
const JOINING_ERROR_MM: f64 = 0.1;
const JOINING_ERROR_S: f64 = 0.02;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Segment {
    pub from_mm: [f64; 3],
    pub to_mm: [f64; 3],
    pub times_s: [f64; 2],
    /// The length of bead that the layer has at its start and at its end. The two are equal on a travel.
    pub laid_mm: [f64; 2],
    /// The starting speed over the mean speed: 0 from rest, 1 when steady, 2 when coming to rest.
    launch: f32,
    extrusion_mm: f64,
    pub bead: bool,
}

impl Segment {
    pub fn of(stroke: &Stroke) -> Self {
        let Stroke { from_mm, to_mm, laid_mm, times_s, speeds_mm_s: [entry, exit], extrusion_mm, bead } =
            *stroke;
        let launch = if entry + exit > 0.0 { (2.0 * entry / (entry + exit)) as f32 } else { 1.0 };
        Self { from_mm, to_mm, times_s, laid_mm, launch, extrusion_mm, bead }
    }

    pub fn stroke(&self) -> Stroke {
        let Self { from_mm, to_mm, times_s, laid_mm, launch, extrusion_mm, bead } = *self;
        let length_mm = if bead { laid_mm[1] - laid_mm[0] } else { distance(from_mm, to_mm) };
        let mean_mm_s = if times_s[1] > times_s[0] { length_mm / (times_s[1] - times_s[0]) } else { 0.0 };
        let speeds_mm_s = [launch, 2.0 - launch].map(|share| f64::from(share) * mean_mm_s);
        Stroke { from_mm, to_mm, laid_mm, times_s, speeds_mm_s, extrusion_mm, bead }
    }

    pub fn point_mm(&self, fraction: f64) -> [f64; 3] {
        between(self.from_mm, self.to_mm, fraction)
    }

    /// The fraction of the length covered by `at_s`.
    pub fn fraction_at(&self, at_s: f64) -> f64 {
        let [start_s, end_s] = self.times_s;
        if at_s >= end_s {
            return 1.0;
        }
        let (launch, elapsed) = (f64::from(self.launch), ((at_s - start_s) / (end_s - start_s)).max(0.0));
        elapsed * (launch + (1.0 - launch) * elapsed)
    }

    /// The inverse of `fraction_at`, in the form that stays exact at a steady speed.
    pub fn time_at_s(&self, fraction: f64) -> f64 {
        let launch = f64::from(self.launch);
        let divisor = launch + (launch * launch + 4.0 * (1.0 - launch) * fraction).max(0.0).sqrt();
        let elapsed = if divisor > 0.0 { (2.0 * fraction / divisor).min(1.0) } else { 0.0 };
        (self.times_s[0] + elapsed * (self.times_s[1] - self.times_s[0])).min(self.times_s[1])
    }

    /// Takes in `next` if one straight segment can stand for both.
    fn absorb(&mut self, next: &Self) -> bool {
        if !(self.bead && next.bead) || self.to_mm != next.from_mm || self.laid_mm[1] != next.laid_mm[0] {
            return false;
        }
        // A path of this length between these ends stays within an ellipse, whose half width bounds the error.
        let length_mm = next.laid_mm[1] - self.laid_mm[0];
        let width_squared = length_mm.powi(2) - distance(self.from_mm, next.to_mm).powi(2);
        let joined = Self {
            to_mm: next.to_mm,
            times_s: [self.times_s[0], next.times_s[1]],
            laid_mm: [self.laid_mm[0], next.laid_mm[1]],
            launch: 1.0,
            extrusion_mm: self.extrusion_mm + next.extrusion_mm,
            ..*self
        };
        let joint_s = joined.time_at_s((self.laid_mm[1] - self.laid_mm[0]) / length_mm);
        let fits = width_squared <= (2.0 * JOINING_ERROR_MM).powi(2)
            && (joint_s - self.times_s[1]).abs() <= JOINING_ERROR_S;
        if fits {
            *self = joined;
        }
        fits
    }
}

/// Collects a layer's segments in bounded memory.
#[derive(Default)]
pub(crate) struct Path {
    segments: Vec<Segment>,
    /// One segment in 2^halvings is kept.
    halvings: u32,
    pub thinned: bool,
}

impl Path {
    /// Adds a move that begins at `start_s`, when the layer has `laid_mm` of bead.
    pub fn add(&mut self, motion: &Move, profile: &Profile, bead: bool, start_s: f64, laid_mm: f64) {
        let phases = profile.phases();
        let end_s = start_s + profile.duration_s();
        let (mut from_mm, mut begun_mm, mut at_s) = (motion.from_mm, 0.0, start_s);
        let laid = |along_mm: f64| if bead { laid_mm + along_mm } else { laid_mm };
        motion.flatten(|to_mm, fraction| {
            let ended_mm = fraction * motion.length_mm;
            let point_mm = |along_mm: f64| match (along_mm - begun_mm) / (ended_mm - begun_mm) {
                share if share < 1.0 - 1e-12 => between(from_mm, to_mm, share),
                _ => to_mm,
            };
            let mut phase_start_mm = 0.0;
            for phase in phases {
                let along_mm = [begun_mm.max(phase_start_mm), ended_mm.min(phase_start_mm + phase.length_mm)];
                if along_mm[1] > along_mm[0] {
                    let [first, last] = phase.speeds_mm_s.map(|speed| speed * speed);
                    let [entry, exit] = along_mm.map(|along_mm| {
                        (first + (last - first) * (along_mm - phase_start_mm) / phase.length_mm)
                            .max(0.0)
                            .sqrt()
                    });
                    let mean = ((entry + exit) / 2.0).max(f64::MIN_POSITIVE);
                    let times_s = [at_s, (at_s + (along_mm[1] - along_mm[0]) / mean).min(end_s)];
                    self.segments.push(Segment {
                        from_mm: point_mm(along_mm[0]),
                        to_mm: point_mm(along_mm[1]),
                        times_s,
                        laid_mm: along_mm.map(laid),
                        launch: (entry / mean) as f32,
                        extrusion_mm: motion.extrusion_mm * (along_mm[1] - along_mm[0]) / motion.length_mm,
                        bead,
                    });
                    at_s = times_s[1];
                }
                phase_start_mm += phase.length_mm;
            }
            (from_mm, begun_mm) = (to_mm, ended_mm);
        });
        if self.segments.len() > MOST_SEGMENTS {
            self.thin();
        }
    }

    pub fn finish(mut self) -> Vec<Segment> {
        if self.halvings > 0 {
            self.thin();
        }
        self.segments.shrink_to_fit();
        self.segments
    }

    /// Joins what is nearly straight. Where that is not enough it keeps a sample, because cutting corners
    /// would put positions where there is no bead.
    fn thin(&mut self) {
        self.thinned = true;
        self.segments.dedup_by(|next, kept| kept.absorb(next));
        loop {
            let halvings = self.halvings;
            let mut needs_bead = true;
            self.segments.retain(|segment| {
                // Scrambled, so that the sample does not fall in step with a pattern in the path.
                let bits = segment.times_s[0].to_bits().wrapping_mul(0x9E37_79B9_7F4A_7C15);
                let lot = (bits ^ bits >> 32).wrapping_mul(0x9E37_79B9_7F4A_7C15) | 1;
                segment.bead && std::mem::take(&mut needs_bead) || lot.leading_zeros() >= halvings
            });
            if self.segments.len() <= MOST_SEGMENTS * 3 / 4 {
                return;
            }
            self.halvings += 1;
        }
    }
}
