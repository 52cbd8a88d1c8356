//! An append-only run of checked entries, each a JSON head and a binary body, in numbered parts.
//!
//! A part begins with the line `layerloop reel 1`. An entry is `MARK`, three little-endian `u32` (the head's
//! length, the body's, and the CRC-32 of both), the head and the body.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use layerloop_files::read_bytes;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::FORMAT;
use super::parts::Parts;
use crate::text::file_name;

const TITLE: &str = "layerloop reel ";
/// Lets a reader find the next entry after a damaged one.
const MARK: &[u8; 4] = b"\xffLL\n";

/// A part is closed at 16 MiB, and no frame or board that follows on that comes near this.
const LARGEST_PART: u64 = 512 << 20;

pub struct Reel {
    folder: PathBuf,
    parts: Parts,
    part_bytes: u64,
    /// The part being written, and its length. Nothing is ever added to an older one, whose tail may be cut.
    open: Option<(File, u64)>,
}

impl Reel {
    pub fn new(folder: &Path, parts: Parts, part_bytes: u64) -> Self {
        Self { folder: folder.into(), parts, part_bytes, open: None }
    }

    pub fn append(&mut self, head: &impl Serialize, body: &[u8]) -> io::Result<()> {
        if self.open.as_ref().is_some_and(|(_, length)| *length >= self.part_bytes) {
            self.sync();
            self.open = None;
        }
        let (mut file, length, mut bytes) = match self.open.take() {
            Some((file, length)) => (file, length, Vec::new()),
            None => {
                (File::create_new(self.parts.next(&self.folder))?, 0, format!("{TITLE}{FORMAT}\n").into())
            }
        };
        let head = serde_json::to_vec(head)?;
        let both = [&head, body].concat();
        bytes.extend_from_slice(MARK);
        bytes.extend(
            [head.len() as u32, body.len() as u32, crc32fast::hash(&both)].map(u32::to_le_bytes).concat(),
        );
        bytes.extend_from_slice(&both);
        file.write_all(&bytes)?;
        self.open = Some((file, length + bytes.len() as u64));
        Ok(())
    }

    /// A disk that fails here fails the journal too, which raises the alarm.
    pub fn sync(&self) {
        let _ = self.open.as_ref().map(|(file, _)| file.sync_data());
    }
}

pub enum Found<'a, T> {
    Entry(T, &'a [u8]),
    /// Something was passed over here, for this reason.
    Gap(String),
}

/// Reads every part in order, with one in memory at a time.
pub fn read_reel<T: DeserializeOwned>(folder: &Path, parts: Parts, mut take: impl FnMut(Found<T>)) {
    for path in parts.list(folder) {
        let gap = |why: String| format!("{}: {why}", file_name(&path));
        let bytes = match read_bytes(&path, LARGEST_PART) {
            Ok(bytes) => bytes,
            Err(error) => {
                take(Found::Gap(gap(format!("cannot be read: {error}"))));
                continue;
            }
        };
        let title = bytes.split(|byte| *byte == b'\n').next().unwrap_or_default();
        let format =
            str::from_utf8(title).ok().and_then(|title| title.strip_prefix(TITLE)?.parse::<u32>().ok());
        if let Some(format) = format.filter(|format| *format > FORMAT) {
            take(Found::Gap(gap(format!("it has format {format}, of a later layerloop"))));
            continue;
        }
        let mut rest = format.and_then(|_| bytes.get(title.len() + 1..)).unwrap_or(&bytes);
        while !rest.is_empty() {
            if let Some((head, body, after)) = split_entry(rest) {
                take(serde_json::from_slice(head).map_or_else(
                    |error| Found::Gap(gap(format!("an entry is not understood: {error}"))),
                    |head| Found::Entry(head, body),
                ));
                rest = after;
            } else {
                let next = rest[1..].windows(MARK.len()).position(|bytes| bytes == MARK);
                let skipped = next.map_or(rest.len(), |at| at + 1);
                let how = if next.is_some() { "damaged" } else { "cut off" };
                take(Found::Gap(gap(format!("an entry is {how} ({skipped} bytes)"))));
                rest = &rest[skipped..];
            }
        }
    }
}

/// The head, the body and what follows them.
fn split_entry(bytes: &[u8]) -> Option<(&[u8], &[u8], &[u8])> {
    let (numbers, rest) = bytes.strip_prefix(MARK)?.split_first_chunk::<12>()?;
    let [head, body, crc] = [0, 1, 2].map(|at| u32::from_le_bytes(numbers.as_chunks().0[at]));
    let (both, after) = rest.split_at_checked((head as usize).checked_add(body as usize)?)?;
    let (head, body) = both.split_at(head as usize);
    (crc32fast::hash(both) == crc).then_some((head, body, after))
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    fn read(folder: &Path) -> (Vec<u8>, usize) {
        let (mut numbers, mut gaps) = (Vec::new(), 0);
        read_reel(folder, Parts::Observed, |found| match found {
            Found::Entry(number, body) => {
                assert_eq!(body, [number; 5]);
                numbers.push(number);
            }
            Found::Gap(_) => gaps += 1,
        });
        (numbers, gaps)
    }

    #[test]
    fn a_cut_or_a_flipped_byte_anywhere_costs_only_its_own_entry() {
        let folder = tempfile::tempdir().unwrap();
        let mut reel = Reel::new(folder.path(), Parts::Observed, 1 << 20);
        (0..3).for_each(|number: u8| reel.append(&number, &[number; 5]).unwrap());
        assert_eq!(read(folder.path()), (vec![0, 1, 2], 0));
        let path = &Parts::Observed.list(folder.path())[0];
        let whole = fs::read(path).unwrap();
        let (title, entry) = (TITLE.len() + 2, 22);
        for at in 0..whole.len() {
            fs::write(path, &whole[..at]).unwrap();
            assert_eq!(read(folder.path()).0.len(), at.saturating_sub(title) / entry, "cut at {at}");
            let mut flipped = whole.clone();
            flipped[at] ^= 0x40;
            fs::write(path, flipped).unwrap();
            let (numbers, gaps) = read(folder.path());
            assert_eq!((numbers.len(), gaps), (if at < title { 3 } else { 2 }, 1), "flipped at {at}");
        }
        fs::write(path, [b"layerloop reel 2\n", &whole[title..]].concat()).unwrap();
        assert_eq!(read(folder.path()), (vec![], 1));
    }

    #[test]
    fn a_part_beyond_the_limit_is_passed_over_unread() {
        let folder = tempfile::tempdir().unwrap();
        let mut reel = Reel::new(folder.path(), Parts::Observed, 1);
        (0..2).for_each(|number: u8| reel.append(&number, &[number; 5]).unwrap());
        let first = File::options().write(true).open(&Parts::Observed.list(folder.path())[0]).unwrap();
        first.set_len(LARGEST_PART + 1).unwrap();
        assert_eq!(read(folder.path()), (vec![1], 1));
    }
}
