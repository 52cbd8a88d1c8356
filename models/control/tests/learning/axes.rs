//! Axes to learn on, stepped row by row with none of the learner's code.

use layerloop_control::learning::{Learner, Trial};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, Normal};

use crate::servo::Servo;

pub const STEP_S: f64 = 0.01;

#[derive(Clone, Copy, Debug)]
pub enum Axis {
    Thesis(Servo),
    /// A mass on a spring, with times in rows. A negative `lead` makes it start the wrong way.
    Sprung {
        period: f64,
        damping: f64,
        gain: f64,
        lead: f64,
        delay: usize,
    },
}

pub const fn sprung(period: f64, damping: f64, gain: f64, lead: f64, delay: usize) -> Axis {
    Axis::Sprung { period, damping, gain, lead, delay }
}

impl Axis {
    /// From rest at the command `rest_mm`.
    pub fn run(&self, rest_mm: f64, command_mm: &[f64]) -> Vec<f64> {
        match *self {
            Self::Thesis(Servo { drive: [b, a], compensator: [c, _] }) => {
                let (mut volts, mut moved, mut error) = ([0.0; 4], [0.0; 4], 0.0);
                let step = |command_mm: &f64| {
                    let now: f64 =
                        (0..4).map(|back| b[back + 1] * volts[back] - a[back + 1] * moved[back]).sum();
                    let before = std::mem::replace(&mut error, command_mm - rest_mm - now);
                    volts = [volts[0] + c[0] * error + c[1] * before, volts[0], volts[1], volts[2]];
                    moved = [now, moved[0], moved[1], moved[2]];
                    rest_mm + now
                };
                command_mm.iter().map(step).collect()
            }
            Self::Sprung { period, damping, gain, lead, delay } => {
                let (rate, mut place, mut speed) = (std::f64::consts::TAU / period, rest_mm, 0.0);
                let step = |command_mm: &f64| {
                    let seen_mm = gain * (place + lead * speed);
                    for _ in 0..50 {
                        speed += 0.02 * rate * (rate * (command_mm - place) - 2.0 * damping * speed);
                        place += 0.02 * speed;
                    }
                    seen_mm
                };
                std::iter::repeat_n(&rest_mm, delay)
                    .chain(command_mm)
                    .take(command_mm.len())
                    .map(step)
                    .collect()
            }
        }
    }
}

/// The rhombus of ±50 mm about `centre_mm`, with `wait` rows at rest before and after.
pub fn rhombus(rows: usize, wait: usize, centre_mm: f64) -> [Vec<f64>; 2] {
    let turn = |row: usize| (row.saturating_sub(wait) as f64 / (rows - 2 * wait) as f64).min(1.0);
    let wave = |turn: f64| centre_mm + 200.0 * (turn.fract() - 0.5).abs() - 50.0;
    [0.0, 0.75].map(|phase| (0..rows).map(|row| wave(turn(row) + phase)).collect())
}

#[derive(Clone)]
pub struct Machine {
    pub axes: [Axis; 2],
    pub desired_mm: [Vec<f64>; 2],
    pub noise_mm: f64,
    /// Before each trial it waits at the first command, rather than at the path's start.
    pub settles: bool,
    /// A ripple that is the same in every trial.
    pub ripple_mm: f64,
    pub seed: u64,
}

pub struct Run {
    /// The true RMS tracking error of each trial.
    pub errors_mm: Vec<f64>,
    /// The last trial's.
    pub command_mm: [Vec<f64>; 2],
}

impl Machine {
    pub fn new(axes: [Axis; 2], desired_mm: [Vec<f64>; 2], noise_mm: f64) -> Self {
        Self { axes, desired_mm, noise_mm, settles: false, ripple_mm: 0.0, seed: 1 }
    }

    pub fn learn(&self, learner: &Learner, trials: usize) -> Run {
        let (mut random, noise) =
            (ChaCha8Rng::seed_from_u64(self.seed), Normal::new(0.0, self.noise_mm).unwrap());
        let mut run = Run { errors_mm: Vec::new(), command_mm: self.desired_mm.clone() };
        for trial in 1..=trials {
            let mut squares = 0.0;
            for ((axis, desired_mm), command_mm) in
                self.axes.iter().zip(&self.desired_mm).zip(&mut run.command_mm)
            {
                let mut real_mm =
                    axis.run(if self.settles { command_mm[0] } else { desired_mm[0] }, command_mm);
                real_mm
                    .iter_mut()
                    .zip(0..)
                    .for_each(|(mm, row)| *mm += self.ripple_mm * (0.17 * f64::from(row)).sin());
                squares += real_mm.iter().zip(desired_mm).map(|(a, b)| (a - b).powi(2)).sum::<f64>();
                let measured_mm: Vec<f64> = real_mm.iter().map(|mm| mm + noise.sample(&mut random)).collect();
                if trial < trials {
                    let trial = Trial { step_s: STEP_S, desired_mm, command_mm, measured_mm: &measured_mm };
                    *command_mm = learner.next(&trial).unwrap().command_mm;
                }
            }
            run.errors_mm.push((squares / self.desired_mm[0].len() as f64).sqrt());
        }
        run
    }
}
