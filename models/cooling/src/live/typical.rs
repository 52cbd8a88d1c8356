//! The typical cooling curve of a layer: an exponential, and a Gaussian process over age for whatever
//! real cooling does beyond it. The process keeps the forecast on the latest readings, and widens the
//! interval with the distance from them.

use layerloop_stats as stats;
use nalgebra::{Cholesky, DMatrix, DVector, Dyn, Matrix3, MatrixXx3};

use super::Process;
use super::pool::Pooled;
use super::table::Table;
use crate::curve::{Curve, Parameters};
use crate::fit::{Belief, limit_step};

/// The departure from the exponential changes over this much in the logarithm of age.
const DEPARTURE_LENGTH: f64 = 1.5;
/// A bead loses heat fast to the layer below and slowly to the air, and one exponential follows only one
/// of the two. The other may add this many departures per time scale.
const SLOW_LOSS: f64 = 6.0;
/// How far the curve may stray per e-fold of age beyond the ages seen before, as a share of the span.
const UNSEEN_SLOPE: f64 = 0.03;
/// No pooled reading is better than this share of the span.
const MIN_ERROR: f64 = 3e-4;
/// The prior's doubts are tried at each of these multiples, so that a layer unlike the last is followed.
pub(super) const SURPRISES: [f64; 4] = [0.4, 1.0, 3.0, 9.0];
const MAX_STEPS: usize = 25;
/// A curve has not settled if doubling its age takes this share of the span off it.
const STILL_COOLING: f64 = 0.03;

#[derive(Clone, Debug)]
pub(super) struct Typical {
    pub curve: Curve,
    /// Added to the exponential.
    pub shape_k: Table,
    /// The youngest and oldest ages that readings stand behind.
    pub seen_s: [f64; 2],
    /// Whether those readings are this layer's own.
    pub observed: bool,
}

impl Typical {
    pub fn celsius(&self, age_s: f64) -> f64 {
        self.curve.celsius(age_s) + self.shape_k.at(age_s)
    }

    /// The age at which it is at its best, or has all but stopped cooling: the layer's own unit of time.
    pub fn time_scale_s(&self, process: &Process) -> f64 {
        let longest_s = process.target.max_layer_time_s;
        let mut settled_s = (4.0 / self.curve.rate_per_s).max(self.seen_s[1]);
        // The shape may go on cooling after the exponential has stopped.
        while settled_s < longest_s
            && self.celsius(settled_s) - self.celsius(2.0 * settled_s) > process.kelvin(STILL_COOLING)
        {
            settled_s *= 2.0;
        }
        let (mut early_s, mut late_s) = (0.0, settled_s.min(longest_s));
        for _ in 0..24 {
            let age_s = (early_s + late_s) / 2.0;
            if self.celsius(age_s) > process.target.best_c {
                early_s = age_s;
            } else {
                late_s = age_s;
            }
        }
        late_s.max(0.1 * self.seen_s[1].min(1.0 / self.curve.rate_per_s))
    }
}

/// What is expected of the typical curve before this layer's readings.
#[derive(Clone, Debug)]
pub(super) struct Expected {
    pub typical: Typical,
    pub scale_s: f64,
    /// The standard deviations of the exponential's parameters, and of the departure from it.
    pub sds: Parameters,
    pub departure_k: f64,
    /// False if it is a mere guess, whose parameters are already as doubtful as they can be.
    pub learned: bool,
}

impl Expected {
    /// For a part's first layer, from the rate at which the positions have cooled so far.
    pub fn guess(tracks: &[Vec<[f64; 2]>], process: &Process) -> Option<Self> {
        let ambient_c = process.material.ambient_c;
        let asymptote_c = ambient_c + 0.4 * (process.target.window_c[0] - ambient_c).max(0.0);
        let ends = || tracks.iter().filter_map(|track| Some((track.first()?, track.last()?)));
        let rate = |(first, last): (&[f64; 2], &[f64; 2])| {
            ((first[1] - asymptote_c) / (last[1] - asymptote_c)).ln() / (last[0] - first[0])
        };
        let rates: Vec<_> = ends().map(rate).filter(|rate| rate.is_finite() && *rate > 0.0).collect();
        let rate_per_s = stats::median(rates.iter().copied())?;
        let scale_s = ends().map(|(_, last)| last[0]).fold(0.0, f64::max);
        let curve = Curve { start_c: process.material.deposition_c, asymptote_c, rate_per_s };
        Some(Self::vague(curve, scale_s, process))
    }

    /// Anything roughly like this curve.
    pub fn vague(curve: Curve, scale_s: f64, process: &Process) -> Self {
        let shape_k = Table::new(scale_s, |_| 0.0);
        Self {
            typical: Typical { curve, shape_k, seen_s: [0.0, f64::INFINITY], observed: false },
            scale_s,
            sds: Parameters::new(process.kelvin(0.15), process.kelvin(0.2), 2.0),
            departure_k: process.kelvin(0.025),
            learned: false,
        }
    }

    /// The typical curve given the pooled readings, and its variance by age.
    pub fn update(
        &self,
        pooled: &[Pooled],
        surprises: &[f64],
        process: &Process,
    ) -> Option<(Typical, Table)> {
        let surprises = if pooled.is_empty() { &[1.0] } else { surprises };
        let solutions = surprises.iter().filter_map(|&surprise| self.solve(pooled, surprise, process));
        let solution = solutions.min_by(|a, b| a.misfit.total_cmp(&b.misfit))?;

        let weights = solution.factor.solve(&solution.errors);
        let links = |age_s: f64| {
            let place = solution.kernel.place(age_s);
            let links = solution.places.iter().map(|other| solution.kernel.covariance(&place, other));
            (DVector::from_iterator(pooled.len(), links), solution.kernel.covariance(&place, &place))
        };
        // Beyond the readings the process may turn upwards. A bead does not, and a plan must not wait for it.
        let oldest_s = pooled.last().map_or(0.0, |point| point.age_s);
        let mut coldest_c = f64::INFINITY;
        let shape_k = Table::new(self.scale_s, |age_s| {
            let exponential_c = solution.curve.celsius(age_s);
            let celsius = exponential_c + self.typical.shape_k.at(age_s) + links(age_s).0.dot(&weights);
            coldest_c = if age_s > oldest_s { coldest_c.min(celsius) } else { celsius };
            coldest_c - exponential_c
        });
        let variance_k2 = Table::new(self.scale_s, |age_s| {
            let (links, own) = links(age_s);
            let shares = solution.factor.solve(&links);
            let gradient = solution.curve.with_gradient(age_s).1 - solution.gradients.tr_mul(&shares);
            (own - links.dot(&shares) + gradient.dot(&(solution.covariance * gradient))).max(0.0)
        });
        let seen_s = match pooled {
            [first, .., last] => [first.age_s, last.age_s],
            _ => self.typical.seen_s,
        };
        Some((Typical { curve: solution.curve, shape_k, seen_s, observed: pooled.len() > 1 }, variance_k2))
    }

    /// Generalised least squares by Gauss-Newton steps.
    fn solve(&self, pooled: &[Pooled], surprise: f64, process: &Process) -> Option<Solution> {
        let kernel = Kernel::new(self, surprise, process);
        let places: Vec<_> = pooled.iter().map(|point| kernel.place(point.age_s)).collect();
        let floor_k2 = process.kelvin(MIN_ERROR).powi(2);
        let factor = DMatrix::from_fn(pooled.len(), pooled.len(), |row, column| {
            let own_k2 = if row == column { pooled[row].variance_k2 + floor_k2 } else { 0.0 };
            own_k2 + kernel.covariance(&places[row], &places[column])
        })
        .cholesky()?;
        let prior = Belief::independent(
            self.typical.curve.parameters(),
            self.sds * if self.learned { surprise } else { 1.0 },
        );
        let prior_precision = prior.covariance.try_inverse()?;

        let mut parameters = prior.mean;
        let (mut errors, mut gradients) = (DVector::zeros(pooled.len()), MatrixXx3::zeros(pooled.len()));
        let mut steps = 0;
        loop {
            let curve = Curve::from_parameters(parameters);
            for (row, point) in pooled.iter().enumerate() {
                let (celsius, gradient) = curve.with_gradient(point.age_s);
                errors[row] = point.celsius - self.typical.shape_k.at(point.age_s) - celsius;
                gradients.set_row(row, &gradient.transpose());
            }
            let weighted = factor.solve(&gradients);
            let precision = prior_precision + gradients.tr_mul(&weighted);
            let covariance = precision.cholesky()?.inverse();
            let moved = parameters - prior.mean;
            let pull = weighted.tr_mul(&errors) - prior_precision * moved;
            let step = covariance * pull;
            steps += 1;
            if step.dot(&pull) < 0.01 || steps == MAX_STEPS {
                // Minus twice the logarithm of the marginal likelihood, with odds against a large surprise.
                let misfit = errors.dot(&factor.solve(&errors))
                    + moved.dot(&(prior_precision * moved))
                    + factor.ln_determinant()
                    + (prior.covariance * precision).determinant().ln()
                    + surprise.ln().powi(2);
                let solution =
                    Solution { curve, covariance, kernel, places, factor, errors, gradients, misfit };
                return misfit.is_finite().then_some(solution);
            }
            parameters += limit_step(step);
        }
    }
}

struct Solution {
    curve: Curve,
    covariance: Matrix3<f64>,
    kernel: Kernel,
    places: Vec<Place>,
    /// Of the covariance of the pooled readings about the exponential.
    factor: Cholesky<f64, Dyn>,
    errors: DVector<f64>,
    gradients: MatrixXx3<f64>,
    misfit: f64,
}

/// The covariance of the departure from the expected curve, between two ages.
struct Kernel {
    scale_s: f64,
    seen_s: [f64; 2],
    departure_k2: f64,
    unseen_k2: f64,
}

/// The logarithm of an age, and how far it lies before and after the ages seen in earlier layers.
struct Place {
    log_age: f64,
    /// The age in time scales, levelling out far beyond.
    slow: f64,
    unseen: [f64; 2],
}

impl Kernel {
    fn new(expected: &Expected, surprise: f64, process: &Process) -> Self {
        Self {
            scale_s: expected.scale_s,
            seen_s: expected.typical.seen_s,
            departure_k2: (surprise * expected.departure_k).powi(2),
            unseen_k2: process.kelvin(UNSEEN_SLOPE).powi(2),
        }
    }

    fn place(&self, age_s: f64) -> Place {
        let [youngest, log_age, oldest] =
            [self.seen_s[0], age_s, self.seen_s[1]].map(|s| (s + 0.1 * self.scale_s).ln());
        Place {
            log_age,
            slow: age_s / (self.scale_s + 0.25 * age_s),
            unseen: [(youngest - log_age).max(0.0), (log_age - oldest).max(0.0)],
        }
    }

    /// Matérn 5/2, a slow loss, and an unknown slope on each side of the ages seen.
    fn covariance(&self, a: &Place, b: &Place) -> f64 {
        let distance = 5f64.sqrt() * (a.log_age - b.log_age).abs() / DEPARTURE_LENGTH;
        self.departure_k2 * (1.0 + distance + distance * distance / 3.0) * (-distance).exp()
            + self.departure_k2 * SLOW_LOSS.powi(2) * a.slow * b.slow
            + self.unseen_k2 * (a.unseen[0] * b.unseen[0] + a.unseen[1] * b.unseen[1])
    }
}
