//! Lead and lag compensators.

/// gain × Π (s + zero) / (s + pole), by Tustin's rule. It starts from rest, and its output has no limits.
#[derive(Clone, Debug)]
pub struct Compensator {
    gain: f64,
    sections: Vec<Section>,
}

/// (s + zero) / (s + pole), as 1 + (zero − pole) / (s + pole).
#[derive(Clone, Debug)]
struct Section {
    zero: f64,
    pole: f64,
    lagged: f64,
    last_input: f64,
}

impl Compensator {
    /// Each section is a zero and a pole, in rad/s.
    pub fn new(gain: f64, sections: &[[f64; 2]]) -> Self {
        let at_rest = |&[zero, pole]: &[f64; 2]| Section { zero, pole, lagged: 0.0, last_input: 0.0 };
        Self { gain, sections: sections.iter().map(at_rest).collect() }
    }

    /// `dt_s` is the time since the last step. An error that is not finite gives NaN, and is not remembered.
    pub fn step(&mut self, error: f64, dt_s: f64) -> f64 {
        if !error.is_finite() {
            return f64::NAN;
        }
        let half_s = if dt_s.is_finite() { dt_s.max(0.0) / 2.0 } else { 0.0 };
        self.gain * self.sections.iter_mut().fold(error, |input, section| section.step(input, half_s))
    }
}

impl Section {
    fn step(&mut self, input: f64, half_s: f64) -> f64 {
        let decay = self.pole * half_s;
        self.lagged = ((1.0 - decay) * self.lagged + half_s * (input + self.last_input)) / (1.0 + decay);
        self.last_input = input;
        input + (self.zero - self.pole) * self.lagged
    }
}
