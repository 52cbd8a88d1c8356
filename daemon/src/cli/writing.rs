//! A command's files. One that cannot be created is bad input, and one that cannot be filled is a failure.

use std::fmt::Display;
use std::path::Path;

use super::{Failure, bad_input, failed};
use crate::output::Output;

pub fn cannot_write(path: &Path, error: impl Display) -> String {
    format!("cannot write {}: {error}", path.display())
}

/// Call it before any long work, so that a wrong path is refused at once.
pub fn create(path: &Path) -> Result<Output, Failure> {
    Output::create(path).map_err(|error| bad_input(cannot_write(path, error)))
}

/// Fills what `create` gave for `path`, and gives it that name.
pub fn complete(mut output: Output, path: &Path, bytes: &(impl AsRef<[u8]> + ?Sized)) -> Result<(), Failure> {
    let written = output.write(bytes).and_then(|()| Output::finish([output]));
    written.map_err(|error| failed(cannot_write(path, error)))
}

pub fn whole(path: &Path, bytes: &(impl AsRef<[u8]> + ?Sized)) -> Result<(), Failure> {
    complete(create(path)?, path, bytes)
}
