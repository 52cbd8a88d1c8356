//! The paths and models that `learn path` reads and writes.

use std::path::{Path, PathBuf};

use layerloop_control::TransferFunction;
use layerloop_files::Table;
use layerloop_toolpath::Along;
use serde::Deserialize;

use crate::cells;
use crate::cli::{Failure, bad_input};

const MOST_ROWS: usize = 200_000;
/// Times may be rounded by this share of a step.
const ROUNDING: f64 = 0.3;
/// A measurement has a hole where so many of its own usual steps, or of the path's, pass without a row.
const HOLE_STEPS: f64 = 5.0;

pub struct Timed {
    path: PathBuf,
    lines: Vec<u64>,
    pub time_s: Vec<f64>,
    pub mm: [Vec<f64>; 2],
}

fn in_file(path: &Path, problem: impl std::fmt::Display) -> Failure {
    bad_input(format!("{}: {problem}", path.display()))
}

impl Timed {
    pub fn read(path: &Path) -> Result<Self, Failure> {
        let mut table = Table::read(path, "time_s").map_err(bad_input)?;
        let mut take = |name| table.take(name).map_err(|problem| in_file(path, problem));
        let (time_s, mm) = (take("time_s")?, [take("x_mm")?, take("y_mm")?]);
        let timed = Self { path: path.into(), lines: table.lines, time_s, mm };
        match timed.time_s.windows(2).position(|pair| pair[1] <= pair[0]) {
            Some(row) => {
                Err(timed
                    .at_row(row + 1, "time does not advance: sort the rows, and keep one trial to a file"))
            }
            None if timed.time_s.len() < 2 => Err(in_file(path, "one row is too few")),
            None => Ok(timed),
        }
    }

    fn at_row(&self, row: usize, problem: &str) -> Failure {
        in_file(&self.path, format!("line {}: {problem}", self.lines[row]))
    }

    fn span_s(&self) -> [f64; 2] {
        [self.time_s[0], self.time_s[self.time_s.len() - 1]]
    }

    fn mean_step_s(&self) -> f64 {
        (self.span_s()[1] - self.span_s()[0]) / (self.time_s.len() - 1) as f64
    }

    /// Refuses rows that are not evenly spaced.
    pub fn step_s(&self) -> Result<f64, Failure> {
        if self.time_s.len() > MOST_ROWS {
            return Err(in_file(&self.path, format!("it has over {MOST_ROWS} rows: use a longer time step")));
        }
        let step_s = self.mean_step_s();
        match self.time_s.windows(2).position(|pair| (pair[1] - pair[0] - step_s).abs() > ROUNDING * step_s) {
            Some(row) => {
                Err(self.at_row(row + 1, &format!("the rows must be evenly spaced, {step_s:.6} s apart")))
            }
            None => Ok(step_s),
        }
    }

    fn first_apart(&self, other: &Self, within_s: f64) -> Option<usize> {
        self.time_s.iter().zip(&other.time_s).position(|(own_s, other_s)| (own_s - other_s).abs() > within_s)
    }

    pub fn at_the_times_of(self, desired: &Self, step_s: f64) -> Result<[Vec<f64>; 2], Failure> {
        let (rows, wanted, name) = (self.time_s.len(), desired.time_s.len(), desired.path.display());
        if rows != wanted {
            return Err(in_file(
                &self.path,
                format!("it has {rows} rows, and {name} has {wanted}: give both the same"),
            ));
        }
        match self.first_apart(desired, ROUNDING * step_s) {
            Some(row) => Err(self.at_row(row, &format!("the time is not that of the same row in {name}"))),
            None => Ok(self.mm),
        }
    }

    /// At the desired path's times, which it must cover.
    pub fn resampled(self, desired: &Self, step_s: f64) -> Result<[Vec<f64>; 2], Failure> {
        if self.time_s.len() == desired.time_s.len() && self.first_apart(desired, 0.05 * step_s).is_none() {
            return Ok(self.mm);
        }
        let ([from_s, to_s], [first_s, last_s]) = (self.span_s(), desired.span_s());
        if from_s > first_s + ROUNDING * step_s || to_s < last_s - ROUNDING * step_s {
            let (rows, wanted) = (self.time_s.len(), desired.time_s.len());
            let problem = format!(
                "its {rows} rows run from {from_s} to {to_s} s, and the {wanted} of {} from {first_s} to {last_s} s: \
                 measure the whole trial, on the same clock",
                desired.path.display()
            );
            return Err(in_file(&self.path, problem));
        }
        let hole_s = HOLE_STEPS * step_s.max(self.mean_step_s());
        let is_hole = |pair: &[f64]| pair[1].min(last_s) - pair[0].max(first_s) > hole_s;
        if let Some(row) = self.time_s.windows(2).position(is_hole) {
            return Err(self.at_row(row + 1, "rows are missing before this one: run the trial again"));
        }
        Ok(self.mm.map(|column| {
            let curve = Along(self.time_s.iter().zip(column).map(|(time_s, mm)| [*time_s, mm]).collect());
            desired.time_s.iter().map(|time_s| curve.at(*time_s)).collect()
        }))
    }

    /// Another path at the same times.
    pub fn csv(&self, [x_mm, y_mm]: &[Vec<f64>; 2]) -> String {
        let row = |((time_s, x), y): ((&f64, &f64), &f64)| {
            cells::row([time_s.to_string(), format!("{x:.6}"), format!("{y:.6}")])
        };
        cells::row(["time_s", "x_mm", "y_mm"])
            + &self.time_s.iter().zip(x_mm).zip(y_mm).map(row).collect::<String>()
    }
}

pub fn read_model(path: &Path) -> Result<TransferFunction, Failure> {
    #[derive(Deserialize)]
    struct Printed {
        numerator: Vec<f64>,
        denominator: Vec<f64>,
        #[serde(default)]
        delay_s: f64,
    }
    let text = layerloop_files::settings::read(path).map_err(|problem| in_file(path, problem))?;
    let Printed { numerator, denominator, delay_s } = serde_json::from_str(&text)
        .map_err(|error| in_file(path, format!("it is not what `identify --json` prints: {error}")))?;
    if denominator.len() > 13 {
        return Err(in_file(path, "a model may have at most 12 poles"));
    }
    Ok(TransferFunction { numerator, denominator, delay_s })
}
