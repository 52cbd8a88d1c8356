//! What Desai's thesis does, to compare with.

use super::less;
use super::rational::{filter, product};

/// A drive under its feedback compensator. Each is a numerator and a denominator in 1/z.
#[derive(Clone, Copy, Debug)]
pub struct Servo {
    pub drive: [[f64; 5]; 2],
    pub compensator: [[f64; 2]; 2],
}

impl Servo {
    /// X is Eq. 5.3 under Eq. 5.4, and Y is Eq. 5.2 under Eq. 5.5.
    pub const DESAI: [Self; 2] = [
        Self {
            drive: [[0.0, -0.0001, 0.0096, 0.0158, 0.0061], [1.0, -1.726, 0.449, 0.742, -0.465]],
            compensator: [[1.6331, -1.6331 * 0.9684], [1.0, -1.0]],
        },
        Self {
            drive: [[0.0, 0.0012, 0.0083, 0.0132, 0.0062], [1.0, -1.451, -0.121, 1.018, -0.446]],
            compensator: [[1.2072, -1.1791], [1.0, -1.0]],
        },
    ];

    /// The positions that feedback alone gives, from rest at `start_mm`.
    pub fn follow(&self, start_mm: f64, command_mm: &[f64]) -> Vec<f64> {
        let [open, lags] = [0, 1].map(|part| product(&self.drive[part], &self.compensator[part]));
        let closed: Vec<f64> = open.iter().zip(lags).map(|(open, lag)| open + lag).collect();
        less(&filter(&open, &closed, &less(command_mm, start_mm)), -start_mm)
    }
}

/// The thesis passes the error through the compensator into the drive, which is the same as adding it to the command.
pub(super) fn two_gain(gains: [f64; 2], errors_mm: &[f64]) -> Vec<f64> {
    filter(&gains, &[1.0], errors_mm)
}
