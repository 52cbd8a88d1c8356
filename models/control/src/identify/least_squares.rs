//! Linear least squares for a few long columns.

/// A column is dropped when less than this share of its square is new.
const DEPENDENT: f64 = 1e-16;

pub fn dot(one: &[f64], other: &[f64]) -> f64 {
    // Four running sums, which the processor adds side by side.
    let ((one, one_rest), (other, other_rest)) = (one.as_chunks::<4>(), other.as_chunks::<4>());
    let sums = (one.iter().zip(other))
        .fold([0.0; 4], |sums: [f64; 4], (a, b)| std::array::from_fn(|lane| sums[lane] + a[lane] * b[lane]));
    sums.iter().sum::<f64>() + one_rest.iter().zip(other_rest).map(|(a, b)| a * b).sum::<f64>()
}

pub fn add_scaled(sum: &mut [f64], weight: f64, column: &[f64]) {
    sum.iter_mut().zip(column).for_each(|(sum, value)| *sum += weight * value);
}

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
