//! A heavy gantry whose head lags its motors' command, by more in Y than in X, with a linear encoder on each axis.
//!
//! Each axis is a servo that closes on the command, and a carriage that hangs on a belt and rubs on its rail.

use std::collections::BTreeMap;
use std::f64::consts::TAU;
use std::fmt::Write;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};

use crate::printer::{Dialect, Settings};
use crate::printer_rig::{Head, Station, Workpiece};

/// The part is a rhombus with a round hole.
const CENTRE_MM: f64 = 100.0;
const TIP_MM: f64 = 50.0;
const HOLE_MM: f64 = 15.0;
const LAYER_MM: f64 = 0.5;
const ENCODER_STEP_MM: f64 = 0.005;
const ENCODER_NOISE_MM: f64 = 0.01;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    Unplugged,
    /// The encoders repeat their last reading.
    Frozen,
}

#[derive(Clone, Copy, Default)]
struct Axis {
    servo_gain_1_s: f64,
    belt_hz: f64,
    friction_mm_s2: f64,
    motor_mm: f64,
    carriage_mm: f64,
    speed_mm_s: f64,
}

impl Axis {
    fn advance(&mut self, command_mm: f64, step_s: f64) {
        self.motor_mm += step_s * self.servo_gain_1_s * (command_mm - self.motor_mm);
        let stiffness = (TAU * self.belt_hz).powi(2);
        let drag =
            0.6 * stiffness.sqrt() * self.speed_mm_s + self.friction_mm_s2 * (self.speed_mm_s / 2.0).tanh();
        self.speed_mm_s += step_s * (stiffness * (self.motor_mm - self.carriage_mm) - drag);
        self.carriage_mm += step_s * self.speed_mm_s;
    }
}

pub struct Gantry {
    pub fault: Option<Fault>,
    axes: [Axis; 2],
    read_mm: [f64; 2],
    random: ChaCha8Rng,
    /// By layer: the time spent laying, and the integral of the squared distance from the outline.
    laid: BTreeMap<i64, [f64; 2]>,
}

impl Gantry {
    pub fn station(seed: u64) -> Station<Self> {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let axes = [(16.0, 7.0), (9.0, 5.0)].map(|(gain_1_s, belt_hz)| {
            let draw: f64 = StandardNormal.sample(&mut random);
            let servo_gain_1_s = gain_1_s * (1.0 + 0.05 * draw.clamp(-2.0, 2.0));
            Axis { servo_gain_1_s, belt_hz, friction_mm_s2: 120.0, ..Axis::default() }
        });
        let gantry = Self { fault: None, axes, read_mm: [0.0; 2], random, laid: BTreeMap::new() };
        Station::new(Settings { allow_cold_extrusion: true, ..Settings::new(Dialect::Marlin) }, gantry)
    }

    /// It waits for the head to arrive before each bead.
    pub fn job(layers: u32) -> String {
        let rhombus = [[1.0, 0.0], [0.0, 1.0], [-1.0, 0.0], [0.0, -1.0], [1.0, 0.0]];
        let rhombus = rhombus.map(|tip| tip.map(|way| CENTRE_MM + TIP_MM * way));
        let on_hole = |step: u8| <[f64; 2]>::from((TAU * f64::from(step) / 60.0).sin_cos());
        let hole: Vec<_> = (15..=75).map(|step| on_hole(step).map(|way| CENTRE_MM + HOLE_MM * way)).collect();
        let mut job = String::from("G21\nG90\nM83\nG28\n");
        for layer in 1..=layers {
            let _ = writeln!(job, "G1 Z{} F600", LAYER_MM * f64::from(layer));
            for outline in [&rhombus[..], &hole] {
                let _ = writeln!(job, "G1 X{:.3} Y{:.3} F6000\nG4 P600", outline[0][0], outline[0][1]);
                for (&[from_x, from_y], &[x, y]) in outline.iter().zip(&outline[1..]) {
                    let _ = writeln!(
                        job,
                        "G1 X{x:.3} Y{y:.3} E{:.4} F3000",
                        0.2 * (x - from_x).hypot(y - from_y)
                    );
                }
            }
        }
        job
    }

    /// The ground truth: the head's RMS distance from the part's outline while it laid each layer.
    pub fn contour_errors_mm(&self) -> Vec<f64> {
        self.laid.values().map(|[laying_s, squares]| (squares / laying_s).sqrt()).collect()
    }

    /// Forgets what has been laid.
    pub fn clear_bed(&mut self) {
        self.laid.clear();
    }
}

impl Workpiece for Gantry {
    fn follow(&mut self, from: &Head, to: &Head) {
        let step_s = to.at_s - from.at_s;
        self.axes.iter_mut().zip(to.mm).for_each(|(axis, command_mm)| axis.advance(command_mm, step_s));
        if to.fed_mm > from.fed_mm {
            let [x, y] = self.axes.map(|axis| (axis.carriage_mm - CENTRE_MM).abs());
            let along_side = ((x - y).clamp(-TIP_MM, TIP_MM) + TIP_MM) / 2.0;
            let off_mm = (x - along_side).hypot(y - TIP_MM + along_side).min((x.hypot(y) - HOLE_MM).abs());
            let sums = self.laid.entry((to.mm[2] / LAYER_MM).round() as i64).or_default();
            *sums = [sums[0] + step_s, sums[1] + step_s * off_mm * off_mm];
        }
    }

    fn step_s(&self) -> f64 {
        0.002
    }

    fn signals(&mut self) -> Vec<(&'static str, f64)> {
        let read = |axis: Axis| {
            let noise: f64 = StandardNormal.sample(&mut self.random);
            ((axis.carriage_mm + ENCODER_NOISE_MM * noise) / ENCODER_STEP_MM).round() * ENCODER_STEP_MM
        };
        self.read_mm = match self.fault {
            None => self.axes.map(read),
            Some(Fault::Frozen) => self.read_mm,
            Some(Fault::Unplugged) => [f64::NAN; 2],
        };
        vec![("x_mm", self.read_mm[0]), ("y_mm", self.read_mm[1])]
    }
}
