//! The part, as the firmware's real motion lays it.

use std::f64::consts::PI;

use super::{
    Nozzle,
    melt::Melt,
    sheet::{CELL_MM, Sheet},
};
use crate::printer_rig::{Head, Workpiece};

const STEP_S: f64 = 2.5e-4;
/// The melt is poured whenever the head has gone this far or this long.
const POUR_MM: f64 = 1.5 * CELL_MM;
const POUR_S: f64 = 0.02;
/// After this long at rest nothing more comes out.
const DRAINED_S: f64 = 3.0;
/// A smaller rise than this does not begin a layer.
const THINNEST_MM: f64 = 0.04;

/// A straight stretch of the head's way.
pub(super) struct Stretch {
    pub from_mm: [f64; 2],
    pub to_mm: [f64; 2],
    pub top_speed_mm_s: f64,
}

pub(super) struct Layer {
    pub z_mm: f64,
    pub gap_mm: f64,
    pub begun_s: f64,
    pub sheet: Sheet,
    /// The head's way at this height since its first bead.
    pub stretches: Vec<Stretch>,
}

pub struct Wall {
    pub(super) nozzle: Nozzle,
    pub(super) layers: Vec<Layer>,
    pub(super) head_mm: [f64; 3],
    pub(super) now_s: f64,
    melt: Melt,
    rested_s: f64,
    /// Where and when melt was last poured, and the filament that has come out since.
    poured: ([f64; 3], f64),
    hanging_mm: f64,
}

impl Wall {
    pub fn new(nozzle: &Nozzle) -> Self {
        Self {
            nozzle: *nozzle,
            layers: Vec::new(),
            head_mm: [0.0; 3],
            now_s: 0.0,
            melt: Melt::new(nozzle.lag_s),
            rested_s: 0.0,
            poured: ([0.0; 3], 0.0),
            hanging_mm: 0.0,
        }
    }

    pub fn layers(&self) -> usize {
        self.layers.len()
    }

    /// Layers count from 1.
    pub(super) fn layer(&self, number: usize) -> Option<&Layer> {
        self.layers.get(number.checked_sub(1)?)
    }

    pub fn area_mm2(&self, layer: usize) -> f64 {
        self.layer(layer).map_or(0.0, |layer| layer.sheet.area_mm2())
    }

    /// How far the material reaches from a point in a direction of unit length, up to the first gap.
    pub fn reach_mm(&self, layer: usize, from_mm: [f64; 2], direction: [f64; 2]) -> f64 {
        let Some(layer) = self.layer(layer) else { return 0.0 };
        let step_mm = CELL_MM / 4.0;
        let along = (0..800).map(|step| (f64::from(step) + 0.5) * step_mm);
        let fills = along.map(|mm| layer.sheet.fill([0, 1].map(|axis| from_mm[axis] + mm * direction[axis])));
        fills.take_while(|fill| *fill > 0.0).sum::<f64>() * step_mm
    }

    fn note(&mut self, from: &Head, to: &Head) {
        let (z_mm, below_mm) = (to.mm[2], self.layers.last().map_or(0.0, |layer| layer.z_mm));
        let (from_mm, to_mm) = ([from.mm[0], from.mm[1]], [to.mm[0], to.mm[1]]);
        let step = [to_mm[0] - from_mm[0], to_mm[1] - from_mm[1]];
        let length_mm = step[0].hypot(step[1]);
        if length_mm < 1e-7 {
            return;
        }
        if to.fed_mm > from.fed_mm && z_mm > below_mm + THINNEST_MM {
            let (gap_mm, begun_s) = (z_mm - below_mm, from.at_s);
            self.layers.push(Layer { z_mm, gap_mm, begun_s, sheet: Sheet::default(), stretches: Vec::new() });
        }
        let Some(layer) = self.layers.last_mut().filter(|layer| z_mm < layer.z_mm + THINNEST_MM) else {
            return;
        };
        let speed_mm_s = length_mm / (to.at_s - from.at_s);
        let goes_on = |last: &&mut Stretch| {
            let way = [last.to_mm[0] - last.from_mm[0], last.to_mm[1] - last.from_mm[1]];
            let turn = (way[0] * step[1] - way[1] * step[0]).atan2(way[0] * step[0] + way[1] * step[1]);
            turn.abs() < 1e-4
        };
        match layer.stretches.last_mut().filter(goes_on) {
            Some(last) => (last.to_mm, last.top_speed_mm_s) = (to_mm, last.top_speed_mm_s.max(speed_mm_s)),
            None => layer.stretches.push(Stretch { from_mm, to_mm, top_speed_mm_s: speed_mm_s }),
        }
    }

    fn pour(&mut self) {
        let (head_mm, (last_mm, last_s)) = (self.head_mm, self.poured);
        if (head_mm[0] - last_mm[0]).hypot(head_mm[1] - last_mm[1]) < POUR_MM && self.now_s - last_s < POUR_S
        {
            return;
        }
        self.poured = (head_mm, self.now_s);
        let volume_mm3 =
            std::mem::take(&mut self.hanging_mm) * PI * self.nozzle.filament_diameter_mm.powi(2) / 4.0;
        // What oozes from a lifted nozzle is not part of the layer.
        if let Some(layer) = self.layers.last_mut().filter(|layer| head_mm[2] < layer.z_mm + THINNEST_MM)
            && volume_mm3 > 1e-7
        {
            layer.sheet.pour([head_mm[0], head_mm[1]], volume_mm3 / layer.gap_mm, self.now_s - layer.begun_s);
        }
    }
}

impl Workpiece for Wall {
    fn follow(&mut self, from: &Head, to: &Head) {
        self.note(from, to);
        if (from.mm, from.fed_mm) != (to.mm, to.fed_mm) {
            self.rested_s = to.at_s;
        }
        let span_s = to.at_s - from.at_s;
        let steps = if to.at_s - self.rested_s > DRAINED_S { 1.0 } else { (span_s / STEP_S).ceil().max(1.0) };
        for step in 1..=steps as u32 {
            let share = f64::from(step) / steps;
            self.now_s = from.at_s + share * span_s;
            self.head_mm = [0, 1, 2].map(|axis| from.mm[axis] + share * (to.mm[axis] - from.mm[axis]));
            self.hanging_mm += self.melt.push((to.fed_mm - from.fed_mm) / steps, span_s / steps);
            self.pour();
        }
    }

    fn step_s(&self) -> f64 {
        4.0 * STEP_S
    }
}
