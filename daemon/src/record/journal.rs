//! Every event of a machine, numbered. It is kept in segments named for their first `seq`, so that a
//! start reads only the last one.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use layerloop_api::Event;

use super::lines::LineFile;

const FOLDER: &str = "journal";
const SEGMENT_BYTES: u64 = 1 << 20;

pub struct Journal {
    folder: PathBuf,
    segment: LineFile,
    next_seq: u64,
}

impl Journal {
    /// Also gives the events of the last segment.
    pub fn open(state_dir: &Path) -> io::Result<(Self, Vec<Event>)> {
        let folder = state_dir.join(FOLDER);
        fs::create_dir_all(&folder)?;
        let first_seq = segments(&folder)?.last().copied().unwrap_or(1);
        let path = segment_path(&folder, first_seq);
        let segment = LineFile::open(&path)?;
        let events = read_events(&path)?;
        let next_seq = events.last().map_or(first_seq, |event| event.seq + 1);
        Ok((Self { folder, segment, next_seq }, events))
    }

    pub fn next_seq(&self) -> u64 {
        self.next_seq
    }

    /// The events must be numbered from `next_seq`. They are on disk when this returns, or not stored at all.
    pub fn append(&mut self, events: &[Event]) -> io::Result<()> {
        if self.segment.length() >= SEGMENT_BYTES {
            self.segment = LineFile::open(&segment_path(&self.folder, self.next_seq))?;
        }
        self.segment.append(&to_lines(events)?, true)?;
        self.next_seq += events.len() as u64;
        Ok(())
    }
}

pub fn to_lines(events: &[Event]) -> io::Result<Vec<u8>> {
    let mut lines = Vec::new();
    for event in events {
        serde_json::to_writer(&mut lines, event)?;
        lines.push(b'\n');
    }
    Ok(lines)
}

/// Damaged lines are passed over.
fn read_events(path: &Path) -> io::Result<Vec<Event>> {
    Ok(fs::read(path)?
        .split(|byte| *byte == b'\n')
        .filter_map(|line| serde_json::from_slice(line).ok())
        .collect())
}

fn segment_path(folder: &Path, first_seq: u64) -> PathBuf {
    folder.join(format!("{first_seq:012}.jsonl"))
}

/// The first `seq` of each segment, in order.
fn segments(folder: &Path) -> io::Result<Vec<u64>> {
    let mut firsts: Vec<u64> = fs::read_dir(folder)?
        .filter_map(|entry| entry.ok()?.file_name().to_str()?.strip_suffix(".jsonl")?.parse().ok())
        .collect();
    firsts.sort_unstable();
    Ok(firsts)
}
