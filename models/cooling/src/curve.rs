//! One position's cooling curve.

use nalgebra::Vector3;

use crate::Material;

/// Start temperature, asymptote and the logarithm of the rate: the form in which curves are fitted. The
/// logarithm keeps the rate positive, and makes a tolerance on it mean the same at any time scale.
pub(crate) type Parameters = Vector3<f64>;

/// `T(age) = asymptote + (start - asymptote) exp(-rate age)`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Curve {
    pub start_c: f64,
    pub asymptote_c: f64,
    pub rate_per_s: f64,
}

impl Curve {
    /// The solution of `dT/dt = beta0 + beta1 (T - ambient)` that starts at the deposition temperature.
    pub fn from_betas(beta0_k_s: f64, beta1_per_s: f64, material: Material) -> Self {
        Self {
            start_c: material.deposition_c,
            asymptote_c: material.ambient_c - beta0_k_s / beta1_per_s,
            rate_per_s: -beta1_per_s,
        }
    }

    pub fn celsius(&self, age_s: f64) -> f64 {
        self.asymptote_c + (self.start_c - self.asymptote_c) * (-self.rate_per_s * age_s).exp()
    }

    pub(crate) fn from_parameters(parameters: Parameters) -> Self {
        Self { start_c: parameters.x, asymptote_c: parameters.y, rate_per_s: parameters.z.exp() }
    }

    pub(crate) fn parameters(&self) -> Parameters {
        Parameters::new(self.start_c, self.asymptote_c, self.rate_per_s.ln())
    }

    /// The temperature and its derivatives by the parameters.
    pub(crate) fn with_gradient(&self, age_s: f64) -> (f64, Parameters) {
        let phase = self.rate_per_s * age_s;
        let left = (-phase).exp();
        let excess_k = (self.start_c - self.asymptote_c) * left;
        (self.asymptote_c + excess_k, Parameters::new(left, 1.0 - left, -phase * excess_k))
    }
}
