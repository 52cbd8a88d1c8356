//! A crash between a build's folder and its first event leaves the record of a build that never was.

use std::fs;
use std::path::Path;

use super::BUILDS;

/// `latest` is the last build that the journal knows. Nothing moves before the journal does know a build, and a
/// folder with any event in it stays.
pub fn discard_unbegun(state_dir: &Path, latest: Option<&str>) {
    let ids = fs::read_dir(state_dir.join(BUILDS)).into_iter().flatten().flatten();
    let later = ids.filter(|entry| entry.file_name().to_str() > latest).map(|entry| entry.path());
    for folder in later.filter(|folder| folder.join("build.json").is_file()) {
        let eventless = match fs::metadata(folder.join("events.jsonl")) {
            Ok(events) => events.len() == 0,
            Err(error) => error.kind() == std::io::ErrorKind::NotFound,
        };
        if eventless {
            // If it stays, it is only listed as a build without an end.
            let _ = fs::remove_dir_all(folder);
        }
    }
}
