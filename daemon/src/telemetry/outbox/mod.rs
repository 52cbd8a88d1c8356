//! The events that the broker has not acknowledged, and the gaps that it must be told of.

mod cursor;
mod shelf;

use std::path::{Path, PathBuf};

use layerloop_api::{Event, EventKind};

use self::cursor::Cursor;
use self::shelf::{CHUNK, Shelf};

pub struct Outbox {
    state_dir: PathBuf,
    shelf: Shelf,
    cursor: Cursor,
    saved: Cursor,
    /// The store has been compared with the journal up to this `seq`.
    mended: u64,
    /// The store holds nothing below this `seq`.
    swept: u64,
}

impl Outbox {
    /// Reads no history. The journal is looked at later, a piece at a time.
    pub fn open(state_dir: &Path, store: &sled::Db) -> Self {
        let (mut shelf, saved) = (Shelf::open(state_dir.into(), store), Cursor::read(state_dir));
        let mut cursor = saved.clone();
        cursor.newest = cursor.newest.max(shelf.newest().unwrap_or(0));
        Self { state_dir: state_dir.into(), shelf, cursor, saved, mended: 0, swept: 0 }
    }

    /// The highest `seq` known to have been given out.
    pub fn newest(&self) -> u64 {
        self.cursor.newest
    }

    pub(super) fn settled(&self) -> u64 {
        self.cursor.settled
    }

    pub(super) fn waiting(&self) -> u64 {
        self.cursor.newest - self.cursor.settled
    }

    pub(super) fn push(&mut self, event: &Event) {
        if let EventKind::EventsLost { seqs: Some(seqs), .. } = &event.kind
            && let Some(gap) = self.cursor.gaps.iter_mut().find(|gap| gap.seqs == *seqs)
        {
            gap.reported_in = Some(event.seq);
        }
        self.shelf.put(event);
        if self.mended + 1 == event.seq {
            self.mended = event.seq;
        }
        self.extend_to(event.seq);
    }

    /// The journal has events up to this one.
    pub(super) fn extend_to(&mut self, seq: u64) {
        self.cursor.newest = self.cursor.newest.max(seq);
    }

    /// The first waiting event after `seq`, with its payload.
    pub(super) fn after(&mut self, seq: u64) -> Option<(u64, Vec<u8>)> {
        let newest = self.cursor.newest;
        (seq.max(self.cursor.settled) + 1..=newest).find_map(|seq| {
            let payload = self.shelf.get(seq, newest);
            if payload.is_none() {
                self.cursor.lose([seq, seq], "neither the store nor the journal has them any more");
            }
            Some((seq, payload?))
        })
    }

    pub(super) fn acknowledge(&mut self, seq: u64) {
        self.cursor.gaps.retain(|gap| gap.reported_in != Some(seq));
        self.cursor.settled = self.cursor.settled.max(seq);
    }

    /// Gives up the oldest events until `most` are left, and says whether there were any to give up.
    pub(super) fn trim(&mut self, most: u64) -> bool {
        let last = self.cursor.newest.saturating_sub(most);
        if last <= self.cursor.settled {
            return false;
        }
        for gap in self.cursor.gaps.iter_mut().filter(|gap| gap.reported_in.is_some_and(|seq| seq <= last)) {
            (gap.reported_in, gap.asked) = (None, false);
        }
        self.cursor.lose([self.cursor.settled + 1, last], "more were waiting than max_waiting_events allows");
        self.cursor.settled = last;
        true
    }

    /// An event for each gap that has none yet.
    pub(super) fn reports(&mut self) -> Vec<EventKind> {
        let unreported = self.cursor.gaps.iter_mut().filter(|gap| !gap.asked && gap.reported_in.is_none());
        unreported
            .map(|gap| {
                gap.asked = true;
                let count = gap.seqs[1] - gap.seqs[0] + 1;
                EventKind::EventsLost { seqs: Some(gap.seqs), count, reason: gap.reason.clone() }
            })
            .collect()
    }

    /// Copies a piece of what the store lacks from the journal.
    pub(super) fn mend(&mut self) {
        let (from, newest) = (self.mended.max(self.cursor.settled), self.cursor.newest);
        self.mended = (from + CHUNK).min(newest);
        for seq in from + 1..=self.mended {
            if self.shelf.is_durable() {
                self.shelf.get(seq, newest);
            }
        }
    }

    /// Notes how far the broker has come, and frees what it has. A refused write is tried again by the next call.
    pub(super) fn save(&mut self) {
        if self.cursor != self.saved && self.cursor.write(&self.state_dir).is_ok() {
            self.saved = self.cursor.clone();
        }
        if self.swept <= self.cursor.settled {
            self.shelf.remove(self.swept..self.cursor.settled + 1);
            self.swept = self.cursor.settled + 1;
        }
    }
}

#[cfg(test)]
mod tests;
