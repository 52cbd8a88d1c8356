//! Tells a surface from something cooler that passes in front of it. No surface cools by several kelvin between
//! two readings, unless fresh powder has been spread on it.

#[derive(Clone, Debug)]
pub struct Cover {
    longest_s: f64,
    jump_k: f64,
    believed_c: Option<f64>,
    previous_c: f64,
    /// While the surface is hidden: since when, and the lowest reading.
    hidden: Option<(f64, f64)>,
}

impl Cover {
    pub fn new(longest_s: f64, jump_k: f64) -> Self {
        Self { longest_s, jump_k, believed_c: None, previous_c: f64::NAN, hidden: None }
    }

    /// The reading, or NaN while it is not the surface's. A rise is always believed.
    pub fn read(&mut self, celsius: f64, now_s: f64) -> f64 {
        let previous_c = std::mem::replace(&mut self.previous_c, celsius);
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
        (self.believed_c, self.hidden) = (Some(celsius), None);
        celsius
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn believed(readings_c: &[f64]) -> Vec<f64> {
        let mut cover = Cover::new(3.0, 3.0);
        let read = |(step, celsius): (u8, &f64)| cover.read(*celsius, 0.5 * f64::from(step));
        (0..).zip(readings_c).map(read).filter(|celsius| !celsius.is_nan()).collect()
    }

    #[test]
    fn a_blade_and_its_edges_are_passed_over() {
        assert_eq!(believed(&[150.0, 120.0, 60.0, 105.0, 149.0]), [150.0, 149.0]);
    }

    #[test]
    fn fresh_powder_is_believed_once_the_blade_has_left_or_the_time_is_up() {
        assert_eq!(believed(&[150.0, 60.0, 95.0, 125.0, 125.5, 126.0]), [150.0, 125.5, 126.0]);
        assert_eq!(believed(&[150.0, 99.0, 99.0, 99.0, 99.0, 99.0, 99.0, 100.0]), [150.0, 100.0]);
    }
}
