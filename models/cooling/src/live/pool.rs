//! The whole layer's temperature by age, from all its positions.

use crate::robust;

const BINS: usize = 20;
/// Fewer positions than this at an age say nothing of the layer.
pub(super) const MIN_POSITIONS: usize = 3;
/// Neighbours err together, so a layer is worth about this many independent positions.
const INDEPENDENT_POSITIONS: f64 = 12.0;
/// The variance of a median over that of a mean.
const MEDIAN_VARIANCE: f64 = std::f64::consts::FRAC_PI_2;

#[derive(Clone, Copy, Debug)]
pub(super) struct Pooled {
    pub age_s: f64,
    pub celsius: f64,
    pub variance_k2: f64,
}

#[derive(Clone, Default)]
struct Bin {
    errors_k: Vec<f64>,
    sum_age_s: f64,
    positions: usize,
    last_position: Option<usize>,
}

/// Takes each reading's age and its error from what was expected of its position, and returns the
/// `reference_c` curve moved by the median error at each age. `spread_k` is how much positions may differ
/// from what is expected of them.
pub(super) fn pool(
    errors: &[Vec<[f64; 2]>],
    reference_c: impl Fn(f64) -> f64,
    spread_k: impl Fn(f64) -> f64,
    noise_k: f64,
) -> Vec<Pooled> {
    let oldest_s = errors.iter().filter_map(|track| track.last()).map(|last| last[0]).fold(0.0, f64::max);
    let mut bins = vec![Bin::default(); BINS];
    for (position, track) in errors.iter().enumerate() {
        for &[age_s, error_k] in track {
            // The first bins are a quarter as wide as the last.
            let place = 2.0 * age_s / (age_s + oldest_s);
            let bin = &mut bins[((place * BINS as f64) as usize).min(BINS - 1)];
            bin.errors_k.push(error_k);
            bin.sum_age_s += age_s;
            bin.positions += usize::from(bin.last_position.replace(position) != Some(position));
        }
    }
    let fullest = bins.iter().map(|bin| bin.positions).max().unwrap_or(0);
    let point = |mut bin: Bin| {
        let count = bin.errors_k.len() as f64;
        let age_s = bin.sum_age_s / count;
        let shift_k = robust::median(&mut bin.errors_k)?;
        bin.errors_k.iter_mut().for_each(|error_k| *error_k -= shift_k);
        let scatter_k = robust::scatter(&mut bin.errors_k)?.max(noise_k);
        // Only the first positions laid have reached the oldest ages, and they may all be one corner.
        let share = bin.positions as f64 / fullest as f64;
        let differ_k2 = (scatter_k.powi(2) - noise_k.powi(2)).max(spread_k(age_s).powi(2));
        let unfair_k2 = differ_k2 * (1.0 - share) / (share * INDEPENDENT_POSITIONS).max(1.0);
        let variance_k2 = MEDIAN_VARIANCE * scatter_k.powi(2) / count + unfair_k2;
        Some((Pooled { age_s, celsius: reference_c(age_s) + shift_k, variance_k2 }, share))
    };
    let points: Vec<_> = bins
        .into_iter()
        .filter(|bin| bin.positions >= MIN_POSITIONS.min(fullest))
        .filter_map(point)
        .collect();
    // At ages when most beads are still hidden, a few positions that mistook the head for one would speak
    // for the layer. They give themselves away by being no warmer than the layer is later.
    let first_full = points.iter().position(|&(_, share)| share >= 0.5).unwrap_or(0);
    let mistaken = |&index: &usize| points[index].0.celsius <= points[index + 1].0.celsius;
    let first = (0..first_full).rfind(mistaken).map_or(0, |index| index + 1);
    points[first..].iter().map(|&(point, _)| point).collect()
}
