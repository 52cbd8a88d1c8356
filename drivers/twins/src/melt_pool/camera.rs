//! Turns glows into pixels, with a black level, banded rows, noise and clipping.

use rand::Rng;
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::Scenario;
use super::pool::Glow;

/// Each row takes its noise from a random place in a table, since fresh draws would cost most of the time.
const NOISE_PLACES: usize = 1 << 15;
/// Beyond this many standard deviations even the brightest glow is under one count.
const REACH: f64 = 4.0;
const BLUR_PX: f64 = 0.4;
/// The variance of shot noise, in counts² for each count of light.
const SHOT: f32 = 0.04;

pub struct Camera {
    size_px: usize,
    radius_px: f64,
    centre_px: [f64; 2],
    noise_counts: f32,
    /// The black level of each row.
    black_counts: Vec<f32>,
    banding_counts: f32,
    noise: Vec<f32>,
    light: Vec<f32>,
    rng: ChaCha8Rng,
}

impl Camera {
    pub fn new(scenario: &Scenario, mut rng: ChaCha8Rng) -> Self {
        let size_px = scenario.size_px;
        let mut pick = |testbed: f64, low: f64, high: f64| {
            if scenario.other_camera { rng.random_range(low..high) } else { testbed }
        };
        let radius_px = pick(0.058, 0.035, 0.095) * size_px as f64;
        let centre_px = [pick(0.47, 0.38, 0.62), pick(0.51, 0.38, 0.62)].map(|share| share * size_px as f64);
        let [black, noise_counts, banding_counts] =
            [pick(6.0, 0.0, 35.0), pick(1.0, 0.3, 4.0), pick(1.0, 0.0, 2.5)].map(|counts| counts as f32);
        let mut normal = || rng.sample::<f32, _>(StandardNormal);
        let black_counts = (0..size_px).map(|_| black + banding_counts * normal()).collect();
        let noise = (0..NOISE_PLACES + size_px).map(|_| normal()).collect();
        let light = vec![0.0; size_px * size_px];
        Self { size_px, radius_px, centre_px, noise_counts, black_counts, banding_counts, noise, light, rng }
    }

    pub fn expose(&mut self, glows: &[Glow], heading_rad: f64) -> Vec<u8> {
        self.light.fill(0.0);
        let centre_px = self.centre_px.map(|px| px + self.rng.random_range(-0.6..0.6));
        for glow in glows {
            self.add(glow, centre_px, heading_rad);
        }
        let mut frame = vec![0; self.light.len()];
        let width = self.size_px.max(1);
        let read_variance = self.noise_counts.powi(2);
        for ((row, light), black) in
            frame.chunks_mut(width).zip(self.light.chunks(width)).zip(&self.black_counts)
        {
            let black = black + 0.5 * self.banding_counts * self.rng.sample::<f32, _>(StandardNormal);
            let noise = &self.noise[self.rng.random_range(0..NOISE_PLACES)..];
            for ((pixel, light), noise) in row.iter_mut().zip(light).zip(noise) {
                *pixel = (black + light + noise * (read_variance + SHOT * light).sqrt() + 0.5) as u8;
            }
        }
        frame
    }

    fn add(&mut self, glow: &Glow, centre_px: [f64; 2], heading_rad: f64) {
        let (sin, cos) = heading_rad.sin_cos();
        let x0 = centre_px[0] + self.radius_px * (glow.at[0] * cos - glow.at[1] * sin);
        let y0 = centre_px[1] + self.radius_px * (glow.at[0] * sin + glow.at[1] * cos);
        let [long, short] = glow.sigma.map(|sigma| (sigma * self.radius_px).powi(2) + BLUR_PX.powi(2));
        let (sin, cos) = (heading_rad + glow.tilt_rad).sin_cos();
        // A row through a tilted Gaussian is a Gaussian of fixed width, whose middle slides with the row.
        let y_variance = long * sin * sin + short * cos * cos;
        let slide = (long - short) * sin * cos / y_variance;
        let x_variance = long * short / y_variance;
        let size_px = self.size_px;
        let span = |middle: f64, variance: f64| {
            let reach = REACH * variance.sqrt();
            ((middle - reach).ceil() as usize).min(size_px)..((middle + reach + 1.0) as usize).min(size_px)
        };
        let bend = (-1.0 / x_variance).exp();
        for y in span(y0, y_variance) {
            let dy = y as f64 - y0;
            let middle = x0 + slide * dy;
            let columns = span(middle, x_variance);
            let dx = columns.start as f64 - middle;
            // The ratio of neighbours changes by a constant factor, which saves an exponential a pixel.
            let mut value = 255.0 * glow.peak * (-0.5 * (dy * dy / y_variance + dx * dx / x_variance)).exp();
            let mut ratio = (-(dx + 0.5) / x_variance).exp();
            for pixel in self.light[y * size_px..].iter_mut().take(columns.end).skip(columns.start) {
                *pixel += value as f32;
                value *= ratio;
                ratio *= bend;
            }
        }
    }
}
