//! The state folder, which one daemon at a time may use.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use super::lines::write_synced;
use super::{FORMAT, STAGING};

#[derive(Debug, thiserror::Error)]
pub enum StateError {
    #[error("another daemon is using {}; stop it, or give this machine its own state_dir", .0.display())]
    InUse(PathBuf),
    #[error("{} was written by a later layerloop (format {}); upgrade this one", .0.display(), .1)]
    TooNew(PathBuf, u32),
    #[error("cannot use the state folder {}: {}", .0.display(), .1)]
    Io(PathBuf, io::Error),
}

/// Holds the folder until it is dropped or the process ends, however it ends.
pub struct StateLock {
    _file: File,
}

impl StateLock {
    pub fn take(state_dir: &Path) -> Result<Self, StateError> {
        let failed = |error| StateError::Io(state_dir.into(), error);
        DirBuilder::new().recursive(true).mode(0o750).create(state_dir).map_err(failed)?;
        let file =
            File::options().create(true).append(true).open(state_dir.join("daemon.lock")).map_err(failed)?;
        file.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => StateError::InUse(state_dir.into()),
            TryLockError::Error(error) => failed(error),
        })?;

        let format = state_dir.join("format");
        match fs::read_to_string(&format).ok().and_then(|text| text.trim().parse().ok()) {
            Some(stored) if stored > FORMAT => return Err(StateError::TooNew(state_dir.into(), stored)),
            Some(_) => {}
            None => write_synced(&format, format!("{FORMAT}\n").as_bytes()).map_err(failed)?,
        }
        match fs::remove_dir_all(state_dir.join(STAGING)) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(failed(error)),
            _ => Ok(Self { _file: file }),
        }
    }
}
