//! A Kalman filter for one output: its temperature, and the heating that the model does not explain.

use crate::bed_model::Passage;

const READING_VARIANCE_K2: f64 = 0.2 * 0.2;
const TEMPERATURE_WANDER_K2_PER_S: f64 = 0.005;
/// With the two above, this follows a change in the disturbance within about four seconds.
const DISTURBANCE_WANDER_K2_PER_S3: f64 = 5e-4;
/// A reading this many standard deviations from its forecast is a new surface, such as fresh powder.
const JUMP_DEVIATIONS: f64 = 6.0;
/// The variances of temperature and disturbance that a new surface brings. The first is wide so that the tail of
/// a jump is not taken for a disturbance either.
const JUMP_VARIANCES: [f64; 2] = [1.0, 0.01];

#[derive(Clone, Debug)]
pub(super) struct Observer {
    pub error_k: f64,
    pub disturbance_k_per_s: f64,
    error_variance: f64,
    covariance: f64,
    disturbance_variance: f64,
}

impl Observer {
    /// Guesses that the output would stay where it is without heating.
    pub fn new(error_k: f64, loss_per_s: f64) -> Self {
        Self {
            error_k,
            disturbance_k_per_s: loss_per_s * error_k,
            error_variance: READING_VARIANCE_K2,
            covariance: 0.0,
            disturbance_variance: 1.0,
        }
    }

    /// A higher setpoint is further away, and loses more heat.
    pub fn raise_setpoint(&mut self, by_k: f64, loss_per_s: f64) {
        self.error_k -= by_k;
        self.disturbance_k_per_s -= loss_per_s * by_k;
    }

    pub fn predict(&mut self, passage: &Passage, heating_k_per_s: f64, driven_k_per_s: f64, dt_s: f64) {
        let Passage { kept, held_s, .. } = *passage;
        self.error_k = passage.advance([self.error_k, heating_k_per_s], driven_k_per_s)[0]
            + held_s * self.disturbance_k_per_s;
        let covariance = kept * self.covariance + held_s * self.disturbance_variance;
        self.error_variance = kept * (kept * self.error_variance + held_s * self.covariance)
            + held_s * covariance
            + TEMPERATURE_WANDER_K2_PER_S * dt_s;
        self.covariance = covariance;
        self.disturbance_variance += DISTURBANCE_WANDER_K2_PER_S3 * dt_s;
    }

    pub fn correct(&mut self, error_k: f64) {
        let (surprise_k, variance) = (error_k - self.error_k, self.error_variance + READING_VARIANCE_K2);
        if surprise_k.abs() > JUMP_DEVIATIONS * variance.sqrt() {
            (self.error_k, self.error_variance, self.covariance) = (error_k, JUMP_VARIANCES[0], 0.0);
            self.disturbance_variance += JUMP_VARIANCES[1];
            return;
        }
        self.error_k += surprise_k * self.error_variance / variance;
        self.disturbance_k_per_s += surprise_k * self.covariance / variance;
        self.disturbance_variance -= self.covariance * self.covariance / variance;
        self.covariance *= READING_VARIANCE_K2 / variance;
        self.error_variance *= READING_VARIANCE_K2 / variance;
    }
}
