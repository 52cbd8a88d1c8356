//! Tells a surface from something that passes in front of it. No surface cools by several kelvin between two
//! readings, unless fresh powder has been spread on it, and none that is held steady leaps up by as much.

use super::Guard;

#[derive(Clone, Debug)]
pub struct Cover {
    longest_s: f64,
    jump_k: f64,
    setpoint_c: f64,
    believed_c: Option<f64>,
    /// Since when the surface has been within `jump_k` of the setpoint.
    steady_s: Option<f64>,
    /// While something hotter may lie in front: since when.
    leapt_s: Option<f64>,
    previous_c: f64,
    /// While the surface is hidden: since when, and the lowest reading.
    hidden: Option<(f64, f64)>,
}

impl Cover {
    pub fn of(guard: &Guard) -> Self {
        Self::new(guard.cover_s, guard.jump_k, guard.zones.setpoint_c)
    }

    fn new(longest_s: f64, jump_k: f64, setpoint_c: f64) -> Self {
        let previous_c = f64::NAN;
        Self {
            longest_s,
            jump_k,
            setpoint_c,
            believed_c: None,
            steady_s: None,
            leapt_s: None,
            previous_c,
            hidden: None,
        }
    }

    /// The reading, or NaN while it is not the surface's.
    pub fn read(&mut self, celsius: f64, now_s: f64) -> f64 {
        let previous_c = std::mem::replace(&mut self.previous_c, celsius);
        if self.believed_c.is_some_and(|believed_c| celsius > believed_c + self.jump_k) {
            let since_s = *self.leapt_s.get_or_insert(now_s);
            if now_s < since_s + self.longest_s {
                // Only a steady surface has a drive that is safe to keep. Any other's rise is acted on.
                let steady = self.steady_s.is_some_and(|steady_s| since_s >= steady_s + self.longest_s);
                return if steady { f64::NAN } else { celsius };
            }
        }
        self.leapt_s = None;
        if self.believed_c.is_some_and(|believed_c| celsius < believed_c - self.jump_k) {
            let (since_s, lowest_c) = self.hidden.get_or_insert((now_s, celsius));
            *lowest_c = lowest_c.min(celsius);
            // What lay in front has left a cooler surface behind.
            let passed =
                celsius > *lowest_c + 3.0 * self.jump_k && (celsius - previous_c).abs() < self.jump_k;
            if !passed && now_s < *since_s + self.longest_s {
                return f64::NAN;
            }
        }
        let near = (celsius - self.setpoint_c).abs() <= self.jump_k;
        self.steady_s = near.then(|| self.steady_s.unwrap_or(now_s));
        (self.believed_c, self.hidden) = (Some(celsius), None);
        celsius
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn believed(readings_c: &[f64]) -> Vec<f64> {
        let mut cover = Cover::new(3.0, 3.0, 150.0);
        let read = |(step, celsius): (u8, &f64)| cover.read(*celsius, 0.5 * f64::from(step));
        (0..).zip(readings_c).map(read).filter(|celsius| !celsius.is_nan()).collect()
    }

    #[test]
    fn a_blade_and_its_edges_are_passed_over() {
        assert_eq!(believed(&[150.0, 120.0, 60.0, 105.0, 149.0]), [150.0, 149.0]);
    }

    #[test]
    fn a_hot_blade_over_a_steady_surface_is_passed_over_but_a_lasting_rise_is_not() {
        assert_eq!(believed(&[&[150.0; 7][..], &[158.0, 165.0, 149.0]].concat())[6..], [150.0, 149.0]);
        assert_eq!(believed(&[&[150.0; 7][..], &[160.0; 7]].concat())[6..], [150.0, 160.0]);
    }

    #[test]
    fn a_climbing_surface_is_believed_under_a_hot_blade_and_as_soon_as_it_has_left() {
        for readings_c in [[140.0, 141.0, 165.0, 142.0], [144.0, 149.0, 154.0, 159.0]] {
            assert_eq!(believed(&readings_c), readings_c);
        }
    }

    #[test]
    fn fresh_powder_is_believed_once_the_blade_has_left_or_the_time_is_up() {
        assert_eq!(believed(&[150.0, 60.0, 95.0, 125.0, 125.5, 126.0]), [150.0, 125.5, 126.0]);
        assert_eq!(believed(&[150.0, 99.0, 99.0, 99.0, 99.0, 99.0, 99.0, 100.0]), [150.0, 100.0]);
    }
}
