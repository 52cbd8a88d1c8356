//! From a layer's planned time to the time on a clock.

/// A rising, piecewise-linear map from the seconds that the G-code reader gives for a layer to the
/// seconds at which the machine really got there.
#[derive(Clone, Debug, PartialEq)]
pub struct Schedule {
    /// Planned and real time. Never empty, and neither column falls.
    knots: Vec<[f64; 2]>,
    /// Real seconds per planned second, beyond the knots.
    stretch: f64,
}

impl Schedule {
    pub fn new(start_s: f64, stretch: f64) -> Self {
        Self { knots: vec![[0.0, start_s]], stretch }
    }

    /// Adds a knot after the others.
    pub fn pin(&mut self, planned_s: f64, real_s: f64) {
        let [last_planned_s, last_real_s] = self.knots[self.knots.len() - 1];
        self.knots.push([planned_s.max(last_planned_s), real_s.max(last_real_s)]);
    }

    /// The real time of a planned moment. Where the machine stood still there, the time at which it went on.
    pub fn real_s(&self, planned_s: f64) -> f64 {
        self.map(planned_s, 0, self.stretch)
    }

    /// The planned moment that the machine had reached at a real time.
    pub fn planned_s(&self, real_s: f64) -> f64 {
        self.map(real_s, 1, 1.0 / self.stretch)
    }

    fn map(&self, value: f64, from: usize, slope_outside: f64) -> f64 {
        let to = 1 - from;
        let after = self.knots.partition_point(|knot| knot[from] <= value);
        let base = self.knots[after.saturating_sub(1)];
        let slope = match self.knots.get(after) {
            Some(next) if after > 0 => (next[to] - base[to]) / (next[from] - base[from]),
            _ => slope_outside,
        };
        base[to] + (value - base[from]) * slope
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pause_shifts_only_what_follows_it() {
        let mut schedule = Schedule::new(100.0, 2.0);
        schedule.pin(4.0, 104.0);
        schedule.pin(4.0, 164.0);
        assert_eq!(schedule.real_s(2.0), 102.0);
        assert_eq!(schedule.real_s(4.0), 164.0);
        assert_eq!(schedule.real_s(5.0), 166.0);
        assert_eq!(schedule.planned_s(130.0), 4.0);
        assert_eq!(schedule.planned_s(168.0), 6.0);
    }
}
