//! Hotelling's T² on the code, and S² on the residual.
//!
//! A net that was trained elsewhere leaves a residual that is not noise. So S² counts only what the code does not
//! predict, and measures each pixel against its own usual spread.

use std::collections::VecDeque;

use layerloop_stats::quantile;
use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

const MOST_COMPONENTS: usize = 24;
const FRAMES_PER_COMPONENT: usize = 12;
/// A component with less of the variance than this is rounding.
const LEAST_SHARE: f32 = 1e-4;
/// Added to each pixel's variance: so many times the median pixel's, which is background and says nothing about the
/// process, and the square of a level too faint to matter.
const BACKGROUNDS: f32 = 10.0;
const LEAST_SPREAD: f32 = 0.01;
/// More frames improve nothing.
const MOST_FITTED: usize = 6000;

/// What a net made of one frame.
pub struct Sample {
    /// The code, and last the pool's offset.
    pub code: Vec<f32>,
    pub residual: Vec<f32>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Charts {
    mean: Vec<f32>,
    /// Principal axes, each divided by its standard deviation.
    axes: Vec<Vec<f32>>,
    /// The residual that is expected at the mean, then its change along each axis.
    expected: Vec<Vec<f32>>,
    /// One over each pixel's variance.
    weights: Vec<f32>,
}

fn dot(one: &[f32], other: &[f32]) -> f32 {
    let ((ones, rest), (others, other_rest)) = (one.as_chunks::<8>(), other.as_chunks::<8>());
    let lanes = ones
        .iter()
        .zip(others)
        .fold([0.0; 8], |sum, (a, b)| std::array::from_fn(|at| sum[at] + a[at] * b[at]));
    lanes.iter().sum::<f32>() + rest.iter().zip(other_rest).map(|(a, b)| a * b).sum::<f32>()
}

fn add(sum: &mut [f32], factor: f32, values: &[f32]) {
    sum.iter_mut().zip(values).for_each(|(sum, value)| *sum += factor * value);
}

impl Charts {
    /// There must be at least two samples.
    pub fn fit(samples: &[&Sample]) -> Self {
        let samples: Vec<_> = samples.iter().step_by(samples.len().div_ceil(MOST_FITTED)).collect();
        let (count, pixels) = (samples.len(), samples[0].residual.len());
        let mut codes = DMatrix::from_fn(samples[0].code.len(), count, |part, at| samples[at].code[part]);
        let mean: DVector<f32> = codes.column_mean();
        codes.column_iter_mut().for_each(|mut code| code -= &mean);
        // The offset is in other units than the code, so it is given the code's mean spread.
        let last = codes.nrows() - 1;
        let offset_gain =
            codes.rows(0, last).norm() / (last as f32).sqrt() / codes.row(last).norm().max(1e-6);
        codes.row_mut(last).scale_mut(offset_gain);
        let mut axes = principal_axes(&codes, (count / FRAMES_PER_COMPONENT).clamp(1, MOST_COMPONENTS));
        axes.iter_mut().for_each(|axis| axis[last] *= offset_gain);

        let mut charts = Self {
            mean: mean.as_slice().into(),
            expected: vec![vec![0.0; pixels]; axes.len() + 1],
            axes,
            weights: vec![],
        };
        // The components are uncorrelated and of unit variance, so least squares is a plain mean.
        for sample in &samples {
            let factors = [1.0].into_iter().chain(charts.components(&sample.code));
            charts
                .expected
                .iter_mut()
                .zip(factors)
                .for_each(|(sum, it)| add(sum, it / count as f32, &sample.residual));
        }
        let mut variances = vec![0.0; pixels];
        for sample in &samples {
            let surprise = charts.surprise(sample, &charts.components(&sample.code));
            variances.iter_mut().zip(surprise).for_each(|(sum, error)| *sum += error * error / count as f32);
        }
        let floor = BACKGROUNDS * quantile(&mut variances.clone(), 0.5).unwrap_or(0.0) + LEAST_SPREAD.powi(2);
        charts.weights = variances.iter().map(|variance| 1.0 / (variance + floor)).collect();
        charts
    }

    pub fn fits(&self, code: usize, pixels: usize) -> bool {
        let all = |rows: &[Vec<f32>], length: usize| rows.iter().all(|row| row.len() == length);
        [self.mean.len(), self.weights.len(), self.expected.len()] == [code, pixels, self.axes.len() + 1]
            && all(&self.axes, code)
            && all(&self.expected, pixels)
    }

    pub fn components(&self, code: &[f32]) -> Vec<f32> {
        let centred: Vec<f32> = code.iter().zip(&self.mean).map(|(part, mean)| part - mean).collect();
        self.axes.iter().map(|axis| dot(axis, &centred)).collect()
    }

    fn surprise(&self, sample: &Sample, components: &[f32]) -> Vec<f32> {
        let mut surprise = sample.residual.clone();
        self.expected
            .iter()
            .zip([&1.0].into_iter().chain(components))
            .for_each(|(row, it)| add(&mut surprise, -it, row));
        surprise
    }

    /// T² and S².
    pub fn statistics(&self, sample: &Sample) -> [f32; 2] {
        let components = self.components(&sample.code);
        let mut squares = self.surprise(sample, &components);
        squares.iter_mut().for_each(|error| *error *= *error);
        [dot(&components, &components), dot(&squares, &self.weights) / (squares.len() - 1) as f32]
    }
}

/// Of centred columns, by subspace iteration, so that a long code costs little.
fn principal_axes(codes: &DMatrix<f32>, most: usize) -> Vec<Vec<f32>> {
    let (length, count) = codes.shape();
    let tried = length.min(2 * most).min(count);
    let mut basis =
        DMatrix::from_fn(length, tried, |row, column| (((row + 1) * (7 * column + 3)) as f32 * 0.37).sin());
    for _ in 0..4 {
        basis = (codes * codes.tr_mul(&basis)).qr().q();
    }
    let projected = basis.tr_mul(codes).cast::<f64>();
    let eigen = (&projected * projected.transpose() / count as f64).symmetric_eigen();
    let mut order: Vec<usize> = (0..tried).collect();
    order.sort_by(|a, b| eigen.eigenvalues[*b].total_cmp(&eigen.eigenvalues[*a]));
    let least = (f64::from(LEAST_SHARE) * eigen.eigenvalues.mean()).max(1e-20);
    let axis =
        |at: usize| &basis * (eigen.eigenvectors.column(at) / eigen.eigenvalues[at].sqrt()).cast::<f32>();
    order
        .into_iter()
        .take(most)
        .filter(|at| eigen.eigenvalues[*at] > least)
        .map(|at| axis(at).as_slice().into())
        .collect()
}

/// The median of each statistic over the last frames, which a lone spatter cannot move.
pub struct Medians {
    window: usize,
    recent: VecDeque<[f32; 2]>,
}

impl Medians {
    pub fn new(window: usize) -> Self {
        Self { window, recent: VecDeque::new() }
    }

    /// Frames before the first count as zero.
    pub fn push(&mut self, statistics: [f32; 2]) -> [f32; 2] {
        self.recent.push_front(statistics);
        self.recent.resize(self.window, [0.0; 2]);
        let median =
            |chart: usize| quantile(&mut self.recent.iter().map(|it| it[chart]).collect::<Vec<_>>(), 0.5);
        [0, 1].map(|chart| median(chart).unwrap_or(0.0))
    }
}
