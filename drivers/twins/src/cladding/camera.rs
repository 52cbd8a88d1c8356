//! A coaxial camera: the pool's glow with its tail, spatter, and noise, through a window that may fog.

use rand::Rng;
use rand_chacha::ChaCha8Rng;

pub(super) const SECTION: &str = "[devices.coaxial]\ndriver = \"raw-stream\"\npath = \"camera.fifo\"\n\
    width = 64\nheight = 64\nformat = \"y16\"\nstale_after_s = 0.5\n";
pub(super) const PERIOD_S: f64 = 0.04;

const SIDE_PX: usize = 64;
const MM_PER_PX: f64 = 0.125;
/// What metal at its melting point reads through a clean window.
const MELTING_COUNT: f64 = 1200.0;
const TOP_COUNT: f64 = 4095.0;
/// The sensor reads anything fainter as exactly zero.
const BLACK_COUNT: f64 = 40.0;
/// The pool's reach ahead of the beam and behind it, in half widths.
const REACH: [f64; 2] = [1.05, 1.6];

pub(super) struct Scene {
    pub width_mm: f64,
    pub heading_rad: f64,
    pub spatters: bool,
    /// The share of the light that the window lets through.
    pub clearness: f64,
}

pub(super) fn take(scene: &Scene, random: &mut ChaCha8Rng) -> Vec<u16> {
    let (sin, cos) = scene.heading_rad.sin_cos();
    let half_px = 0.5 * scene.width_mm / MM_PER_PX;
    let sparks = if scene.spatters { random.random_range(0..4) } else { 0 };
    let spark = |_| [0.0..64.0, 0.0..64.0, 0.6..2.0].map(|px| random.random_range::<f64, _>(px));
    let sparks: Vec<[f64; 3]> = (0..sparks).map(spark).collect();
    let flicker = random.random_range(0.96..1.04);
    let count = |at: usize| {
        let (column, row) = ((at % SIDE_PX) as f64, (at / SIDE_PX) as f64);
        let (ahead, aside) =
            ((column - 31.2) * cos + (row - 32.4) * sin, (row - 32.4) * cos - (column - 31.2) * sin);
        let out = ((ahead / REACH[usize::from(ahead < 0.0)]).powi(2) + aside.powi(2)) / half_px.powi(2);
        let glow = if half_px > 0.5 && out < 5.0 { MELTING_COUNT * (1.2 * (1.0 - out)).exp() } else { 0.0 };
        let near =
            sparks.iter().map(|[x, y, size]| ((column - x).powi(2) + (row - y).powi(2)) / size.powi(2));
        let sparkle: f64 = near.filter(|out| *out < 6.0).map(|out| 5000.0 * (-out).exp()).sum();
        match (glow * flicker + sparkle) * scene.clearness {
            light if light < BLACK_COUNT => 0,
            light => (light + light.sqrt() * random.random_range(-2.0..2.0)).min(TOP_COUNT) as u16,
        }
    };
    (0..SIDE_PX * SIDE_PX).map(count).collect()
}
