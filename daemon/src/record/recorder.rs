//! Numbers events, puts them on disk, and only then lets them be published.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use layerloop_api::{Event, EventKind};

use super::folder::{BuildFolder, Staged};
use super::journal::Journal;

/// Events kept in memory while the disk refuses them.
const MOST_WAITING: usize = 10_000;

pub enum Entry {
    /// A build begins; its events follow.
    Open(Staged),
    Event {
        time: Timestamp,
        build: Option<String>,
        kind: EventKind,
    },
    Metrics {
        source: String,
        elapsed_s: f64,
        layer: u32,
        values: BTreeMap<String, f64>,
    },
}

#[derive(Default)]
pub struct Written {
    /// Now on disk.
    pub events: Vec<Event>,
    /// Whether the record of a build that has just started is there.
    pub opened: Option<Result<(), String>>,
    /// None if nothing was tried.
    pub health: Option<Result<(), String>>,
}

pub struct Recorder {
    state_dir: PathBuf,
    journal: Journal,
    folder: Option<BuildFolder>,
    waiting: Vec<Event>,
}

impl Recorder {
    /// Also gives the most recent events.
    pub fn open(state_dir: &Path) -> io::Result<(Self, Vec<Event>)> {
        let (journal, recent) = Journal::open(state_dir)?;
        Ok((Self { state_dir: state_dir.into(), journal, folder: None, waiting: Vec::new() }, recent))
    }

    /// Also tries again whatever the disk refused before.
    pub fn write(&mut self, entries: impl IntoIterator<Item = Entry>) -> Written {
        let mut written = Written::default();
        let mut starts = false;
        for entry in entries {
            let result = match entry {
                Entry::Open(staged) => {
                    // The last build's final events belong in its own folder.
                    let flushed = self.flush(&mut written.events);
                    self.folder = None;
                    flushed
                        .and_then(|()| BuildFolder::open(&staged, &self.state_dir))
                        .map(|folder| self.folder = Some(folder))
                }
                Entry::Event { time, build, kind } => {
                    starts |= matches!(kind, EventKind::BuildStarted { .. });
                    if self.waiting.len() < MOST_WAITING {
                        let seq = self.journal.next_seq() + self.waiting.len() as u64;
                        self.waiting.push(Event { seq, time, build, kind });
                    }
                    continue;
                }
                Entry::Metrics { source, elapsed_s, layer, values } => match &mut self.folder {
                    Some(folder) => folder.append_metrics(&source, elapsed_s, layer, &values),
                    None => continue,
                },
            };
            self.note(result, &mut written);
        }
        if !self.waiting.is_empty() {
            let result = self.flush(&mut written.events);
            self.note(result, &mut written);
        }
        if starts {
            let unopened = || Err(format!("Cannot open a build's folder in {}", self.state_dir.display()));
            let failure = written.health.clone().filter(Result::is_err);
            written.opened =
                Some(failure.unwrap_or_else(|| if self.folder.is_some() { Ok(()) } else { unopened() }));
        }
        written
    }

    fn note(&self, result: io::Result<()>, written: &mut Written) {
        if !matches!(written.health, Some(Err(_))) {
            written.health = Some(
                result.map_err(|error| format!("Cannot write to {}: {error}", self.state_dir.display())),
            );
        }
    }

    fn flush(&mut self, stored: &mut Vec<Event>) -> io::Result<()> {
        if self.waiting.is_empty() {
            return Ok(());
        }
        self.journal.append(&self.waiting)?;
        let first = stored.len();
        stored.append(&mut self.waiting);
        let Some(folder) = &mut self.folder else { return Ok(()) };
        let id = folder.id.clone();
        stored[first..]
            .iter()
            .filter(|event| event.build.as_ref() == Some(&id))
            .try_for_each(|event| folder.append_event(event))
    }
}
