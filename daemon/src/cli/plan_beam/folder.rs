//! The folder that `plan beam` writes: one plan's layers and never another's, and how far it has come.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use layerloop_files::{LARGEST_JOB_BYTES, LARGEST_WHOLE_BYTES, read_bytes};
use serde::{Deserialize, Serialize};

use crate::output::{Output, create_folder};
use crate::text::file_name;

const FORMAT: u32 = 1;
const INDEX: &str = "plan.json";
const BUILD: &str = "build.obf";
/// The index grows with the part, so it is not written for every quick layer.
const SAVE_EVERY: Duration = Duration::from_secs(1);

#[derive(Serialize, Deserialize)]
struct Index {
    format: u32,
    /// Of the part, the settings and the release.
    fingerprint: String,
    layers: u32,
    planned: Vec<Row>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Row {
    pub layer: u32,
    pub crc32: u32,
    pub outcome: String,
    pub points: usize,
    pub regions: usize,
    pub reused: usize,
    pub duration_s: f64,
    pub variance_k2_s: f64,
    /// None for a gap in the part, as are the other temperatures.
    pub coldest_k: Option<f64>,
    pub hottest_elsewhere_k: Option<f64>,
    pub hottest_k: Option<f64>,
    pub planned_in_s: f64,
    pub baselines: Vec<BaselineRow>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct BaselineRow {
    pub name: String,
    pub variance_k2_s: f64,
    pub coldest_k: f64,
    pub hottest_elsewhere_k: f64,
}

pub struct Folder {
    path: PathBuf,
    index: Index,
    saved: Instant,
    _lock: File,
}

/// The layer that a file of ours belongs to.
fn layer_of(name: &str) -> Option<u32> {
    let rest = name.strip_prefix("layer-")?;
    let endings = [".obp", "-power.svg", "-temperature.svg", "-variance.svg"];
    endings
        .iter()
        .find_map(|ending| rest.strip_suffix(ending))
        .filter(|digits| digits.len() >= 5)?
        .parse()
        .ok()
}

impl Folder {
    /// Keeps the sound layers of the same plan, and removes every other file that a plan has left.
    pub fn open(path: &Path, fingerprint: String, layers: u32, afresh: bool) -> io::Result<Self> {
        create_folder(path)?;
        let lock = File::open(path)?;
        if matches!(lock.try_lock(), Err(fs::TryLockError::WouldBlock)) {
            return Err(io::Error::other("another `plan beam` is writing there"));
        }
        let foreign =
            |name: &str| io::Error::other(format!("its {name} is not from `plan beam`; name another folder"));
        let found: Option<Index> = match read_bytes(&path.join(INDEX), LARGEST_WHOLE_BYTES) {
            Err(error) if error.kind() == ErrorKind::NotFound => None,
            json => Some(serde_json::from_slice(&json?).map_err(|_| foreign(INDEX))?),
        };
        let names: Vec<_> = fs::read_dir(path)?.flatten().map(|entry| file_name(&entry.path())).collect();
        let is_ours = |name: &str| found.is_some() && (name == BUILD || layer_of(name).is_some());
        let is_in_the_way = |name: &&String| (name.ends_with(".obp") || *name == BUILD) && !is_ours(name);
        if let Some(name) = names.iter().find(is_in_the_way) {
            return Err(foreign(name));
        }
        let was_ours = found.is_some();
        let same =
            found.filter(|found| !afresh && found.format == FORMAT && found.fingerprint == fingerprint);
        let index = Index { format: FORMAT, fingerprint, layers, planned: Vec::new() };
        let mut folder = Self { path: path.into(), index, saved: Instant::now(), _lock: lock };
        let is_sound = |(layer, row): &(u32, Row)| {
            row.layer == *layer
                && folder.read_layer(*layer).is_ok_and(|obp| crc32fast::hash(&obp) == row.crc32)
        };
        let rows = (1..=layers).zip(same.into_iter().flat_map(|found| found.planned));
        folder.index.planned = rows.take_while(is_sound).map(|(_, row)| row).collect();
        let is_stale = |name: &&String| {
            let is_unfinished = name.starts_with(".tmp") && name.len() == 10;
            *name == BUILD || is_unfinished || layer_of(name).is_some_and(|layer| layer > folder.done())
        };
        names
            .iter()
            .filter(|_| was_ours)
            .filter(is_stale)
            .try_for_each(|name| fs::remove_file(path.join(name)))?;
        folder.save().map(|()| folder)
    }

    pub fn rows(&self) -> &[Row] {
        &self.index.planned
    }

    pub fn done(&self) -> u32 {
        self.index.planned.len() as u32
    }

    pub fn layer(&self, layer: u32) -> PathBuf {
        self.path.join(format!("layer-{layer:05}.obp"))
    }

    pub fn read_layer(&self, layer: u32) -> io::Result<Vec<u8>> {
        read_bytes(&self.layer(layer), LARGEST_JOB_BYTES)
    }

    pub fn picture(&self, layer: u32, name: &str) -> PathBuf {
        self.path.join(format!("layer-{layer:05}-{name}.svg"))
    }

    pub fn build(&self) -> PathBuf {
        self.path.join(BUILD)
    }

    pub fn add(&mut self, row: Row, obp: &[u8]) -> io::Result<()> {
        Output::whole(&self.layer(row.layer), obp)?;
        self.index.planned.push(Row { crc32: crc32fast::hash(obp), ..row });
        if self.saved.elapsed() >= SAVE_EVERY { self.save() } else { Ok(()) }
    }

    pub fn save(&mut self) -> io::Result<()> {
        self.saved = Instant::now();
        Output::whole(&self.path.join(INDEX), &(serde_json::to_string_pretty(&self.index)? + "\n"))
    }
}
