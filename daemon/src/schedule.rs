//! From a layer's planned time to the time on a clock.

/// A starved printer adds two knots per line. Past this many, the older half is thinned.
const MOST_KNOTS: usize = 2048;

/// A rising, piecewise-linear map from the seconds that the G-code reader gives for a layer to the
/// seconds at which the machine really got there.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Schedule {
    /// Planned and real time. Never empty, and neither column falls.
    #[serde(deserialize_with = "some_knots")]
    knots: Vec<[f64; 2]>,
    /// Real seconds per planned second, beyond the knots.
    stretch: f64,
}

fn some_knots<'de, D: serde::Deserializer<'de>>(source: D) -> Result<Vec<[f64; 2]>, D::Error> {
    let knots: Vec<_> = serde::Deserialize::deserialize(source)?;
    if knots.is_empty() { Err(serde::de::Error::custom("a schedule has no knot")) } else { Ok(knots) }
}

impl Schedule {
    pub fn new(start_s: f64, stretch: f64) -> Self {
        Self { knots: vec![[0.0, start_s]], stretch }
    }

    /// Adds a knot after the others.
    pub fn pin(&mut self, planned_s: f64, real_s: f64) {
        let [last_planned_s, last_real_s] = self.knots[self.knots.len() - 1];
        let knot = [planned_s.max(last_planned_s), real_s.max(last_real_s)];
        match self.knots.as_mut_slice() {
            [.., before, last] if before[0] == knot[0] => *last = knot,
            _ => self.knots.push(knot),
        }
        if self.knots.len() > MOST_KNOTS {
            let mut index = 0;
            self.knots.retain(|_| {
                index += 1;
                index % 2 == 1 || index > MOST_KNOTS / 2
            });
        }
    }

    /// The planned time of the last knot.
    pub fn pinned_s(&self) -> f64 {
        self.knots[self.knots.len() - 1][0]
    }

    pub fn stretch(&self) -> f64 {
        self.stretch
    }

    pub fn set_stretch(&mut self, stretch: f64) {
        self.stretch = stretch;
    }

    /// The part between two planned times, as a schedule of its own whose planned time is
    /// `(planned - zero_s) / scale`. A standstill at either end is left out.
    pub fn cut(&self, [from_s, until_s]: [f64; 2], zero_s: f64, scale: f64) -> Self {
        let mut knots = vec![[(from_s - zero_s) / scale, self.real_s(from_s)]];
        for [planned_s, real_s] in self.knots.iter().filter(|knot| knot[0] > from_s) {
            knots.push([(planned_s - zero_s) / scale, *real_s]);
            if *planned_s >= until_s {
                break;
            }
        }
        Self { knots, stretch: self.stretch * scale }
    }

    pub fn forget_before(&mut self, planned_s: f64) {
        let after = self.knots.partition_point(|knot| knot[0] < planned_s);
        self.knots.drain(..after.saturating_sub(1));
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
