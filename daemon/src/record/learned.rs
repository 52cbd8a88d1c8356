//! What a loop has learned, from one daemon to the next: `learned/NAME.json` in the state folder.

use std::path::{Path, PathBuf};
use std::{fs, io};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::lines::{read_whole, replace_whole};
use crate::machine::NamedLoop;

pub(super) const FOLDER: &str = "learned";

/// A loop's own data, in its own version of its format.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Learned {
    version: u32,
    data: Value,
}

#[derive(Serialize, Deserialize)]
struct File<L> {
    kind: String,
    #[serde(flatten)]
    learned: L,
}

impl Learned {
    pub const UNUSABLE: &str = "learned_unusable";

    pub fn new(version: u32, data: &impl Serialize) -> Self {
        Self { version, data: serde_json::to_value(data).unwrap_or_default() }
    }

    pub fn read<T: DeserializeOwned>(&self, version: u32) -> Result<T, String> {
        if self.version > version {
            return Err(format!("it was written by a later layerloop (version {})", self.version));
        }
        T::deserialize(&self.data).map_err(|error| format!("it is damaged: {error}"))
    }

    /// Hands over what is stored, if anything is. What cannot be used is set aside, so that it is not overwritten.
    pub fn recall(
        state_dir: &Path,
        named: &NamedLoop,
        take: impl FnOnce(&Self) -> Result<(), String>,
    ) -> Result<(), String> {
        let path = place(state_dir, named, "json");
        if !path.is_file() {
            return Ok(());
        }
        let used =
            read_whole(&path).map_err(|error| error.to_string()).and_then(
                |bytes| match serde_json::from_slice::<File<Self>>(&bytes) {
                    Ok(file) if file.kind == named.kind => take(&file.learned),
                    Ok(file) => Err(format!("it is from a `{}` loop", file.kind)),
                    Err(error) => Err(format!("it is damaged: {error}")),
                },
            );
        used.map_err(|why| {
            let _ = fs::rename(&path, place(state_dir, named, "unusable"));
            format!("{} cannot be used: {why}", path.display())
        })
    }

    pub(super) fn store(&self, state_dir: &Path, named: &NamedLoop) -> io::Result<()> {
        fs::create_dir(state_dir.join(FOLDER)).or_else(|error| match error.kind() {
            io::ErrorKind::AlreadyExists => Ok(()),
            _ => Err(error),
        })?;
        let bytes = serde_json::to_vec(&File { kind: named.kind.clone(), learned: self })?;
        replace_whole(&place(state_dir, named, "json"), &bytes)
    }
}

fn place(state_dir: &Path, named: &NamedLoop, ending: &str) -> PathBuf {
    state_dir.join(FOLDER).join(format!("{}.{ending}", named.name))
}
