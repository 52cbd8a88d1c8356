//! What the daemon stores: plain, versioned, append-only files. `docs/records.md` describes them.

mod catalogue;
mod clips;
mod folder;
mod history;
mod journal;
mod kept;
mod learned;
mod ledger;
mod lines;
mod notes;
mod parts;
mod progress;
mod recorder;
mod reel;
mod requests;
mod reserve;
mod retention;
mod settings;
mod state_dir;
mod store;
mod stored;
mod tap;
mod tape;
mod unlisted;

use std::path::{Path, PathBuf};

pub use self::catalogue::{Catalogue, build_number};
pub use self::folder::Staged;
pub use self::history::{AlarmLife, LayerRow, Plan};
pub use self::journal::events_from;
pub use self::kept::{BoardHead, Clip, ClipHead, unpack_board};
pub use self::learned::Learned;
pub use self::ledger::OpenBuild;
pub use self::lines::{read_whole, replace_whole, write_synced};
pub use self::notes::{Note, PictureHead, Raised, Seen};
pub use self::parts::Parts;
pub use self::progress::Progress;
pub use self::recorder::{Entry, Past, Recorder, Written};
pub use self::reel::{Found, read_reel};
pub use self::requests::{StartRequest, TripFile};
pub use self::retention::Keeper;
pub use self::settings::Settings;
pub use self::state_dir::{StateError, StateLock, create_state_dir};
pub use self::store::open_store;
pub use self::stored::{Metric, Stored, is_record};
pub use self::tap::{Asked, Tap};
pub use self::tape::Tape;

/// The version of the state folder's layout and of every file in it.
const FORMAT: u32 = 1;
const BUILDS: &str = "builds";
const STAGING: &str = "staging";
const SETTINGS_FILE: &str = "machine.toml";
pub const JOB_FILE: &str = "job.gcode";

pub fn build_folder(state_dir: &Path, id: &str) -> PathBuf {
    state_dir.join(BUILDS).join(id)
}

/// How the names that the daemon uses in a state folder begin. That folder may hold a person's files too.
const OWN_NAMES: [&str; 14] = [
    learned::FOLDER,
    "published",
    BUILDS,
    STAGING,
    "trash",
    "journal",
    "store",
    "format",
    "reserve",
    "daemon",
    "control",
    "trip",
    "start-request",
    "last-build",
];

/// Whether a real path is in a build's record, or among a state folder's own files.
pub fn owns(path: &Path) -> bool {
    path.ancestors().any(|above| {
        let name = above.file_name().and_then(|name| name.to_str()?.split('.').next());
        let own = name.is_some_and(|name| OWN_NAMES.contains(&name));
        is_record(above) || own && above.with_file_name(state_dir::LOCK).is_file()
    })
}
