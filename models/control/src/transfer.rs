//! A linear plant with a dead time.

use nalgebra::DMatrix;

/// Enough for 16 digits of the exponential of a matrix whose norm is at most a half.
const TAYLOR_TERMS: u32 = 14;

/// numerator(s) / denominator(s) × exp(−delay s), with the highest power of s first.
#[derive(Clone, Debug, PartialEq)]
pub struct TransferFunction {
    pub numerator: Vec<f64>,
    pub denominator: Vec<f64>,
    pub delay_s: f64,
}

impl TransferFunction {
    /// The settled output for an input of 1. Infinite for an integrator.
    pub fn gain(&self) -> f64 {
        self.numerator.last().unwrap_or(&0.0) / self.denominator.last().unwrap_or(&0.0)
    }

    /// The output at each time after a unit step from rest. NaN with more zeros than poles.
    pub fn step_response(&self, times_s: &[f64]) -> Vec<f64> {
        let rising = |terms: &[f64]| -> Vec<f64> {
            let first = terms.iter().position(|term| *term != 0.0).unwrap_or(terms.len());
            terms[first..].iter().rev().copied().collect()
        };
        let (above, below) = (rising(&self.numerator), rising(&self.denominator));
        let Some(leading) = below.last().filter(|_| above.len() <= below.len()) else {
            return vec![f64::NAN; times_s.len()];
        };
        // The state is x and its derivatives, where denominator(s) x = 1. Differentiating that once leaves no
        // input, and the step only starts the highest derivative at 1 / leading.
        let order = below.len() - 1;
        let rates = DMatrix::from_fn(order + 1, order + 1, |row, column| match column {
            0 => 0.0,
            _ if row == order => -below[column - 1] / leading,
            _ => f64::from(column == row + 1),
        });
        let output = |since_s: f64| {
            let moved = exponential(&rates * since_s);
            above.iter().zip(moved.column(order).iter()).map(|(term, state)| term * state / leading).sum()
        };
        times_s
            .iter()
            .map(|time_s| if *time_s < self.delay_s { 0.0 } else { output(time_s - self.delay_s) })
            .collect()
    }
}

/// By scaling and squaring. It carries exp − 1, so that a slow pole is not rounded away beside a fast one.
fn exponential(matrix: DMatrix<f64>) -> DMatrix<f64> {
    let halvings = (matrix.norm().log2() + 1.0).ceil().clamp(0.0, 1000.0) as i32;
    let identity = DMatrix::identity(matrix.nrows(), matrix.ncols());
    let small = matrix * 0.5_f64.powi(halvings);
    let excess = (1..=TAYLOR_TERMS)
        .rev()
        .fold(&small * 0.0, |rest: DMatrix<f64>, term| &small * (rest + &identity) / f64::from(term));
    (0..halvings).fold(excess, |excess, _| &excess * &excess + excess * 2.0) + identity
}

#[cfg(test)]
mod tests {
    use super::*;

    fn plant(numerator: &[f64], denominator: &[f64], delay_s: f64) -> TransferFunction {
        TransferFunction { numerator: numerator.into(), denominator: denominator.into(), delay_s }
    }

    #[test]
    fn step_responses_match_their_closed_forms() {
        for (plant, at_3_s) in [
            (plant(&[4.0], &[2.0, 1.0], 1.0), 4.0 * (1.0 - (-1.0_f64).exp())),
            (plant(&[1.0], &[1.0, 2.0, 1.0], 0.0), 1.0 - 4.0 * (-3.0_f64).exp()),
            (plant(&[1.0], &[1.0, 0.0, 1.0], 0.0), 1.0 - 3.0_f64.cos()),
            (plant(&[3.0, 1.0], &[0.0, 1.0, 1.0], 0.0), 1.0 + 2.0 * (-3.0_f64).exp()),
            (plant(&[2.0], &[1.0, 0.0], 0.5), 5.0),
            (plant(&[1.0, 2e9], &[1.0, 4e9], 0.0), 0.5),
            (plant(&[3.0], &[2.0], 0.0), 1.5),
        ] {
            let response = plant.step_response(&[-1.0, 3.0]);
            assert!(response[0] == 0.0 && (response[1] - at_3_s).abs() < 1e-10, "{plant:?}: {response:?}");
        }
    }

    #[test]
    fn what_is_no_plant_has_no_response() {
        for plant in
            [plant(&[1.0, 0.0], &[1.0], 0.0), plant(&[], &[], 0.0), plant(&[1.0], &[1.0, f64::NAN], 0.0)]
        {
            assert!(plant.step_response(&[1.0])[0].is_nan());
        }
    }
}
