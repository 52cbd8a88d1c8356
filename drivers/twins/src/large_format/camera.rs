//! The thermal picture. Which bead each point of it shows is worked out once, as the bead is laid, so that
//! a frame costs only a look-up of temperatures.

use std::ops::Range;

use rand::Rng;
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::{
    AMBIENT_C, BEAD_WIDTH_MM, BED_C, LAYER_HEIGHT_MM,
    optics::{Cylinder, HEIGHT, Ray, WIDTH},
    part::Part,
    stack::DEPTH,
};

const PIXELS: usize = WIDTH * HEIGHT;
const NOISE_K: f32 = 0.5;
/// Each frame takes its noise from one table, at one of this many offsets.
const NOISE_OFFSETS: usize = 1 << 16;
/// The share of a pixel's light that the lens spills on each neighbour, along each axis.
const SPILL: f32 = 0.08;
const HEAD_C: f64 = 42.0;
const BED_MM: [Range<f64>; 2] = [-40.0..1040.0, -40.0..440.0];

/// What one quarter of a pixel shows.
#[derive(Clone, Copy, PartialEq)]
struct Sample {
    column: u16,
    /// The column's count of beads when this one was its top.
    bead: u16,
}

const NOTHING: Sample = Sample { column: u16::MAX, bead: 0 };

pub(super) struct Camera {
    samples: Vec<[Sample; 4]>,
    depths_mm: Vec<[f32; 4]>,
    /// For each row, the pixels between the first and the last that show the part.
    spans: Vec<Range<usize>>,
    background_c: Vec<f32>,
    scene_c: Vec<f32>,
    noise: Vec<i16>,
    random: ChaCha8Rng,
    /// How far a nudge has shifted the picture.
    pub nudge_px: [f64; 2],
}

impl Camera {
    pub fn new(mut random: ChaCha8Rng) -> Self {
        let noise_counts = |_| (100.0 * NOISE_K * random.sample::<f32, _>(StandardNormal)).round() as i16;
        let background = |pixel: usize| {
            let [x, y] = Ray::through([(pixel % WIDTH) as f64, (pixel / WIDTH) as f64]).on_bed_mm();
            (if BED_MM[0].contains(&x) && BED_MM[1].contains(&y) { BED_C } else { AMBIENT_C }) as f32
        };
        Self {
            samples: vec![[NOTHING; 4]; PIXELS],
            depths_mm: vec![[f32::INFINITY; 4]; PIXELS],
            spans: vec![0..0; HEIGHT],
            background_c: (0..PIXELS).map(background).collect(),
            scene_c: vec![0.0; PIXELS],
            noise: (0..PIXELS + NOISE_OFFSETS).map(noise_counts).collect(),
            random,
            nudge_px: [0.0; 2],
        }
    }

    /// Adds a piece of the bead that now tops this column.
    pub fn draw_bead(&mut self, top_mm: [f64; 3], part: &Part, column: usize) {
        let sample = Sample { column: column as u16, bead: part.columns[column].stack.beads as u16 };
        let piece = Cylinder { top_mm, radius_mm: BEAD_WIDTH_MM / 2.0, height_mm: LAYER_HEIGHT_MM };
        let [across, down] = piece.bounds(2);
        for (u, v) in down.flat_map(|v| across.clone().map(move |u| (u, v))) {
            let ray = Ray::through([u, v].map(|half| half as f64 / 2.0 - 0.25));
            let Some((depth_mm, off_axis_mm)) = piece.hit_mm(ray) else { continue };
            // Pieces of one bead overlap, and the nearest should show.
            let depth_mm = (depth_mm + 0.05 * off_axis_mm) as f32;
            let (x, y, quarter) = (u / 2, v / 2, u % 2 + 2 * (v % 2));
            if depth_mm <= self.depths_mm[y * WIDTH + x][quarter] {
                self.depths_mm[y * WIDTH + x][quarter] = depth_mm;
                self.samples[y * WIDTH + x][quarter] = sample;
                let span = &mut self.spans[y];
                *span = if span.end == 0 { x..x + 1 } else { span.start.min(x)..span.end.max(x + 1) };
            }
        }
    }

    pub fn frame(&mut self, part: &Part, nozzle_mm: [f64; 3], nozzle_c: f64) -> Vec<u16> {
        self.scene_c.copy_from_slice(&self.background_c);
        self.paint_part(part);
        let [x, y, z] = nozzle_mm;
        self.paint(&Cylinder { top_mm: [x, y, z + 55.0], radius_mm: 9.0, height_mm: 55.0 }, nozzle_c);
        self.paint(&Cylinder { top_mm: [x, y, z + 305.0], radius_mm: 32.0, height_mm: 250.0 }, HEAD_C);
        if self.nudge_px != [0.0; 2] {
            self.shift_scene();
        }
        self.expose()
    }

    /// The picture through a lens cap.
    pub fn covered_frame(&mut self) -> Vec<u16> {
        self.scene_c.fill(AMBIENT_C as f32);
        self.expose()
    }

    /// Each pixel takes from the four that its shifted square overlaps.
    fn shift_scene(&mut self) {
        let still_c = std::mem::replace(&mut self.scene_c, vec![AMBIENT_C as f32; PIXELS]);
        let whole = self.nudge_px.map(|px| (-px).floor() as isize);
        let [right, down] = self.nudge_px.map(|px| (-px).rem_euclid(1.0) as f32);
        let source =
            |at: usize, by: isize, size: usize| at.checked_add_signed(by).filter(|from| from + 1 < size);
        for (y, row) in self.scene_c.chunks_exact_mut(WIDTH).enumerate() {
            let Some(from_y) = source(y, whole[1], HEIGHT) else { continue };
            for (x, scene_c) in row.iter_mut().enumerate() {
                let Some(from) = source(x, whole[0], WIDTH).map(|from_x| from_y * WIDTH + from_x) else {
                    continue;
                };
                let along = |from: usize| still_c[from] + right * (still_c[from + 1] - still_c[from]);
                *scene_c = along(from) + down * (along(from + WIDTH) - along(from));
            }
        }
    }

    fn paint_part(&mut self, part: &Part) {
        for (y, span) in self.spans.iter().enumerate() {
            let pixels = y * WIDTH + span.start..y * WIDTH + span.end;
            for (scene_c, samples) in self.scene_c[pixels.clone()].iter_mut().zip(&self.samples[pixels]) {
                let shown_c = |sample: Sample| match part.columns.get(usize::from(sample.column)) {
                    Some(column) => {
                        let buried = usize::from((column.stack.beads as u16).wrapping_sub(sample.bead));
                        column.stack.node_c[buried.min(DEPTH - 1)]
                    }
                    None => *scene_c,
                };
                let [a, b, c, d] = *samples;
                *scene_c = (shown_c(a) + shown_c(b) + shown_c(c) + shown_c(d)) / 4.0;
            }
        }
    }

    fn paint(&mut self, shape: &Cylinder, surface_c: f64) {
        let [across, down] = shape.bounds(1);
        for y in down {
            for x in across.clone() {
                let hit = shape.hit_mm(Ray::through([x as f64, y as f64]));
                if hit.is_some_and(|(depth_mm, _)| (depth_mm as f32) < self.depths_mm[y * WIDTH + x][0]) {
                    self.scene_c[y * WIDTH + x] = surface_c as f32;
                }
            }
        }
    }

    /// Blurs the scene, turns it into hundredths of a kelvin and adds the noise.
    fn expose(&mut self) -> Vec<u16> {
        let noise = &self.noise[self.random.random_range(0..NOISE_OFFSETS)..];
        let rows = self.scene_c.as_chunks::<WIDTH>().0;
        let blend = |before: f32, own: f32, after: f32| own + SPILL * (before + after - 2.0 * own);
        let mut frame = vec![0; PIXELS];
        let mut line = [0.0; WIDTH + 2];
        let mut clean = [0u16; WIDTH];
        let mut shown = [&[f32::NAN; WIDTH]; 3];
        for (y, (counts, noise)) in frame.chunks_exact_mut(WIDTH).zip(noise.chunks_exact(WIDTH)).enumerate() {
            let near = [y.saturating_sub(1), y, (y + 1).min(HEIGHT - 1)].map(|row| &rows[row]);
            // Most rows show bare floor, as the one before did.
            if near != shown {
                for x in 0..WIDTH {
                    line[x + 1] = blend(near[0][x], near[1][x], near[2][x]);
                }
                (line[0], line[WIDTH + 1]) = (line[1], line[WIDTH]);
                for x in 0..WIDTH {
                    clean[x] = (blend(line[x], line[x + 1], line[x + 2]) * 100.0 + 27_315.5) as u16;
                }
                shown = near;
            }
            for ((count, clean), noise) in counts.iter_mut().zip(clean).zip(noise) {
                *count = clean.saturating_add_signed(*noise);
            }
        }
        frame
    }
}
