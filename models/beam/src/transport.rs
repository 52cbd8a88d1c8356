//! Conduction between voxels, into the plate and sides, and convection from the top.
//!
//! A state is each voxel's kelvin above the plate. It has a border of one voxel on every side, which stays at zero,
//! so that one flat stencil serves them all.

use multiversion::multiversion;

use crate::Settings;

#[derive(Clone, Debug)]
pub struct Body {
    /// Columns, rows and depth, without the border.
    pub size: [usize; 3],
    /// The exchange per second with the next voxel along each axis.
    faces: [Vec<f32>; 3],
    /// 1 for a voxel, 0 for the border.
    inside: Vec<f32>,
    /// What the top loses per second, and the ambient's kelvin above the plate.
    convection: [f32; 2],
    fastest_per_s: f64,
}

impl Body {
    /// `solid` gives each voxel's solid share. It matters only where the material has a powder's conductivity.
    pub fn new(settings: &Settings, size: [usize; 3], solid: impl Fn([usize; 3]) -> f32) -> Self {
        let material = &settings.material;
        let dense = settings.exchange_per_s(material.conductivity_w_m_k) as f32;
        let loose = material.powder_conductivity_w_m_k.map_or(dense, |k| settings.exchange_per_s(k) as f32);
        let loss_per_s =
            settings.convection_w_m2_k * (1e-6 * settings.voxel_um).powi(2) / settings.capacity_j_k();
        let length = size.iter().map(|voxels| voxels + 2).product();
        let mut body = Self {
            size,
            faces: std::array::from_fn(|_| vec![0.0; length]),
            inside: vec![0.0; length],
            convection: [loss_per_s as f32, (settings.ambient_k - settings.start_k) as f32],
            fastest_per_s: 6.0 * f64::from(dense.max(loose)) + loss_per_s,
        };
        let strides = body.strides();
        let own = |voxel| if loose == dense { dense } else { loose + (dense - loose) * solid(voxel) };
        for at in 0..size.iter().product() {
            let voxel = [at % size[0], at / size[0] % size[1], at / (size[0] * size[1])];
            let (index, rate) = (body.index(voxel), own(voxel));
            body.inside[index] = 1.0;
            for (axis, faces) in body.faces.iter_mut().enumerate() {
                let mut next = voxel;
                next[axis] = (voxel[axis] + 1).min(size[axis] - 1);
                // Two half voxels in series.
                faces[index] = 2.0 * rate * own(next) / (rate + own(next));
                if voxel[axis] == 0 && axis < 2 {
                    faces[index - strides[axis]] = rate;
                }
            }
        }
        body
    }

    /// From a voxel to the next along each axis.
    pub fn strides(&self) -> [usize; 3] {
        [1, self.size[0] + 2, (self.size[0] + 2) * (self.size[1] + 2)]
    }

    /// Depth 0 is the top.
    pub fn index(&self, [x, y, z]: [usize; 3]) -> usize {
        let [_, row, plane] = self.strides();
        (z + 1) * plane + (y + 1) * row + x + 1
    }

    /// A state at the plate's temperature.
    pub fn at_rest(&self) -> Vec<f32> {
        vec![0.0; self.inside.len()]
    }

    /// Up to this, a step keeps every voxel between its neighbours' extremes.
    pub fn longest_step_s(&self) -> f64 {
        1.0 / self.fastest_per_s
    }

    /// One explicit step of the linear part. It is symmetric, and so its own adjoint.
    pub fn conduct(&self, from: &[f32], to: &mut [f32], step_s: f32) {
        self.conduct_rows(from, to, step_s, 0..self.size[1]);
    }

    /// The same for some rows. The others are left as they are in `to`.
    pub fn conduct_rows(&self, from: &[f32], to: &mut [f32], step_s: f32, rows: std::ops::Range<usize>) {
        for z in 0..self.size[2] {
            let span = self.index([0, rows.start, z])..self.index([0, rows.end, z]);
            let loss_per_s = if z == 0 { self.convection[0] } else { 0.0 };
            stencil(self, from, &mut to[span.clone()], span.start, [step_s, loss_per_s]);
        }
    }

    /// Lets heat spread through these runs of rows, and shows `look` each step's state. `spare` must equal `state`
    /// in all other rows. A span that is slightly negative takes that much back.
    pub(crate) fn relax(
        &self,
        state: &mut Vec<f32>,
        spare: &mut Vec<f32>,
        span_s: f64,
        runs: &[std::ops::Range<usize>],
        mut look: impl FnMut(&[f32]),
    ) {
        // A quarter of the longest step keeps the error of the sharpest patterns to a few per cent.
        let steps = (4.0 * span_s.abs() / self.longest_step_s()).ceil().max(1.0);
        let step_s = (span_s / steps) as f32;
        for _ in 0..steps as u64 {
            for rows in runs {
                self.conduct_rows(state, spare, step_s, rows.clone());
                for y in rows.clone().filter(|_| self.ambient_k_s() != 0.0) {
                    let top = &mut spare[self.index([0, y, 0])..][..self.size[0]];
                    top.iter_mut().for_each(|kelvin| *kelvin += step_s * self.ambient_k_s());
                }
            }
            std::mem::swap(state, spare);
            look(state);
        }
    }

    /// What the ambient gives each voxel of the top in a second, beside the linear part.
    pub fn ambient_k_s(&self) -> f32 {
        self.convection[0] * self.convection[1]
    }
}

#[multiversion(targets("x86_64+avx2+fma", "aarch64+neon"))]
fn stencil(body: &Body, from: &[f32], to: &mut [f32], first: usize, rates: [f32; 2]) {
    let ([step_s, loss_per_s], count, [_, row, plane]) = (rates, to.len(), body.strides());
    let [faces_x, faces_y, faces_z] = &body.faces;
    let (own, inside) = (&from[first..][..count], &body.inside[first..][..count]);
    let (west, east) = (&from[first - 1..][..count], &from[first + 1..][..count]);
    let (north, south) = (&from[first - row..][..count], &from[first + row..][..count]);
    let (above, below) = (&from[first - plane..][..count], &from[first + plane..][..count]);
    let (to_west, to_east) = (&faces_x[first - 1..][..count], &faces_x[first..][..count]);
    let (to_north, to_south) = (&faces_y[first - row..][..count], &faces_y[first..][..count]);
    let (to_above, to_below) = (&faces_z[first - plane..][..count], &faces_z[first..][..count]);
    for at in 0..count {
        let here = own[at];
        let across = to_west[at] * (west[at] - here) + to_east[at] * (east[at] - here);
        let along = to_north[at] * (north[at] - here) + to_south[at] * (south[at] - here);
        let down = to_above[at] * (above[at] - here) + to_below[at] * (below[at] - here);
        to[at] = inside[at] * (here + step_s * (across + along + down - loss_per_s * here));
    }
}
