//! One simulated build: its part, its machine and its time scale.

use std::{f64::consts::TAU, path::Path};

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{
    AMBIENT_C, BEAD_WIDTH_MM, BEST_C, DEPOSITION_C, WINDOW_C,
    job::{VASE_RADIUS_MM, WALL_LENGTH_MM},
    optics::{self, HEIGHT, WIDTH},
};
use crate::printer::{Dialect, Settings};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// A rectangle one bead wide, 915 by 203 mm.
    Wall,
    /// A spiral with no place to stop, sliced too fast for the window.
    Vase,
}

/// Air that cools one side of the part faster than the other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Draught {
    None,
    /// From one side throughout, as through an open door.
    Standing,
    /// From a side that moves round the part as it grows.
    Turning,
}

#[derive(Clone, Debug)]
pub struct Scenario {
    pub seed: u64,
    /// About how long the first layers take to reach `best_c`, from 3 to 300.
    pub cooling_s: f64,
    pub layers: u32,
    pub shape: Shape,
    pub draught: Draught,
    /// For a wall: the head may go from 0.4 to 2.5 times the job's speed, and laying takes 0.4 of the cooling time.
    pub agile: bool,
    pub dialect: Dialect,
    pub emergency_parser: bool,
    /// The share of numbered lines that meet a random line fault.
    pub line_fault_rate: f64,
    /// For jobs that leave heating to a macro, which the twin does not know.
    pub allow_cold_extrusion: bool,
    /// Whether `job` is written for M83 rather than M82.
    pub relative_extrusion: bool,
}

/// Each use of chance has a stream of its own, so that none disturbs another.
#[derive(Clone, Copy)]
pub(super) enum Stream {
    Speed = 1,
    Seam,
    Climate,
    Gusts,
    Noise,
    RearNoise,
    Draught,
}

pub(super) struct Speeds {
    pub print_mm_s: f64,
    pub limits_mm_s: [f64; 2],
    pub acceleration_mm_s2: f64,
}

impl Scenario {
    /// A 20-layer wall on Marlin with its emergency parser, and no faults.
    pub fn new(seed: u64, cooling_s: f64) -> Self {
        Self {
            seed,
            cooling_s,
            layers: 20,
            shape: Shape::Wall,
            draught: Draught::None,
            agile: false,
            dialect: Dialect::Marlin,
            emergency_parser: true,
            line_fault_rate: 0.0,
            allow_cold_extrusion: false,
            relative_extrusion: false,
        }
    }

    pub fn frame_period_s(&self) -> f64 {
        self.time_scale_s() / 100.0
    }

    /// A machine file for this twin, one `key = value` to a line.
    pub fn machine_file(&self, port: &Path, fifo: &Path) -> String {
        let Speeds { print_mm_s, limits_mm_s: [slowest, fastest], acceleration_mm_s2 } = self.speeds();
        let [coldest_c, hottest_c] = WINDOW_C;
        format!(
            "# A simulated large-format printer and its thermal camera.\n\n\
             [machine]\nname = \"twin\"\nstate_dir = \"state\"\n\n\
             [material]\ndeposition_c = {DEPOSITION_C}\nambient_c = {AMBIENT_C}\nbest_c = {BEST_C}\n\
             window_c = [{coldest_c}, {hottest_c}]\nbead_width_mm = {BEAD_WIDTH_MM}\n\n\
             [motion]\nspeed_mm_s = [{slowest:.3}, {fastest:.3}]\nacceleration_mm_s2 = {acceleration_mm_s2:.3}\n\n\
             [devices.printer]\ndriver = \"marlin\"\nport = {port}\nbaud = 250000\n\n\
             {camera}\n\
             [loops.cooling]\nkind = \"layer-time\"\nmode = \"control\"\nprinter = \"printer\"\ncamera = \"ir\"\n\
             time_weight = 0\nconfidence = 0.95\nfallback_layer_time_s = {fallback_s:.3}\n\
             max_layer_time_s = {longest_s:.3}\n\
             hold = {{ retract_mm = 0, lift_mm = 10, purge_mm = 0, speed_mm_s = {print_mm_s:.3} }}\n",
            port = quoted(port),
            camera = self.camera_section("ir", fifo, optics::project),
            fallback_s = self.fixed_layer_time_s(),
            longest_s = 3.5 * self.time_scale_s(),
        )
    }

    /// The section `[devices.rear]`, for the camera that `Cell::add_rear_camera` adds.
    pub fn rear_camera_section(&self, fifo: &Path) -> String {
        self.camera_section("rear", fifo, |mm| optics::project(optics::half_turn(mm)))
    }

    /// Where the camera in front really shows a position.
    pub fn true_pixel(mm: [f64; 3]) -> [f64; 2] {
        optics::project(mm)
    }

    fn camera_section(&self, name: &str, fifo: &Path, project: fn([f64; 3]) -> [f64; 2]) -> String {
        let landmarks = optics::LANDMARKS_MM.map(|mm| {
            let ([x, y, z], [u, v]) = (mm, project(mm));
            format!("{{ mm = [{x}, {y}, {z}], px = [{u:.1}, {v:.1}] }}")
        });
        format!(
            "[devices.{name}]\ndriver = \"raw-stream\"\npath = {fifo}\nwidth = {WIDTH}\nheight = {HEIGHT}\n\
             format = \"y16\"\nkelvin_per_count = 0.01\nstale_after_s = {stale_s:.3}\nlandmarks = [{landmarks}]\n",
            fifo = quoted(fifo),
            stale_s = 10.0 * self.frame_period_s(),
            landmarks = landmarks.join(", "),
        )
    }

    /// `cooling_s`, kept where the arithmetic holds.
    pub(super) fn time_scale_s(&self) -> f64 {
        if self.cooling_s.is_nan() { 1.0 } else { self.cooling_s.clamp(0.1, 3000.0) }
    }

    pub(super) fn random(&self, stream: Stream) -> ChaCha8Rng {
        let mut random = ChaCha8Rng::seed_from_u64(self.seed);
        random.set_stream(stream as u64);
        random
    }

    pub(super) fn speeds(&self) -> Speeds {
        let mut random = self.random(Stream::Speed);
        match self.shape {
            Shape::Wall if self.agile => {
                let print_mm_s = WALL_LENGTH_MM / (0.4 * self.time_scale_s());
                Speeds {
                    print_mm_s,
                    limits_mm_s: [0.4 * print_mm_s, 2.5 * print_mm_s],
                    acceleration_mm_s2: print_mm_s * print_mm_s / 40.0,
                }
            }
            Shape::Wall => {
                // The published machine lays this wall in 16 s at 227 mm/s. A faster one keeps its ramp lengths.
                let faster = 16.0 / (random.random_range(0.10..0.45) * self.time_scale_s());
                Speeds {
                    print_mm_s: 227.0 * faster,
                    limits_mm_s: [135.0 * faster, 360.0 * faster],
                    acceleration_mm_s2: 136.0 * faster * faster,
                }
            }
            Shape::Vase => {
                let matched_mm_s = TAU * VASE_RADIUS_MM / self.time_scale_s();
                let print_mm_s = matched_mm_s * random.random_range(1.9..2.3);
                Speeds {
                    print_mm_s,
                    limits_mm_s: [matched_mm_s / 2.5, matched_mm_s * 3.0],
                    acceleration_mm_s2: print_mm_s * print_mm_s / 40.0,
                }
            }
        }
    }

    pub(super) fn printer(&self) -> Settings {
        let Speeds { print_mm_s, acceleration_mm_s2, .. } = self.speeds();
        Settings {
            dialect: self.dialect,
            emergency_parser: self.emergency_parser,
            allow_cold_extrusion: self.allow_cold_extrusion,
            line_fault_rate: self.line_fault_rate,
            seed: self.seed,
            acceleration_mm_s2,
            jerk_mm_s: 0.08 * print_mm_s,
            junction_deviation_mm: None,
            default_speed_mm_s: print_mm_s,
            start_delay_s: self.time_scale_s() / 3000.0,
            heating_k_s: (DEPOSITION_C - AMBIENT_C) / (0.25 * self.time_scale_s()),
        }
    }
}

/// A TOML basic string.
fn quoted(path: &Path) -> String {
    let escape = |c: char| {
        if c.is_control() || matches!(c, '"' | '\\') {
            format!("\\u{:04X}", u32::from(c))
        } else {
            c.to_string()
        }
    };
    format!("\"{}\"", path.to_string_lossy().chars().map(escape).collect::<String>())
}
