//! From a camera's signal to the temperature of the surface that it looks at.

use serde::Serialize;

use crate::ZERO_CELSIUS_K;

/// The finest usual kelvin per count at which 16 bits hold this temperature, or else the coarsest.
pub fn scale_for(top_k: f64) -> f64 {
    [0.01, 0.02, 0.04].into_iter().find(|scale| top_k < scale * f64::from(u16::MAX)).unwrap_or(0.1)
}

/// A camera's response to a black body: signal = r1 / (r2 (exp(b / T) − f)) − o.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Planck {
    pub r1: f64,
    pub r2: f64,
    pub b: f64,
    pub f: f64,
    pub o: f64,
}

impl Planck {
    /// For a camera that gives temperatures and no constants: one wavelength, 10 µm.
    pub const LONG_WAVE: Self = Self { r1: 1.0, r2: 1.0, b: 1438.8, f: 1.0, o: 0.0 };

    pub fn signal(&self, kelvin: f64) -> f64 {
        self.r1 / (self.r2 * ((self.b / kelvin).exp() - self.f)) - self.o
    }

    /// None for a signal that no temperature gives.
    pub fn kelvin(&self, signal: f64) -> Option<f64> {
        let argument = self.r1 / (self.r2 * (signal + self.o)) + self.f;
        (signal + self.o > 0.0 && argument > 1.0).then(|| self.b / argument.ln())
    }
}

/// The constants of air's transmission, which FLIR's files carry.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Atmosphere {
    pub x: f64,
    pub alpha: [f64; 2],
    pub beta: [f64; 2],
}

impl Default for Atmosphere {
    fn default() -> Self {
        Self { x: 1.9, alpha: [0.006569, 0.01262], beta: [-0.002276, -0.00667] }
    }
}

/// What lies between a surface's temperature and the signal. The default changes nothing.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Scene {
    pub emissivity: f64,
    pub reflected_c: f64,
    pub air_c: f64,
    pub humidity_percent: f64,
    pub distance_m: f64,
    /// 1 where there is no window.
    pub window_transmission: f64,
    pub window_c: f64,
    #[serde(skip)]
    pub atmosphere: Atmosphere,
}

impl Default for Scene {
    fn default() -> Self {
        Self {
            emissivity: 1.0,
            reflected_c: 20.0,
            air_c: 20.0,
            humidity_percent: 50.0,
            distance_m: 0.0,
            window_transmission: 1.0,
            window_c: 20.0,
            atmosphere: Atmosphere::default(),
        }
    }
}

impl Scene {
    /// Gives the surface's kelvin for a signal. The window is taken to be on the lens.
    pub fn correction(&self, planck: Planck) -> impl Fn(f64) -> Option<f64> + use<> {
        let of = |celsius: f64| planck.signal(celsius + ZERO_CELSIUS_K);
        let (air, window) = (self.air_transmission(), self.window_transmission);
        let through_air = air * (1.0 - self.emissivity) * of(self.reflected_c) + (1.0 - air) * of(self.air_c);
        let stray = window * through_air + (1.0 - window) * of(self.window_c);
        let gain = window * air * self.emissivity;
        move |signal| planck.kelvin((signal - stray) / gain)
    }

    pub fn air_transmission(&self) -> f64 {
        let (t, Atmosphere { x, alpha, beta }) = (self.air_c, self.atmosphere);
        let saturated = (1.5587 + t * (0.06939 + t * (-2.7816e-4 + t * 6.8455e-7))).exp();
        let water = (0.01 * self.humidity_percent * saturated).sqrt();
        let term = |at: usize| (-self.distance_m.sqrt() * (alpha[at] + beta[at] * water)).exp();
        x * term(0) + (1.0 - x) * term(1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn known_signals_give_known_temperatures() {
        let planck = Planck { r1: 21106.77, r2: 0.012545258, b: 1501.0, f: 1.0, o: -7340.0 };
        let kelvin = Scene { emissivity: 0.95, distance_m: 1.0, ..Scene::default() }.correction(planck);
        for (signal, celsius) in [(18090.0, 23.725), (40000.0, 109.572)] {
            assert!((kelvin(signal).unwrap() - ZERO_CELSIUS_K - celsius).abs() < 1e-3);
        }
        assert_eq!(kelvin(7000.0), None);
    }
}
