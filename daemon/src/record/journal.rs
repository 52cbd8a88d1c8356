//! Every event of a machine, numbered. It is kept in segments named for their first `seq`, each with the
//! ledger as it stood before it, so that a start reads only the last one.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use layerloop_api::{Event, EventKind};

use super::ledger::Ledger;
use super::lines::{LineFile, each_line, read_whole, sync_folder, write_synced};

pub const RECORD_DAMAGED: &str = "record_damaged";
const FOLDER: &str = "journal";
/// Small, since every start reads the last one.
const SEGMENT_BYTES: u64 = 32 << 10;
/// About a quarter of a million events.
const MOST_SEGMENTS: usize = 2048;
/// No machine counts this far, so a higher `seq` is damage, and counting on from it could overflow.
const SEQ_LIMIT: u64 = 1 << 53;

pub struct Journal {
    folder: PathBuf,
    segment: LineFile,
    next_seq: u64,
    ledger: Ledger,
    /// No ledger says what stood before the oldest segment, and no alarm has told of that yet.
    pub ledger_lost: bool,
}

/// What the last segment held.
pub struct Tail {
    pub events: Vec<Event>,
    /// Whole lines at its end that are not events. They were synced, and so may have been published.
    pub damaged: u64,
}

impl Journal {
    pub fn open(state_dir: &Path) -> io::Result<(Self, Tail)> {
        let folder = state_dir.join(FOLDER);
        fs::create_dir_all(&folder)?;
        sync_folder(state_dir)?;
        let firsts = segments(&folder)?;
        let first_seq = firsts.last().copied().unwrap_or(1);
        let segment = LineFile::open(&segment_path(&folder, first_seq))?;
        // A daemon that was killed may have left events unsynced, and they are about to be published.
        segment.sync()?;
        sync_folder(&folder)?;
        let tail = read_segment(&folder, first_seq)?;

        let stored = firsts.iter().enumerate().rev().find_map(|(index, first_seq)| {
            Some((index, serde_json::from_slice(&read_whole(&ledger_path(&folder, *first_seq)).ok()?).ok()?))
        });
        let mut ledger_lost = stored.is_none() && firsts.first().is_some_and(|oldest| *oldest > 1);
        let (from, mut ledger): (usize, Ledger) = stored.unwrap_or_default();
        let mut enter = |event: &Event| {
            ledger_lost &=
                !matches!(&event.kind, EventKind::AlarmRaised(alarm) if alarm.code == RECORD_DAMAGED);
            ledger.enter(event);
        };
        for earlier in firsts.iter().skip(from).filter(|earlier| **earlier < first_seq) {
            read_segment(&folder, *earlier)?.events.iter().for_each(&mut enter);
        }
        tail.events.iter().for_each(enter);
        let next_seq = tail.events.last().map_or(first_seq, |event| event.seq + 1) + tail.damaged;
        Ok((Self { folder, segment, next_seq, ledger, ledger_lost }, tail))
    }

    pub fn next_seq(&self) -> u64 {
        self.next_seq
    }

    /// No `seq` up to this one is given out again.
    pub fn pass_over(&mut self, seq: u64) {
        self.next_seq = self.next_seq.max(seq + 1);
    }

    pub fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    /// The events must be numbered in order, from `next_seq` or above. They are on disk when this returns, or not stored at all.
    pub fn append(&mut self, events: &[Event]) -> io::Result<()> {
        if self.segment.length() >= SEGMENT_BYTES {
            self.begin_segment()?;
        }
        self.segment.append(&to_lines(events)?, true)?;
        events.last().inspect(|event| self.pass_over(event.seq));
        events.iter().for_each(|event| self.ledger.enter(event));
        Ok(())
    }

    fn begin_segment(&mut self) -> io::Result<()> {
        write_synced(&ledger_path(&self.folder, self.next_seq), &serde_json::to_vec(&self.ledger)?)?;
        self.segment = LineFile::open(&segment_path(&self.folder, self.next_seq))?;
        for first_seq in segments(&self.folder)?.into_iter().rev().skip(MOST_SEGMENTS) {
            fs::remove_file(segment_path(&self.folder, first_seq))?;
            // The first segment never had one.
            let _ = fs::remove_file(ledger_path(&self.folder, first_seq));
        }
        Ok(())
    }
}

/// The events from `seq` on, as far as the journal still has them. It holds one segment in memory at a time.
pub fn events_from(state_dir: &Path, seq: u64) -> io::Result<impl Iterator<Item = Event> + use<>> {
    let folder = state_dir.join(FOLDER);
    let mut firsts = segments(&folder)?;
    firsts.drain(..firsts.partition_point(|first_seq| *first_seq <= seq).saturating_sub(1));
    let segments = firsts.into_iter().filter_map(move |first_seq| read_segment(&folder, first_seq).ok());
    Ok(segments.flat_map(|tail| tail.events).filter(move |event| event.seq >= seq))
}

pub fn to_lines(events: &[Event]) -> io::Result<Vec<u8>> {
    let mut lines = Vec::new();
    for event in events {
        serde_json::to_writer(&mut lines, event)?;
        lines.push(b'\n');
    }
    Ok(lines)
}

/// Damaged lines are passed over, and so is a last line that is not whole.
pub fn read_events(path: &Path) -> io::Result<Tail> {
    let mut tail = Tail { events: Vec::new(), damaged: 0 };
    each_line(path, |line| match line.and_then(|line| serde_json::from_slice::<Event>(line).ok()) {
        Some(event) if event.seq < SEQ_LIMIT => {
            tail.events.push(event);
            tail.damaged = 0;
        }
        _ => tail.damaged += 1,
    })?;
    Ok(tail)
}

fn read_segment(folder: &Path, first_seq: u64) -> io::Result<Tail> {
    read_events(&segment_path(folder, first_seq))
}

fn segment_path(folder: &Path, first_seq: u64) -> PathBuf {
    folder.join(format!("{first_seq:012}.jsonl"))
}

fn ledger_path(folder: &Path, first_seq: u64) -> PathBuf {
    folder.join(format!("{first_seq:012}.before.json"))
}

/// The first `seq` of each segment, in order.
fn segments(folder: &Path) -> io::Result<Vec<u64>> {
    let mut firsts: Vec<u64> = fs::read_dir(folder)?
        .filter_map(|entry| entry.ok()?.file_name().to_str()?.strip_suffix(".jsonl")?.parse().ok())
        .collect();
    firsts.sort_unstable();
    Ok(firsts)
}
