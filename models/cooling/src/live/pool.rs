//! The whole layer's temperature by age, from all its positions.

use layerloop_stats as stats;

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
    /// Each with its position.
    errors_k: Vec<(usize, f64)>,
    sum_age_s: f64,
    positions: usize,
}

/// The positions that grow oldest are no fair sample: they were laid first, or left longest for being hot.
struct Sample {
    /// How far each position last stood from the layer. It is known from the age at which most were seen.
    apart_k: Vec<Option<f64>>,
    fullest: usize,
    is_known: bool,
    /// The layer's error in the bin before.
    last_k: f64,
    noise_k: f64,
}

impl Sample {
    /// The whole layer's error, from the median of a bin's. Give it the bins in order of age.
    fn unbiased_k(&mut self, bin: &Bin, median_k: f64) -> f64 {
        let mut own_k: Vec<_> = bin.errors_k.iter().filter_map(|&(at, _)| self.apart_k[at]).collect();
        // A bias within the noise would only add up from bin to bin.
        let bias_k = stats::quantile(&mut own_k, 0.5).filter(|bias_k| bias_k.abs() > self.noise_k);
        let shift_k = median_k - bias_k.map_or(0.0, |bias_k| bias_k - self.noise_k.powi(2) / bias_k);
        // It may take a step out of the curve, but never put one in: a position may have been the head's.
        self.last_k = shift_k.max(median_k.min(self.last_k)).min(median_k.max(self.last_k));
        self.is_known |= bin.positions == self.fullest;
        for own in bin.errors_k.chunk_by(|a, b| a.0 == b.0).filter(|_| self.is_known) {
            let mean_k = stats::mean(own.iter().map(|&(_, error_k)| error_k));
            self.apart_k[own[0].0] = mean_k.map(|mean_k| mean_k - self.last_k);
        }
        self.last_k
    }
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
            bin.sum_age_s += age_s;
            bin.positions += usize::from(bin.errors_k.last().is_none_or(|last| last.0 != position));
            bin.errors_k.push((position, error_k));
        }
    }
    let fullest = bins.iter().map(|bin| bin.positions).max().unwrap_or(0);
    let mut sample =
        Sample { apart_k: vec![None; errors.len()], last_k: 0.0, fullest, is_known: false, noise_k };
    let point = |bin: Bin| {
        let count = bin.errors_k.len() as f64;
        let age_s = bin.sum_age_s / count;
        let mut errors_k: Vec<_> = bin.errors_k.iter().map(|&(_, error_k)| error_k).collect();
        let median_k = stats::quantile(&mut errors_k, 0.5)?;
        let shift_k = sample.unbiased_k(&bin, median_k);
        errors_k.iter_mut().for_each(|error_k| *error_k -= median_k);
        let scatter_k = stats::scatter(errors_k.iter().copied())?.max(noise_k);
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hot_positions_that_are_seen_longest_do_not_bend_the_layers_curve() {
        let track = |position: i32| {
            let (error_k, seen_s) = (f64::from(position - 10), if position > 14 { 100 } else { 60 });
            (1..=seen_s).map(|age_s| [f64::from(age_s), error_k]).collect()
        };
        let pooled = pool(&(0..=20).map(track).collect::<Vec<_>>(), |_| 150.0, |_| 1.0, 0.5);
        assert!(pooled.last().unwrap().age_s > 90.0);
        assert!(pooled.iter().all(|point| (point.celsius - 150.0).abs() < 1.5), "{pooled:?}");
    }
}
