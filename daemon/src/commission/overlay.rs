//! A camera's picture with machine positions drawn over it, so that a person can see whether the view is right.

use std::path::Path;

use layerloop_toolpath::{Layer, Layers};
use layerloop_vision::{Image, Landmark, Projection};

use crate::figures::{Picture, Scale};
use crate::job;
use crate::machine::{Machine, Travel};

/// A small picture is enlarged to about this width, so that lines can be finer than its pixels.
const WIDTH_PX: usize = 960;
/// The scene keeps to the darker colours, and leaves the brightest to the drawing.
const SCENE_SHARE: f32 = 0.7;
const CROSS_PX: i32 = 7;
const GRID_CELLS: u32 = 4;
const POINTS: u32 = 4000;

pub struct Overlay {
    picture: Picture,
    zoom: usize,
}

impl Overlay {
    pub fn new(image: Image) -> Self {
        let zoom = (WIDTH_PX / image.width.max(image.height()).max(1)).max(1);
        let (low, high) =
            image.counts.iter().fold((u16::MAX, 0), |(low, high), &it| (low.min(it), high.max(it)));
        let (width, span) = (image.width * zoom, f32::from(high.saturating_sub(low).max(1)));
        let value = |pixel: usize| {
            let count = image.counts[pixel / width / zoom * image.width + pixel % width / zoom];
            // The root shows a lukewarm bed beside a hot nozzle.
            SCENE_SHARE * (f32::from(count - low) / span).sqrt()
        };
        Self {
            picture: Picture { width, values: (0..width * image.height() * zoom).map(value).collect() },
            zoom,
        }
    }

    fn dot(&mut self, px: [f64; 2], aside: [i32; 2]) {
        let [x, y] = [0, 1].map(|axis| (px[axis] + 0.5) * self.zoom as f64 + f64::from(aside[axis]));
        let (width, height) = (self.picture.width, self.picture.height());
        if (0.0..width as f64).contains(&x) && (0.0..height as f64).contains(&y) {
            self.picture.values[y as usize * width + x as usize] = 1.0;
        }
    }

    pub fn draw(&mut self, view: &Projection, points_mm: &[[f64; 3]], landmarks: &[Landmark]) {
        points_mm.iter().filter_map(|mm| view.pixel(*mm)).for_each(|px| self.dot(px, [0, 0]));
        for (mark, step) in
            landmarks.iter().flat_map(|mark| (-CROSS_PX..=CROSS_PX).map(move |step| (mark, step)))
        {
            self.dot(mark.px, [step, step]);
            self.dot(mark.px, [step, -step]);
        }
    }

    pub fn png(&self) -> Result<Vec<u8>, png::EncodingError> {
        self.picture.png(Scale { low: 0.0, high: 1.0 })
    }
}

/// Points along the beads of a job's first and last layers.
pub fn job_lines(path: &Path, machine: &Machine) -> Result<Vec<[f64; 3]>, String> {
    let open = || job::open(path).map_err(|error| error.to_string());
    let summary = job::check(open()?, path, machine).map_err(|error| error.to_string())?;
    let mut ends: Vec<Layer> = Vec::new();
    for layer in Layers::new(open()?, &summary, machine.job_limits()) {
        ends.truncate(1);
        ends.push(layer.map_err(|error| format!("{}: {error}", path.display()))?);
    }
    Ok(ends.iter().flat_map(|layer| layer.positions(10 * POINTS as usize, 0.1)).map(|at| at.mm).collect())
}

/// Points along a grid on the bed, over the machine's travel or else the landmarks' extent.
pub fn grid_lines(travel: Travel, landmarks: &[Landmark]) -> Vec<[f64; 3]> {
    let [x, y] = [(0, travel.x), (1, travel.y)].map(|(axis, range)| {
        let widen =
            |[low, high]: [f64; 2], mark: &Landmark| [low.min(mark.mm[axis]), high.max(mark.mm[axis])];
        range.unwrap_or_else(|| landmarks.iter().fold([f64::MAX, f64::MIN], widen))
    });
    let at = |[low, high]: [f64; 2], step: u32, of: u32| low + (high - low) * f64::from(step) / f64::from(of);
    let both = |(line, step): (u32, u32)| {
        [
            [at(x, line, GRID_CELLS), at(y, step, POINTS), 0.0],
            [at(x, step, POINTS), at(y, line, GRID_CELLS), 0.0],
        ]
    };
    (0..=GRID_CELLS).flat_map(|line| (0..=POINTS).map(move |step| (line, step))).flat_map(both).collect()
}
