//! Each cell keeps its heat. Heat flows down the integral of conductivity over temperature (Kirchhoff's potential),
//! which is exact for a steady flow between two cells however much their conductivities differ.

use super::{LIQUIDUS_K, SOLIDUS_K};

const DEPTH_UM: f64 = 800.0;
/// An emissivity of 0.35 times the Stefan-Boltzmann constant.
const RADIATION_W_M2_K4: f64 = 0.35 * 5.670e-8;
/// Radiation stops rising here: the metal boils, which the twin leaves out.
const BOILING_K: f64 = 3100.0;
/// The table of states rises by this much heat a row, about 2 K.
const ROW_J_M3: f64 = 1e7;
const ROWS: usize = 4000;
/// The beam's profile is followed this many standard deviations each way, at this many points for each.
const REACH: f64 = 4.0;
const POINTS: f64 = 256.0;

/// Conductivity in W/(m K) and heat capacity in J/(m³ K), from the fits in C. S. Kim, ANL-75-55.
pub fn steel(k: f64) -> (f64, f64) {
    let density_kg_m3 = 8084.0 - 0.4209 * k - 3.894e-5 * k * k;
    let solid = (9.248 + 0.01571 * k, density_kg_m3 * (459.0 + 0.1328 * k));
    let liquid = (12.41 + 0.003279 * k.min(BOILING_K), 6900.0 * 770.0);
    let molten = ((k - SOLIDUS_K) / (LIQUIDUS_K - SOLIDUS_K)).clamp(0.0, 1.0);
    (solid.0 + molten * (liquid.0 - solid.0), solid.1 + molten * (liquid.1 - solid.1))
}

pub struct Plate {
    /// In cells: columns, rows from the top left, and levels downwards.
    size: [usize; 3],
    cell_um: f64,
    start_k: f64,
    /// The heat and the potential are zero at the start.
    heat_j_m3: Vec<f64>,
    potential_w_m: Vec<f64>,
    cells_k: Vec<f64>,
    /// Temperature and potential against heat.
    states: Vec<[f64; 2]>,
    /// The share of the beam that falls short of each point across it.
    profile: Vec<f64>,
}

impl Plate {
    pub fn new([columns, rows]: [usize; 2], voxel_um: f64, start_k: f64) -> Self {
        let size = [columns, rows, (DEPTH_UM / voxel_um).round() as usize].map(|voxels| 2 * voxels);
        let cells = size.iter().product();
        let warmer = |&[k, potential_w_m]: &[f64; 2]| {
            let (conductivity, capacity) = steel(k + ROW_J_M3 / steel(k).1 / 2.0);
            Some([k + ROW_J_M3 / capacity, potential_w_m + conductivity * ROW_J_M3 / capacity])
        };
        let mut profile = vec![0.0];
        let mut sum = 0.0;
        for point in 0..(2.0 * REACH * POINTS) as usize {
            sum += (-((point as f64 + 0.5) / POINTS - REACH).powi(2) / 2.0).exp();
            profile.push(sum);
        }
        Self {
            size,
            cell_um: voxel_um / 2.0,
            start_k,
            heat_j_m3: vec![0.0; cells],
            potential_w_m: vec![0.0; cells],
            cells_k: vec![start_k; cells],
            states: std::iter::successors(Some([start_k, 0.0]), warmer).take(ROWS).collect(),
            profile: profile.iter().map(|share| share / sum).collect(),
        }
    }

    pub fn cells(&self) -> usize {
        self.cells_k.len()
    }

    /// Electrons stop within micrometres, so the top cells take it all. What misses the plate is lost.
    pub fn shine(&mut self, [x_um, y_um]: [f64; 2], fwhm_um: f64, energy_j: f64) {
        let deviation = fwhm_um / (8.0 * 2_f64.ln()).sqrt() / self.cell_um;
        let shares = |cells: usize, offset_um: f64| -> Vec<(usize, f64)> {
            let centre = cells as f64 / 2.0 + offset_um / self.cell_um;
            let short_of = |edge: usize| {
                let point = (((edge as f64 - centre) / deviation + REACH) * POINTS + 0.5) as usize;
                self.profile.get(point).copied().unwrap_or(1.0)
            };
            let lit = (centre - REACH * deviation) as usize
                ..((centre + REACH * deviation + 1.0) as usize).min(cells);
            lit.map(|cell| (cell, short_of(cell + 1) - short_of(cell))).collect()
        };
        let (across, down) = (shares(self.size[0], x_um), shares(self.size[1], -y_um));
        let heat_j_m3 = energy_j / (self.cell_um * 1e-6).powi(3);
        for (row, row_share) in down {
            for (column, share) in &across {
                self.heat_j_m3[row * self.size[0] + column] += heat_j_m3 * row_share * share;
            }
        }
    }

    pub fn conduct(&mut self, step_s: f64) {
        let [columns, rows, levels] = self.size;
        let (area, cell_m) = (columns * rows, self.cell_um * 1e-6);
        let rate = step_s / (cell_m * cell_m);
        let potential = &self.potential_w_m;
        // The surroundings stay at the start, half a voxel beyond the face: 1.5 cells from the last centre.
        let beyond = 1.0 / 1.5;
        for (line, heat) in self.heat_j_m3.chunks_mut(columns).enumerate() {
            let (row, level, start) = (line % rows, line / rows, line * columns);
            let own = &potential[start..][..columns];
            let mut sinks = 0.0;
            for (neighbour, sink) in [
                ((row > 0).then(|| start - columns), beyond),
                ((row + 1 < rows).then_some(start + columns), beyond),
                ((level > 0).then(|| start - area), 0.0),
                ((level + 1 < levels).then_some(start + area), beyond),
            ] {
                match neighbour {
                    Some(other) => draw(heat, own, &potential[other..], rate),
                    None => sinks += sink,
                }
            }
            draw(heat, own, &own[1..], rate);
            draw(&mut heat[1..], &own[1..], own, rate);
            heat.iter_mut().zip(own).for_each(|(heat, own)| *heat -= rate * sinks * own);
            [0, columns - 1].into_iter().for_each(|end| heat[end] -= rate * beyond * own[end]);
        }
        for (heat, k) in self.heat_j_m3[..area].iter_mut().zip(&self.cells_k) {
            *heat -= RADIATION_W_M2_K4 * (k.min(BOILING_K).powi(4) - self.start_k.powi(4)) * step_s / cell_m;
        }
        for ((heat, k), potential) in
            self.heat_j_m3.iter().zip(&mut self.cells_k).zip(&mut self.potential_w_m)
        {
            let place = heat * (1.0 / ROW_J_M3);
            let row = (place as i32).clamp(0, ROWS as i32 - 2);
            let (low, high) = (self.states[row as usize], self.states[row as usize + 1]);
            let share = place - f64::from(row);
            (*k, *potential) = (low[0] + (high[0] - low[0]) * share, low[1] + (high[1] - low[1]) * share);
        }
    }

    /// The top level first, in the order of a mask.
    pub fn voxels_k(&self) -> Vec<f64> {
        let [columns, rows, _] = self.size;
        let mut voxels_k = vec![0.0; self.cells() / 8];
        for (line, cells_k) in self.cells_k.chunks(columns).enumerate() {
            let start = (line / rows / 2 * (rows / 2) + line % rows / 2) * (columns / 2);
            for (voxel_k, [left_k, right_k]) in voxels_k[start..].iter_mut().zip(cells_k.as_chunks().0) {
                *voxel_k += (left_k + right_k) / 8.0;
            }
        }
        voxels_k
    }
}

fn draw(heat: &mut [f64], own: &[f64], other: &[f64], rate: f64) {
    heat.iter_mut().zip(own).zip(other).for_each(|((heat, own), other)| *heat += rate * (other - own));
}
