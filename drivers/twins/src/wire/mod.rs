//! A thin wall laid from wire on a warped plate.
//!
//! Wire melts into a pool that freezes behind the head, and a bead's height is its volume over its width. The width
//! grows as the wall heats up, shrinks where a clamp cools it and at a cold start, and depends on the stand-off. The
//! wire slips in its liner, by the head's place and at random, and surface tension levels short waves.

mod job;
mod sensor;

use std::f64::consts::TAU;
use std::fmt::Write;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

pub use self::job::job;
use self::sensor::Sensor;
use crate::printer::{Dialect, Settings};
use crate::printer_rig::{Head, Station, Workpiece};

pub const LENGTH_MM: f64 = 100.0;
pub const LAYER_MM: f64 = 1.0;
/// What the sensor reads of a surface that is level with the wire's tip. It reads 0 when it sees nothing.
pub const ZERO_MM: f64 = 50.0;
const START_MM: [f64; 2] = [20.0, 20.0];
const WIDTH_MM: f64 = 4.0;
const WIRE_MM2: f64 = 1.131;
const CELL_MM: f64 = 0.25;
const CELLS: usize = (LENGTH_MM / CELL_MM) as usize;
const FREEZING_S: f64 = 0.25;
/// A longer stand-off gives a narrower and so a higher bead, which helps a constant feed.
const NARROWING_PER_MM: f64 = 0.08;
/// The random slip's deviation, and the length over which it changes.
const SLIP: (f64, f64) = (0.01, 10.0);

/// A finished layer, by the ground truth.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Laid {
    /// The RMS of its top about its own mean.
    pub error_mm: f64,
    /// The RMS error of the distance from the wire's tip to the surface that it was laid on.
    pub stand_off_error_mm: f64,
    pub mean_mm: f64,
    /// Of the wire's tip.
    pub z_mm: f64,
}

struct Bead {
    began_mm: f64,
    /// The cross-section that the pool leaves behind.
    area_mm2: f64,
    added_mm: Vec<f64>,
    /// The length laid, and the square of the stand-off's error summed over it.
    sums: [f64; 2],
    z_mm: f64,
}

pub struct Wall {
    /// The wire's cross-section over the one that the job assumes.
    pub wire: f64,
    pub sensor_plugged: bool,
    /// The sensor looks so far towards lower X than the tip.
    pub sensor_behind_mm: f64,
    tops_mm: Vec<f64>,
    /// The size, the length and the phase of each wave in the liner's drag.
    drags: [[f64; 3]; 2],
    clamp_mm: f64,
    slip: f64,
    bead: Option<Bead>,
    layers: Vec<Laid>,
    deepest_mm: f64,
    head_mm: [f64; 3],
    sensor: Sensor,
    rng: ChaCha8Rng,
}

fn middle_mm(cell: usize) -> f64 {
    (cell as f64 + 0.5) * CELL_MM
}

/// The cell under a point, if the wall is.
fn cell_at(x: f64, y: f64) -> Option<usize> {
    let is_over = (0.0..=LENGTH_MM).contains(&(x - START_MM[0])) && (y - START_MM[1]).abs() < 0.5 * WIDTH_MM;
    is_over.then(|| (((x - START_MM[0]) / CELL_MM) as usize).min(CELLS - 1))
}

impl Wall {
    pub fn new(seed: u64) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let [bow_mm, tilt_mm] = [0.15..0.35, -0.2..0.2].map(|range| rng.random_range(range));
        let plate_mm = |cell| {
            let across = 2.0 * middle_mm(cell) / LENGTH_MM - 1.0;
            bow_mm * (across * across - 0.5) + tilt_mm * across
        };
        let drags = [(0.04..0.08, 40.0..70.0), (0.02..0.05, 18.0..30.0)]
            .map(|(size, length_mm)| [size, length_mm, 0.0..TAU].map(|range| rng.random_range(range)));
        Self {
            wire: rng.random_range(0.94..1.04),
            sensor_plugged: true,
            sensor_behind_mm: 0.0,
            tops_mm: (0..CELLS).map(plate_mm).collect(),
            drags,
            clamp_mm: rng.random_range(30.0..70.0),
            slip: 0.0,
            bead: None,
            layers: Vec::new(),
            deepest_mm: f64::NEG_INFINITY,
            head_mm: [0.0; 3],
            sensor: Sensor::new(seed),
            rng,
        }
    }

    /// On a printer that heats nothing.
    pub fn station(self) -> Station<Self> {
        Station::new(Settings { allow_cold_extrusion: true, ..Settings::new(Dialect::Marlin) }, self)
    }

    /// A bead that a pause has broken counts as two.
    pub fn layers(&self) -> &[Laid] {
        &self.layers
    }

    /// How far the tip has ever been below the top of finished beads. Negative if it has kept above them.
    pub fn deepest_mm(&self) -> f64 {
        self.deepest_mm
    }

    /// Drops a lump of metal on the wall.
    pub fn add_lump(&mut self, along_mm: f64, height_mm: f64) {
        for (cell, top_mm) in self.tops_mm.iter_mut().enumerate() {
            *top_mm += height_mm * (-((middle_mm(cell) - along_mm) / 5.0).powi(2)).exp();
        }
    }

    /// A scanner's export of the wall as it is, with an empty cell where it saw nothing.
    pub fn scan_csv(&mut self) -> String {
        let mut text = String::from("x_mm,y_mm,height_mm\n");
        for cell in 0..CELLS {
            let height = self.sensor.read(middle_mm(cell), self.tops_mm[cell]).map(|mm| format!("{mm:.4}"));
            let _ = writeln!(
                text,
                "{},{},{}",
                START_MM[0] + middle_mm(cell),
                START_MM[1],
                height.unwrap_or_default()
            );
        }
        text
    }

    /// The head has laid `length_mm` around `along_mm`, from this much wire.
    fn lay(&mut self, along_mm: f64, length_mm: f64, wire_mm: f64, z_mm: f64, takes_s: f64) {
        let kept = (-length_mm / SLIP.1).exp();
        self.slip = kept * self.slip
            + SLIP.0 * (1.0 - kept * kept).sqrt() * self.rng.sample::<f64, _>(StandardNormal);
        let drag: f64 =
            self.drags.iter().map(|[size, mm, phase]| size * (TAU * along_mm / mm + phase).sin()).sum();
        let area_mm2 = self.wire * WIRE_MM2 * wire_mm * (1.0 + drag + self.slip) / length_mm;
        let fresh =
            || Bead { began_mm: along_mm, area_mm2, added_mm: vec![0.0; CELLS], sums: [0.0; 2], z_mm };
        let bead = self.bead.get_or_insert_with(fresh);
        bead.area_mm2 += (area_mm2 - bead.area_mm2) * (1.0 - (-takes_s / FREEZING_S).exp());

        let cell_of = |mm: f64| ((mm / CELL_MM) as usize).min(CELLS - 1);
        let stand_off_mm = z_mm - self.tops_mm[cell_of(along_mm)] - LAYER_MM;
        let heat = 0.08 * (1.0 - (-(self.layers.len() as f64) / 4.0).exp());
        let cold_start = 0.12 * (-(along_mm - bead.began_mm).abs() / 7.0).exp();
        let clamp = 0.08 * (-((along_mm - self.clamp_mm) / 8.0).powi(2)).exp();
        let narrowing = NARROWING_PER_MM * stand_off_mm.clamp(-2.0, 2.0);
        let height_mm = bead.area_mm2 / (WIDTH_MM * (1.0 + heat - cold_start - clamp - narrowing));
        let [from_mm, to_mm] = [along_mm - 0.5 * length_mm, along_mm + 0.5 * length_mm];
        for cell in cell_of(from_mm)..=cell_of(to_mm) {
            let covered_mm = to_mm.min((cell + 1) as f64 * CELL_MM) - from_mm.max(cell as f64 * CELL_MM);
            bead.added_mm[cell] += height_mm * covered_mm.max(0.0) / CELL_MM;
        }
        bead.sums = [bead.sums[0] + length_mm, bead.sums[1] + length_mm * stand_off_mm.powi(2)];
        bead.z_mm = z_mm;
    }

    fn freeze(&mut self) {
        let Some(Bead { added_mm, sums, z_mm, .. }) = self.bead.take() else { return };
        self.tops_mm.iter_mut().zip(&added_mm).for_each(|(top_mm, added_mm)| *top_mm += added_mm);
        for _ in 0..20 {
            for cell in (1..CELLS).filter(|cell| added_mm[*cell] > 0.0 && added_mm[cell - 1] > 0.0) {
                let flows_mm = 0.2 * (self.tops_mm[cell] - self.tops_mm[cell - 1]);
                self.tops_mm[cell] -= flows_mm;
                self.tops_mm[cell - 1] += flows_mm;
            }
        }
        let mean_mm = self.tops_mm.iter().sum::<f64>() / CELLS as f64;
        let error_mm =
            (self.tops_mm.iter().map(|mm| (mm - mean_mm).powi(2)).sum::<f64>() / CELLS as f64).sqrt();
        self.layers.push(Laid { error_mm, stand_off_error_mm: (sums[1] / sums[0]).sqrt(), mean_mm, z_mm });
        self.sensor.next_bead();
    }
}

impl Workpiece for Wall {
    fn follow(&mut self, from: &Head, to: &Head) {
        let ([x, y, z], length_mm) = (to.mm, (to.mm[0] - from.mm[0]).abs());
        let (middle_x, wire_mm) = (0.5 * (from.mm[0] + x), to.fed_mm - from.fed_mm);
        self.head_mm = to.mm;
        if let Some(cell) = cell_at(x, y).filter(|_| to.mm != from.mm) {
            self.deepest_mm = self.deepest_mm.max(self.tops_mm[cell] - z);
        }
        if wire_mm > 0.0 && length_mm > 1e-9 && cell_at(middle_x, y).is_some() {
            self.lay(middle_x - START_MM[0], length_mm, wire_mm, z, to.at_s - from.at_s);
        } else if self.bead.as_ref().is_some_and(|bead| length_mm > 1e-3 || z > bead.z_mm + LAYER_MM) {
            self.freeze();
        }
    }

    fn signals(&mut self) -> Vec<(&'static str, f64)> {
        let [x, y, z] = self.head_mm;
        let x = x - self.sensor_behind_mm;
        let fresh_mm = |cell: usize| self.bead.as_ref().map_or(0.0, |bead| bead.added_mm[cell]);
        let top_mm = cell_at(x, y).map_or(0.0, |cell| self.tops_mm[cell] + fresh_mm(cell));
        let distance_mm = self.sensor.read(x - START_MM[0], ZERO_MM + z - top_mm);
        vec![("distance", distance_mm.filter(|_| self.sensor_plugged).unwrap_or(0.0))]
    }
}
