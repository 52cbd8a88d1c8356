//! What the daemon stores: plain, versioned, append-only files. `docs/records.md` describes them.

mod folder;
mod journal;
mod lines;
mod recorder;
mod state_dir;

pub use self::folder::Staged;
pub use self::recorder::{Entry, Recorder, Written};
pub use self::state_dir::{StateError, StateLock};

/// The version of the state folder's layout and of every file in it.
const FORMAT: u32 = 1;
const BUILDS: &str = "builds";
const STAGING: &str = "staging";
pub const JOB_FILE: &str = "job.gcode";
