//! The two kinds of plain file in the state folder: append-only lines, and those written and read whole.

use std::fs::{self, File, OpenOptions};
use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;

use layerloop_files::{LARGEST_WHOLE_BYTES, read_bytes};

/// Twice the longest message that any device may send, so a longer line is damage.
const LONGEST_LINE: usize = 16 << 20;

pub struct LineFile {
    file: File,
    length: u64,
}

impl LineFile {
    /// Creates the file if need be, and drops a last line that a crash cut off.
    pub fn open(path: &Path) -> io::Result<Self> {
        let file = OpenOptions::new().create(true).read(true).append(true).open(path)?;
        let stored = file.metadata()?.len();
        let mut length = stored;
        let mut block = [0; 4096];
        while length > 0 {
            let from = length.saturating_sub(block.len() as u64);
            let block = &mut block[..(length - from) as usize];
            file.read_exact_at(block, from)?;
            let newline = block.iter().rposition(|byte| *byte == b'\n');
            length = from + newline.map_or(0, |at| at as u64 + 1);
            if newline.is_some() {
                break;
            }
        }
        if length < stored {
            file.set_len(length)?;
        }
        if stored == 0 {
            path.parent().map(sync_folder).transpose()?;
        }
        Ok(Self { file, length })
    }

    pub fn length(&self) -> u64 {
        self.length
    }

    /// Appends all of `lines` or, on a full disk, none.
    pub fn append(&mut self, lines: &[u8], sync: bool) -> io::Result<()> {
        let written = self.file.write_all(lines).and_then(|()| if sync { self.sync() } else { Ok(()) });
        match written {
            Ok(()) => self.length += lines.len() as u64,
            Err(_) => self.file.set_len(self.length)?,
        }
        written
    }

    pub fn clear(&mut self) -> io::Result<()> {
        self.file.set_len(0).map(|()| self.length = 0)
    }

    pub fn sync(&self) -> io::Result<()> {
        self.file.sync_data()
    }
}

/// Gives each whole line, or None for one that is too long to be ours. Returns whether a last one is cut off.
pub fn each_line(path: &Path, mut take: impl FnMut(Option<&[u8]>)) -> io::Result<bool> {
    let (mut file, mut piece, mut is_long) = (BufReader::new(File::open(path)?), Vec::new(), false);
    loop {
        piece.clear();
        file.by_ref().take(LONGEST_LINE as u64).read_until(b'\n', &mut piece)?;
        if piece.ends_with(b"\n") {
            take((!is_long).then_some(&piece[..]));
            is_long = false;
        } else if piece.len() == LONGEST_LINE {
            is_long = true;
        } else {
            return Ok(is_long || !piece.is_empty());
        }
    }
}

/// A new name survives a power cut only once its folder has been synced.
pub fn sync_folder(folder: &Path) -> io::Result<()> {
    File::open(folder)?.sync_all()
}

/// Refuses a file that is too large to be ours, and a pipe or a device, which might never end.
pub fn read_whole(path: &Path) -> io::Result<Vec<u8>> {
    read_bytes(path, LARGEST_WHOLE_BYTES)
}

/// Writes a whole new file, and syncs it.
pub fn write_synced(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let mut file = File::create(path)?;
    file.write_all(bytes)?;
    file.sync_all()
}

/// Whole or not at all. The draft always has the same name, so that kills leave no more than one behind.
pub fn replace_whole(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let draft = path.with_extension("new");
    write_synced(&draft, bytes)?;
    fs::rename(draft, path)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_cut_off_by_a_crash_is_dropped_and_the_rest_kept() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("events.jsonl");
        fs::write(&path, format!("one\ntwo\n{}", "x".repeat(10_000))).unwrap();
        LineFile::open(&path).unwrap().append(b"three\n", true).unwrap();
        assert_eq!(fs::read_to_string(&path).unwrap(), "one\ntwo\nthree\n");
    }

    #[test]
    fn a_whole_file_comes_back_as_written_unless_it_is_too_large_or_no_file() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("build.json");
        replace_whole(&path, b"{}").unwrap();
        assert_eq!(read_whole(&path).unwrap(), b"{}");
        File::create(&path).unwrap().set_len(LARGEST_WHOLE_BYTES + 1).unwrap();
        assert!(read_whole(&path).unwrap_err().to_string().contains("more than 256 MiB"));
        assert!(read_whole(folder.path()).unwrap_err().to_string().contains("not a file"));
    }

    #[test]
    fn a_line_beyond_the_limit_costs_only_itself() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("events.jsonl");
        let long = "x".repeat(LONGEST_LINE);
        for (tail, is_cut) in [("", false), ("thr", true), (long.as_str(), true)] {
            fs::write(&path, format!("one\n{long}\nthree\n{tail}")).unwrap();
            let mut lengths = Vec::new();
            assert_eq!(each_line(&path, |line| lengths.push(line.map(<[u8]>::len))).unwrap(), is_cut);
            assert_eq!(lengths, [Some(4), None, Some(6)]);
        }
    }
}
