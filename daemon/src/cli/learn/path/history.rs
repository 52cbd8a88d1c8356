//! The history folder: `history.json` has every trial's errors and the best trial whole, and `best.csv` its command.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use layerloop_files::{LARGEST_WHOLE_BYTES, read_bytes};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::files::Timed;
use crate::cli::{Failure, bad_input, failed};
use crate::output::create_folder;

const VERSION: u64 = 1;
const FILE: &str = "history.json";
/// Noise alone makes a trial's error a little above the best one's.
const WORSE: f64 = 1.15;
/// If so many ever smaller steps from the best are all worse, the machine has changed since.
const MOST_SETBACKS: i32 = 3;

#[derive(Clone, Serialize, Deserialize)]
pub struct Run {
    pub command_mm: [Vec<f64>; 2],
    pub measured_mm: [Vec<f64>; 2],
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Score {
    pub rms_error_mm: f64,
    pub rms_contour_error_mm: f64,
    pub max_contour_error_mm: f64,
}

#[derive(Serialize, Deserialize)]
pub struct History {
    version: u64,
    trials: Vec<Score>,
    /// Counted from 1.
    best_trial: usize,
    /// How many trials in a row have been worse than it.
    setbacks: i32,
    best: Run,
    desired_mm: [Vec<f64>; 2],
}

impl History {
    /// What the folder holds, and this trial. Nothing is written.
    pub fn with(folder: &Path, desired_mm: &[Vec<f64>; 2], run: &Run, score: Score) -> Result<Self, Failure> {
        let path = folder.join(FILE);
        let refused = |problem: &str| bad_input(format!("{}: {problem}", path.display()));
        let bytes = match read_bytes(&path, LARGEST_WHOLE_BYTES) {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                let (best, desired_mm) = (run.clone(), desired_mm.clone());
                return Ok(Self {
                    version: VERSION,
                    trials: vec![score],
                    best_trial: 1,
                    setbacks: 0,
                    best,
                    desired_mm,
                });
            }
            read => read.map_err(|error| refused(&error.to_string()))?,
        };
        let stored: Value = serde_json::from_slice(&bytes).unwrap_or_default();
        if let Some(version) = stored["version"].as_u64().filter(|version| *version > VERSION) {
            return Err(refused(&format!(
                "it was written by a later layerloop (version {version}); upgrade this one"
            )));
        }
        let read = Self::deserialize(stored).ok().filter(|it| (1..=it.trials.len()).contains(&it.best_trial));
        let mut history =
            read.ok_or_else(|| refused("it is damaged: remove it, or name another --history"))?;
        let is_same = |(old, new): (&Vec<f64>, &Vec<f64>)| {
            old.len() == new.len() && old.iter().zip(new).all(|(old, new)| (old - new).abs() < 1e-3)
        };
        if !history.desired_mm.iter().zip(desired_mm).all(is_same) {
            return Err(refused("it is of another desired path: name another --history"));
        }
        history.add(run, score);
        Ok(history)
    }

    fn add(&mut self, run: &Run, score: Score) {
        // The same files again, perhaps with other settings, are no new trial.
        if self.trials.last().is_some_and(|last| (last.rms_error_mm - score.rms_error_mm).abs() < 1e-12) {
            return;
        }
        self.trials.push(score);
        let best_mm = self.trials[self.best_trial - 1].rms_error_mm;
        self.setbacks =
            if score.rms_error_mm > WORSE * best_mm { self.setbacks.clamp(0, MOST_SETBACKS) + 1 } else { 0 };
        if score.rms_error_mm < best_mm || self.setbacks > MOST_SETBACKS {
            (self.best, self.best_trial, self.setbacks) = (run.clone(), self.trials.len(), 0);
        }
    }

    /// If the last trial was worse: the best one, and the share of a step to take from it.
    pub fn fallback(&self) -> Option<(&Run, f64)> {
        (self.setbacks > 0).then(|| (&self.best, 0.4_f64.powi(self.setbacks)))
    }

    pub fn trials(&self) -> &[Score] {
        &self.trials
    }

    pub fn best_trial(&self) -> usize {
        self.best_trial
    }

    /// To be written, in a folder that now exists.
    pub fn files(&self, folder: &Path, desired: &Timed) -> Result<[(PathBuf, String); 2], Failure> {
        create_folder(folder).map_err(|error| bad_input(format!("{}: {error}", folder.display())))?;
        let json = serde_json::to_string(self).map_err(failed)?;
        Ok([(folder.join("best.csv"), desired.csv(&self.best.command_mm)), (folder.join(FILE), json)])
    }
}
