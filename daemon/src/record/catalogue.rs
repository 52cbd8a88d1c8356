//! The list of stored builds. The folders' names say which there are; the index saves reading them.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use layerloop_api::BuildSummary;

use super::stored::summarise;
use super::{BUILDS, build_folder};

/// A new shape of row gets a new name, and is rebuilt.
const TREE: &str = "builds-1";

#[derive(Clone)]
pub struct Catalogue {
    pub(super) state_dir: PathBuf,
    index: Option<sled::Tree>,
}

pub fn build_number(id: &str) -> Option<u32> {
    id.split('-').next()?.parse().ok()
}

impl Catalogue {
    /// Only the daemon has the store. Without it, every folder is read.
    pub fn new(state_dir: &Path, store: Option<&sled::Db>) -> Self {
        Self { state_dir: state_dir.into(), index: store.and_then(|store| store.open_tree(TREE).ok()) }
    }

    /// Newest first.
    pub fn ids(&self) -> io::Result<Vec<String>> {
        let entries = match fs::read_dir(self.state_dir.join(BUILDS)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
            entries => entries?,
        };
        let folders = entries.flatten().filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir()));
        // What a person has put here under another name is not ours to list or to remove.
        let ours =
            |id: &String| id.bytes().all(|byte| byte.is_ascii_digit() || byte == b'-') && id.contains('-');
        let names = folders.filter_map(|entry| entry.file_name().into_string().ok()).filter(ours);
        let mut ids: Vec<(u32, String)> = names.filter_map(|id| Some((build_number(&id)?, id))).collect();
        ids.sort_unstable();
        Ok(ids.into_iter().rev().map(|(_, id)| id).collect())
    }

    pub fn latest(&self, most: usize) -> io::Result<Vec<BuildSummary>> {
        Ok(self.builds()?.take(most).collect())
    }

    /// Newest first. A row that the index lacks is read from its folder, and entered.
    pub(super) fn builds(&self) -> io::Result<impl Iterator<Item = BuildSummary>> {
        Ok(self.ids()?.into_iter().enumerate().map(|(age, id)| {
            // The newest may still be written to.
            let index = self.index.as_ref().filter(|_| age > 0);
            let indexed = index.and_then(|index| serde_json::from_slice(&index.get(&id).ok()??).ok());
            indexed.unwrap_or_else(|| {
                let summary = summarise(&build_folder(&self.state_dir, &id));
                if let (Some(index), Ok(row)) = (index, serde_json::to_vec(&summary)) {
                    // A store that refuses it costs only time.
                    let _ = index.insert(&id, row);
                }
                summary
            })
        }))
    }

    pub(super) fn forget(&self, id: &str) {
        let _ = self.index.as_ref().map(|index| index.remove(id));
    }

    /// Forgets the builds whose folders are gone.
    pub(super) fn prune(&self) {
        let Some(index) = &self.index else { return };
        for id in index.iter().keys().map_while(Result::ok) {
            if !build_folder(&self.state_dir, &String::from_utf8_lossy(&id)).is_dir() {
                let _ = index.remove(id);
            }
        }
    }
}
