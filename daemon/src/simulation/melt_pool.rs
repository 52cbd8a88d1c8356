//! A coaxial camera's twin: a baseline from its frames, a machine file, and the pipe that carries the rest.

use std::fmt::Write as _;
use std::fs::File;
use std::io;
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::Path;

use layerloop_anomaly::{Kind, Model, NetFile, Options, Picture, fit};
use layerloop_api::{Client, Reply, Request, Status};
use layerloop_drivers::PixelFormat;
use layerloop_twins::melt_pool::{Scanner, Scenario, Truth};
use nix::fcntl::{FcntlArg, OFlag, fcntl};

pub const SIDE_PX: usize = 120;
pub const PIPE: &str = "pool.fifo";
pub const MODEL: &str = "pool.model";

pub type Shot = (Vec<u8>, Truth);

/// The first frames of a seed, for a baseline, and those that follow.
pub fn shoot(seed: u64, frames: [usize; 2]) -> [Vec<Shot>; 2] {
    let mut scanner = Scanner::new(&Scenario::new(seed));
    frames.map(|frames| (0..frames).map(|_| scanner.next()).collect())
}

pub fn as_picture<T>(bytes: &[u8], look: impl FnOnce(&Picture) -> T) -> T {
    let mut counts = Vec::new();
    PixelFormat::Grey.append(bytes, &mut counts);
    look(&Picture { width: SIDE_PX, counts: &counts, full_scale: u8::MAX.into() })
}

/// From the frames alone, faulty ones among them, as a plant would make it.
pub fn baseline(kind: Kind, shots: &[Shot]) -> Result<Model, String> {
    let mut frames = |sink: &mut dyn FnMut(&Picture) -> bool| {
        let _stopped = shots.iter().any(|(bytes, _)| !as_picture(bytes, &mut *sink));
        Ok(())
    };
    Ok(fit(&NetFile::shipped(kind), &Options::default(), &mut frames)?.model)
}

/// The table of scan positions by frame.
pub fn positions(shots: &[Shot]) -> String {
    let mut table = String::from("frame,layer,x_mm,y_mm\n");
    for (frame, (_, Truth { layer, at_mm: [x_mm, y_mm], .. })) in shots.iter().enumerate() {
        let _ = writeln!(table, "{frame},{},{x_mm:.3},{y_mm:.3}", layer + 1);
    }
    table
}

/// Makes the pipe and the model's file. The loop's section comes last, and still needs its `mode`.
pub fn install(folder: &Path, model: &Model) -> io::Result<String> {
    let pipe = folder.join(PIPE);
    if !pipe.metadata().is_ok_and(|found| found.file_type().is_fifo()) {
        nix::unistd::mkfifo(&pipe, nix::sys::stat::Mode::S_IRUSR | nix::sys::stat::Mode::S_IWUSR)?;
    }
    std::fs::write(folder.join(MODEL), model.to_bytes())?;
    Ok(format!(
        "[devices.coaxial]\ndriver = \"raw-stream\"\npath = \"{PIPE}\"\nwidth = {SIDE_PX}\nheight = {SIDE_PX}\n\
         format = \"grey\"\npipe_frames = 256\n\n\
         [loops.pool]\nkind = \"melt-pool\"\ncamera = \"coaxial\"\nmodel = \"{MODEL}\"\n"
    ))
}

/// The writing end. It fails while nobody reads.
pub fn connect(folder: &Path, blocking: bool) -> io::Result<File> {
    let pipe = File::options().write(true).custom_flags(OFlag::O_NONBLOCK.bits()).open(folder.join(PIPE))?;
    if blocking {
        fcntl(&pipe, FcntlArg::F_SETFL(OFlag::empty()))?;
    }
    Ok(pipe)
}

/// Of the daemon whose machine file is in `folder`.
pub fn status(folder: &Path) -> Option<Status> {
    match Client::connect(&folder.join("state")).ok()?.ask(&Request::Status) {
        Ok(Reply::Status(status)) => Some(*status),
        _ => None,
    }
}

/// The frames that its loop has scored, dropped and flagged.
pub fn counts(folder: &Path) -> Option<[usize; 3]> {
    let metrics = status(folder)?.loops.pop()?.metrics;
    Some(["scored", "dropped", "anomalies"].map(|name| metrics.get(name).map_or(0, |count| *count as usize)))
}
