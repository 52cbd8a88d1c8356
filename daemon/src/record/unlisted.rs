//! After a crash, the builds' own folders are held against the journal.

use std::fs;
use std::path::Path;

use layerloop_api::Event;

use super::folder::{EVENTS, HEADER};
use super::journal::read_events;
use super::{Catalogue, build_number};

/// Gives the events, from `next_seq` on, that the newest build's folder has and the journal has lost.
///
/// `latest` is the last build that the journal knows. A later folder with no event in it is removed: nothing moves
/// before the journal knows a build, so a crash came between the two.
pub fn reconcile(state_dir: &Path, latest: Option<&str>, next_seq: u64) -> Vec<Event> {
    let ids = Catalogue::new(state_dir, None).ids().unwrap_or_default();
    for id in ids.iter().take_while(|id| build_number(id) >= latest.and_then(build_number)) {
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

#[cfg(test)]
mod tests {
    use layerloop_api::EventKind;

    use super::*;
    use crate::record::build_folder;
    use crate::record::journal::to_lines;

    #[test]
    fn a_folder_that_a_person_has_named_is_neither_read_nor_removed() {
        let state_dir = tempfile::tempdir().unwrap();
        let put = |id: &str, name: &str, bytes: &[u8]| {
            fs::create_dir_all(build_folder(state_dir.path(), id)).unwrap();
            fs::write(build_folder(state_dir.path(), id).join(name), bytes).unwrap();
        };
        let event = |seq| Event {
            seq,
            time: jiff::Timestamp::UNIX_EPOCH,
            build: None,
            kind: EventKind::BuildResumed,
        };
        put("000012-0", EVENTS, &to_lines(&[event(7), event(8)]).unwrap());
        put("000013-0", HEADER, b"{}");
        put("3-good", EVENTS, &to_lines(&[event(2)]).unwrap());
        put("4-settings", HEADER, b"{}");

        assert_eq!(reconcile(state_dir.path(), Some("000012-0"), 8), [event(8)]);
        let is_there = |id: &str| build_folder(state_dir.path(), id).exists();
        assert!(is_there("4-settings") && !is_there("000013-0"));
    }
}
