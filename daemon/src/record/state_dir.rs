//! The state folder, which one daemon at a time may use.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::lines::{read_whole, write_synced};
use super::{FORMAT, STAGING};

pub(super) const LOCK: &str = "daemon.lock";

#[derive(Debug, thiserror::Error)]
pub enum StateError {
    #[error("another daemon is using {}; stop it, or give this machine its own state_dir", .0.display())]
    InUse(PathBuf),
    #[error("{} was written by a later layerloop (format {}); upgrade this one", .0.display(), .1)]
    TooNew(PathBuf, u32),
    #[error("cannot use the state folder {}: {}{}", .0.display(), .1, advice(.1))]
    Io(PathBuf, io::Error),
}

/// systemd names the one folder that it has made writable.
fn advice(error: &io::Error) -> String {
    use io::ErrorKind::{PermissionDenied, ReadOnlyFilesystem, StorageFull};
    match (error.kind(), std::env::var("STATE_DIRECTORY")) {
        (PermissionDenied | ReadOnlyFilesystem, Ok(folder)) => format!(
            "; set state_dir = \"{folder}\" in the machine file, or give the folder to the unit's user and add \
             it to ReadWritePaths= with `systemctl edit`"
        ),
        (PermissionDenied | ReadOnlyFilesystem, _) => {
            "; join the group that owns it, or set state_dir to a folder that you can write to".into()
        }
        (StorageFull, _) => "; free some space on its disk".into(),
        _ => String::new(),
    }
}

/// For its owner and group alone.
pub fn create_state_dir(state_dir: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o750).create(state_dir)
}

/// Holds the folder until it is dropped or the process ends, however it ends.
pub struct StateLock {
    file: File,
    path: PathBuf,
}

impl StateLock {
    /// Whether a daemon runs in this folder, even one that hangs. It creates nothing.
    pub fn is_taken(state_dir: &Path) -> bool {
        File::open(state_dir.join(LOCK))
            .is_ok_and(|file| matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock)))
    }

    /// This user may not look, so a daemon may be running whatever `is_taken` says.
    pub fn is_hidden(state_dir: &Path) -> bool {
        File::open(state_dir.join(LOCK)).is_err_and(|error| error.kind() == io::ErrorKind::PermissionDenied)
    }

    pub fn take(state_dir: &Path) -> Result<Self, StateError> {
        let failed = |error| StateError::Io(state_dir.into(), error);
        create_state_dir(state_dir).map_err(failed)?;
        let file = File::options().create(true).append(true).open(state_dir.join(LOCK)).map_err(failed)?;
        // `is_taken` holds it for an instant, and a killed daemon until the kernel has cleared up.
        let again = |error| match error {
            TryLockError::WouldBlock => {
                std::thread::sleep(Duration::from_millis(300));
                file.try_lock()
            }
            error => Err(error),
        };
        file.try_lock().or_else(again).map_err(|error| match error {
            TryLockError::WouldBlock => StateError::InUse(state_dir.into()),
            TryLockError::Error(error) => failed(error),
        })?;

        let format = state_dir.join("format");
        match read_whole(&format).ok().and_then(|bytes| String::from_utf8_lossy(&bytes).trim().parse().ok()) {
            Some(stored) if stored > FORMAT => return Err(StateError::TooNew(state_dir.into(), stored)),
            Some(_) => {}
            None => write_synced(&format, format!("{FORMAT}\n").as_bytes()).map_err(failed)?,
        }
        match fs::remove_dir_all(state_dir.join(STAGING)) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(failed(error)),
            _ => Ok(Self { file, path: state_dir.join(LOCK) }),
        }
    }

    /// The folder has been removed or replaced, so that `safe`, `ctl` and a second daemon cannot tell that we run.
    pub fn is_lost(&self) -> bool {
        match (self.file.metadata(), fs::metadata(&self.path)) {
            (Ok(held), Ok(found)) => (held.dev(), held.ino()) != (found.dev(), found.ino()),
            (_, found) => found.is_err_and(|error| error.kind() == io::ErrorKind::NotFound),
        }
    }
}
