//! Iterative learning control: a path is run again and again, and each command is the last one, corrected.

mod contour;
mod lead;
mod rational;
mod response;
mod shift;
mod update;

pub use self::contour::contour_errors_mm;
use self::response::Response;
pub use self::shift::{Waypoint, misses_mm, smooth};
use crate::TransferFunction;

const FEWEST_ROWS: usize = 20;
const LARGEST_MM: f64 = 1e7;
/// A model that explains less than this is no ground for moving a machine.
const LEAST_FIT_PERCENT: f64 = 50.0;
/// Rows are averaged where an axis is much slower than they are, but never to fewer than this.
const FEWEST_AVERAGED_ROWS: usize = 500;

/// One axis in one run, in rows that are `step_s` apart. Each command holds until the next row.
#[derive(Clone, Copy, Debug)]
pub struct Trial<'a> {
    pub step_s: f64,
    pub desired_mm: &'a [f64],
    pub command_mm: &'a [f64],
    pub measured_mm: &'a [f64],
}

#[derive(Clone, Debug)]
pub enum Law {
    /// The change that the model expects most of. Without a model, the axis is identified from the trial.
    NormOptimal { model: Option<TransferFunction>, cutoff_hz: Option<f64> },
    /// Desai's: these shares of the error at each row and at the row before. It need not converge.
    TwoGain([f64; 2]),
}

#[derive(Clone, Debug)]
pub struct Learner {
    pub law: Law,
    /// The share of the law's change that is made, up to 1.
    pub gain: f64,
    /// The lowest and highest command.
    pub travel_mm: [f64; 2],
    /// How far the command may be from the desired position.
    pub shift_mm: f64,
}

#[derive(Clone, Debug, Default)]
pub struct NextTrial {
    pub command_mm: Vec<f64>,
    /// How many rows of it are on a limit.
    pub limited: usize,
    /// None where no model was used: with the two-gain law, or on an axis that stands still.
    pub forecast: Option<Forecast>,
}

#[derive(Clone, Copy, Debug)]
pub struct Forecast {
    /// The tracking error that the next trial should measure.
    pub rms_mm: f64,
    pub fit_percent: f64,
    pub noise_mm: f64,
    pub cutoff_hz: f64,
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum LearnError {
    #[error("the desired, commanded and measured paths differ in length")]
    UnequalColumns,
    #[error("{0} rows are too few: a trial needs at least {FEWEST_ROWS}")]
    TooFewRows(usize),
    #[error("a position or the time step is too large, or is not a number")]
    BadValue,
    #[error("the desired path reaches {0} mm, which is outside the limits on the command")]
    OutsideLimits(f64),
    #[error("the measured position never changes, though the command does: check the sensor")]
    FlatOutput,
    #[error(
        "the measured position does not follow the command (the model fits {0:.0} %): check that the files are \
         of one trial, and the sensor's axis, sign and unit"
    )]
    PoorFit(f64),
    #[error(
        "the measured position moves about {0:.3} s before its command, which no axis can: check that both are on \
         one clock, and that the two files are not swapped"
    )]
    LeadsCommand(f64),
    #[error("the model is not that of a stable axis which follows its command")]
    BadModel,
}

impl Default for Learner {
    fn default() -> Self {
        Self {
            law: Law::NormOptimal { model: None, cutoff_hz: None },
            gain: 1.0,
            travel_mm: [f64::NEG_INFINITY, f64::INFINITY],
            shift_mm: f64::INFINITY,
        }
    }
}

impl Learner {
    pub fn next(&self, trial: &Trial) -> Result<NextTrial, LearnError> {
        trial.validate()?;
        let room = |&desired_mm: &f64| {
            let [lowest, highest] = self.travel_mm;
            let range = [lowest.max(desired_mm - self.shift_mm), highest.min(desired_mm + self.shift_mm)];
            if range[0] <= range[1] { Ok(range) } else { Err(LearnError::OutsideLimits(desired_mm)) }
        };
        let limits_mm = trial.desired_mm.iter().map(room).collect::<Result<Vec<_>, _>>()?;
        let (change_mm, forecast) = match &self.law {
            // The thesis passes the error through the compensator into the drive, which is the same as adding it to
            // the command.
            Law::TwoGain(gains) => (rational::filter(gains, &[1.0], &trial.errors_mm()), None),
            // Such an axis says nothing of itself.
            Law::NormOptimal { model: None, .. } if spread(trial.command_mm) < 1e-9 => {
                (vec![0.0; limits_mm.len()], None)
            }
            Law::NormOptimal { model, cutoff_hz } => {
                let (change_mm, forecast) = norm_optimal(trial, &limits_mm, model.as_ref(), *cutoff_hz)?;
                (change_mm, Some(forecast))
            }
        };
        let mut next = NextTrial { forecast, ..NextTrial::default() };
        for ((last_mm, change_mm), [lowest, highest]) in trial.command_mm.iter().zip(change_mm).zip(limits_mm)
        {
            let mm = (last_mm + self.gain * change_mm).clamp(lowest, highest);
            next.limited += usize::from(mm < lowest + 1e-9 || mm > highest - 1e-9);
            next.command_mm.push(mm);
        }
        Ok(next)
    }
}

impl Trial<'_> {
    fn validate(&self) -> Result<(), LearnError> {
        let columns = [self.desired_mm, self.command_mm, self.measured_mm];
        let is_sound = columns.iter().copied().flatten().all(|mm| mm.abs() < LARGEST_MM);
        match self.desired_mm.len() {
            rows if columns.iter().any(|column| column.len() != rows) => Err(LearnError::UnequalColumns),
            rows if rows < FEWEST_ROWS => Err(LearnError::TooFewRows(rows)),
            _ if !(is_sound && self.step_s > 0.0 && self.step_s.is_finite()) => Err(LearnError::BadValue),
            _ if spread(self.measured_mm) < 1e-9 && spread(self.command_mm) > 1e-3 => {
                Err(LearnError::FlatOutput)
            }
            _ => Ok(()),
        }
    }

    fn errors_mm(&self) -> Vec<f64> {
        difference(self.desired_mm, self.measured_mm)
    }
}

fn norm_optimal(
    trial: &Trial,
    limits_mm: &[[f64; 2]],
    model: Option<&TransferFunction>,
    cutoff_hz: Option<f64>,
) -> Result<(Vec<f64>, Forecast), LearnError> {
    let rows = limits_mm.len();
    let most = rows / FEWEST_AVERAGED_ROWS;
    let stride = if most > 1 { rational::stride(trial.command_mm, trial.measured_mm).min(most) } else { 1 };
    let averaged = |column: &[f64]| -> Vec<f64> { column.chunks(stride).map(mean).collect() };
    let [desired, command, measured] = [trial.desired_mm, trial.command_mm, trial.measured_mm].map(averaged);
    let step_s = trial.step_s * stride as f64;
    let coarse = Trial { step_s, desired_mm: &desired, command_mm: &command, measured_mm: &measured };
    let room = |end: usize| {
        let room = limits_mm.iter().zip(trial.command_mm).map(|(limits, mm)| limits[end] - mm);
        averaged(&room.collect::<Vec<_>>())
    };
    let room_mm: Vec<[f64; 2]> = room(0).into_iter().zip(room(1)).map(Into::into).collect();

    if let Some(lead_s) = lead::impossible_lead_s(&coarse) {
        return Err(LearnError::LeadsCommand(lead_s));
    }
    let response = match model {
        Some(model) => Response::given(model, &coarse, stride)?,
        None => Response::identified(&coarse).ok_or(LearnError::PoorFit(0.0))?,
    };
    if response.fit_percent < LEAST_FIT_PERCENT && spread(&command) > 10.0 * response.noise_mm {
        return Err(LearnError::PoorFit(response.fit_percent));
    }
    let (change_mm, forecast) =
        update::best_change(&coarse, &response, room_mm, cutoff_hz).ok_or(LearnError::BadModel)?;
    let between = |row: usize| {
        let place = ((row as f64 + 0.5) / stride as f64 - 0.5).max(0.0);
        let [before, after] = [0, 1].map(|next| change_mm[(place as usize + next).min(change_mm.len() - 1)]);
        before + place.fract() * (after - before)
    };
    Ok(((0..rows).map(between).collect(), forecast))
}

fn mean(values: &[f64]) -> f64 {
    layerloop_stats::mean(values.iter().copied()).unwrap_or(0.0)
}

/// Zero if there are none.
pub fn rms(values: &[f64]) -> f64 {
    (crate::banded::dot(values, values) / values.len().max(1) as f64).sqrt()
}

fn less(values: &[f64], level: f64) -> Vec<f64> {
    values.iter().map(|value| value - level).collect()
}

fn spread(values: &[f64]) -> f64 {
    rms(&less(values, mean(values)))
}

fn difference(one: &[f64], other: &[f64]) -> Vec<f64> {
    one.iter().zip(other).map(|(one, other)| one - other).collect()
}
