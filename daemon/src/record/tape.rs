//! The thread that packs what the loops' taps send, and writes it into the build's folder.

use std::collections::BTreeMap;
use std::io;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use layerloop_api::BuildStatus;
use layerloop_vision::{pack, reduce};

use super::build_folder;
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
        let tape = Self { machine: machine.clone(), sender, offered: Arc::default() };
        std::thread::spawn(move || {
            let mut writer: Option<Writer> = None;
            for (build, item) in items {
                writer.take_if(|writer| writer.build != build);
                writer.get_or_insert_with(|| Writer::open(&machine, build)).take(item);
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
    /// By loop, since its last stored note.
    dropped: BTreeMap<String, u64>,
    warned: bool,
}

impl<'a> Writer<'a> {
    fn open(machine: &'a Machine, build: Arc<str>) -> Self {
        let (folder, began) = (build_folder(&machine.general.state_dir, &build), Instant::now());
        while !folder.is_dir() && began.elapsed() < FOLDER_WITHIN {
            std::thread::sleep(Duration::from_millis(2));
        }
        let reel = |parts| Reel::new(&folder, parts, machine.records.part_bytes());
        let (observed, pictures) = (reel(Parts::Observed), reel(Parts::Pictures));
        Self { machine, build, observed, pictures, dropped: BTreeMap::new(), warned: false }
    }

    /// Frames stop well before events would have to.
    fn room(&self) -> io::Result<()> {
        let state_dir = &self.machine.general.state_dir;
        let least = bytes(self.machine.records.keep_free_mb) / 2;
        let room = Reserve::is_there(state_dir) && free_bytes(state_dir).is_none_or(|free| free > least);
        room.then_some(()).ok_or_else(|| io::Error::other("the disk is nearly full"))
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
        };
        if let Some(why) = trouble.filter(|_| !std::mem::replace(&mut self.warned, true)) {
            tracing::warn!("frames of build {} are going unrecorded: {why}", self.build);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use layerloop_drivers::Frame;

    use super::*;
    use crate::loops::Observation;
    use crate::record::{Asked, Found, Note, read_reel};

    fn bed(folder: &std::path::Path) -> Arc<Machine> {
        let mut machine = Machine::parse(include_str!("../../../config/preheat.toml"), folder).unwrap();
        (machine.general.state_dir, machine.records.keep_free_mb) = (folder.into(), 0.0);
        fs::create_dir_all(build_folder(folder, "1")).unwrap();
        Arc::new(machine)
    }

    #[test]
    fn a_full_queue_and_a_spent_reserve_cost_frames_that_are_counted() {
        let folder = tempfile::tempdir().unwrap();
        let machine = bed(folder.path());
        let (sender, items) = mpsc::sync_channel(3);
        let inlet = Inlet { build: "1".into(), zero_s: 0.0, sender };
        let mut tap = Tap::new(machine.clone(), 0, Arc::new(Mutex::new(Some(inlet))));
        let mut writer = Writer::open(&machine, "1".into());
        let mut seconds = 0..;
        let mut show = |frames: usize| {
            for at_s in seconds.by_ref().take(frames).map(|second| 100.0 * f64::from(second)) {
                let frame = Frame {
                    at_s,
                    width: 1,
                    height: 1,
                    counts: vec![7],
                    kelvin_per_count: None,
                    clip_count: u16::MAX,
                };
                let first = (at_s == 0.0).then_some(Observation::BuildStarted);
                tap.note(&first.unwrap_or(Observation::Frame(0, frame.into())), at_s, Asked::default());
            }
            items.try_iter().for_each(|(_, item)| writer.take(item));
        };
        let mut reserve = Reserve::new(folder.path());
        // The start, a frame and its picture fit; the second frame and its picture do not.
        show(3);
        reserve.release();
        show(1);
        reserve.regain();
        show(1);
        let mut dropped = Vec::new();
        read_reel(&build_folder(folder.path(), "1"), Parts::Observed, |found: Found<Note>| {
            let Found::Entry(note, _) = found else { panic!("a gap") };
            dropped.push(note.dropped);
        });
        assert_eq!(dropped, [0, 0, 3]);
    }
}
