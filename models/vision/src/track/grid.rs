//! A picture of floats in which NaN means "unknown", and quick means over its rectangles.

use std::ops::Range;

use layerloop_stats::{SD_PER_MAD, quantile};
use opencv::core::Mat;
use opencv::prelude::*;

use crate::Image;

#[derive(Clone, Debug)]
pub struct Grid {
    /// Never zero.
    pub columns: usize,
    pub values: Vec<f32>,
}

impl Grid {
    pub fn of(image: Image) -> Self {
        let counts = &image.counts[..image.width * image.height()];
        Self { columns: image.width.max(1), values: counts.iter().map(|count| f32::from(*count)).collect() }
    }

    pub fn rows(&self) -> usize {
        self.values.len() / self.columns
    }

    pub fn row(&self, row: usize) -> &[f32] {
        &self.values[row * self.columns..][..self.columns]
    }

    /// Each cell is the mean of what is known in a square of this side.
    pub fn binned(&self, side: usize) -> Self {
        let columns = (self.columns / side).max(1);
        let mut totals = vec![(0.0, 0.0); columns * (self.rows() / side)];
        for (row, totals) in totals.chunks_mut(columns).enumerate() {
            for source in row * side..(row + 1) * side {
                for (values, (sum, count)) in self.row(source).chunks(side).zip(totals.iter_mut()) {
                    for value in values.iter().filter(|value| !value.is_nan()) {
                        (*sum, *count) = (*sum + value, *count + 1.0);
                    }
                }
            }
        }
        Self { columns, values: totals.iter().map(|(sum, count)| sum / count).collect() }
    }

    pub fn mat(&self) -> opencv::Result<Mat> {
        Mat::new_rows_cols_with_data(self.rows() as i32, self.columns as i32, &self.values)?.try_clone()
    }
}

/// Summed-area tables of a grid's known values and of their number.
pub struct Sums {
    pub rows: usize,
    pub columns: usize,
    table: Vec<[f64; 2]>,
}

impl Sums {
    pub fn of(grid: &Grid) -> Self {
        let (rows, columns) = (grid.rows(), grid.columns);
        let mut table = vec![[0.0; 2]; (rows + 1) * (columns + 1)];
        for row in 0..rows {
            let (above, here) = table[row * (columns + 1)..].split_at_mut(columns + 1);
            let (mut sum, mut count) = (0.0, 0.0);
            for ((value, above), here) in grid.row(row).iter().zip(&above[1..]).zip(&mut here[1..]) {
                if !value.is_nan() {
                    (sum, count) = (sum + f64::from(*value), count + 1.0);
                }
                *here = [above[0] + sum, above[1] + count];
            }
        }
        Self { rows, columns, table }
    }

    /// The sum and the number of known cells, in as much of the rectangle as the grid has.
    pub fn total(&self, rows: &Range<usize>, columns: &Range<usize>) -> [f32; 2] {
        let (bottom, right) = (rows.end.min(self.rows), columns.end.min(self.columns));
        let (top, left) = (rows.start.min(bottom), columns.start.min(right));
        let at = |row: usize, column: usize| self.table[row * (self.columns + 1) + column];
        let (a, b, c, d) = (at(bottom, right), at(top, right), at(bottom, left), at(top, left));
        [((a[0] - b[0]) - (c[0] - d[0])) as f32, (a[1] - b[1] - c[1] + d[1]) as f32]
    }

    /// NaN if nothing there is known.
    pub fn mean(&self, rows: &Range<usize>, columns: &Range<usize>) -> f32 {
        self.mean_of(std::slice::from_ref(rows), columns)
    }

    pub fn mean_of(&self, runs: &[Range<usize>], columns: &Range<usize>) -> f32 {
        let totals = runs.iter().map(|rows| self.total(rows, columns));
        let [sum, count] = totals.fold([0.0; 2], |a, b| [a[0] + b[0], a[1] + b[1]]);
        if count > 0.0 { sum / count } else { f32::NAN }
    }
}

/// The cells between two places, where cell `n` reaches from `n` to `n + 1`.
pub fn span(from: f32, to: f32) -> Range<usize> {
    (from + 0.5) as usize..(to + 0.5) as usize
}

/// Of those that are known, or zero.
pub fn median(values: impl Iterator<Item = f32>) -> f32 {
    quantile(&mut values.filter(|value| value.is_finite()).collect::<Vec<_>>(), 0.5).unwrap_or(0.0)
}

/// The standard deviation of noise about zero, unmoved by outliers.
pub fn spread(values: impl Iterator<Item = f32>) -> f32 {
    SD_PER_MAD as f32 * median(values.map(f32::abs))
}
