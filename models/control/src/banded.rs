//! Symmetric banded matrices. A dense matrix is one whose band is full.

/// The lower half of a symmetric matrix that is zero beyond `band` places from its diagonal.
#[derive(Clone, Debug)]
pub struct Banded {
    size: usize,
    band: usize,
    /// Row after row, each `band + 1` long and ending on the diagonal.
    values: Vec<f64>,
}

/// The lower triangle L of a matrix L Lᵀ.
#[derive(Clone, Debug)]
pub struct Cholesky(Banded);

/// Four running sums, so that each addition need not wait for the one before.
pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    let length = a.len().min(b.len());
    let ((a, a_rest), (b, b_rest)) = (a[..length].as_chunks::<4>(), b[..length].as_chunks::<4>());
    let sums = a.iter().zip(b).fold([0.0; 4], |s, (a, b)| {
        [s[0] + a[0] * b[0], s[1] + a[1] * b[1], s[2] + a[2] * b[2], s[3] + a[3] * b[3]]
    });
    a_rest.iter().zip(b_rest).fold((sums[0] + sums[2]) + (sums[1] + sums[3]), |sum, (a, b)| sum + a * b)
}

pub(crate) fn add_scaled(sum: &mut [f64], scale: f64, values: &[f64]) {
    sum.iter_mut().zip(values).for_each(|(sum, value)| *sum += scale * value);
}

impl Banded {
    pub fn zeros(size: usize, band: usize) -> Self {
        let band = band.min(size.saturating_sub(1));
        Self { size, band, values: vec![0.0; size * (band + 1)] }
    }

    /// `entry(row, column)` is asked only for places within the band where `column <= row`.
    pub fn from_fn(size: usize, band: usize, mut entry: impl FnMut(usize, usize) -> f64) -> Self {
        let mut matrix = Self::zeros(size, band);
        for row in 0..size {
            let first = matrix.first(row);
            matrix
                .row_mut(row)
                .iter_mut()
                .zip(first..)
                .for_each(|(value, column)| *value = entry(row, column));
        }
        matrix
    }

    pub fn get(&self, row: usize, column: usize) -> f64 {
        self.place(row, column).map_or(0.0, |place| self.values[place])
    }

    /// Adds to an entry and so to its mirror image. Places outside the band stay zero.
    pub fn add(&mut self, row: usize, column: usize, value: f64) {
        if let Some(place) = self.place(row, column) {
            self.values[place] += value;
        }
    }

    /// Only the rows and columns in `kept`, which ascends.
    pub fn select(&self, kept: &[usize]) -> Self {
        let mut matrix = Self::zeros(kept.len(), self.band);
        for (row, &source) in kept.iter().enumerate().filter(|&(_, &source)| source < self.size) {
            let (columns, first, entries) =
                (&kept[matrix.first(row)..], self.first(source), self.row(source));
            for (value, column) in matrix.row_mut(row).iter_mut().zip(columns) {
                *value = entries.get(column.wrapping_sub(first)).copied().unwrap_or(0.0);
            }
        }
        matrix
    }

    pub fn times(&self, vector: &[f64]) -> Vec<f64> {
        let mut product = vec![0.0; self.size];
        for (row, &value) in vector.iter().enumerate().take(self.size) {
            let (first, entries) = (self.first(row), self.row(row));
            product[row] += dot(entries, &vector[first..]);
            add_scaled(&mut product[first..row], value, entries);
        }
        product
    }

    /// Takes size × band² operations. `None` unless the matrix is positive definite.
    pub fn cholesky(mut self) -> Option<Cholesky> {
        // Four columns are finished at a time, so the rest of the matrix is rewritten a quarter as often.
        let mut panel: [Vec<f64>; 4] = Default::default();
        for start in (0..self.size).step_by(panel.len()) {
            let next = self.size.min(start + panel.len());
            let end = self.size.min(next + self.band);
            for (k, column) in (start..next).enumerate() {
                let (done, rest) = panel.split_at_mut(k);
                let entries = &mut rest[0];
                entries.clear();
                entries.extend((start..end).map(|row| self.get(row, column)));
                done.iter().for_each(|done| add_scaled(entries, -done[k], done));
                if !(entries[k] > 0.0 && entries[k].is_finite()) {
                    return None;
                }
                let scale = entries[k].sqrt().recip();
                entries.iter_mut().for_each(|entry| *entry *= scale);
                for (row, &entry) in (column..).zip(&entries[k..]).take(self.band + 1) {
                    self.values[(row + 1) * self.band + column] = entry;
                }
            }
            for row in next..end {
                let entries = &mut self.values[(row + 1) * self.band..][next..=row];
                let [a, b, c, d] = panel.each_ref().map(|column| &column[next - start..][..entries.len()]);
                let own = [a, b, c, d].map(|column| column[row - next]);
                for ((((entry, a), b), c), d) in entries.iter_mut().zip(a).zip(b).zip(c).zip(d) {
                    *entry -= (own[0] * a + own[1] * b) + (own[2] * c + own[3] * d);
                }
            }
        }
        Some(Cholesky(self))
    }

    fn place(&self, row: usize, column: usize) -> Option<usize> {
        let (row, column) = (row.max(column), row.min(column));
        (row < self.size && row - column <= self.band).then(|| (row + 1) * self.band + column)
    }

    fn first(&self, row: usize) -> usize {
        row.saturating_sub(self.band)
    }

    fn row(&self, row: usize) -> &[f64] {
        &self.values[(row + 1) * self.band..][self.first(row)..=row]
    }

    /// From the edge of the band to the diagonal.
    pub(crate) fn row_mut(&mut self, row: usize) -> &mut [f64] {
        let first = self.first(row);
        &mut self.values[(row + 1) * self.band..][first..=row]
    }
}

impl Cholesky {
    /// The x for which L Lᵀ x = `right`. Entries missing from `right` count as zero.
    pub fn solve(&self, mut right: Vec<f64>) -> Vec<f64> {
        let lower = &self.0;
        right.resize(lower.size, 0.0);
        for row in 0..lower.size {
            let (first, entries) = (lower.first(row), lower.row(row));
            right[row] = (right[row] - dot(&right[first..row], entries)) / entries[row - first];
        }
        for row in (0..lower.size).rev() {
            let (first, entries) = (lower.first(row), lower.row(row));
            let value = right[row] / entries[row - first];
            right[row] = value;
            add_scaled(&mut right[first..row], -value, entries);
        }
        right
    }
}
