//! What loops ask to have kept: boards in `boards-N.bin`, and sets of frames in `clips-N.bin`.

use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use flate2::Compression;
use flate2::read::{DeflateDecoder, DeflateEncoder};
use layerloop_api::{Board, Panel};
use layerloop_vision::pack;
use serde::{Deserialize, Serialize};

use super::parts::Parts;
use super::reel::Reel;
use crate::loops::Kept;

/// No more than this waits for the disk, unless one thing alone is larger.
const WAITING_BYTES: usize = 64 << 20;
/// Of a board as JSON.
const LARGEST_BOARD_BYTES: u64 = 256 << 20;

/// The head of an entry in `boards-N.bin`. Its body is the board as deflated JSON.
#[derive(Debug, Serialize, Deserialize)]
pub struct BoardHead {
    #[serde(rename = "loop")]
    pub name: String,
    /// None for an entry that only counts what was dropped.
    pub title: Option<String>,
    /// Boards and sets that could not be stored, since the loop's last such count.
    pub dropped: u64,
}

/// The head of an entry in `clips-N.bin`. Its body is a packed frame.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ClipHead {
    pub clip: Clip,
    /// The loop's own number for the frame.
    pub number: u64,
    pub elapsed_s: f64,
    pub size_px: [usize; 2],
    pub kelvin_per_count: Option<f64>,
}

/// The set that a frame belongs to.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Clip {
    #[serde(rename = "loop")]
    pub name: String,
    pub title: String,
    pub frames: usize,
    /// Tells apart neighbouring sets of one title.
    pub serial: u64,
}

pub fn unpack_board(body: &[u8]) -> Option<Board> {
    let json = DeflateDecoder::new(body).take(LARGEST_BOARD_BYTES);
    serde_json::from_reader(io::BufReader::new(json)).ok()
}

/// Shared by the loops and the writer, beside the queue, which may be full.
pub struct Backlog {
    waiting_bytes: AtomicUsize,
    /// For each loop: what it could not keep, until the record says so.
    pub dropped: Vec<AtomicU64>,
}

impl Backlog {
    pub fn new(loops: usize) -> Arc<Self> {
        Arc::new(Self { waiting_bytes: 0.into(), dropped: (0..loops).map(|_| 0.into()).collect() })
    }
}

/// Something kept, on its way to the disk. It holds its share of the memory allowed for that.
pub struct Parcel {
    kept: Arc<Kept>,
    bytes: usize,
    backlog: Arc<Backlog>,
}

impl Parcel {
    /// None if too much is waiting already.
    pub fn new(kept: Arc<Kept>, backlog: &Arc<Backlog>) -> Option<Self> {
        let panel = |panel: &Panel| match panel {
            Panel::Map(map) => size_of_val(&map.values[..]),
            Panel::Chart(chart) => chart.lines.iter().map(|line| size_of_val(&line.points[..])).sum(),
            Panel::Gauges(gauges) => size_of_val(&gauges.rows[..]),
        };
        let bytes = match &*kept {
            Kept::Board(board) => board.panels.iter().map(panel).sum(),
            Kept::Frames { frames, .. } => {
                frames.iter().map(|(_, frame)| size_of_val(&frame.counts[..])).sum()
            }
        };
        let before = backlog.waiting_bytes.fetch_add(bytes, Ordering::Relaxed);
        let parcel = Self { kept, bytes, backlog: backlog.clone() };
        (before == 0 || before + bytes <= WAITING_BYTES).then_some(parcel)
    }
}

impl Drop for Parcel {
    fn drop(&mut self) {
        self.backlog.waiting_bytes.fetch_sub(self.bytes, Ordering::Relaxed);
    }
}

pub struct Shelf {
    boards: Reel,
    clips: Reel,
    serial: u64,
}

impl Shelf {
    pub fn new(folder: &Path, part_bytes: u64) -> Self {
        let reel = |parts| Reel::new(folder, parts, part_bytes);
        Self { boards: reel(Parts::Boards), clips: reel(Parts::Clips), serial: 0 }
    }

    pub fn count_dropped(&mut self, name: &str, dropped: u64) -> io::Result<()> {
        self.boards.append(&BoardHead { name: name.into(), title: None, dropped }, &[])
    }

    /// `zero_s` is the daemon's clock when the build began.
    pub fn store(&mut self, name: &str, zero_s: f64, parcel: &Parcel) -> io::Result<()> {
        match &*parcel.kept {
            Kept::Board(board) => {
                let mut body = Vec::new();
                DeflateEncoder::new(&serde_json::to_vec(board)?[..], Compression::fast())
                    .read_to_end(&mut body)?;
                let head = BoardHead { name: name.into(), title: Some(board.title.clone()), dropped: 0 };
                self.boards.append(&head, &body)?;
                self.boards.sync();
            }
            Kept::Frames { name: title, frames } => {
                self.serial += 1;
                let clip = Clip {
                    name: name.into(),
                    title: title.clone(),
                    frames: frames.len(),
                    serial: self.serial,
                };
                for (number, frame) in frames {
                    let head = ClipHead {
                        clip: clip.clone(),
                        number: *number,
                        elapsed_s: frame.at_s - zero_s,
                        size_px: [frame.width, frame.height],
                        kelvin_per_count: frame.kelvin_per_count,
                    };
                    self.clips.append(&head, &pack(&frame.counts, frame.width))?;
                }
                self.clips.sync();
            }
        }
        Ok(())
    }
}
