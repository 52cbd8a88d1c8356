//! Numbers events, puts them on disk, and only then lets them be published.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use layerloop_api::{Alarm, Event, EventKind, Priority};

use super::folder::{BuildFolder, Staged};
use super::journal::{Journal, RECORD_DAMAGED};
use super::reserve::Reserve;
use super::{OpenBuild, Progress, build_folder};
use crate::loops::Condition;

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
    Progress(Progress),
}

/// What the last daemon left.
#[derive(Default)]
pub struct Past {
    pub alarms: Vec<Alarm>,
    pub open: Option<OpenBuild>,
    pub damage: Vec<Condition>,
    pub recent: Vec<Event>,
}

#[derive(Default)]
pub struct Written {
    /// Now on disk.
    pub events: Vec<Event>,
    /// Whether the record of a build that has just started is there.
    pub opened: Option<Result<(), String>>,
    /// Why not everything is being recorded.
    pub trouble: Option<String>,
}

pub struct Recorder {
    state_dir: PathBuf,
    journal: Journal,
    reserve: Reserve,
    folder: Option<BuildFolder>,
    waiting: Vec<Event>,
    /// Events that found no room in `waiting`.
    lost: u64,
    trouble: Option<String>,
    /// The size at which `metrics.csv` is begun anew.
    pub part_bytes: u64,
}

impl Recorder {
    /// `published` is the highest `seq` that the broker is known to have.
    pub fn open(state_dir: &Path, published: u64) -> io::Result<(Self, Past)> {
        let (mut journal, tail) = Journal::open(state_dir)?;
        let was_empty = journal.next_seq() == 1;
        if tail.events.last().is_none_or(|event| event.kind != EventKind::DaemonStopped) {
            let latest = journal.ledger().latest.as_ref().map(|(id, _)| id.as_str());
            let lost = super::unlisted::reconcile(state_dir, latest, journal.next_seq() - tail.damaged);
            if !lost.is_empty() {
                journal.append(&lost)?;
            }
        }
        journal.pass_over(published);
        let is_gone = was_empty && journal.next_seq() > 1;
        let ledger = journal.ledger().clone();
        // A crash may have come between the journal and the build's own files.
        let folder =
            ledger.latest.and_then(|(id, first_seq)| BuildFolder::reopen(state_dir, &id, first_seq).ok());
        let open = ledger.open.map(|open| {
            let progress = Progress::read(&build_folder(state_dir, &open.id), &open.progress);
            OpenBuild { z_mm: open.z_mm.filter(|_| progress.layer == open.progress.layer), progress, ..open }
        });
        let damage = (tail.damaged > 0 || journal.ledger_lost || is_gone).then(|| Condition {
            code: RECORD_DAMAGED,
            priority: Priority::Critical,
            message: match tail.damaged {
                0 if is_gone => "The journal is gone, though the state folder has been used".into(),
                0 => "The notes of which alarms stood before the journal's oldest part cannot be read".into(),
                lines => format!("The last {lines} lines of the journal cannot be read"),
            },
            action: "Kept what the last build's record has. Since a trip may have been lost, nothing starts"
                .into(),
            check: "Check the disk of the state folder, and look at the machine".into(),
            ..Condition::default()
        });
        let past =
            Past { alarms: ledger.alarms, open, damage: damage.into_iter().collect(), recent: tail.events };
        let (state_dir, reserve) = (state_dir.to_owned(), Reserve::new(state_dir));
        Ok((
            Self {
                state_dir,
                journal,
                reserve,
                folder,
                waiting: Vec::new(),
                lost: 0,
                trouble: None,
                part_bytes: u64::MAX,
            },
            past,
        ))
    }

    /// Also tries again whatever the disk refused before.
    pub fn write(&mut self, entries: impl IntoIterator<Item = Entry>) -> Written {
        let mut written = Written::default();
        let (mut starts, mut progress, mut result) = (None, None, Ok(()));
        for entry in entries {
            match entry {
                Entry::Open(staged) => {
                    // The last build's final events belong in its own folder.
                    let flushed = self.flush(&mut written.events);
                    (self.folder, progress) = (None, None);
                    let opened =
                        BuildFolder::open(&staged, &self.state_dir).map(|folder| self.folder = Some(folder));
                    result = result.and(flushed).and(opened);
                }
                Entry::Event { time, build, kind } => {
                    if matches!(kind, EventKind::BuildStarted { .. } | EventKind::BuildRecovered { .. }) {
                        starts.clone_from(&build);
                    }
                    self.queue(time, build, kind);
                }
                Entry::Metrics { source, elapsed_s, layer, values } => {
                    if let Some(folder) = self.folder.as_mut().filter(|_| self.reserve.is_held()) {
                        result = result.and(folder.turn_metrics(self.part_bytes));
                        result = result.and(folder.append_metrics(&source, elapsed_s, layer, &values));
                    }
                }
                Entry::Progress(newest) => progress = Some(newest),
            }
        }
        result = result.and(self.flush(&mut written.events));
        if let (Some(folder), Some(progress)) = (&mut self.folder, progress) {
            result = result.and(folder.write_progress(&progress));
        }
        self.judge(result);
        written.trouble.clone_from(&self.trouble);
        written.opened = starts.map(|id| match (&self.trouble, &self.folder) {
            (Some(trouble), _) => Err(trouble.clone()),
            (None, Some(folder)) if folder.id == id => Ok(()),
            _ => Err(format!("Cannot open the build's folder in {}", self.state_dir.display())),
        });
        written
    }

    fn queue(&mut self, time: Timestamp, build: Option<String>, kind: EventKind) {
        if self.waiting.len() < MOST_WAITING {
            let seq = self.journal.next_seq() + self.waiting.len() as u64;
            self.waiting.push(Event { seq, time, build, kind });
        } else {
            self.lost += 1;
        }
    }

    fn judge(&mut self, result: io::Result<()>) {
        let folder = self.state_dir.display();
        if let Err(error) = result {
            self.reserve.release();
            self.trouble = Some(format!("Cannot write to {folder}: {error}"));
            return;
        }
        self.reserve.regain();
        self.trouble = (!self.reserve.is_held()).then(|| format!("The disk of {folder} is full"));
    }

    fn flush(&mut self, stored: &mut Vec<Event>) -> io::Result<()> {
        let first = stored.len();
        if !self.waiting.is_empty() {
            self.journal.append(&self.waiting)?;
            stored.append(&mut self.waiting);
        }
        if let count @ 1.. = std::mem::take(&mut self.lost) {
            let reason = "the disk refused them for too long".into();
            self.queue(Timestamp::now(), None, EventKind::EventsLost { seqs: None, count, reason });
        }
        self.folder.as_mut().map_or(Ok(()), |folder| folder.append_events(&stored[first..]))
    }
}
