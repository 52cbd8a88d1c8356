//! The payloads of waiting events, by `seq`. sled holds them, and the journal makes up for whatever it lacks,
//! so a store that is empty, behind or broken costs only time.

use std::collections::BTreeMap;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;

use layerloop_api::Event;

use crate::record::events_from;

/// The name carries the version of its keys and values.
const TREE: &str = "outbox-1";
/// Events read from the journal at one go, and the most held in memory.
pub const CHUNK: u64 = 2048;

pub struct Shelf {
    state_dir: PathBuf,
    /// None once sled has failed, as it does on a full disk.
    tree: Option<sled::Tree>,
    /// What sled did not take.
    spare: BTreeMap<u64, Vec<u8>>,
    /// The journal has just been searched for these, and what it had of them is held.
    searched: Range<u64>,
}

impl Shelf {
    pub fn open(state_dir: PathBuf, store: &sled::Db) -> Self {
        Self { state_dir, tree: store.open_tree(TREE).ok(), spare: BTreeMap::new(), searched: 0..0 }
    }

    pub fn newest(&mut self) -> Option<u64> {
        let (key, payload) = self.stored(sled::Tree::last)??;
        Some(u64::from_be_bytes(key.as_ref().try_into().ok()?)).filter(|seq| is_event(*seq, &payload))
    }

    pub fn put(&mut self, event: &Event) {
        let Ok(payload) = serde_json::to_vec(event) else { return };
        let stored = self.stored(|tree| tree.insert(event.seq.to_be_bytes(), payload.as_slice()));
        if stored.is_none() && self.spare.len() < CHUNK as usize {
            self.spare.insert(event.seq, payload);
        }
    }

    /// None if the journal has lost it too. The journal is synced up to `newest`.
    pub fn get(&mut self, seq: u64, newest: u64) -> Option<Vec<u8>> {
        let held = self.held(seq);
        if held.is_some() || self.searched.contains(&seq) {
            return held;
        }
        let end = (seq + CHUNK).min(newest + 1);
        let durable = self.is_durable();
        self.spare.clear();
        let mut unread = newest + 1;
        for event in events_from(&self.state_dir, seq).into_iter().flatten() {
            if event.seq >= end {
                unread = unread.min(event.seq);
                break;
            }
            if self.held(event.seq).is_none() {
                self.put(&event);
            }
        }
        // A store that failed on the way has taken the first of them with it.
        if durable != self.is_durable() {
            return self.get(seq, newest);
        }
        self.searched = seq..unread;
        self.held(seq)
    }

    pub fn is_durable(&self) -> bool {
        self.tree.is_some()
    }

    pub fn remove(&mut self, seqs: Range<u64>) {
        self.spare = self.spare.split_off(&seqs.end);
        let keys = seqs.start.to_be_bytes()..seqs.end.to_be_bytes();
        self.stored(|tree| tree.range(keys).keys().try_for_each(|key| tree.remove(key?).map(drop)));
    }

    fn held(&mut self, seq: u64) -> Option<Vec<u8>> {
        let stored = self.stored(|tree| tree.get(seq.to_be_bytes())).flatten();
        let sound = stored.filter(|payload| is_event(seq, payload)).map(|payload| payload.to_vec());
        sound.or_else(|| self.spare.get(&seq).cloned())
    }

    fn stored<T>(&mut self, work: impl FnOnce(&sled::Tree) -> sled::Result<T>) -> Option<T> {
        let tree = self.tree.as_ref()?;
        let why = match catch_unwind(AssertUnwindSafe(|| work(tree))) {
            Ok(Ok(done)) => return Some(done),
            Ok(Err(error)) => error.to_string(),
            Err(_) => "sled panicked".into(),
        };
        tracing::warn!("the store failed ({why}); events are published from the journal instead");
        self.fail();
        None
    }

    pub fn fail(&mut self) {
        (self.tree, self.searched) = (None, 0..0);
    }
}

fn is_event(seq: u64, payload: &[u8]) -> bool {
    payload.starts_with(format!("{{\"seq\":{seq},").as_bytes())
}
