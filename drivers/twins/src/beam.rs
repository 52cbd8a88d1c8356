//! An electron-beam machine that runs a file of timed points on a plate of 316L.
//!
//! It has what the planner lacks: cells half the size, properties that follow the temperature, and radiation.
//! It has no latent heat, flow or evaporation.

mod file;
mod plate;
#[cfg(test)]
mod tests;

use plate::Plate;

const SOLIDUS_K: f64 = 1658.15;
const LIQUIDUS_K: f64 = 1723.15;
const LAG_S: f64 = 0.892e-6;
/// The beam's path is followed in steps much shorter than its lag.
const PATH_STEP_NS: u64 = 100;
/// Stable for voxels down to 50 µm.
const HEAT_STEP_NS: u64 = 4000;
/// Cells times steps: a few minutes.
const MOST_WORK: f64 = 5e10;

/// The truth, by the mask's voxels, each the mean of its eight cells.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Melted {
    /// Over the mask, integrated over the exposure.
    pub variance_k2_s: f64,
    /// Of the mask, above the liquidus at some time.
    pub melted_percent: f64,
    /// Voxels beside or below the mask that passed the solidus, for each 100 in the mask.
    pub overmelted_percent: f64,
    /// In the mask, when the exposure ends.
    pub coldest_k: f64,
    pub hottest_elsewhere_k: f64,
}

/// `mask` runs row by row from the top left, and its centre is the file's origin.
pub fn melt(obp: &[u8], mask: &[bool], width: usize, voxel_um: f64, start_k: f64) -> Result<Melted, String> {
    let count = mask.iter().filter(|melts| **melts).count() as f64;
    if count == 0.0 || !mask.len().is_multiple_of(width) {
        return Err("the mask must be whole rows, with something to melt".into());
    }
    if !(50.0..=800.0).contains(&voxel_um) || !(200.0..SOLIDUS_K).contains(&start_k) {
        return Err("the twin needs voxels of 50 to 800 µm, and a solid plate above 200 K".into());
    }
    let spots = file::spots(obp)?;
    let first = spots.first().ok_or("the beam file has no spots")?;
    let mut plate = Plate::new([width, mask.len() / width], voxel_um, start_k);
    let steps = spots.iter().map(|spot| spot.dwell_ns).sum::<u64>() / HEAT_STEP_NS;
    if steps as f64 * plate.cells().max(10_000) as f64 > MOST_WORK {
        return Err("the layer is too large for the twin: try a part a few millimetres across".into());
    }

    let mut voxels_k = plate.voxels_k();
    let mut peaks_k = voxels_k.clone();
    let mut variance_k2_s = 0.0;
    let mut settle = |plate: &mut Plate, step_ns: u64| {
        let step_s = step_ns as f64 * 1e-9;
        plate.conduct(step_s);
        voxels_k = plate.voxels_k();
        peaks_k.iter_mut().zip(&voxels_k).for_each(|(peak_k, now_k)| *peak_k = peak_k.max(*now_k));
        let mean_k = within(mask, &voxels_k).sum::<f64>() / count;
        variance_k2_s += within(mask, &voxels_k).map(|k| (k - mean_k).powi(2)).sum::<f64>() / count * step_s;
    };
    let (mut beam_um, mut unsettled_ns) = (first.at_um, 0);
    for spot in &spots {
        let mut left_ns = spot.dwell_ns;
        while left_ns > 0 {
            let step_ns = left_ns.min(PATH_STEP_NS).min(HEAT_STEP_NS - unsettled_ns);
            let step_s = step_ns as f64 * 1e-9;
            let behind = (-step_s / 2.0 / LAG_S).exp();
            let approach =
                |from: [f64; 2]| [0, 1].map(|i| spot.at_um[i] + (from[i] - spot.at_um[i]) * behind);
            let halfway_um = approach(beam_um);
            plate.shine(halfway_um, spot.fwhm_um, spot.power_w * step_s);
            beam_um = approach(halfway_um);
            left_ns -= step_ns;
            unsettled_ns += step_ns;
            if unsettled_ns == HEAT_STEP_NS {
                settle(&mut plate, std::mem::take(&mut unsettled_ns));
            }
        }
    }
    settle(&mut plate, unsettled_ns);

    let outside = (0..peaks_k.len()).filter(|at| mask.get(*at) != Some(&true)).map(|at| peaks_k[at]);
    let percent = |voxels: usize| 100.0 * voxels as f64 / count;
    Ok(Melted {
        variance_k2_s,
        melted_percent: percent(within(mask, &peaks_k).filter(|k| *k >= LIQUIDUS_K).count()),
        overmelted_percent: percent(outside.clone().filter(|k| *k > SOLIDUS_K).count()),
        coldest_k: within(mask, &voxels_k).fold(f64::INFINITY, f64::min),
        hottest_elsewhere_k: outside.fold(start_k, f64::max),
    })
}

fn within<'a>(mask: &'a [bool], voxels_k: &'a [f64]) -> impl Iterator<Item = f64> + 'a {
    voxels_k.iter().zip(mask).filter(|(_, melts)| **melts).map(|(k, _)| *k)
}
