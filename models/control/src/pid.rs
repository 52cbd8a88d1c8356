//! A PID controller for an output with limits.

/// The derivative is filtered over this share of `td_s`, which bounds its gain on noise.
pub(crate) const FILTER_SHARE: f64 = 0.2;

/// In the form kp (1 + 1/(ti s) + td s).
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Gains {
    pub kp: f64,
    /// Infinite for no integral action.
    pub ti_s: f64,
    pub td_s: f64,
}

#[derive(Clone, Debug)]
pub struct Pid {
    gains: Gains,
    integral: f64,
    /// Of the measurement, so that a change of setpoint gives no kick.
    slope: f64,
    last: Option<f64>,
}

impl Pid {
    pub fn new(gains: Gains) -> Self {
        Self { gains, integral: 0.0, slope: 0.0, last: None }
    }

    /// The integral grows only until the output meets a limit, so it cannot wind up.
    pub fn step(&mut self, setpoint: f64, measured: f64, dt_s: f64, [lowest, highest]: [f64; 2]) -> f64 {
        let Gains { kp, ti_s, td_s } = self.gains;
        if let Some(last) = self.last.replace(measured).filter(|_| dt_s > 0.0) {
            self.slope += (measured - last - self.slope * dt_s) / (FILTER_SHARE * td_s + dt_s);
        }
        let error = setpoint - measured;
        let direct = kp * (error - td_s * self.slope);
        let room = [(lowest - direct).min(self.integral), (highest - direct).max(self.integral)];
        self.integral = (self.integral + kp * error * dt_s / ti_s).max(room[0]).min(room[1]);
        (direct + self.integral).max(lowest).min(highest)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn inside_its_limits_it_follows_the_textbook_form() {
        let mut pid = Pid::new(Gains { kp: 2.0, ti_s: 4.0, td_s: 0.5 });
        // The measurement rises 1 a second for 10 s, toward a setpoint of 20.
        let outputs = (0..=10_000).map(|step| pid.step(20.0, f64::from(step) / 1000.0, 0.001, [-1e3, 1e3]));
        let expected = 2.0 * (10.0 + 150.0 / 4.0 - 0.5);
        assert!((outputs.last().unwrap() - expected).abs() < 0.02);
    }

    #[test]
    fn a_long_spell_at_the_limit_winds_nothing_up() {
        let mut pid = Pid::new(Gains { kp: 1.0, ti_s: 1.0, td_s: 0.0 });
        assert!((0..1000).all(|_| pid.step(150.0, 20.0, 1.0, [0.0, 4.5]) == 4.5));
        assert_eq!(pid.step(150.0, 150.1, 1.0, [0.0, 4.5]), 0.0);
    }
}
