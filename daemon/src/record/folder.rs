//! A build's folder: what was printed, with which settings, and what happened.

use std::collections::BTreeMap;
use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use layerloop_api::{Event, EventKind};
use serde::{Deserialize, Serialize};

use super::journal::{events_from, read_events, to_lines};
use super::lines::{LineFile, sync_folder, write_synced};
use super::parts::Parts;
use super::progress::{Progress, ProgressFile};
use super::{BUILDS, FORMAT, SETTINGS_FILE, STAGING, build_folder, build_number};
use crate::cells;
use crate::machine::Machine;
use crate::text::wire_name;

pub const HEADER: &str = "build.json";
pub const EVENTS: &str = "events.jsonl";
pub const METRICS: &str = "metrics.csv";
/// An empty file whose name ends in the last number given out, so that it outlives that build's folder.
const LAST_BUILD: &str = "last-build.";
const METRICS_HEADER: &str = "elapsed_s,layer,loop,name,value\n";
const LAYERS_HEADER: &str = "layer,time,z_mm,line,layer_time_s,planned_layer_time_s,speed_percent,basis\n";

#[derive(Serialize, Deserialize)]
pub struct Header {
    pub format: u32,
    id: String,
    pub machine: String,
    pub job: String,
    pub created: Timestamp,
    pub simulated: bool,
    layerloop: String,
}

/// The numbers in the names of a folder's entries that begin with `prefix`.
fn numbers(folder: &Path, prefix: &str) -> io::Result<Vec<u32>> {
    let number = |entry: fs::DirEntry| build_number(entry.file_name().to_str()?.strip_prefix(prefix)?);
    Ok(fs::read_dir(folder)?.flatten().filter_map(number).collect())
}

/// The folder of a build that has not begun. It is removed if it never does.
pub struct Staged {
    id: String,
    path: PathBuf,
}

impl Staged {
    pub fn create(machine: &Machine, job: &str) -> io::Result<Self> {
        let state_dir = &machine.general.state_dir;
        let (builds, staging) = (state_dir.join(BUILDS), state_dir.join(STAGING));
        fs::create_dir_all(&builds)?;
        fs::create_dir_all(&staging)?;
        // The number comes first, so that builds sort in order whatever the system's date does.
        let given = [numbers(&builds, "")?, numbers(&staging, "")?, numbers(state_dir, LAST_BUILD)?];
        let last = given.into_iter().flatten().max().unwrap_or(0);
        let created = Timestamp::now();
        let id = format!("{:06}-{}", last.saturating_add(1), created.strftime("%Y%m%d-%H%M%S"));
        let path = staging.join(&id);
        fs::create_dir(&path)?;

        let staged = Self { id, path };
        let header = Header {
            format: FORMAT,
            id: staged.id.clone(),
            machine: machine.general.name.clone(),
            job: job.into(),
            created,
            simulated: machine.simulation.is_some(),
            layerloop: env!("CARGO_PKG_VERSION").into(),
        };
        write_synced(&staged.path.join(HEADER), (serde_json::to_string_pretty(&header)? + "\n").as_bytes())?;
        write_synced(
            &staged.path.join(SETTINGS_FILE),
            layerloop_drivers::plugin::conceal(&machine.text).as_bytes(),
        )?;
        Ok(staged)
    }

    pub fn id(&self) -> &str {
        &self.id
    }

    pub fn path(&self) -> &Path {
        &self.path
    }
}

impl Drop for Staged {
    fn drop(&mut self) {
        // After `BuildFolder::open` there is nothing here. What cannot be removed goes at the next start.
        let _ = fs::remove_dir_all(&self.path);
    }
}

pub struct BuildFolder {
    pub id: String,
    state_dir: PathBuf,
    events: LineFile,
    layers: LineFile,
    metrics: LineFile,
    progress: ProgressFile,
    /// The plan for the layer about to start: its time, speed and basis.
    planned: Option<(u32, String)>,
    /// The journal has events from this `seq` on that may be missing here.
    behind_from: Option<u64>,
}

impl BuildFolder {
    pub fn open(staged: &Staged, state_dir: &Path) -> io::Result<Self> {
        sync_folder(&staged.path)?;
        fs::rename(&staged.path, build_folder(state_dir, &staged.id))?;
        sync_folder(&state_dir.join(BUILDS))?;
        let marker = |number: u32| state_dir.join(format!("{LAST_BUILD}{number}"));
        let (number, earlier) = (build_number(&staged.id).unwrap_or(0), numbers(state_dir, LAST_BUILD)?);
        fs::File::create(marker(number))?;
        for old in earlier.into_iter().filter(|old| *old < number) {
            let _ = fs::remove_file(marker(old));
        }
        // The first build made `builds` itself.
        sync_folder(state_dir)?;
        Self::open_files(state_dir, &staged.id)
    }

    /// Adds whatever the journal has of this build from `first_seq` on, and its own files lack.
    pub fn reopen(state_dir: &Path, id: &str, first_seq: u64) -> io::Result<Self> {
        let path = build_folder(state_dir, id);
        let stored = read_events(&path.join(EVENTS)).map(|tail| tail.events).unwrap_or_default();
        let from_seq = stored.last().map_or(first_seq, |event| event.seq + 1);
        let missing: Vec<Event> =
            events_from(state_dir, from_seq)?.filter(|event| event.build.as_deref() == Some(id)).collect();
        let mut folder = Self::open_files(state_dir, id)?;
        folder.events.append(&to_lines(&missing)?, false)?;
        // The table comes from the events alone, and may have been cut off elsewhere than they were.
        folder.layers.clear()?;
        folder.layers.append(LAYERS_HEADER.as_bytes(), false)?;
        stored.iter().chain(&missing).try_for_each(|event| folder.tabulate(event))?;
        folder.sync().map(|()| folder)
    }

    fn open_files(state_dir: &Path, id: &str) -> io::Result<Self> {
        let path = build_folder(state_dir, id);
        Ok(Self {
            id: id.into(),
            state_dir: state_dir.into(),
            events: LineFile::open(&path.join(EVENTS))?,
            layers: open_table(&path.join("layers.csv"), LAYERS_HEADER)?,
            metrics: open_table(&path.join(METRICS), METRICS_HEADER)?,
            progress: ProgressFile::open(&path)?,
            planned: None,
            behind_from: None,
        })
    }

    /// Takes those of the events that are this build's. They are in the journal already, so what the disk
    /// refuses now is fetched from there by a later call. Everything is synced with each layer and at the end.
    pub fn append_events(&mut self, events: &[Event]) -> io::Result<()> {
        if let Some(first_seq) = self.behind_from {
            return Self::reopen(&self.state_dir, &self.id, first_seq).map(|whole| *self = whole);
        }
        let id = Some(self.id.clone());
        for event in events.iter().filter(|event| event.build == id) {
            self.behind_from = Some(event.seq);
            self.events.append(&to_lines(std::slice::from_ref(event))?, false)?;
            self.tabulate(event)?;
            if matches!(event.kind, EventKind::LayerStarted { .. } | EventKind::BuildFinished { .. }) {
                self.sync()?;
            }
            self.behind_from = None;
        }
        Ok(())
    }

    pub fn write_progress(&mut self, progress: &Progress) -> io::Result<()> {
        self.progress.write(progress)
    }

    fn tabulate(&mut self, event: &Event) -> io::Result<()> {
        match &event.kind {
            EventKind::LayerPlanned { layer, layer_time_s, speed_percent, basis, .. } => {
                let basis = wire_name(basis);
                self.planned = Some((*layer, format!("{layer_time_s:.3},{speed_percent},{basis}")));
            }
            EventKind::LayerStarted { layer, z_mm, line, layer_time_s } => {
                let planned = self
                    .planned
                    .take()
                    .filter(|(planned, _)| planned == layer)
                    .map_or(",,".into(), |(_, row)| row);
                let layer_time_s = layer_time_s.map_or(String::new(), |seconds| format!("{seconds:.3}"));
                self.layers.append(
                    format!("{layer},{},{z_mm:.3},{line},{layer_time_s},{planned}\n", event.time).as_bytes(),
                    false,
                )?;
            }
            _ => {}
        }
        Ok(())
    }

    pub fn append_metrics(
        &mut self,
        source: &str,
        elapsed_s: f64,
        layer: u32,
        values: &BTreeMap<String, f64>,
    ) -> io::Result<()> {
        let (elapsed_s, layer) = (cells::fixed(elapsed_s), layer.to_string());
        let row = |(name, value): (&String, &f64)| {
            cells::row([&elapsed_s, &layer, source, name, &(*value as f32).to_string()])
        };
        self.metrics.append(values.iter().map(row).collect::<String>().as_bytes(), false)
    }

    /// Puts a `metrics.csv` of this size among the numbered parts, and begins another.
    pub fn turn_metrics(&mut self, part_bytes: u64) -> io::Result<()> {
        if self.metrics.length() >= part_bytes {
            let folder = build_folder(&self.state_dir, &self.id);
            self.metrics.sync()?;
            // The last try may have got this far.
            if folder.join(METRICS).exists() {
                fs::rename(folder.join(METRICS), Parts::Metrics.next(&folder))?;
            }
            self.metrics = open_table(&folder.join(METRICS), METRICS_HEADER)?;
        }
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        [&self.events, &self.layers, &self.metrics].into_iter().try_for_each(LineFile::sync)
    }
}

fn open_table(path: &Path, header: &str) -> io::Result<LineFile> {
    let mut file = LineFile::open(path)?;
    if file.length() == 0 {
        file.append(header.as_bytes(), true)?;
    }
    Ok(file)
}
