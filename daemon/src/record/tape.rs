//! The thread that packs what the loops' taps send, and writes it into the build's folder.

use std::collections::BTreeMap;
use std::io;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use layerloop_api::BuildStatus;
use layerloop_vision::{pack, reduce};

use super::build_folder;
use super::kept::{Backlog, Shelf};
use super::notes::{PictureHead, Seen};
use super::parts::Parts;
use super::reel::Reel;
use super::reserve::{Reserve, free_bytes};
use super::settings::bytes;
use super::tap::{Inlet, Item, Tap};
use crate::machine::Machine;

/// The queue holds about this much if every item is one of the machine's largest frames.
const QUEUE_BYTES: usize = 24 << 20;
const PICTURE_PX: [usize; 2] = [160, 120];
/// The record's own thread moves a new build's folder into place.
const FOLDER_WITHIN: Duration = Duration::from_secs(5);
const FINISH_WITHIN: Duration = Duration::from_secs(2);

pub struct Tape {
    machine: Arc<Machine>,
    sender: SyncSender<(Arc<str>, Item)>,
    offered: Arc<Mutex<Option<Inlet>>>,
    backlog: Arc<Backlog>,
}

/// Closes when the thread has ended, which it does once the tape is dropped and the loops have left their build.
pub struct TapeEnd(Receiver<()>);

impl TapeEnd {
    pub fn wait(self) {
        let _ = self.0.recv_timeout(FINISH_WITHIN);
    }
}

impl Tape {
    pub fn spawn(machine: Arc<Machine>) -> (Self, TapeEnd) {
        let sizes = machine.cameras().map(|(_, camera)| 2 * camera.spec().width * camera.spec().height);
        let (sender, items) = mpsc::sync_channel((QUEUE_BYTES / sizes.fold(1, usize::max)).clamp(8, 1024));
        let (alive, ended) = mpsc::channel();
        let backlog = Backlog::new(machine.loops.len());
        let tape =
            Self { machine: machine.clone(), sender, offered: Arc::default(), backlog: backlog.clone() };
        std::thread::spawn(move || {
            let mut writer: Option<Writer> = None;
            for (build, item) in items {
                writer.take_if(|writer| writer.build != build);
                writer.get_or_insert_with(|| Writer::open(&machine, build, &backlog)).take(item);
            }
            drop((writer, alive));
        });
        (tape, TapeEnd(ended))
    }

    pub fn tap(&self, by: usize) -> Tap {
        Tap::new(self.machine.clone(), by, self.offered.clone())
    }

    /// Call it before the loops hear that a build has started.
    pub fn begin(&self, build: Option<BuildStatus>, now_s: f64) {
        *self.offered.lock().unwrap_or_else(PoisonError::into_inner) = build.map(|build| Inlet {
            build: build.id.into(),
            zero_s: now_s - build.elapsed_s,
            sender: self.sender.clone(),
            backlog: self.backlog.clone(),
        });
    }
}

impl Drop for Tape {
    fn drop(&mut self) {
        self.begin(None, 0.0);
    }
}

struct Writer<'a> {
    machine: &'a Machine,
    build: Arc<str>,
    observed: Reel,
    pictures: Reel,
    shelf: Shelf,
    backlog: &'a Backlog,
    /// By loop, since its last stored note.
    dropped: BTreeMap<String, u64>,
    warned: bool,
}

impl<'a> Writer<'a> {
    fn open(machine: &'a Machine, build: Arc<str>, backlog: &'a Backlog) -> Self {
        let (folder, began) = (build_folder(&machine.general.state_dir, &build), Instant::now());
        while !folder.is_dir() && began.elapsed() < FOLDER_WITHIN {
            std::thread::sleep(Duration::from_millis(2));
        }
        let reel = |parts| Reel::new(&folder, parts, machine.records.part_bytes());
        let (observed, pictures) = (reel(Parts::Observed), reel(Parts::Pictures));
        let shelf = Shelf::new(&folder, machine.records.part_bytes());
        Self { machine, build, observed, pictures, shelf, backlog, dropped: BTreeMap::new(), warned: false }
    }

    /// Frames stop well before events would have to.
    fn room(&self) -> io::Result<()> {
        let state_dir = &self.machine.general.state_dir;
        let least = bytes(self.machine.records.keep_free_mb) / 2;
        let room = Reserve::is_there(state_dir) && free_bytes(state_dir).is_none_or(|free| free > least);
        room.then_some(()).ok_or_else(|| io::Error::other("the disk is nearly full"))
    }

    fn count_unkept(&mut self) {
        for (named, dropped) in self.machine.loops.iter().zip(&self.backlog.dropped) {
            let count = dropped.load(Ordering::Relaxed);
            if count > 0 && self.room().and_then(|()| self.shelf.count_dropped(&named.name, count)).is_ok() {
                dropped.fetch_sub(count, Ordering::Relaxed);
            }
        }
    }

    fn take(&mut self, item: Item) {
        let trouble = match item {
            Item::Note(mut note, frame) => {
                let behind = (note.dropped > 0).then(|| io::Error::other("the disk does not keep up"));
                note.dropped += self.dropped.remove(&note.name).unwrap_or(0);
                let stored = self.room().and_then(|()| {
                    let body = frame.map(|frame| pack(&frame.counts, frame.width));
                    self.observed.append(&note, &body.unwrap_or_default())
                });
                if matches!(note.seen, Seen::Ended) {
                    self.observed.sync();
                }
                if stored.is_err() {
                    self.dropped.insert(note.name, note.dropped + 1);
                }
                stored.err().or(behind)
            }
            Item::Picture { camera, layer, elapsed_s, frame } => {
                let small = reduce(&frame.counts, frame.width, PICTURE_PX);
                let (size_px, kelvin_per_count) = ([small.width, small.height], frame.kelvin_per_count);
                let head = PictureHead { camera, layer, elapsed_s, size_px, kelvin_per_count };
                let stored =
                    self.room().and_then(|()| self.pictures.append(&head, &pack(&small.counts, small.width)));
                self.pictures.sync();
                stored.err()
            }
            Item::Learned { by, learned } => {
                let named = &self.machine.loops[by];
                if let Err(why) = learned.store(&self.machine.general.state_dir, named) {
                    tracing::warn!("what the loop {} has learned is not stored: {why}", named.name);
                }
                None
            }
            Item::Kept { by, zero_s, parcel } => {
                let name = &self.machine.loops[by].name;
                let stored = self.room().and_then(|()| self.shelf.store(name, zero_s, &parcel));
                self.backlog.dropped[by].fetch_add(stored.is_err().into(), Ordering::Relaxed);
                stored.err()
            }
        };
        self.count_unkept();
        if let Some(why) = trouble.filter(|_| !std::mem::replace(&mut self.warned, true)) {
            tracing::warn!("frames of build {} are going unrecorded: {why}", self.build);
        }
    }
}

#[cfg(test)]
mod tests;
