//! A job, copied into a new build's folder and checked whole before anything moves.
//!
//! The copy is what is printed, so a slicer may overwrite the original, or a network share vanish,
//! during a build. It is plain text, however the original was packed.

pub mod advance;
mod beam;
mod lines;
pub(crate) mod masks;
mod part;
pub mod pauses;
mod recovery;
mod splice;

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::mpsc;

use layerloop_files::{Content, LARGEST_JOB_BYTES};
use layerloop_toolpath::{Error, Layer, Layers, Step, Steps, Summary};

pub use self::beam::PartJob;
pub use self::part::Part;
pub use self::splice::Splice;
use crate::gate::Rejoin;
use crate::machine::{Machine, Travel};
use crate::record::{self, Staged};

const STEPS_AHEAD: usize = 1024;
const COPY_BYTES: usize = 256 << 10;

#[derive(Debug, thiserror::Error)]
pub enum JobError {
    #[error("{}: {problem}", path.display())]
    Bad { path: PathBuf, problem: String },
    /// What was asked for does not fit the machine.
    #[error("{0}")]
    Unfit(String),
    #[error("cannot start a record in {}: {source}", folder.display())]
    Record { folder: PathBuf, source: io::Error },
}

pub type Reader<T> = Box<dyn Iterator<Item = Result<T, Error>> + Send>;

pub struct Readers {
    pub steps: Reader<Step>,
    pub layers: Reader<Layer>,
}

/// What a printer is sent.
pub struct Print {
    pub summary: Summary,
    pub readers: Readers,
    pub rejoin: Option<Rejoin>,
    /// The planned time of the first layers, which the readers leave out when a controller is rejoined.
    pub skipped_s: f64,
}

pub enum Origin {
    New(Staged),
    Interrupted,
}

pub struct Job {
    pub id: String,
    /// The original's path.
    pub name: String,
    pub origin: Origin,
    /// A printer's job or a beam machine's. With neither, the loops run alone.
    pub print: Option<Print>,
    pub part: Option<PartJob>,
}

impl Job {
    /// Takes seconds for a large job. A machine whose loops watch, or have outputs of their own, needs no file.
    pub fn prepare(path: Option<&Path>, machine: &Machine) -> Result<Self, JobError> {
        let state_dir = &machine.general.state_dir;
        let unrecorded = |source| JobError::Record { folder: state_dir.clone(), source };
        fits(path, machine)?;
        let Some(path) = path else {
            let folder = Staged::create(machine, "").map_err(unrecorded)?;
            return Ok(Self {
                id: folder.id().into(),
                name: String::new(),
                origin: Origin::New(folder),
                print: None,
                part: None,
            });
        };
        if let Some(exposing) = machine.exposing() {
            return Self::of_part(path, exposing, machine);
        }
        let mut original = BufReader::with_capacity(COPY_BYTES, open(path)?);
        let name = path.display().to_string();
        let folder = Staged::create(machine, &name).map_err(unrecorded)?;
        let copy = folder.path().join(record::JOB_FILE);
        let mut file = File::create(&copy).map_err(unrecorded)?;
        // A fault in reading is the job's, and one in writing is the record's.
        while let piece @ [_, ..] = original.fill_buf().map_err(|error| unreadable(path, error))? {
            let length = piece.len();
            file.write_all(piece).map_err(unrecorded)?;
            original.consume(length);
        }
        file.sync_all().map_err(unrecorded)?;

        let reopen = || File::open(&copy).map_err(unrecorded);
        let summary = check(reopen()?, path, machine)?;
        advance::require(reopen, path, machine)?;
        pauses::require(reopen, path, &summary, machine)?;
        let limits = machine.job_limits();
        let readers = Readers {
            steps: read_ahead(Steps::new(reopen()?, &summary, limits), STEPS_AHEAD),
            layers: read_ahead(Layers::new(reopen()?, &summary, limits), 1),
        };
        let print = Some(Print { summary, readers, rejoin: None, skipped_s: 0.0 });
        Ok(Self { id: folder.id().into(), name, origin: Origin::New(folder), print, part: None })
    }
}

/// Whether this machine can start with a job file, or without one.
pub fn fits(path: Option<&Path>, machine: &Machine) -> Result<(), JobError> {
    let problem = match path {
        Some(_) if machine.exposing().is_some() => return Ok(()),
        Some(_) if !machine.devices.iter().any(|named| named.device.prints()) => {
            "this machine has no printer, so it takes no job"
        }
        None if machine.halts() && !machine.guards() => {
            "a loop is set to pause or abort, and this printer takes that only in a job: name one with --job FILE"
        }
        None if machine.loops.iter().any(|named| named.setup.watching.is_some()) => return Ok(()),
        None if machine.loops.iter().all(|named| named.setup.wiring.is_none()) => {
            "no job is chosen: name one with --job FILE, or with `job` under [machine]"
        }
        _ => return Ok(()),
    };
    Err(JobError::Unfit(problem.into()))
}

/// Checks a job whole, as a start would, and keeps nothing.
pub fn count_layers(path: &Path, machine: &Machine) -> Result<u32, JobError> {
    if let Some(exposing) = machine.exposing() {
        return beam::read_part(path, exposing).map(|part| part.layers());
    }
    let summary = check(open(path)?, path, machine)?;
    advance::require(|| open(path), path, machine)?;
    pauses::require(|| open(path), path, &summary, machine).map(|()| summary.layers)
}

pub fn open(path: &Path) -> Result<Content<'static>, JobError> {
    Content::open(path, LARGEST_JOB_BYTES).map_err(|error| unreadable(path, error))
}

fn unreadable(path: &Path, error: io::Error) -> JobError {
    JobError::Bad { path: path.into(), problem: format!("cannot be read: {error}") }
}

/// Checks that this machine can print the job read from `file`, which `path` names.
pub fn check(file: impl Read, path: &Path, machine: &Machine) -> Result<Summary, JobError> {
    let bad = |problem: String| JobError::Bad { path: path.into(), problem };
    let summary =
        layerloop_toolpath::check(file, machine.job_limits()).map_err(|error| bad(error.to_string()))?;
    let Some(bounds_mm) = summary.bounds_mm.filter(|_| summary.layers > 0) else {
        return Err(bad("lays no bead, so there is nothing to print".into()));
    };
    for (axis, name) in Travel::AXES.iter().enumerate() {
        if let Some(corner) =
            bounds_mm.iter().find(|corner| !machine.motion.travel_mm.allows(axis, corner[axis]))
        {
            return Err(bad(format!(
                "lays a bead at {name} = {:.2} mm, outside motion.travel_mm.{name}",
                corner[axis]
            )));
        }
    }
    Ok(summary)
}

/// Reads on a thread of its own, so that a slow disk or a huge layer does not hold up the feed.
fn read_ahead<T: Send + 'static>(
    items: impl Iterator<Item = Result<T, Error>> + Send + 'static,
    ahead: usize,
) -> Reader<T> {
    let (sender, receiver) = mpsc::sync_channel(ahead);
    std::thread::spawn(move || items.map(Some).chain([None]).try_for_each(|item| sender.send(item).ok()));
    // Without its closing None the reader has died, which must not pass for the end of the job.
    let died = || Some(Err(Error { line: 0, problem: "the reader stopped early".into() }));
    Box::new(std::iter::from_fn(move || receiver.recv().unwrap_or_else(|_| died())).fuse())
}
