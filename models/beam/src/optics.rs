//! Where a Gaussian beam leaves its heat while it lags toward a commanded position.
//!
//! Positions are in voxels, with whole numbers at their centres.

use statrs::function::erf::erf;

use crate::Settings;

/// The table has this many positions within a voxel.
const FINENESS: usize = 256;
/// The beam moves at most this many standard deviations within one slice of its travel.
const SLICE: f64 = 0.5;
/// A decision is due once the beam has heated one voxel's worth by this much.
const TICK_K: f64 = 50.0;

pub struct Optics {
    pub sigma: f64,
    /// The beam heats this many voxels to each side of the one that it is in.
    pub reach: usize,
    /// The shortest dwell that is worth commanding.
    pub tick_us: u32,
    lag_us: f64,
    heating_k_us: f64,
    /// By position within a voxel: the share of each column.
    shares: Vec<f32>,
}

impl Optics {
    pub fn new(settings: &Settings) -> Self {
        let sigma = settings.gun.spot_fwhm_um / settings.voxel_um / (8.0 * 2_f64.ln()).sqrt();
        let (reach, heating_k_us) = ((3.7 * sigma).ceil() as usize, 1e-6 * settings.heating_k_s());
        let left_of = |edge: f64| 0.5 * erf(edge / (sigma * 2_f64.sqrt()));
        let shares = (0..=FINENESS).flat_map(|place| {
            let beam = reach as f64 + place as f64 / FINENESS as f64 - 0.5;
            (0..=2 * reach)
                .map(move |at| (left_of(at as f64 + 0.5 - beam) - left_of(at as f64 - 0.5 - beam)) as f32)
        });
        let tick_us = (TICK_K / heating_k_us).round().clamp(1.0, 1e6) as u32;
        Self { sigma, reach, tick_us, lag_us: settings.gun.lag_us, heating_k_us, shares: shares.collect() }
    }

    /// The first column or row that a beam here heats, and the shares from there on.
    pub fn shares(&self, place: f64) -> (isize, &[f32]) {
        let (nearest, width) = ((place + 0.5).floor(), 2 * self.reach + 1);
        let row = ((place + 0.5 - nearest) * FINENESS as f64 + 0.5) as usize;
        (nearest as isize - self.reach as isize, &self.shares[row * width..][..width])
    }

    /// Moves the beam for one dwell, and gives `heat` each slice's mean position and its kelvin for one voxel.
    #[inline]
    pub fn travel(
        &self,
        beam: &mut [f64; 2],
        target: [f64; 2],
        dwell_us: u32,
        mut heat: impl FnMut([f64; 2], f32),
    ) {
        let offset = [beam[0] - target[0], beam[1] - target[1]];
        let distance = (offset[0] * offset[0] + offset[1] * offset[1]).sqrt();
        let at = |left: f64| [target[0] + left * offset[0], target[1] + left * offset[1]];
        let (mut left, mut remaining_us) = (if self.lag_us > 0.0 { 1.0 } else { 0.0 }, f64::from(dwell_us));
        while remaining_us > 0.0 && left * distance > 1e-3 {
            let lags = (SLICE * self.sigma / (left * distance)).min(remaining_us / self.lag_us);
            let after = left * (-lags).exp();
            heat(at((left - after) / lags), (lags * self.lag_us * self.heating_k_us) as f32);
            (left, remaining_us) = (after, remaining_us - lags * self.lag_us * (1.0 + 1e-12));
        }
        if remaining_us > 0.0 {
            left = 0.0;
            heat(target, (remaining_us * self.heating_k_us) as f32);
        }
        *beam = at(left);
    }
}

/// Values over a surface, with a border wide enough that nothing near the surface needs clipping.
#[derive(Clone)]
pub struct Canvas {
    pub border: usize,
    pub stride: usize,
    pub values: Vec<f32>,
}

impl Canvas {
    pub fn new([width, height]: [usize; 2], border: usize) -> Self {
        let stride = (width + 2 * border).next_multiple_of(8);
        // One more row, for reads of eight from the last.
        Self { border, stride, values: vec![0.0; stride * (height + 2 * border + 1)] }
    }

    pub fn index(&self, [x, y]: [usize; 2]) -> usize {
        (y + self.border) * self.stride + x + self.border
    }

    /// False if the beam is beyond the border.
    #[inline]
    pub fn paint(&mut self, optics: &Optics, [x, y]: [f64; 2], kelvin: f32) -> bool {
        let ((left, across), (top, down)) = (optics.shares(x), optics.shares(y));
        let [Ok(left), Ok(top)] = [left, top].map(|at| usize::try_from(at + self.border as isize)) else {
            return false;
        };
        let fits =
            left + across.len() <= self.stride && (top + down.len()) * self.stride <= self.values.len();
        if fits {
            for (row, share) in down.iter().enumerate() {
                let values = &mut self.values[(top + row) * self.stride + left..][..across.len()];
                values.iter_mut().zip(across).for_each(|(value, own)| *value += kelvin * share * own);
            }
        }
        fits
    }
}
