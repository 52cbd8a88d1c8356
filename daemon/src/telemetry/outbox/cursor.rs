//! How far the broker has come. It is a plain file beside the store, so that losing the store repeats no
//! history. An older copy only leads to repeats, so it is written lazily.

use std::io;
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::record::{read_whole, replace_whole};

const FILE: &str = "published.json";
const FORMAT: u32 = 1;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Cursor {
    format: u32,
    /// Every event up to this one has been acknowledged, or lies in a gap.
    pub settled: u64,
    /// The highest `seq` known to have been given out.
    pub newest: u64,
    /// Each stays until the broker has acknowledged the event that reports it.
    pub gaps: Vec<Gap>,
}

/// Events that the broker will not get.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Gap {
    pub seqs: [u64; 2],
    pub reason: String,
    /// The `seq` of its `events_lost`.
    pub reported_in: Option<u64>,
    /// This daemon has asked for that event.
    #[serde(skip)]
    pub asked: bool,
}

impl Cursor {
    /// Without a sound file, nothing counts as published.
    pub fn read(state_dir: &Path) -> Self {
        read_whole(&state_dir.join(FILE))
            .ok()
            .and_then(|bytes| serde_json::from_slice(&bytes).ok())
            .filter(|cursor: &Self| cursor.format == FORMAT && cursor.settled <= cursor.newest)
            .filter(|cursor| cursor.newest < 1 << 53 && cursor.gaps.iter().all(|gap| gap.seqs.is_sorted()))
            .unwrap_or(Self { format: FORMAT, settled: 0, newest: 0, gaps: Vec::new() })
    }

    pub fn write(&self, state_dir: &Path) -> io::Result<()> {
        replace_whole(&state_dir.join(FILE), &serde_json::to_vec(self)?)
    }

    pub fn lose(&mut self, [first, last]: [u64; 2], reason: &str) {
        if self.gaps.iter().any(|gap| gap.seqs[0] <= first && last <= gap.seqs[1]) {
            return;
        }
        let grows = |gap: &&mut Gap| {
            gap.seqs[1] + 1 == first && gap.reason == reason && !gap.asked && gap.reported_in.is_none()
        };
        match self.gaps.iter_mut().find(grows) {
            Some(gap) => gap.seqs[1] = last,
            None => self.gaps.push(Gap {
                seqs: [first, last],
                reason: reason.into(),
                reported_in: None,
                asked: false,
            }),
        }
    }
}
