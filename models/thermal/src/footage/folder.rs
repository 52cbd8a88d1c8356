//! Which of a folder's files hold frames, and in what order.

use std::path::{Path, PathBuf};

use super::RawLayout;
use super::file::{RAW_ENDINGS, ends_in, is_footage};
use crate::{MOST_FILES, Problem};

/// A file with such a name is meant as a frame. If it is damaged, that is an error and not a gap.
const FRAME_ENDINGS: [&str; 9] = ["png", "tif", "tiff", "bmp", "jpg", "jpeg", "fff", "seq", "csq"];

pub fn is_named_as_frames(path: &Path) -> bool {
    ends_in(path, &FRAME_ENDINGS) || ends_in(path, &RAW_ENDINGS)
}

/// Gives the files with frames, then the others. Hidden files and folders within are in neither.
pub fn list(folder: &Path, raw: Option<&RawLayout>) -> Result<(Vec<PathBuf>, Vec<PathBuf>), Problem> {
    let mut files = Vec::new();
    for (count, entry) in folder.read_dir()?.enumerate() {
        if count == MOST_FILES {
            return Err(Problem::content(format!("holds more than {MOST_FILES} files; split it")));
        }
        let entry = entry?;
        if !entry.file_name().as_encoded_bytes().starts_with(b".") && !entry.path().is_dir() {
            files.push(entry.path());
        }
    }
    files.sort_by_cached_key(|path| {
        (natural_key(&path.file_name().unwrap_or_default().to_string_lossy()), path.clone())
    });

    let bytes = |path: &Path| path.metadata().map_or(0, |metadata| metadata.len());
    let is_raw = |path: &Path, layout: &RawLayout| {
        ends_in(path, &RAW_ENDINGS) || (bytes(path) > 0 && bytes(path).is_multiple_of(layout.frame_bytes()))
    };
    let (frames, others): (Vec<_>, Vec<_>) = files.into_iter().partition(|path| {
        ends_in(path, &FRAME_ENDINGS) || raw.is_some_and(|layout| is_raw(path, layout)) || is_footage(path)
    });
    if !frames.is_empty() {
        return Ok((frames, others));
    }
    Err(match others.iter().find(|path| ends_in(path, &RAW_ENDINGS)) {
        Some(path) => Problem::Unknown { bytes: bytes(path) },
        None => Problem::content("holds no PNG, TIFF, BMP, JPEG, FLIR or raw frames"),
    })
}

/// Sorts `frame2` before `Frame10`: each run of digits, less its leading zeros, follows its own length.
pub fn natural_key(name: &str) -> Vec<u8> {
    let mut key = Vec::new();
    for run in name.to_lowercase().as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()) {
        let zeros = run.iter().take_while(|&&byte| byte == b'0').count();
        if run[0].is_ascii_digit() {
            key.extend([b'0', u8::try_from(run.len() - zeros).unwrap_or(u8::MAX)]);
        }
        key.extend(&run[zeros..]);
    }
    key
}
