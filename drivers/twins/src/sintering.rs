//! A coaxial camera's view of a sintered track, in grainy powder under uneven light and a dusty window.

use std::f32::consts::TAU;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use crate::rig::Process;

pub const WIDTH: usize = 320;
pub const HEIGHT: usize = 240;
const PERIOD_S: f64 = 0.1;
/// How long the machine shows each scene.
const SCENE_S: f64 = 2.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Powder {
    Light,
    Dark,
}

/// The ground truth of a frame. Levels are those of 8 bits.
#[derive(Clone, Debug)]
pub struct Scene {
    pub powder: Powder,
    /// Counter-clockwise on the screen, from the right.
    pub angle_deg: f32,
    /// None for bare powder.
    pub width_px: Option<f32>,
    /// How far behind the laser a gap begins and ends.
    pub gap_px: Option<[f32; 2]>,
    /// What sintering adds to the powder's level.
    pub contrast: f32,
    /// How far each edge wanders, as a share of the width.
    pub waviness: f32,
    pub speckle: f32,
    pub specks: usize,
    /// Chooses the light, the glare, the dust and the grain's size.
    pub optics: u64,
}

impl Scene {
    /// An unbroken track. Even seeds give light powder, where it is fainter.
    pub fn random(seed: u64) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let (powder, contrast) =
            if seed.is_multiple_of(2) { (Powder::Light, 4.0..12.0) } else { (Powder::Dark, 6.0..25.0) };
        Self {
            powder,
            angle_deg: random.random_range(0.0..360.0),
            width_px: Some(random.random_range(10.0..80.0)),
            gap_px: None,
            contrast: random.random_range(contrast) * if random.random() { 1.0 } else { -1.0 },
            waviness: random.random_range(0.0..0.05),
            speckle: random.random_range(2.0..7.0),
            specks: random.random_range(0..40),
            optics: random.random(),
        }
    }

    /// With a gap of 6 to 25 px, clear of the glare and of the frame's border.
    pub fn broken(self) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(!self.optics);
        let start = random.random_range(55.0..85.0);
        Self { gap_px: Some([start, start + random.random_range(6.0..25.0)]), ..self }
    }

    pub fn bare(self) -> Self {
        Self { width_px: None, gap_px: None, ..self }
    }

    /// `shot` chooses the grains and the noise. With 16 bits, a level is 256 counts.
    pub fn render(&self, shot: u64, bits: u8) -> Vec<u16> {
        let mut optics = ChaCha8Rng::seed_from_u64(self.optics);
        let mut pick = |low: f32, high: f32| optics.random_range(low..high);
        let (lamp, lamp_reach) = ([pick(-200.0, 200.0), pick(-150.0, 150.0)], pick(220.0, 500.0));
        let (vignette, glare_px, glare) = (pick(0.0, 0.3), pick(4.0, 12.0), pick(60.0, 400.0));
        let (softness_px, cooling_px, grain_px) = (pick(0.4, 1.3), pick(250.0, 2000.0), pick(1.5, 4.0));
        let (gloss, waves) = (pick(0.6, 1.1), [(); 2].map(|()| (TAU / pick(25.0, 70.0), pick(0.0, TAU))));
        let level = if self.powder == Powder::Light { pick(150.0, 205.0) } else { pick(50.0, 90.0) };
        let mut random = ChaCha8Rng::seed_from_u64(self.optics ^ shot.wrapping_add(1));
        let mut normal = || random.sample::<f32, _>(StandardNormal);
        let lattice: Vec<f32> = (0..WIDTH * HEIGHT / 2).map(|_| normal()).collect();
        let (sin, cos) = self.angle_deg.to_radians().sin_cos();
        let soft = |inside_px: f32| 1.0 / (1.0 + (-inside_px / softness_px).clamp(-20.0, 20.0).exp());
        let sintered = |x: f32, y: f32| {
            let (behind, aside) = (y * sin - x * cos, x * sin + y * cos);
            let Some(width) = self.width_px.filter(|width| aside.abs() < width + 8.0) else { return 0.0 };
            let (rate, phase) = waves[usize::from(aside > 0.0)];
            let half = width * (0.5 + self.waviness * (rate * behind + phase).sin());
            let gap = self.gap_px.map_or(0.0, |[start, end]| soft(behind - start) * soft(end - behind));
            soft(half - aside.hypot(behind.min(0.0))) * (1.0 - gap)
        };
        let mut levels: Vec<f32> = Vec::with_capacity(WIDTH * HEIGHT);
        for (row, column) in (0..HEIGHT).flat_map(|row| (0..WIDTH).map(move |column| (row, column))) {
            let (x, y) = (column as f32 - (WIDTH - 1) as f32 / 2.0, row as f32 - (HEIGHT - 1) as f32 / 2.0);
            let (squared, share) = (x * x + y * y, sintered(x, y));
            let from_lamp = ((x - lamp[0]).powi(2) + (y - lamp[1]).powi(2)) / lamp_reach.powi(2);
            let light = 1.1 / (1.0 + from_lamp) / (1.0 + vignette * squared / 40_000.0).powi(2);
            let cell = |at: usize| (at as f32 / grain_px) as usize;
            let grain = 0.4 * self.speckle * lattice[cell(row) * (cell(WIDTH) + 1) + cell(column)];
            let track = share * self.contrast / (1.0 + squared.sqrt() / cooling_px);
            let surface = level + track + grain * (1.0 + share * (gloss - 1.0));
            levels.push(light * surface + glare / (1.0 + squared / (4.0 * glare_px * glare_px)).powi(3));
        }
        for _ in 0..self.specks {
            let (x, y) = (pick(0.0, WIDTH as f32), pick(0.0, HEIGHT as f32));
            let (radius, opacity) = (pick(1.0, 7.0), pick(0.2, 0.8));
            let near = |at: f32, size: usize| (at - 10.0) as usize..((at + 10.0) as usize).min(size);
            for (row, column) in
                near(y, HEIGHT).flat_map(|row| near(x, WIDTH).map(move |column| (row, column)))
            {
                let cover =
                    (0.5 + (radius - (column as f32 - x).hypot(row as f32 - y)) / 2.0).clamp(0.0, 1.0);
                levels[row * WIDTH + column] *= 1.0 - opacity * cover;
            }
        }
        let scale = if bits == 8 { 1.0 } else { 256.0 };
        let count =
            |level: f32| ((level + 0.9 * self.speckle * normal()).clamp(0.0, 255.0) * scale + 0.5) as u16;
        levels.into_iter().map(count).collect()
    }
}

/// A machine that shows one scene after another, and gives the scan's angle as the signal `scan_angle_deg`.
pub struct Sinterer {
    seed: u64,
    now_s: f64,
    /// Shown from now on, instead of its own.
    pub held: Option<Scene>,
}

impl Sinterer {
    pub fn new(seed: u64) -> Self {
        Self { seed, now_s: 0.0, held: None }
    }

    /// Of every ten scenes, two are broken and two are bare, half of each on light powder.
    pub fn scene(seed: u64, number: u64) -> Scene {
        let scene = Scene::random(seed.wrapping_mul(1_000_000).wrapping_add(number));
        match number % 10 {
            3 | 8 => scene.broken(),
            5 | 6 => scene.bare(),
            _ => scene,
        }
    }

    pub fn scenes_shown(&self) -> u64 {
        (self.now_s / SCENE_S) as u64
    }

    fn current(&self) -> Scene {
        self.held.clone().unwrap_or_else(|| Self::scene(self.seed, self.scenes_shown()))
    }
}

impl Process for Sinterer {
    fn channels(&self) -> usize {
        1
    }

    fn advance(&mut self, to_s: f64, _: &[f64]) {
        self.now_s = to_s;
    }

    fn frame_period_s(&self) -> Option<f64> {
        Some(PERIOD_S)
    }

    fn frame(&mut self) -> Option<Vec<u16>> {
        Some(self.current().render(self.now_s.to_bits(), 16))
    }

    fn signals(&mut self) -> Vec<(&'static str, f64)> {
        vec![("scan_angle_deg", self.current().angle_deg.into())]
    }

    fn devices(&self) -> String {
        format!(
            "[devices.coaxial]\ndriver = \"raw-stream\"\npath = \"camera.fifo\"\nwidth = {WIDTH}\nheight = {HEIGHT}\n\
             format = \"y16\"\nstale_after_s = 2\n"
        )
    }
}
