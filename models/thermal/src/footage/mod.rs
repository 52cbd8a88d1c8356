//! The frames of a file or a folder, one at a time.

mod file;
mod folder;
mod pictures;
mod tiff_pages;

use std::io::{BufRead, Cursor, Seek};
use std::path::{Path, PathBuf};

use self::file::Frames;
pub use self::file::is_footage;
pub use self::folder::{is_named_as_frames, natural_key};
pub(crate) use self::pictures::decode as decode_picture;
use crate::{FootageError, Problem, Shot};

pub(crate) trait Input: BufRead + Seek + Send {}
impl<T: BufRead + Seek + Send> Input for T {}

/// What a file of headerless frames cannot say for itself. Counts of 16 bits are little-endian.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RawLayout {
    pub width: usize,
    pub height: usize,
    /// 8 or 16.
    pub bits: u8,
}

impl RawLayout {
    pub fn frame_bytes(&self) -> u64 {
        (self.width * self.height) as u64 * if self.bits == 8 { 1 } else { 2 }
    }
}

/// Holds one frame at a time. An error ends its file, and the folder's next file follows.
pub struct Footage {
    waiting: std::vec::IntoIter<PathBuf>,
    path: PathBuf,
    frames: Option<Frames>,
    raw: Option<RawLayout>,
    ignored: Vec<PathBuf>,
}

impl Footage {
    /// A folder is read in natural order. Files are known by their content; `raw` is for those with no header.
    pub fn open(path: impl AsRef<Path>, raw: Option<&RawLayout>) -> Result<Self, FootageError> {
        let path = path.as_ref();
        Self::starting(path, raw, |footage| {
            if path.is_dir() {
                let files;
                (files, footage.ignored) = folder::list(path, raw)?;
                footage.waiting = files.into_iter();
                Ok(())
            } else {
                Frames::open(path, raw).map(|frames| footage.frames = Some(frames))
            }
        })
    }

    #[doc(hidden)]
    pub fn from_bytes(bytes: Vec<u8>, raw: Option<&RawLayout>) -> Result<Self, FootageError> {
        Self::starting(Path::new("bytes"), raw, |footage| {
            Frames::read(Box::new(Cursor::new(bytes)), raw, false).map(|frames| footage.frames = Some(frames))
        })
    }

    fn starting(
        path: &Path,
        raw: Option<&RawLayout>,
        start: impl FnOnce(&mut Self) -> Result<(), Problem>,
    ) -> Result<Self, FootageError> {
        let waiting = Vec::new().into_iter();
        let mut footage =
            Self { waiting, path: path.into(), frames: None, raw: raw.copied(), ignored: Vec::new() };
        let size = raw.map(|raw| crate::shot::checked_size(raw.width, raw.height)).transpose();
        size.and_then(|_| start(&mut footage)).map_err(|problem| footage.error(problem))?;
        Ok(footage)
    }

    /// The folder's files that hold no frames.
    pub fn ignored(&self) -> &[PathBuf] {
        &self.ignored
    }

    /// Goes past one frame without decoding its pixels.
    pub fn pass(&mut self) -> Option<Result<(), FootageError>> {
        self.step(Frames::pass)
    }

    fn step<T>(
        &mut self,
        take: impl Fn(&mut Frames) -> Result<Option<T>, Problem>,
    ) -> Option<Result<T, FootageError>> {
        loop {
            let frames = match self.frames.take() {
                Some(frames) => Ok(frames),
                None => {
                    self.path = self.waiting.next()?;
                    Frames::open(&self.path, self.raw.as_ref())
                }
            };
            match frames.and_then(|mut frames| Ok((take(&mut frames)?, frames))) {
                Ok((Some(taken), frames)) => {
                    self.frames = Some(frames);
                    return Some(Ok(taken));
                }
                Ok((None, _)) => {}
                Err(problem) => return Some(Err(self.error(problem))),
            }
        }
    }

    fn error(&self, problem: Problem) -> FootageError {
        FootageError { path: self.path.clone(), problem }
    }
}

impl Iterator for Footage {
    type Item = Result<Shot, FootageError>;

    fn next(&mut self) -> Option<Self::Item> {
        let shot = self.step(Frames::next)?;
        let source = self.path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        Some(shot.map(|shot| Shot { source, ..shot }))
    }
}
