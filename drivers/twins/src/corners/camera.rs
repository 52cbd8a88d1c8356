//! The wall, filmed from the nozzle: a bead that cools, the warm layer below, the nozzle itself, blur and noise.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::optics::{self, HEIGHT, Ray, WIDTH};
use super::{Nozzle, Wall};
use crate::printer_rig::{Head, Workpiece};

const PERIOD_S: f64 = 0.125;
const BED_C: f64 = 45.0;
const MELT_C: f64 = 225.0;
/// Brass shines less than plastic.
const NOZZLE_C: f64 = 170.0;
/// The skin gives its heat to the layer below, and then the whole bead to the air: shares and time constants.
const COOLING: [(f64, f64); 2] = [(0.35, 0.5), (0.65, 2.0)];
const NOISE_K: f64 = 0.5;
const FIXED_PATTERN_K: f64 = 0.3;
/// Rays for a pixel that holds an edge. No two share a row or a column.
const RAYS: usize = 21;
/// The share of a pixel's light that goes to each neighbour.
const BLUR: f64 = 0.15;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    Unplugged,
    /// It sends its last frame again and again.
    Frozen,
    /// Every pixel is random.
    Garbled,
    /// A string of plastic has cooled on the lens.
    Covered,
    /// It has been mounted upside down.
    Turned,
}

pub struct FilmedWall {
    pub wall: Wall,
    pub fault: Option<Fault>,
    /// For each pixel, the first through its middle. None meets the nozzle.
    rays: Vec<Option<Ray>>,
    pattern_k: Vec<f64>,
    random: ChaCha8Rng,
    last: Vec<u16>,
}

impl FilmedWall {
    pub fn new(nozzle: &Nozzle, seed: u64) -> Self {
        let ray = |index: usize| {
            let (pixel, ray) = (index / RAYS, index % RAYS);
            let aside =
                |step: usize| ((step + RAYS / 2) % RAYS) as f64 / RAYS as f64 - 0.5 + 0.5 / RAYS as f64;
            let px = [(pixel % WIDTH) as f64 + aside(ray), (pixel / WIDTH) as f64 + aside(8 * ray)];
            Some(Ray::through(px)).filter(|ray| !ray.meets_nozzle())
        };
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let pattern = |_| FIXED_PATTERN_K * random.sample::<f64, _>(StandardNormal);
        Self {
            wall: Wall::new(nozzle),
            fault: None,
            rays: (0..WIDTH * HEIGHT * RAYS).map(ray).collect(),
            pattern_k: (0..WIDTH * HEIGHT).map(pattern).collect(),
            random,
            last: vec![0; WIDTH * HEIGHT],
        }
    }

    fn celsius(&self, ray: Option<Ray>) -> f64 {
        let Some(ray) = ray else { return NOZZLE_C };
        let (head_mm, mut open, mut rise) = (self.wall.head_mm, 1.0, 0.0);
        for layer in self.wall.layers.iter().rev().take(2) {
            let [x, y] = ray.at_mm(layer.z_mm - head_mm[2]);
            let cell = layer.sheet.nearest([head_mm[0] + x, head_mm[1] + y]);
            if cell.fill > 0.0 {
                let age_s = self.wall.now_s - layer.begun_s - f64::from(cell.laid_s);
                let left: f64 = COOLING.iter().map(|(share, time_s)| share * (-age_s / time_s).exp()).sum();
                rise += open * f64::from(cell.fill) * left;
                open *= 1.0 - f64::from(cell.fill);
            }
        }
        BED_C + (MELT_C - BED_C) * rise
    }

    fn scene_c(&self) -> Vec<f64> {
        let coarse: Vec<f64> = self.rays.iter().step_by(RAYS).map(|ray| self.celsius(*ray)).collect();
        let fine = |pixel: usize| {
            if neighbours(pixel).iter().all(|other| (coarse[*other] - coarse[pixel]).abs() < 4.0) {
                return coarse[pixel];
            }
            self.rays[pixel * RAYS..][..RAYS].iter().map(|ray| self.celsius(*ray)).sum::<f64>() / RAYS as f64
        };
        let sharp: Vec<f64> = (0..coarse.len()).map(fine).collect();
        let blurred = |pixel: usize| {
            sharp[pixel]
                + BLUR * neighbours(pixel).iter().map(|other| sharp[*other] - sharp[pixel]).sum::<f64>()
        };
        (0..sharp.len()).map(blurred).collect()
    }
}

/// At the border a pixel stands in for the neighbour that it lacks.
fn neighbours(pixel: usize) -> [usize; 4] {
    let (x, y) = (pixel % WIDTH, pixel / WIDTH);
    [[x.max(1) - 1, y], [(x + 1).min(WIDTH - 1), y], [x, y.max(1) - 1], [x, (y + 1).min(HEIGHT - 1)]]
        .map(|[x, y]| y * WIDTH + x)
}

impl Workpiece for FilmedWall {
    fn follow(&mut self, from: &Head, to: &Head) {
        self.wall.follow(from, to);
    }

    fn step_s(&self) -> f64 {
        self.wall.step_s()
    }

    fn frame_period_s(&self) -> Option<f64> {
        Some(PERIOD_S)
    }

    fn frame(&mut self) -> Option<Vec<u16>> {
        let scene_c = match self.fault {
            None => self.scene_c(),
            Some(Fault::Unplugged) => return None,
            Some(Fault::Frozen) => return Some(self.last.clone()),
            Some(Fault::Garbled) => {
                (0..WIDTH * HEIGHT).map(|_| self.random.random_range(0.0..300.0)).collect()
            }
            Some(Fault::Covered) => vec![BED_C; WIDTH * HEIGHT],
            Some(Fault::Turned) => self.scene_c().into_iter().rev().collect(),
        };
        let count = |(celsius, pattern_k): (&f64, &f64)| {
            let noise_k = NOISE_K * self.random.sample::<f64, _>(StandardNormal);
            (100.0 * (celsius + pattern_k + noise_k + 273.15)).round() as u16
        };
        self.last = scene_c.iter().zip(&self.pattern_k).map(count).collect();
        Some(self.last.clone())
    }

    fn camera_section(&self) -> String {
        optics::section()
    }
}
