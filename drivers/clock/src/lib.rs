//! The one clock that the daemon, its drivers and the twins read.

use std::time::{Duration, Instant};

/// Seconds since the clock was made. It is monotonic, so setting the system's date does not move it.
#[derive(Clone, Copy, Debug)]
pub struct Clock {
    origin: Instant,
    rate: f64,
}

impl Clock {
    /// A clock that runs `rate` times as fast as real time. Only a simulation uses a rate other than 1.
    pub fn new(rate: f64) -> Self {
        Self { origin: Instant::now(), rate }
    }

    pub fn now_s(&self) -> f64 {
        self.origin.elapsed().as_secs_f64() * self.rate
    }

    pub fn rate(&self) -> f64 {
        self.rate
    }

    /// The real time left until this clock reads `at_s`: zero once that has passed, an hour at most.
    pub fn until(&self, at_s: f64) -> Duration {
        let real_s = (at_s - self.now_s()) / self.rate;
        Duration::try_from_secs_f64(real_s.clamp(0.0, 3600.0)).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waits_are_bounded_whatever_the_deadline() {
        let clock = Clock::new(100.0);
        assert_eq!(clock.until(-1.0), Duration::ZERO);
        assert_eq!(clock.until(f64::NAN), Duration::ZERO);
        assert_eq!(clock.until(f64::INFINITY), Duration::from_secs(3600));
        assert!(clock.until(200.0) <= Duration::from_secs(2));
    }
}
