//! Files that commands write for people: whole or not at all, and never over what the daemon has stored.

use std::fs::{self, Permissions};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::record;

/// It takes its name with `finish`, and vanishes if it is dropped before.
pub struct Output {
    path: PathBuf,
    file: BufWriter<NamedTempFile>,
}

/// The real place of `path`, past any link. Its folder must exist.
fn place(path: &Path) -> io::Result<PathBuf> {
    let real = path.canonicalize().or_else(|_| {
        let path = std::path::absolute(path)?;
        let (folder, name) = path.parent().zip(path.file_name()).ok_or(io::ErrorKind::InvalidFilename)?;
        io::Result::Ok(folder.canonicalize()?.join(name))
    })?;
    if record::owns(&real) {
        return Err(io::Error::other("that is among the stored records; choose another place"));
    }
    Ok(real)
}

/// With any that are missing above it.
pub fn create_folder(path: &Path) -> io::Result<()> {
    let path = std::path::absolute(path)?;
    for folder in path.ancestors().take_while(|folder| !folder.is_dir()).collect::<Vec<_>>().iter().rev() {
        fs::create_dir_all(place(folder)?)?;
    }
    place(&path).map(drop)
}

impl Output {
    pub fn create(path: &Path) -> io::Result<Self> {
        let path = place(path)?;
        if fs::metadata(&path).is_ok_and(|found| !found.is_file()) {
            return Err(io::Error::other("it is there already, and is not a plain file"));
        }
        // The umask narrows this, as for any new file.
        let file = (tempfile::Builder::new().permissions(Permissions::from_mode(0o666)))
            .tempfile_in(path.parent().unwrap_or(&path))?;
        // A file that is replaced keeps its permissions. Some file systems have none to keep.
        let _ = fs::metadata(&path).and_then(|old| file.as_file().set_permissions(old.permissions()));
        Ok(Self { path, file: BufWriter::new(file) })
    }

    pub fn whole(path: &Path, bytes: &(impl AsRef<[u8]> + ?Sized)) -> io::Result<()> {
        let mut output = Self::create(path)?;
        output.write(bytes).and_then(|()| Self::finish([output]))
    }

    /// Does not wait for the disk, so a power cut may spoil it. For what is only looked at.
    pub fn quick(path: &Path, text: &str) -> io::Result<()> {
        let mut output = Self::create(path)?;
        output.write(text)?;
        output.file.into_inner()?.persist(output.path).map(drop).map_err(Into::into)
    }

    pub fn write(&mut self, bytes: &(impl AsRef<[u8]> + ?Sized)) -> io::Result<()> {
        self.file.write_all(bytes.as_ref())
    }

    pub fn seekable(&mut self) -> impl Write + io::Seek {
        &mut self.file
    }

    pub fn copy(&mut self, source: &mut impl io::Read) -> io::Result<()> {
        io::copy(source, &mut self.file).map(drop)
    }

    /// All of them are on disk before any takes its name.
    pub fn finish(outputs: impl IntoIterator<Item = Self>) -> io::Result<()> {
        let sync = |Self { path, file }| {
            let file: NamedTempFile = file.into_inner()?;
            file.as_file().sync_all().map(|()| (file, path))
        };
        for (file, path) in outputs.into_iter().map(sync).collect::<io::Result<Vec<_>>>()? {
            file.persist(path)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_output_that_is_not_finished_leaves_the_old_file_and_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("report.html");
        fs::write(&path, "old").unwrap();
        Output::create(&path).unwrap().write(&"new".repeat(10_000)).unwrap();
        assert_eq!(fs::read_to_string(&path).unwrap(), "old");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }

    #[test]
    fn a_private_file_stays_private_when_it_is_replaced() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("part.gcode");
        fs::write(&path, "old").unwrap();
        fs::set_permissions(&path, Permissions::from_mode(0o600)).unwrap();
        Output::whole(&path, "new").unwrap();
        assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);
    }
}
