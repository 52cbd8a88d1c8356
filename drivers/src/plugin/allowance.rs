//! A limit on how often something may happen, with room for a burst.

use std::time::Instant;

pub struct Allowance {
    per_s: f64,
    burst: f64,
    left: f64,
    counted: Instant,
}

impl Allowance {
    pub fn new(per_s: f64, burst: f64) -> Self {
        Self { per_s, burst, left: burst, counted: Instant::now() }
    }

    pub fn grant(&mut self, more: f64) {
        self.left = (self.left + more).min(self.burst);
    }

    /// False if nothing is left.
    pub fn spend(&mut self) -> bool {
        let since = std::mem::replace(&mut self.counted, Instant::now());
        self.grant(self.per_s * (self.counted - since).as_secs_f64());
        let allowed = self.left >= 1.0;
        self.left -= f64::from(u8::from(allowed));
        allowed
    }
}
