//! Space kept back for the journal, so that a full disk can still be told of it.

use std::fs;
use std::path::{Path, PathBuf};

use nix::sys::statvfs::statvfs;

use super::lines::write_synced;

/// Several thousand events.
const BYTES: usize = 2 << 20;
const NAME: &str = "reserve";

pub fn free_bytes(folder: &Path) -> Option<u64> {
    statvfs(folder).ok().map(|disk| disk.blocks_available() * disk.fragment_size())
}

pub struct Reserve {
    path: PathBuf,
    held: bool,
}

impl Reserve {
    pub fn new(state_dir: &Path) -> Self {
        let path = state_dir.join(NAME);
        let held = fs::metadata(&path).is_ok_and(|file| file.len() == BYTES as u64);
        let mut reserve = Self { path, held };
        reserve.regain();
        reserve
    }

    /// While it is not, only events and progress are written.
    pub fn is_held(&self) -> bool {
        self.held
    }

    /// The same, for another thread.
    pub fn is_there(state_dir: &Path) -> bool {
        state_dir.join(NAME).exists()
    }

    pub fn release(&mut self) {
        self.held = false;
        let _ = fs::remove_file(&self.path);
    }

    /// Succeeds only with room to spare, so that it does not fill the disk again itself.
    pub fn regain(&mut self) {
        if !self.held && self.path.parent().and_then(free_bytes).is_some_and(|free| free > 2 * BYTES as u64) {
            self.held = write_synced(&self.path, &vec![0; BYTES]).is_ok();
        }
        if !self.held {
            self.release();
        }
    }
}
