//! When faults come, and what each does to the light.

use std::f64::consts::{PI, TAU};
use std::ops::RangeInclusive;

use rand::Rng;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;

use super::Scenario;
use super::pool::{Glow, Scene, polar};

const RUN_FRAMES: RangeInclusive<u32> = 30..=100;
/// The share of faulty frames that are a lone spatter.
const LONE_SHARE: f64 = 0.1;
/// In pool radii. A thread of liquid parts at a wavelength of its circumference (Plateau and Rayleigh), and a bead
/// loses most of its light over the cooling length.
const BEAD_SPACING: f64 = PI * 0.7;
const BEAD_COOLING: f64 = 2.5;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum FaultKind {
    /// Hot droplets fly beside an ordinary pool.
    Spatter,
    /// Glowing vapour swells the pool on one side.
    Plume,
    /// The same liquid parts into two pools.
    TwinPool,
    /// The pool is small and dim.
    LowPower,
    /// The liquid behind the laser breaks into beads.
    Balling,
    /// Over loose powder the heat cannot leave, so the pool swells and its tail cools slowly.
    Overheating,
}

impl FaultKind {
    pub const ALL: [Self; 6] =
        [Self::Spatter, Self::Plume, Self::TwinPool, Self::LowPower, Self::Balling, Self::Overheating];

    pub fn name(self) -> &'static str {
        match self {
            Self::Spatter => "spatter",
            Self::Plume => "plume",
            Self::TwinPool => "twin pool",
            Self::LowPower => "low power",
            Self::Balling => "balling",
            Self::Overheating => "overheating",
        }
    }

    /// Whether the pool's mean area stays within its healthy flicker.
    pub fn keeps_area(self) -> bool {
        matches!(self, Self::Spatter | Self::TwinPool | Self::Balling)
    }
}

#[derive(Clone, Copy)]
pub struct Fault {
    pub kind: FaultKind,
    pub severity: f64,
    pub lasting: bool,
    /// The side on which it shows, from the direction of travel.
    bearing_rad: f64,
}

impl Fault {
    fn draw(kind: FaultKind, lasting: bool, rng: &mut impl Rng) -> Self {
        Self { kind, severity: rng.random(), lasting, bearing_rad: rng.random_range(0.0..TAU) }
    }

    fn apply(&self, scene: &mut Scene, rng: &mut impl Rng) {
        let graded = |slight: f64, gross: f64| slight + (gross - slight) * self.severity;
        let bearing_rad = self.bearing_rad + rng.random_range(-0.3..0.3);
        match self.kind {
            FaultKind::Spatter => {
                for _ in 0..graded(1.0, 5.0) as u32 {
                    // The gas flow carries most droplets backwards.
                    let flight_rad = PI + rng.random_range(-2.2..2.2);
                    let sigma = graded(0.18, 0.28) * rng.random_range(0.85..1.15);
                    scene.airborne.push(Glow {
                        at: polar(rng.random_range(2.0..5.0), flight_rad),
                        sigma: [sigma * rng.random_range(1.0..1.8), sigma],
                        tilt_rad: flight_rad,
                        peak: graded(0.35, 1.2) * rng.random_range(0.8..1.2),
                    });
                }
            }
            FaultKind::Plume => scene.airborne.push(Glow {
                at: polar(graded(1.3, 1.8), bearing_rad),
                sigma: [graded(1.1, 1.8), graded(0.8, 1.2)],
                tilt_rad: bearing_rad,
                peak: graded(0.18, 0.65) * rng.random_range(0.8..1.2),
            }),
            FaultKind::TwinPool => {
                let shift = polar(graded(0.58, 1.4), bearing_rad);
                let whole = std::mem::take(&mut scene.liquid);
                for (side, share) in [(-0.8, 0.6), (1.2, 0.4)] {
                    scene.liquid.extend(whole.iter().copied().map(|mut glow| {
                        glow.scale(f64::sqrt(share));
                        glow.at = [glow.at[0] + side * shift[0], glow.at[1] + side * shift[1]];
                        glow
                    }));
                }
            }
            FaultKind::LowPower => {
                for glow in scene.liquid.iter_mut().chain(&mut scene.tail).chain(&mut scene.airborne) {
                    glow.scale(graded(0.9, 0.68));
                    glow.peak *= graded(0.75, 0.28);
                }
            }
            FaultKind::Balling => {
                // The beads draw their liquid from the tail, and a little from the pool.
                scene.tail.iter_mut().for_each(|glow| glow.peak *= graded(0.7, 0.2));
                scene.liquid.iter_mut().for_each(|glow| glow.scale(graded(1.0, 0.95)));
                // They stay on the plate, so each frame finds them at another distance.
                let phase: f64 = rng.random();
                for bead in 0..3 {
                    let travelled = (phase + f64::from(bead)) * BEAD_SPACING;
                    let at = [-1.6 - travelled, rng.random_range(-0.25..0.25)];
                    let peak = graded(0.25, 0.9) * (-travelled / BEAD_COOLING).exp();
                    scene.liquid.push(Glow::round(at, graded(0.3, 0.45), peak));
                }
            }
            FaultKind::Overheating => {
                for glow in &mut scene.liquid {
                    glow.scale(graded(1.1, 1.45));
                    glow.peak *= graded(1.2, 1.7);
                }
                for glow in &mut scene.tail {
                    glow.scale(graded(1.15, 1.7));
                    glow.peak *= graded(1.2, 2.2);
                }
            }
        }
    }
}

pub struct Schedule {
    kinds: Vec<FaultKind>,
    /// Infinite when there are no runs.
    mean_gap_frames: f64,
    lone_chance: f64,
    run: Option<Fault>,
    /// Of the run, or of the gap before the next.
    frames_left: u64,
    rng: ChaCha8Rng,
}

impl Schedule {
    pub fn new(scenario: &Scenario, mut rng: ChaCha8Rng) -> Self {
        let share = if scenario.faulty_share > 0.0 { scenario.faulty_share.min(1.0) } else { 0.0 };
        let lone = if scenario.kinds.contains(&FaultKind::Spatter) { LONE_SHARE * share } else { 0.0 };
        let in_runs = share - lone;
        let mean_run_frames = f64::from(RUN_FRAMES.start() + RUN_FRAMES.end()) / 2.0;
        let mean_gap_frames = mean_run_frames * (1.0 - in_runs) / in_runs;
        Self {
            kinds: scenario.kinds.clone(),
            mean_gap_frames,
            lone_chance: if lone > 0.0 { lone / (1.0 - in_runs) } else { 0.0 },
            run: None,
            frames_left: (mean_gap_frames * rng.random_range(0.25..1.0)) as u64,
            rng,
        }
    }

    /// Moves on by a frame, and puts the fault that is due, if any, into the scene.
    pub fn disturb(&mut self, scene: &mut Scene) -> Option<Fault> {
        let rng = &mut self.rng;
        if self.frames_left == 0 && self.run.take().is_some() {
            self.frames_left = (self.mean_gap_frames * rng.random_range(0.25..1.75)).round() as u64;
        }
        if self.frames_left == 0 {
            self.run = self.kinds.choose(rng).map(|&kind| Fault::draw(kind, true, rng));
            self.frames_left = rng.random_range(RUN_FRAMES).into();
        }
        self.frames_left -= 1;
        let fault = self.run.or_else(|| {
            (rng.random::<f64>() < self.lone_chance).then(|| Fault::draw(FaultKind::Spatter, false, rng))
        })?;
        fault.apply(scene, rng);
        Some(fault)
    }
}
