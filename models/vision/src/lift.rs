//! How much too hot the sliding window reads because of noise.
//!
//! The hottest of ten equally hot pixels reads 1.5 standard deviations high. The pixel that was hottest in
//! the frame before is on the bead too, but was not chosen for its present noise, so on average the gap
//! between the two is that lift.

use crate::Peak;

/// The mean is over about this many of the latest readings.
const READINGS: f64 = 20_000.0;

#[derive(Clone, Debug)]
pub struct NoiseLift {
    most_counts: f64,
    readings: f64,
    counts: f64,
}

impl NoiseLift {
    /// A gap of more than `most_counts` is taken for a change in the scene.
    pub fn new(most_counts: f64) -> Self {
        Self { most_counts, readings: 0.0, counts: 0.0 }
    }

    /// Takes one window's peaks in the frame before and in the frame of `counts`.
    pub fn observe(&mut self, before: Peak, now: Peak, counts: &[u16]) {
        let gap = counts.get(before.pixel).map(|&count| f64::from(now.count.saturating_sub(count)));
        if let Some(gap) = gap.filter(|&gap| gap <= self.most_counts) {
            self.readings = (self.readings + 1.0).min(READINGS);
            self.counts += (gap - self.counts) / self.readings;
        }
    }

    /// What to take off a peak.
    pub fn counts(&self) -> f64 {
        self.counts
    }
}
