//! A Kalman filter for a width that wanders slowly.

/// As shares of the width: one frame's error, and the true change from one frame to the next.
const ERROR: f64 = 0.03;
const WANDER: f64 = 0.01;
const OUTLIER_SIGMAS: f64 = 5.0;
/// So many outliers in a row are a new track.
const OUTLIERS: u32 = 3;

#[derive(Clone, Debug, Default)]
pub struct WidthFilter {
    /// The width, and its variance.
    state: Option<(f64, f64)>,
    outliers: u32,
}

impl WidthFilter {
    /// Call it for every frame. One with no track gives None, and makes the next width count for more.
    pub fn step(&mut self, width_px: Option<f64>) -> Option<f64> {
        if let Some((width, variance)) = &mut self.state {
            *variance += (WANDER * *width).powi(2);
        }
        let measured = width_px?;
        let fresh = (measured, (ERROR * measured).powi(2));
        let state = self.state.map_or(fresh, |(width, variance)| {
            let (surprise, expected) = (measured - width, variance + (ERROR * width).powi(2));
            let is_outlier = surprise.abs() > OUTLIER_SIGMAS * expected.sqrt();
            self.outliers = if is_outlier { self.outliers + 1 } else { 0 };
            let gain = variance / expected;
            match self.outliers {
                0 => (width + gain * surprise, (1.0 - gain) * variance),
                1..OUTLIERS => (width, variance),
                _ => {
                    self.outliers = 0;
                    fresh
                }
            }
        });
        Some(self.state.insert(state).0)
    }
}

#[cfg(test)]
mod tests {
    use super::WidthFilter;

    #[test]
    fn noise_is_smoothed_one_outlier_is_ignored_and_a_new_width_is_followed() {
        let mut filter = WidthFilter::default();
        let mut last =
            |widths: &[f64]| widths.iter().map(|width| filter.step(Some(*width))).collect::<Vec<_>>().pop();
        assert!((last(&[39.0, 41.0].repeat(10)).flatten().unwrap() - 40.0).abs() < 0.25);
        assert!((last(&[70.0]).flatten().unwrap() - 40.0).abs() < 0.25);
        assert_eq!(last(&[70.0; 2]), Some(Some(70.0)));
        assert_eq!(filter.step(None), None);
    }
}
