//! No command writes over a file that it reads, or writes one file twice.

use std::path::{Path, PathBuf};

use clap::ArgMatches;

use super::{Failure, bad_input};

/// The arguments that name what is written. Every other path is read.
const WRITTEN: [&str; 4] = ["out", "plot", "feed", "write"];
/// A command, and the input that its `--out` is meant to replace.
const IN_PLACE: [(&str, &str); 3] = [("compensate", "job"), ("insert-pauses", "job"), ("path", "command")];
const PICTURES: [&str; 7] = ["png", "jpg", "jpeg", "tif", "tiff", "bmp", "pgm"];

fn real(path: &Path) -> PathBuf {
    path.canonicalize().or_else(|_| std::path::absolute(path)).unwrap_or_else(|_| path.into())
}

pub fn refuse(mut matches: &ArgMatches) -> Result<(), Failure> {
    let mut command = "";
    while let Some(inner) = matches.subcommand() {
        (command, matches) = inner;
    }
    let ids = matches.ids().map(clap::Id::as_str);
    let paths: Vec<(&str, &PathBuf)> = ids
        .flat_map(|id| {
            matches.try_get_many(id).ok().flatten().into_iter().flatten().map(move |path| (id, path))
        })
        .collect();
    let is_written = |id: &str| WRITTEN.contains(&id) || (command, id) == ("inspect", "picture");
    for &(id, path) in paths.iter().filter(|(id, path)| is_written(id) && !path.is_dir()) {
        let place = real(path);
        let is_picture = place.is_file()
            && place
                .extension()
                .is_some_and(|it| PICTURES.iter().any(|ending| it.eq_ignore_ascii_case(ending)));
        for &(other_id, other) in paths.iter().filter(|other| other.0 != id) {
            let is_meant = id == "out" && IN_PLACE.contains(&(command, other_id));
            if !is_meant && (real(other) == place || is_picture && place.parent() == Some(&real(other))) {
                return Err(bad_input(format!(
                    "{} would be replaced: write to another file",
                    path.display()
                )));
            }
        }
    }
    Ok(())
}
