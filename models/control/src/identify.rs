//! Finds a transfer function from a log of a plant's input and output.
//!
//! Every candidate is judged in free simulation, so noise on the output does not bias it.

mod least_squares;
mod response;
mod samples;
mod search;

pub(crate) use self::least_squares::{noise_cost, solve};
use self::response::{Shape, Start};
use self::samples::{Samples, is_held_out};
use self::search::Fit;
use crate::TransferFunction;

/// A model that explains less than this has only found patterns in noise.
const LEAST_FIT_PERCENT: f64 = 10.0;
const GOOD_FIT_PERCENT: f64 = 85.0;
/// A step at the first row, with a long delay, can mimic a later one. So the plant is taken to have settled at
/// the first input, unless a start from no input cuts the squared error to this share.
const ZERO_START_SHARE: f64 = 0.7;
/// A free first state can stand in for the response to an early step, so it must earn its place: the squared
/// error has to fall to this share, which halves the residual.
const FREE_START_SHARE: f64 = 0.25;

/// Each input holds until the next row. Rows need not be evenly spaced.
#[derive(Clone, Copy, Debug)]
pub struct Log<'a> {
    pub time_s: &'a [f64],
    pub input: &'a [f64],
    pub output: &'a [f64],
}

#[derive(Clone, Debug)]
pub struct Identified {
    pub model: TransferFunction,
    /// Where the output settles with no input.
    pub offset: f64,
    /// 100 (1 − ‖y − ŷ‖ / ‖y − ȳ‖), over the fifth of the rows that had no part in the model.
    pub fit_percent: f64,
    /// The same over every row.
    pub whole_fit_percent: f64,
    /// The model's output at every row, from the input alone.
    pub simulated: Vec<f64>,
}

/// A `row` is an index into the log.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum IdentifyError {
    #[error("time, input and output differ in length: give all three for every row")]
    UnequalColumns,
    #[error("{found} rows are too few: record at least {}", samples::FEWEST_ROWS)]
    TooFewRows { found: usize },
    #[error("a value is too large, or is not a number: correct it, or remove the row")]
    BadValue { row: usize },
    #[error("time goes backward: sort the rows by time, and keep one experiment to a log")]
    Unsorted { row: usize },
    #[error("time does not advance: record each row's time in seconds")]
    NoDuration,
    #[error("the input is 0 throughout: step it while recording")]
    NoExcitation,
    #[error("the output never changes: check the sensor, or use a larger step")]
    FlatOutput,
    #[error(
        "the output does not follow the input (the best model fits {fit_percent:.0} %): check the sensor, or use \
         a larger or longer step"
    )]
    PoorFit { fit_percent: f64 },
    #[error("the output falls when the input rises: check that the sensor and the heater belong together")]
    Reversed,
}

impl IdentifyError {
    /// The index of the row at fault, if one is.
    pub fn row(&self) -> Option<usize> {
        match self {
            Self::BadValue { row } | Self::Unsorted { row } => Some(*row),
            _ => None,
        }
    }
}

/// The simplest model of up to three poles that no richer one clearly beats.
pub fn identify(log: &Log) -> Result<Identified, IdentifyError> {
    let sizes = [(1, 0), (1, 1), (2, 0), (2, 1), (3, 0), (3, 1), (3, 2)];
    best_model(log, GOOD_FIT_PERCENT, |samples, start| {
        let shapes = sizes.into_iter().flat_map(|(poles, zeros)| {
            [false, true].map(|delayed| Shape { poles, zeros, delayed, may_ring: true, start })
        });
        let fits = search::fit_each(samples, shapes).into_iter();
        fits.filter(|fit| fit.leaves_only_noise() || !mimics_drift(fit, samples)).collect()
    })
}

/// A further lag that outlasts the log, with a zero beside it, can follow any slow disturbance. The gain that
/// it implies is then wild, and may have the wrong sign.
fn mimics_drift(fit: &Fit, samples: &Samples) -> bool {
    fit.shape.poles > 1 && fit.shape.zeros > 0 && fit.dynamics.outlasts(samples)
}

/// Two real lags and a delay. A heater is often tuned while it still drifts.
pub(crate) fn two_lags(log: &Log) -> Result<Identified, IdentifyError> {
    best_model(log, 100.0, |samples, start| {
        let shapes = [1, 2].map(|poles| Shape { poles, zeros: 0, delayed: true, may_ring: false, start });
        search::fit_each(samples, shapes).into_iter().filter(|fit| fit.shape.poles == 2).collect()
    })
}

/// Where a start from rest fits by `good_fit_percent`, a free one must leave only noise. Otherwise it would just
/// hide some other error, such as a fan that was switched.
fn best_model(
    log: &Log,
    good_fit_percent: f64,
    candidates: impl Fn(&Samples, Start) -> Vec<Fit>,
) -> Result<Identified, IdentifyError> {
    let whole = Samples::new(log)?;
    let training = whole.training();
    let (first, varies) = (whole.input[0].level, whole.input.len() > 1);
    let from = |start| simplest(candidates(&training, start));
    let beating = |best: &Fit, start, share: f64| {
        let has_room = share * best.cost > noise_cost(&best.residuals) / 2.0;
        has_room.then(|| from(start)).flatten().filter(|other| other.cost < share * best.cost)
    };
    // An input that never changes can only have been applied as the log began.
    let settled = from(Start::RestingAt(if varies { first } else { 0.0 }));
    let mut best = settled.ok_or(IdentifyError::PoorFit { fit_percent: 0.0 })?;
    if varies && first != 0.0 {
        best = beating(&best, Start::RestingAt(0.0), ZERO_START_SHARE).unwrap_or(best);
    }
    if varies {
        let pairs = training.output.iter().zip(&best.residuals).map(|(real, error)| (*real, real - error));
        let is_good = fit(&pairs.collect::<Vec<_>>()) >= good_fit_percent;
        let free = beating(&best, Start::Free(first), FREE_START_SHARE);
        best = free.filter(|free| !is_good || free.leaves_only_noise()).unwrap_or(best);
    }

    let (model, offset, simulated) = response::in_units(&whole, &best);
    let pairs = || log.output.iter().copied().zip(simulated.iter().copied());
    let held_out = pairs().enumerate().filter(|(row, _)| is_held_out(*row, simulated.len()));
    let fit_percent = fit(&held_out.map(|(_, pair)| pair).collect::<Vec<_>>());
    let whole_fit_percent = fit(&pairs().collect::<Vec<_>>());
    let finite = model.numerator.iter().chain(&model.denominator).all(|term| term.is_finite());
    if !finite || fit_percent < LEAST_FIT_PERCENT {
        return Err(IdentifyError::PoorFit { fit_percent });
    }
    Ok(Identified { model, offset, fit_percent, whole_fit_percent, simulated })
}

/// By the Bayesian information criterion with its penalty doubled, as a needless slow pole can ruin the gain.
/// Residuals that wander together, as a real plant's do, count as less evidence than their rows.
fn simplest(fits: Vec<Fit>) -> Option<Fit> {
    let closest = fits.iter().min_by(|one, other| one.cost.total_cmp(&other.cost))?;
    let rows = closest.residuals.len() as f64;
    let correlation = (1.0 - noise_cost(&closest.residuals) / closest.cost).clamp(0.0, 1.0);
    let evidence = (rows * (1.0 - correlation) / (1.0 + correlation)).max(rows.min(30.0));
    let score = |fit: &Fit| evidence * fit.cost.ln() + 2.0 * evidence.ln() * fit.shape.unknowns() as f64;
    fits.into_iter().min_by(|one, other| score(one).total_cmp(&score(other)))
}

/// Of measured and simulated outputs. A model worse than the mean scores 0.
fn fit(pairs: &[(f64, f64)]) -> f64 {
    let mean = pairs.iter().map(|pair| pair.0).sum::<f64>() / pairs.len() as f64;
    let spread: f64 = pairs.iter().map(|pair| (pair.0 - mean).powi(2)).sum();
    let missed: f64 = pairs.iter().map(|pair| (pair.0 - pair.1).powi(2)).sum();
    (100.0 * (1.0 - (missed / spread).sqrt())).max(0.0)
}
