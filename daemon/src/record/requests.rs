//! Two files by which a command reaches a daemon that cannot answer: one not yet started, or one that hangs.

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::FORMAT;
use super::lines::{read_whole, sync_folder};

const START: &str = "start-request.json";
const START_USED: &str = "start-request.used.json";

/// While it exists, no output is driven. `safe` makes it, and `ack` removes it.
#[derive(Clone)]
pub struct TripFile(PathBuf);

impl TripFile {
    pub fn of(state_dir: &Path) -> Self {
        Self(state_dir.join("trip"))
    }

    pub fn is_set(&self) -> bool {
        self.0.exists()
    }

    pub fn set(&self) -> io::Result<()> {
        fs::write(&self.0, "")
    }

    pub fn lift(&self) {
        // If it stays, the daemon trips again, which is the safe way to fail.
        let _ = fs::remove_file(&self.0);
    }
}

/// One start, for the next daemon.
#[derive(Serialize, Deserialize)]
pub struct StartRequest {
    format: u32,
    pub job: Option<PathBuf>,
    made: Timestamp,
    pub within_s: f64,
}

impl StartRequest {
    pub fn leave(state_dir: &Path, job: Option<PathBuf>, within_s: f64) -> io::Result<()> {
        let request = Self { format: FORMAT, job, made: Timestamp::now(), within_s };
        // It appears whole, readable by the daemon's group whatever the operator's umask, and in place of
        // any other operator's.
        let mut file = tempfile::NamedTempFile::new_in(state_dir)?;
        serde_json::to_writer(&mut file, &request)?;
        file.as_file().set_permissions(Permissions::from_mode(0o640))?;
        file.as_file().sync_all()?;
        file.persist(state_dir.join(START))?;
        sync_folder(state_dir)
    }

    /// Marks the request as used, on disk, before it is even read. An error says why it is not obeyed.
    pub fn take(state_dir: &Path) -> Option<Result<Self, String>> {
        let used = state_dir.join(START_USED);
        let bytes = match fs::rename(state_dir.join(START), &used) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return None,
            renamed => renamed.and_then(|()| sync_folder(state_dir)).and_then(|()| read_whole(&used)),
        };
        let request = bytes.and_then(|bytes| Ok(serde_json::from_slice::<Self>(&bytes)?));
        Some(request.map_err(|error| format!("it cannot be read or marked as used: {error}")).and_then(
            |request| match Timestamp::now().duration_since(request.made).as_secs_f64() {
                age_s if age_s < -1.0 => Err("its date lies in the future".into()),
                age_s if age_s > request.within_s => {
                    Err(format!("it lapsed {:.0} s ago", age_s - request.within_s))
                }
                _ => Ok(request),
            },
        ))
    }
}
