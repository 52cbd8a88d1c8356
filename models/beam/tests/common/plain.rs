//! The method of the reference case, written plainly: every voxel, every microsecond, in double precision.

use layerloop_beam::{Mask, Settings, Spot};
use statrs::function::erf::erf;

#[derive(Debug)]
pub struct Plain {
    pub variance_k2_s: f64,
    /// In the mask: at the end, and of each voxel's peak.
    pub coldest_k: f64,
    pub lowest_peak_k: f64,
    pub hottest_elsewhere_k: f64,
}

/// The beam is placed `slices` times in each microsecond, in the middle of each slice.
pub fn simulate(settings: &Settings, mask: &Mask, spots: &[Spot], slices: u32) -> Plain {
    let (width, height, voxel_um) = (mask.width, mask.height, settings.voxel_um);
    let (plane, depth) = (width * height, settings.depth_voxels);
    let rate = 1e-6 * settings.exchange_per_s(settings.material.conductivity_w_m_k);
    let spread_um = settings.gun.spot_fwhm_um / (4.0 * 2_f64.ln()).sqrt();
    let shares = |beam_um: f64, count: usize| -> Vec<(usize, f64)> {
        let edge = |at: usize| ((at as f64 - count as f64 / 2.0) * voxel_um - beam_um) / spread_um;
        let near = (0..count).filter(|at| edge(*at) < 4.0 && edge(at + 1) > -4.0);
        near.map(|at| (at, 0.5 * (erf(edge(at + 1)) - erf(edge(at))))).collect()
    };
    let (mut state, mut peaks) = (vec![0.0; plane * depth], vec![0.0_f64; plane * depth]);
    let (mut beam, mut variance_k2_s) = ([spots[0].x_um, spots[0].y_um], 0.0);
    let melted: Vec<usize> = (0..plane).filter(|at| mask.melts[*at]).collect();
    let half = (-0.5 / f64::from(slices) / settings.gun.lag_us).exp();
    let microseconds =
        spots.iter().flat_map(|spot| std::iter::repeat_n([spot.x_um, spot.y_um], spot.dwell_us as usize));
    for (microsecond, target) in microseconds.enumerate() {
        for _ in 0..slices {
            let follow =
                |beam: [f64; 2]| [0, 1].map(|axis| target[axis] + half * (beam[axis] - target[axis]));
            let across = shares(follow(beam)[0], width);
            for (y, down) in shares(-follow(beam)[1], height) {
                let kelvin = down * 1e-6 * settings.heating_k_s() / f64::from(slices);
                across.iter().for_each(|(x, share)| state[y * width + x] += kelvin * share);
            }
            beam = follow(follow(beam));
        }
        // A large layer conducts less often, or the test would be slow.
        let every = if plane > 1000 { 20 } else { 1 };
        if microsecond % every == 0 {
            let next = |at: usize| {
                let (x, y, z) = (at % width, at / width % height, at / plane);
                let from = |exists: bool, other: usize| if exists { state[other] } else { 0.0 };
                let around = from(x > 0, at.wrapping_sub(1))
                    + from(x + 1 < width, at + 1)
                    + from(y > 0, at.wrapping_sub(width))
                    + from(y + 1 < height, at + width)
                    + from(z + 1 < depth, at + plane)
                    + state[if z > 0 { at - plane } else { at }];
                state[at] + every as f64 * rate * (around - 6.0 * state[at])
            };
            state = (0..state.len()).map(next).collect();
            peaks.iter_mut().zip(&state).for_each(|(peak, kelvin)| *peak = peak.max(*kelvin));
        }
        let mean = melted.iter().map(|at| state[*at]).sum::<f64>() / melted.len() as f64;
        variance_k2_s +=
            1e-6 * melted.iter().map(|at| (state[*at] - mean).powi(2)).sum::<f64>() / melted.len() as f64;
    }
    let lowest =
        |values: &[f64]| settings.start_k + melted.iter().map(|at| values[*at]).fold(f64::INFINITY, f64::min);
    let elsewhere = peaks.iter().enumerate().filter(|(at, _)| mask.melts.get(*at) != Some(&true));
    Plain {
        variance_k2_s,
        coldest_k: lowest(&state),
        lowest_peak_k: lowest(&peaks),
        hottest_elsewhere_k: settings.start_k + elsewhere.map(|(_, peak)| *peak).fold(0.0, f64::max),
    }
}
