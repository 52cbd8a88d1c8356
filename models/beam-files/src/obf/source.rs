//! The files of a build, in an archive or a folder.

use std::fs::{self, File};
use std::io::{BufReader, Read};
use std::path::{Path, PathBuf};

use serde_json::Value;
use zip::ZipArchive;
use zip::result::ZipError;

use super::{ObfError, in_file};

pub(super) const MANIFEST: &str = "manifest.json";
pub(super) const BUILD_INFO: &str = "buildInfo.json";
const LARGEST_HELD_BYTES: u64 = 64 << 20;

pub(super) enum Source {
    Folder(PathBuf),
    Archive(ZipArchive<BufReader<File>>),
}

/// An archive that has lost its index is known by its first entry.
pub fn is_build(path: &Path) -> bool {
    if let Ok(mut source) = Source::open(path) {
        return source.has(BUILD_INFO)
            || source.json(MANIFEST).is_ok_and(|manifest| manifest["obfFormatVersion"].is_string());
    }
    let mut opening = Vec::new();
    path.is_file()
        && File::open(path).and_then(|file| file.take(64).read_to_end(&mut opening)).is_ok()
        && opening.starts_with(b"PK\x03\x04")
        && opening.get(30..).is_some_and(|name| {
            [MANIFEST, BUILD_INFO, "obp/"].iter().any(|known| name.starts_with(known.as_bytes()))
        })
}

impl Source {
    pub fn open(path: &Path) -> Result<Self, ObfError> {
        let metadata = fs::metadata(path)?;
        if metadata.is_dir() {
            return Ok(Self::Folder(path.into()));
        }
        // Opening a pipe would wait for a writer.
        let mut opening = Vec::new();
        if metadata.is_file() {
            File::open(path)?.take(2).read_to_end(&mut opening)?;
        }
        if opening != b"PK" {
            return Err(ObfError::Invalid("it is neither a build's folder nor an OBF archive".into()));
        }
        Ok(Self::Archive(ZipArchive::new(BufReader::new(File::open(path)?))?))
    }

    pub fn has(&mut self, name: &str) -> bool {
        !matches!(self.file(name), Err(ObfError::Missing(_)))
    }

    pub fn file(&mut self, name: &str) -> Result<Box<dyn Read + '_>, ObfError> {
        if name.starts_with('/') || name.split('/').any(|part| part == "..") {
            return Err(in_file(name, "lies outside the build: copy it in, and name it from there"));
        }
        match self {
            Self::Folder(folder) if !folder.join(name).is_file() => Err(ObfError::Missing(name.into())),
            Self::Folder(folder) => {
                Ok(Box::new(File::open(folder.join(name)).map_err(|error| in_file(name, error))?))
            }
            Self::Archive(archive) => match archive.by_name(name) {
                Err(ZipError::FileNotFound) => Err(ObfError::Missing(name.into())),
                other => Ok(Box::new(other?)),
            },
        }
    }

    pub fn bytes(&mut self, name: &str) -> Result<Vec<u8>, ObfError> {
        let mut bytes = Vec::new();
        let read = self.file(name)?.take(LARGEST_HELD_BYTES + 1).read_to_end(&mut bytes);
        match read.map_err(|error| in_file(name, error))? as u64 {
            0..=LARGEST_HELD_BYTES => Ok(bytes),
            _ => Err(in_file(name, "is larger than the limit of 64 MiB")),
        }
    }

    pub fn json(&mut self, name: &str) -> Result<Value, ObfError> {
        let bytes = self.bytes(name)?;
        let text = bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&bytes);
        serde_json::from_slice(text).map_err(|error| in_file(name, format!("is not JSON in UTF-8: {error}")))
    }
}
