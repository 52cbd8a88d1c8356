//! A gzipped thermal file. Its readers seek, so it is unpacked into a temporary folder.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use flate2::read::MultiGzDecoder;

/// Enough to tell a format by.
const HEAD_BYTES: u64 = 4096;
/// As for a gzipped job: this much, and so many times the packed size.
const FREE_BYTES: u64 = 16 << 20;
const MOST_EXPANSION: u64 = 250;

pub struct Unpacked {
    pub path: PathBuf,
    _folder: tempfile::TempDir,
}

/// None unless the file is gzip with a picture or recording inside.
pub fn unpack(packed: &Path) -> Result<Option<Unpacked>, String> {
    let Some(bytes) = fs::metadata(packed).ok().filter(fs::Metadata::is_file).map(|file| file.len()) else {
        return Ok(None);
    };
    let Ok(mut content) = File::open(packed).map(MultiGzDecoder::new) else { return Ok(None) };
    let mut head = Vec::new();
    if content.header().is_none() || (&mut content).take(HEAD_BYTES).read_to_end(&mut head).is_err() {
        return Ok(None);
    }
    let most_bytes = FREE_BYTES + MOST_EXPANSION * bytes;
    let copy = || {
        let folder = tempfile::tempdir()?;
        let is_gz = packed.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("gz"));
        let name = if is_gz { packed.file_stem() } else { packed.file_name() };
        let path = folder.path().join(name.unwrap_or_default());
        fs::write(&path, &head)?;
        let is_raw = layerloop_thermal::is_named_as_frames(&path) && str::from_utf8(&head).is_err();
        if !is_raw && !layerloop_thermal::is_footage(&path) {
            return Ok(None);
        }
        if io::copy(&mut content.take(most_bytes), &mut File::options().append(true).open(&path)?)?
            == most_bytes
        {
            return Err(io::Error::other(format!("it grows to over {MOST_EXPANSION} times its size")));
        }
        Ok(Some(Unpacked { path, _folder: folder }))
    };
    copy().map_err(|error| format!("{}: cannot be unpacked: {error}", packed.display()))
}
