//! A log, checked and scaled: time runs from 0 to 1, and input and output are of the order of 1.

use layerloop_stats::median;

use super::{IdentifyError, Log};

pub const FEWEST_ROWS: usize = 20;
/// More rows than this slow the search, and add little.
const MOST_ROWS: usize = 3000;
const MOST_CHANGES: usize = 12_000;
const LARGEST: f64 = 1e15;

#[derive(Clone, Copy)]
pub struct Change {
    pub time: f64,
    pub level: f64,
}

/// What 1 stands for, in the log's units.
#[derive(Clone, Copy)]
pub struct Scale {
    pub time_s: f64,
    pub input: f64,
    pub output: f64,
    pub output_zero: f64,
}

pub struct Samples {
    pub time: Vec<f64>,
    pub output: Vec<f64>,
    /// The first is at time 0.
    pub input: Vec<Change>,
    /// The median time between the log's rows.
    pub interval: f64,
    pub scale: Scale,
}

/// Every fifth of about 150 blocks. They lie all along the log, because the end of a step response is flat and
/// would test nothing.
pub fn is_held_out(row: usize, rows: usize) -> bool {
    row / (rows / 150).max(1) % 5 == 3
}

impl Samples {
    pub fn new(&Log { time_s, input, output }: &Log) -> Result<Self, IdentifyError> {
        let rows = time_s.len();
        if input.len() != rows || output.len() != rows {
            return Err(IdentifyError::UnequalColumns);
        }
        if rows < FEWEST_ROWS {
            return Err(IdentifyError::TooFewRows { found: rows });
        }
        let is_usable = |row: usize| [time_s, input, output].iter().all(|column| column[row].abs() < LARGEST);
        if let Some(row) = (0..rows).find(|row| !is_usable(*row)) {
            return Err(IdentifyError::BadValue { row });
        }
        if let Some(before) = time_s.windows(2).position(|pair| pair[1] < pair[0]) {
            return Err(IdentifyError::Unsorted { row: before + 1 });
        }
        let reach = |column: &[f64], from: f64, otherwise| {
            let reach = column.iter().map(|value| (value - from).abs()).fold(0.0, f64::max);
            if reach > 1.0 / LARGEST { Ok(reach) } else { Err(otherwise) }
        };
        let scale = Scale {
            time_s: reach(time_s, time_s[0], IdentifyError::NoDuration)?,
            input: reach(input, 0.0, IdentifyError::NoExcitation)?,
            output: reach(output, output[0], IdentifyError::FlatOutput)?,
            output_zero: output[0],
        };
        let time: Vec<f64> = time_s.iter().map(|at_s| (at_s - time_s[0]) / scale.time_s).collect();
        let mut changes: Vec<Change> = time
            .iter()
            .zip(input)
            .map(|(&time, level)| Change { time, level: level / scale.input })
            .collect();
        changes.dedup_by_key(|change| change.level);
        let gaps = time.windows(2).map(|pair| pair[1] - pair[0]).filter(|gap| *gap > 0.0);
        let interval = median(gaps).map_or(1.0, |gap| gap.max(1e-9));
        let output = output.iter().map(|value| (value - scale.output_zero) / scale.output).collect();
        Ok(Self { time, output, input: changes, interval, scale })
    }

    /// The rows that a model may learn from, thinned if they are many.
    pub fn training(&self) -> Self {
        let rows = self.time.len();
        let stride = (rows * 4 / 5).div_ceil(MOST_ROWS);
        let kept = |column: &[f64]| {
            (0..rows).filter(|row| !is_held_out(*row, rows)).step_by(stride).map(|row| column[row]).collect()
        };
        Self { time: kept(&self.time), output: kept(&self.output), input: self.thinned_input(), ..*self }
    }

    /// A busy input becomes its mean over each of many equal slots of time, which puts in the same heat.
    fn thinned_input(&self) -> Vec<Change> {
        if self.input.len() <= MOST_CHANGES {
            return self.input.clone();
        }
        let slots = MOST_CHANGES as f64;
        let mut means: Vec<Change> =
            (0..MOST_CHANGES).map(|slot| Change { time: slot as f64 / slots, level: 0.0 }).collect();
        let ends = self.input.iter().skip(1).map(|next| next.time).chain([1.0]);
        for (change, end) in self.input.iter().zip(ends) {
            let (from, to) = (change.time * slots, end * slots);
            for (slot, mean) in means.iter_mut().enumerate().take(to.ceil() as usize).skip(from as usize) {
                mean.level += change.level * (to.min(slot as f64 + 1.0) - from.max(slot as f64));
            }
        }
        means
    }
}
