//! A control limit from the values' kernel density.

use layerloop_stats::quantile;
use statrs::function::erf::erfc;

/// The level that a share `rate` of these positive values passes. The Gaussian kernels lie on their logarithms,
/// where a chart's skewed statistic is nearly even, and their width is Silverman's.
pub fn upper_limit(values: impl Iterator<Item = f32>, rate: f64) -> f64 {
    let mut logs: Vec<f32> = values.map(|value| value.max(f32::MIN_POSITIVE).ln()).collect();
    let [lower, upper, top] =
        [0.25, 0.75, 1.0].map(|share| f64::from(quantile(&mut logs, share).unwrap_or(0.0)));
    let width = (0.9 * (upper - lower) / 1.349 * (logs.len() as f64).powf(-0.2)).max(1e-3);
    let above = |level: f64| {
        let tails = logs.iter().map(|log| (level - f64::from(*log)) / width).filter(|apart| *apart < 8.0);
        tails.map(|apart| 0.5 * erfc(apart / 2_f64.sqrt())).sum::<f64>() / logs.len() as f64
    };
    let [mut low, mut high] = [lower, top + 8.0 * width];
    for _ in 0..30 {
        let middle = 0.5 * (low + high);
        *(if above(middle) > rate { &mut low } else { &mut high }) = middle;
    }
    high.exp()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_limit_of_an_exponential_statistic_is_its_known_quantile() {
        let values = (0..20_000_u16).map(|at| -((f32::from(at) + 0.5) / 20_000.0).ln());
        assert!((upper_limit(values, 0.01) / 100_f64.ln() - 1.0).abs() < 0.06);
    }
}
