//! Back and forth across a disc, at an angle that changes with every layer.

use std::f64::consts::{PI, TAU};

use rand::Rng;

const RADIUS_MM: f64 = 4.0;
const STEP_MM: f64 = 0.1;
const SPACING_MM: f64 = 0.2;
const LINES: u32 = 40;
const TURN_FRAMES: u32 = 4;
const LAYER_TURN_DEG: f64 = 67.0;

pub struct Spot {
    pub at_mm: [f64; 2],
    pub heading_rad: f64,
    pub layer: u32,
    pub turning: bool,
    /// Zero in a turn.
    pub frames_on_line: u32,
}

pub struct Hatch {
    first_angle_rad: f64,
    layer: u32,
    line: u32,
    frame: u32,
}

impl Hatch {
    pub fn new(rng: &mut impl Rng) -> Self {
        Self { first_angle_rad: rng.random_range(0.0..TAU), layer: 0, line: 0, frame: 0 }
    }

    pub fn advance(&mut self) -> Spot {
        let angle_rad = self.first_angle_rad + f64::from(self.layer) * LAYER_TURN_DEG.to_radians();
        let offset_mm = (f64::from(self.line) + 0.5) * SPACING_MM - RADIUS_MM;
        let half_mm = (RADIUS_MM.powi(2) - offset_mm.powi(2)).sqrt();
        let frames = (2.0 * half_mm / STEP_MM) as u32;
        let turning = self.frame >= frames;
        let turned = f64::from((self.frame + 1).saturating_sub(frames)) / f64::from(TURN_FRAMES + 1);
        let (sense, start_rad) = if self.line.is_multiple_of(2) { (1.0, 0.0) } else { (-1.0, PI) };
        let along_mm = sense * (f64::from(self.frame.min(frames)) * STEP_MM - half_mm);
        let across_mm = offset_mm + turned * SPACING_MM;
        let (sin, cos) = angle_rad.sin_cos();
        let spot = Spot {
            at_mm: [along_mm * cos - across_mm * sin, along_mm * sin + across_mm * cos],
            heading_rad: angle_rad + start_rad + sense * turned * PI,
            layer: self.layer,
            turning,
            frames_on_line: if turning { 0 } else { self.frame },
        };
        self.frame = (self.frame + 1) % (frames + TURN_FRAMES);
        if self.frame == 0 {
            self.line = (self.line + 1) % LINES;
            self.layer = self.layer.wrapping_add(u32::from(self.line == 0));
        }
        spot
    }
}
