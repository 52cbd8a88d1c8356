//! A build: a ZIP archive or a folder of beam paths, with JSON that says when each one runs.
//!
//! Versions 1 and 3 are read. Version 1.0 is written, because that is the one with a public schema and verifier.

mod build;
mod source;
mod steps;
mod writer;

use std::io;

pub use build::{Build, Summary};
pub use source::is_build;
pub use steps::Steps;
pub use writer::write_build;

#[derive(Debug, thiserror::Error)]
pub enum ObfError {
    #[error("the build's archive is cut off or damaged ({0}): copy or write it again")]
    Archive(#[from] zip::result::ZipError),
    #[error("the build needs `{0}`, which is not in it")]
    Missing(String),
    #[error("{file}: {problem}")]
    File { file: String, problem: String },
    #[error("{0}")]
    Invalid(String),
    #[error(transparent)]
    Io(#[from] io::Error),
}

fn in_file(file: &str, problem: impl ToString) -> ObfError {
    ObfError::File { file: file.into(), problem: problem.to_string() }
}
