//! The speed along one move: ramp up, cruise, ramp down.

#[derive(Clone, Copy, Debug)]
pub(super) struct Profile {
    entry_mm_s: f64,
    peak_mm_s: f64,
    pub exit_mm_s: f64,
    acceleration_mm_s2: f64,
    length_mm: f64,
    pub duration_s: f64,
}

impl Profile {
    /// Leaves as near to `exit_mm_s` as the acceleration allows.
    pub fn new(
        length_mm: f64,
        [entry_mm_s, cruise_mm_s, exit_mm_s]: [f64; 3],
        acceleration_mm_s2: f64,
    ) -> Self {
        let gain = 2.0 * acceleration_mm_s2 * length_mm;
        let entry_squared = entry_mm_s * entry_mm_s;
        let exit_mm_s =
            exit_mm_s.min((entry_squared + gain).sqrt()).max((entry_squared - gain).max(0.0).sqrt());
        let apex_mm_s = ((gain + entry_squared + exit_mm_s * exit_mm_s) / 2.0).sqrt();
        let peak_mm_s = cruise_mm_s.min(apex_mm_s).max(entry_mm_s).max(exit_mm_s);
        let mut profile =
            Self { entry_mm_s, peak_mm_s, exit_mm_s, acceleration_mm_s2, length_mm, duration_s: 0.0 };
        let ((up_s, up_mm), (down_s, down_mm)) = (profile.ramp(entry_mm_s), profile.ramp(exit_mm_s));
        profile.duration_s = up_s + down_s + (length_mm - up_mm - down_mm).max(0.0) / peak_mm_s;
        profile
    }

    /// The time and distance between this speed and the peak.
    fn ramp(&self, speed_mm_s: f64) -> (f64, f64) {
        let time_s = (self.peak_mm_s - speed_mm_s) / self.acceleration_mm_s2;
        (time_s, time_s * (self.peak_mm_s + speed_mm_s) / 2.0)
    }

    pub fn distance_mm(&self, after_s: f64) -> f64 {
        let after_s = after_s.max(0.0).min(self.duration_s);
        let left_s = self.duration_s - after_s;
        let covered_mm = |speed: f64, time: f64| (speed + self.acceleration_mm_s2 * time / 2.0) * time;
        let (up_s, up_mm) = self.ramp(self.entry_mm_s);
        if after_s <= up_s {
            covered_mm(self.entry_mm_s, after_s)
        } else if left_s <= self.ramp(self.exit_mm_s).0 {
            self.length_mm - covered_mm(self.exit_mm_s, left_s)
        } else {
            up_mm + (after_s - up_s) * self.peak_mm_s
        }
    }

    pub fn time_s(&self, distance_mm: f64) -> f64 {
        let left_mm = self.length_mm - distance_mm;
        let taken_s = |speed: f64, mm: f64| {
            ((speed * speed + 2.0 * self.acceleration_mm_s2 * mm).sqrt() - speed) / self.acceleration_mm_s2
        };
        let (up_s, up_mm) = self.ramp(self.entry_mm_s);
        if distance_mm <= up_mm {
            taken_s(self.entry_mm_s, distance_mm)
        } else if left_mm <= self.ramp(self.exit_mm_s).1 {
            self.duration_s - taken_s(self.exit_mm_s, left_mm)
        } else {
            up_s + (distance_mm - up_mm) / self.peak_mm_s
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn long_moves_cruise_and_short_ones_never_reach_their_speed() {
        assert!((Profile::new(100.0, [0.0, 10.0, 0.0], 5.0).duration_s - 12.0).abs() < 1e-9);
        assert!((Profile::new(5.0, [0.0, 10.0, 0.0], 5.0).duration_s - 2.0).abs() < 1e-9);
    }

    #[test]
    fn time_and_distance_are_each_others_inverse() {
        let profile = Profile::new(100.0, [2.0, 10.0, 4.0], 5.0);
        for mm in (0..=100).map(f64::from) {
            assert!((profile.distance_mm(profile.time_s(mm)) - mm).abs() < 1e-9);
        }
    }
}
