//! What the daemon stores: plain, versioned, append-only files. `docs/records.md` describes them.

mod folder;
mod journal;
mod ledger;
mod lines;
mod progress;
mod recorder;
mod requests;
mod reserve;
mod state_dir;
mod store;

use std::path::{Path, PathBuf};

pub use self::folder::Staged;
pub use self::journal::events_from;
pub use self::ledger::OpenBuild;
pub use self::progress::Progress;
pub use self::recorder::{Entry, Past, Recorder, Written};
pub use self::requests::{StartRequest, TripFile};
pub use self::state_dir::{StateError, StateLock, create_state_dir};
pub use self::store::open_store;

/// The version of the state folder's layout and of every file in it.
const FORMAT: u32 = 1;
const BUILDS: &str = "builds";
const STAGING: &str = "staging";
pub const JOB_FILE: &str = "job.gcode";

pub fn build_folder(state_dir: &Path, id: &str) -> PathBuf {
    state_dir.join(BUILDS).join(id)
}
