//! A smooth function of age, kept for fast look-up.

const KNOTS: usize = 96;

/// The knots are even in `age / (age + knee)`: close where cooling is fast, and reaching far.
#[derive(Clone, Debug)]
pub(super) struct Table {
    knee_s: f64,
    values: [f64; KNOTS],
}

impl Table {
    /// `scale_s` is the age of most interest. Values are asked for in order of age.
    pub fn new(scale_s: f64, mut value_at: impl FnMut(f64) -> f64) -> Self {
        let knee_s = 0.5 * scale_s;
        let values = std::array::from_fn(|knot| value_at(knee_s * knot as f64 / (KNOTS - knot) as f64));
        Self { knee_s, values }
    }

    pub fn at(&self, age_s: f64) -> f64 {
        let place = (KNOTS as f64 * age_s / (age_s + self.knee_s)).clamp(0.0, (KNOTS - 1) as f64);
        let knot = (place as usize).min(KNOTS - 2);
        self.values[knot] + (place - knot as f64) * (self.values[knot + 1] - self.values[knot])
    }
}
