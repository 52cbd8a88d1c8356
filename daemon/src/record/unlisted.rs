//! After a crash, the builds' own folders are held against the journal.

use std::fs;
use std::path::Path;

use layerloop_api::Event;

use super::folder::{EVENTS, HEADER};
use super::journal::read_events;
use super::{BUILDS, build_number};

/// Gives the events, from `next_seq` on, that the newest build's folder has and the journal has lost.
///
/// `latest` is the last build that the journal knows. A later folder with no event in it is removed: nothing moves
/// before the journal knows a build, so a crash came between the two.
pub fn reconcile(state_dir: &Path, latest: Option<&str>, next_seq: u64) -> Vec<Event> {
    let entries = fs::read_dir(state_dir.join(BUILDS)).into_iter().flatten().flatten();
    let mut ids: Vec<String> = entries.filter_map(|entry| entry.file_name().into_string().ok()).collect();
    ids.retain(|id| build_number(id).is_some() && Some(id.as_str()) >= latest);
    ids.sort_unstable();
    for id in ids.iter().rev() {
        let folder = super::build_folder(state_dir, id);
        let eventless = match fs::metadata(folder.join(EVENTS)) {
            Ok(events) => events.len() == 0,
            Err(error) => error.kind() == std::io::ErrorKind::NotFound,
        };
        if !eventless {
            let events = read_events(&folder.join(EVENTS)).map(|tail| tail.events).unwrap_or_default();
            return events.into_iter().filter(|event| event.seq >= next_seq).collect();
        }
        if Some(id.as_str()) != latest && folder.join(HEADER).is_file() {
            // If it stays, it is only listed as a build without an end.
            let _ = fs::remove_dir_all(folder);
        }
    }
    Vec::new()
}
