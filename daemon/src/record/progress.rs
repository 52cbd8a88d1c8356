//! How far a build has come. It changes too often to be an event, so it is kept in one small file that is
//! written over.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::time::{Duration, Instant};

use layerloop_api::Heater;
use serde::{Deserialize, Serialize};

use super::lines::read_whole;
use crate::gate::HEATERS_OFF;

const NAME: &str = "progress.json";
/// One block, so that it needs no new space on a full disk.
const BYTES: usize = 4096;
/// A kill loses nothing that was written. A power cut loses this much.
const SYNC_EVERY: Duration = Duration::from_secs(2);

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Progress {
    pub layer: u32,
    /// The last line known to be laid.
    pub line: u64,
    pub elapsed_s: f64,
    pub time_saved_s: f64,
    pub progress_percent: f64,
    pub layer_complete: bool,
    /// A hold had drawn the material back.
    pub retracted: bool,
    pub heaters: Vec<Heater>,
    /// What turns this job's heat off, without moving anything.
    pub stop_lines: Vec<String>,
}

impl Progress {
    pub fn heat_off_lines(&self) -> Vec<String> {
        if self.stop_lines.is_empty() {
            HEATERS_OFF.map(String::from).into()
        } else {
            self.stop_lines.clone()
        }
    }

    /// The stored progress, brought up to what the journal `knows`. A damaged file counts as none.
    pub fn read(folder: &Path, knows: &Self) -> Self {
        let stored =
            read_whole(&folder.join(NAME)).ok().and_then(|bytes| serde_json::from_slice(&bytes).ok());
        let stored: Self = stored.unwrap_or_default();
        let current = stored.layer >= knows.layer;
        Self {
            layer: stored.layer.max(knows.layer),
            line: stored.line.max(knows.line),
            layer_complete: stored.layer_complete && current,
            retracted: stored.retracted && current,
            ..stored
        }
    }
}

pub struct ProgressFile {
    file: File,
    synced: Option<Instant>,
}

impl ProgressFile {
    pub fn open(folder: &Path) -> io::Result<Self> {
        let file = File::options().create(true).write(true).truncate(false).open(folder.join(NAME))?;
        Ok(Self { file, synced: None })
    }

    pub fn write(&mut self, progress: &Progress) -> io::Result<()> {
        let mut bytes = serde_json::to_vec(progress)?;
        bytes.resize(bytes.len().max(BYTES - 1), b' ');
        bytes.push(b'\n');
        self.file.write_all_at(&bytes, 0)?;
        if self.synced.is_none_or(|synced| synced.elapsed() >= SYNC_EVERY) {
            self.synced = Some(Instant::now());
            self.file.sync_data()?;
        }
        Ok(())
    }
}
