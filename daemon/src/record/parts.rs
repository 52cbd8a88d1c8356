//! What grows without end is kept in numbered parts, so that the oldest can go while the build runs.

use std::fs;
use std::path::{Path, PathBuf};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Parts {
    Observed,
    Pictures,
    Boards,
    /// Sets of frames that a loop kept.
    Clips,
    /// Those before `metrics.csv`.
    Metrics,
}

impl Parts {
    pub fn name(self) -> &'static str {
        match self {
            Self::Observed => "observed",
            Self::Pictures => "pictures",
            Self::Boards => "boards",
            Self::Clips => "clips",
            Self::Metrics => "metrics",
        }
    }

    fn path(self, folder: &Path, number: u64) -> PathBuf {
        let extension = if self == Self::Metrics { "csv" } else { "bin" };
        folder.join(format!("{}-{number:06}.{extension}", self.name()))
    }

    fn numbers(self, folder: &Path) -> Vec<u64> {
        let number = |entry: fs::DirEntry| {
            let name = entry.file_name();
            let number = name.to_str()?.split(['-', '.']).nth(1)?.parse().ok()?;
            (self.path(folder, number) == entry.path()).then_some(number)
        };
        let mut numbers: Vec<u64> =
            fs::read_dir(folder).into_iter().flatten().flatten().filter_map(number).collect();
        numbers.sort_unstable();
        numbers
    }

    /// Oldest first.
    pub fn list(self, folder: &Path) -> Vec<PathBuf> {
        self.numbers(folder).into_iter().map(|number| self.path(folder, number)).collect()
    }

    /// Those that nothing writes to any more.
    pub fn closed(self, folder: &Path) -> Vec<PathBuf> {
        let mut paths = self.list(folder);
        if self != Self::Metrics {
            paths.pop();
        }
        paths
    }

    pub fn next(self, folder: &Path) -> PathBuf {
        self.path(folder, self.numbers(folder).last().map_or(1, |last| last.saturating_add(1)))
    }
}

pub fn file_bytes(path: &Path) -> u64 {
    fs::symlink_metadata(path).map_or(0, |metadata| metadata.len())
}

/// A build's folder has no folders in it.
pub fn folder_bytes(folder: &Path) -> u64 {
    fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| file_bytes(&entry.path())).sum()
}
