//! Linear least squares for a few long columns.

use crate::banded::{add_scaled, dot};

/// A column is dropped when less than this share of its square is new.
const DEPENDENT: f64 = 1e-16;

/// The part of the residuals' sum of squares that changes from row to row, as noise does.
pub fn noise_cost(residuals: &[f64]) -> f64 {
    residuals.windows(2).map(|pair| (pair[1] - pair[0]).powi(2)).sum::<f64>() / 2.0
}

/// The weights of the columns whose sum is nearest to `target`, and what is left of it, by modified Gram-Schmidt.
pub fn solve(columns: Vec<Vec<f64>>, mut target: Vec<f64>) -> (Vec<f64>, Vec<f64>) {
    let mut basis: Vec<(Vec<f64>, f64)> = Vec::new();
    let remove_basis = |column: &mut [f64], basis: &[(Vec<f64>, f64)]| -> Vec<f64> {
        let remove = |(axis, inverse_square): &(Vec<f64>, f64)| {
            let share = dot(axis, column) * inverse_square;
            add_scaled(column, -share, axis);
            share
        };
        basis.iter().map(remove).collect()
    };
    let mut triangle = Vec::new();
    for mut column in columns {
        let whole = dot(&column, &column);
        triangle.push(remove_basis(&mut column, &basis));
        let new = dot(&column, &column);
        basis.push((column, if new > DEPENDENT * whole { 1.0 / new } else { 0.0 }));
    }
    let mut weights = remove_basis(&mut target, &basis);
    for (index, shares) in triangle.iter().enumerate().rev() {
        let weight = weights[index];
        add_scaled(&mut weights, -weight, shares);
    }
    (weights, target)
}
