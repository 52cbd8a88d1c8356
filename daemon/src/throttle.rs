//! A limit on how often something may happen.

/// It admits a burst at once, and then one in each interval.
pub struct Throttle {
    burst: f64,
    interval_s: f64,
    /// When all that it has admitted would have come, at an even pace.
    paid_s: f64,
    left_out: u64,
}

impl Throttle {
    pub fn new(burst: f64, interval_s: f64) -> Self {
        Self { burst, interval_s, paid_s: f64::NEG_INFINITY, left_out: 0 }
    }

    /// None if this one must be left out. Otherwise, how many were left out since the last that was not.
    pub fn admit(&mut self, now_s: f64) -> Option<u64> {
        if self.paid_s > now_s + self.burst * self.interval_s {
            self.left_out += 1;
            return None;
        }
        self.paid_s = self.paid_s.max(now_s) + self.interval_s;
        Some(std::mem::take(&mut self.left_out))
    }
}
