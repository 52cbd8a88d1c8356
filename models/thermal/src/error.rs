//! Why a file gives no frame.

use std::path::PathBuf;

use crate::LONGEST_SIDE_PX;

#[derive(Debug, thiserror::Error)]
#[error("{}: {problem}", path.display())]
pub struct FootageError {
    pub path: PathBuf,
    pub problem: Problem,
}

#[derive(Debug, thiserror::Error)]
pub enum Problem {
    #[error("cannot be read: {0}")]
    Io(#[from] std::io::Error),
    /// Headerless frames end here when no layout is given.
    #[error(
        "is no PNG, TIFF, BMP, JPEG or FLIR file; if its {bytes} bytes are raw frames, their width and height \
         must be given"
    )]
    Unknown { bytes: u64 },
    #[error("has a frame of {width} × {height} pixels, and a side must be from 1 to {LONGEST_SIDE_PX}")]
    Size { width: usize, height: usize },
    #[error("{0}")]
    Content(String),
}

impl Problem {
    pub(crate) fn content(cause: impl Into<String>) -> Self {
        Self::Content(cause.into())
    }

    pub(crate) fn damaged(format: &str, cause: impl std::fmt::Display) -> Self {
        Self::Content(format!("cannot be read as {format}: {cause}"))
    }
}
