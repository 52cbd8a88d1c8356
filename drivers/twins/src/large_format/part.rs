//! The part, grown from the beads that the printer really lays.

use std::collections::HashMap;

use super::{
    BEAD_WIDTH_MM, Scenario,
    climate::Climate,
    stack::{NATURAL_COOLING_S, Stack},
    truth::{Tally, Truth},
};
use crate::printer::Bead;

/// About a quarter of a square metre of footprint. Beads beyond it are ignored.
const MOST_COLUMNS: usize = 2000;
/// How far a corner's warmth reaches. Also the size of the squares in which columns are looked up.
const CORNER_REACH_MM: f64 = 50.0;
/// The share of its loss that the heart of a corner is spared, because its inner flanks face each other.
const CORNER_SHELTER: f64 = 0.10;

/// Everything built over one spot of the bed, about 12 mm of wall.
#[derive(Clone)]
pub(super) struct Column {
    pub stack: Stack,
    centre_mm: [f64; 2],
    heading: [f64; 2],
    /// From 0 in a straight wall to 1 or more in a corner.
    cornered: f64,
    exposure: f64,
    top_mm: f64,
    layer: u32,
    /// The part's `path_mm` when the top bead was laid.
    laid_at_mm: f64,
    /// How much bead has passed through at the present height.
    passed_mm: f64,
}

impl Column {
    fn cool_until(&mut self, natural_s: f64) {
        self.stack.cool_until(natural_s, self.exposure * (1.0 - CORNER_SHELTER * self.cornered.min(1.0)));
    }

    fn distance_mm(&self, mm: [f64; 3]) -> f64 {
        ((self.centre_mm[0] - mm[0]).powi(2) + (self.centre_mm[1] - mm[1]).powi(2)).sqrt()
    }
}

/// What became of a piece of bead.
pub(super) struct Laid {
    pub column: usize,
    /// The temperature of the plastic that it covered, if it was the first to cover any here.
    pub beneath_c: Option<f64>,
}

#[derive(Clone)]
pub(super) struct Part {
    pub columns: Vec<Column>,
    squares: HashMap<[i32; 2], Vec<usize>>,
    climate: Climate,
    /// The material's seconds in one of the scenario's.
    pace: f64,
    layer: u32,
    path_mm: f64,
    tally: Tally,
}

impl Part {
    pub fn new(scenario: &Scenario) -> Self {
        Self {
            columns: Vec::new(),
            squares: HashMap::new(),
            climate: Climate::new(scenario),
            pace: NATURAL_COOLING_S / scenario.time_scale_s(),
            layer: 1,
            path_mm: 0.0,
            tally: Tally::default(),
        }
    }

    pub fn truth(&self) -> Truth {
        self.tally.truth()
    }

    pub fn cool_until(&mut self, now_s: f64) {
        self.columns.iter_mut().for_each(|column| column.cool_until(now_s * self.pace));
    }

    /// None where the piece adds nothing to be seen, as where a desktop job crosses one column many times.
    pub fn lay(&mut self, bead: &Bead) -> Option<Laid> {
        self.path_mm += bead.length_mm;
        self.tally.bead(bead.at_s);
        let index = self.column_under(bead.mm).or_else(|| self.found_column(bead))?;
        let column = &mut self.columns[index];
        let rise_mm = bead.mm[2] - column.top_mm;
        // A spiral also rises while it crosses one column, and that is still the same bead.
        let came_back = self.path_mm - column.laid_at_mm > 2.0 * BEAD_WIDTH_MM;
        if rise_mm < if came_back { 0.001 } else { 1.0 } {
            column.passed_mm += bead.length_mm.max(1.0);
            let shows = rise_mm > -0.001 && column.passed_mm < 2.0 * BEAD_WIDTH_MM;
            return shows.then_some(Laid { column: index, beneath_c: None });
        }
        column.cool_until(bead.at_s * self.pace);
        let beneath_c = (column.stack.beads > 0).then(|| f64::from(column.stack.node_c[0]));
        // Layers are counted from the beads alone: one begins when a bead lands on the one before.
        if column.layer == self.layer {
            self.layer += 1;
            self.climate.next_layer();
        }
        if let Some(surface_c) = beneath_c {
            self.tally.landing(self.layer, bead.at_s, surface_c);
        }
        column.stack.add_bead();
        column.exposure = self.climate.exposure(bead.mm);
        (column.top_mm, column.layer) = (bead.mm[2], self.layer);
        (column.laid_at_mm, column.passed_mm) = (self.path_mm, 0.0);
        Some(Laid { column: index, beneath_c })
    }

    /// The columns in every square that comes within `reach_mm`.
    fn columns_around(&self, mm: [f64; 3], reach_mm: f64) -> impl Iterator<Item = usize> {
        let [xs, ys] = [mm[0], mm[1]].map(|mm| square(mm - reach_mm)..=square(mm + reach_mm));
        xs.flat_map(move |x| ys.clone().map(move |y| [x, y]))
            .filter_map(|key| self.squares.get(&key))
            .flatten()
            .copied()
    }

    fn column_under(&self, mm: [f64; 3]) -> Option<usize> {
        self.columns_around(mm, BEAD_WIDTH_MM / 2.0)
            .map(|index| (index, self.columns[index].distance_mm(mm)))
            .filter(|(_, distance_mm)| *distance_mm <= BEAD_WIDTH_MM / 2.0)
            .min_by(|a, b| a.1.total_cmp(&b.1))
            .map(|(index, _)| index)
    }

    fn found_column(&mut self, bead: &Bead) -> Option<usize> {
        let index = Some(self.columns.len()).filter(|count| *count < MOST_COLUMNS)?;
        let mut cornered = 0.0;
        for neighbour in self.columns_around(bead.mm, CORNER_REACH_MM).collect::<Vec<_>>() {
            let neighbour = &mut self.columns[neighbour];
            let crossing =
                (neighbour.heading[0] * bead.heading[1] - neighbour.heading[1] * bead.heading[0]).abs();
            let shelter =
                0.6 * crossing * (1.0 - (neighbour.distance_mm(bead.mm) / CORNER_REACH_MM).powi(2)).max(0.0);
            neighbour.cornered += shelter;
            cornered += shelter;
        }
        self.squares.entry([square(bead.mm[0]), square(bead.mm[1])]).or_default().push(index);
        self.columns.push(Column {
            stack: Stack::new(),
            centre_mm: [bead.mm[0], bead.mm[1]],
            heading: bead.heading,
            cornered,
            exposure: 1.0,
            top_mm: f64::NEG_INFINITY,
            layer: 0,
            laid_at_mm: 0.0,
            passed_mm: 0.0,
        });
        Some(index)
    }
}

fn square(mm: f64) -> i32 {
    (mm / CORNER_REACH_MM).floor() as i32
}
