//! The Gaussian-process forecast from layer to layer.

use nalgebra::{DMatrix, DVector};

/// Candidates for the squared-exponential kernel's length, in layers.
const LENGTHS: [f64; 5] = [1.0, 2.0, 4.0, 8.0, 16.0];
/// Candidates for the variance of a layer's own noise over that of the trend.
const NOISE_RATIOS: [f64; 5] = [1e-4, 1e-3, 1e-2, 0.1, 1.0];
const MIN_LAYERS: usize = 3;

pub(super) struct Trend {
    pub celsius: f64,
    /// None until there are two layers to compare.
    pub sd_k: Option<f64>,
}

/// `series` holds layer numbers, rising, with the temperature of each at one age. Steps of less than
/// `small_k` never count as a break.
pub(super) fn trend(series: &[[f64; 2]], next_layer: f64, small_k: f64) -> Option<Trend> {
    let steps_k: Vec<_> = series.array_windows().map(|[a, b]| (b[1] - a[1]).abs()).collect();
    // Layers before a break, such as the first one on the cold bed, say nothing of the trend after it.
    let breaks = |&step: &usize| {
        let later_k = steps_k[step + 1..].iter().copied().reduce(f64::max);
        later_k.is_some_and(|later_k| steps_k[step] > 3.0 * later_k + small_k)
    };
    let first = (0..steps_k.len()).rfind(breaks).map_or(0, |step| step + 1);
    let recent = &series[first..];

    let candidates = LENGTHS.iter().flat_map(|&length| NOISE_RATIOS.map(|ratio| (length, ratio)));
    let best = candidates
        .filter(|_| recent.len() >= MIN_LAYERS)
        .filter_map(|(length, ratio)| krige(recent, next_layer, length, ratio))
        .min_by(|a, b| a.0.total_cmp(&b.0));
    let unchanged = Trend { celsius: series.last()?[1], sd_k: steps_k.last().copied() };
    Some(best.map_or(unchanged, |(_, trend)| trend))
}

/// The forecast with an unknown mean, and minus twice the logarithm of its marginal likelihood at the best
/// variance.
fn krige(series: &[[f64; 2]], next_layer: f64, length: f64, noise_ratio: f64) -> Option<(f64, Trend)> {
    let count = series.len();
    let kernel = |a: f64, b: f64| (-0.5 * ((a - b) / length).powi(2)).exp();
    let factor = DMatrix::from_fn(count, count, |row, column| {
        kernel(series[row][0], series[column][0]) + if row == column { noise_ratio } else { 0.0 }
    })
    .cholesky()?;
    let values = DVector::from_fn(count, |row, _| series[row][1]);
    let mean_weights = factor.solve(&DVector::repeat(count, 1.0));
    let mean_precision = mean_weights.sum();
    let errors = values.add_scalar(-mean_weights.dot(&values) / mean_precision);
    let freedom = (count - 1) as f64;
    let variance = (errors.dot(&factor.solve(&errors)) / freedom).max(f64::EPSILON);
    let misfit = freedom * variance.ln() + factor.ln_determinant() + mean_precision.ln();

    let links = DVector::from_fn(count, |row, _| kernel(series[row][0], next_layer));
    let shares = factor.solve(&links);
    let rest = 1.0 - shares.sum();
    let left = 1.0 + noise_ratio - links.dot(&shares) + rest * rest / mean_precision;
    let weights = shares + mean_weights * (rest / mean_precision);
    Some((misfit, Trend { celsius: weights.dot(&values), sd_k: Some((variance * left.max(0.0)).sqrt()) }))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn next(values: &[f64]) -> f64 {
        let series: Vec<_> = (1..).zip(values).map(|(layer, &value)| [f64::from(layer), value]).collect();
        trend(&series, values.len() as f64 + 1.0, 1.0).unwrap().celsius
    }

    #[test]
    fn a_steady_drift_is_carried_on() {
        assert!((next(&[140.0, 139.0, 138.0, 137.0, 136.0]) - 135.0).abs() < 0.25);
    }

    #[test]
    fn scatter_about_a_level_is_smoothed() {
        assert!((next(&[136.0, 134.0, 134.5, 136.0, 133.8, 135.7, 134.0, 136.0]) - 135.0).abs() < 0.5);
    }

    #[test]
    fn a_first_layer_unlike_the_rest_is_left_out() {
        assert_eq!(next(&[100.0, 135.0]), 135.0);
        assert!((next(&[100.0, 135.0, 135.5, 136.0, 136.5]) - 137.0).abs() < 0.2);
    }
}
