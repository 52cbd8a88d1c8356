//! Reads a build's folder, however damaged, and says what it had to pass over.

use std::path::{Path, PathBuf};

use layerloop_api::{BuildSummary, Event, EventKind};

use super::folder::{EVENTS, HEADER, Header, METRICS};
use super::lines::{each_line, read_whole};
use super::parts::{Parts, folder_bytes};
use super::{FORMAT, Progress, SETTINGS_FILE};
use crate::cells;
use crate::text::file_name;

pub struct Stored {
    pub folder: PathBuf,
    pub machine: String,
    pub summary: BuildSummary,
    pub events: Vec<Event>,
}

/// One measurement of one loop.
pub struct Metric<'a> {
    pub elapsed_s: f64,
    pub layer: u32,
    pub source: &'a str,
    pub name: &'a str,
    pub value: f64,
}

pub fn is_record(folder: &Path) -> bool {
    [HEADER, EVENTS].iter().any(|name| folder.join(name).is_file())
}

/// Holds one event in memory at a time.
pub fn summarise(folder: &Path) -> BuildSummary {
    read(folder, drop).0
}

impl Stored {
    pub fn open(folder: &Path) -> Self {
        let mut events = Vec::new();
        let (summary, machine) = read(folder, |event| events.push(event));
        Self { folder: folder.into(), machine, summary, events }
    }

    /// The machine file, as the build began with it.
    pub fn settings(&self) -> Result<String, String> {
        let text =
            read_whole(&self.folder.join(SETTINGS_FILE)).map(|bytes| String::from_utf8_lossy(&bytes).into());
        text.map_err(|error| format!("{SETTINGS_FILE}: cannot be read: {error}"))
    }

    /// Gives each in order, and returns what was passed over.
    pub fn metrics(&self, mut take: impl FnMut(Metric)) -> Vec<String> {
        let paths = Parts::Metrics.list(&self.folder).into_iter().chain([self.folder.join(METRICS)]);
        let mut row = |line: &[u8]| {
            let cells = cells::split(str::from_utf8(line).ok()?.trim_end());
            let [elapsed_s, layer, source, name, value] = &cells[..] else { return None };
            if elapsed_s != "elapsed_s" {
                let number = |cell: &str| cell.parse().ok().filter(|number: &f64| number.is_finite());
                let (elapsed_s, layer, value) = (number(elapsed_s)?, layer.parse().ok()?, number(value)?);
                take(Metric { elapsed_s, layer, source, name, value });
            }
            Some(())
        };
        paths.flat_map(|path| read_lines(&path, &mut row)).collect()
    }
}

/// `take` gives None for a damaged line. Returns what was passed over.
fn read_lines(path: &Path, mut take: impl FnMut(&[u8]) -> Option<()>) -> Vec<String> {
    let mut damaged = 0;
    let ending = each_line(path, |line| damaged += u64::from(line.and_then(&mut take).is_none()));
    let ending = match ending {
        Err(error) => Some(format!("cannot be read: {error}")),
        Ok(is_cut) => is_cut.then(|| "its last line is cut off".into()),
    };
    let damaged =
        (damaged > 0).then(|| format!("{damaged} damaged line{}", if damaged > 1 { "s" } else { "" }));
    damaged.into_iter().chain(ending).map(|what| format!("{}: {what}", file_name(path))).collect()
}

/// The summary, and the machine's name.
fn read(folder: &Path, mut keep: impl FnMut(Event)) -> (BuildSummary, String) {
    let mut summary =
        BuildSummary { id: file_name(folder), bytes: folder_bytes(folder), ..Default::default() };
    let named = summary
        .id
        .split_once('-')
        .map(|(_, date)| jiff::Timestamp::strptime("%Y%m%d-%H%M%S%z", format!("{date}+0000")));
    summary.started = named.and_then(Result::ok).unwrap_or_default();
    let header =
        read_whole(&folder.join(HEADER)).and_then(|bytes| Ok(serde_json::from_slice::<Header>(&bytes)?));
    let mut machine = String::new();
    match header {
        Ok(header) => {
            (summary.job, summary.started, summary.simulated) =
                (header.job, header.created, header.simulated);
            machine = header.machine;
            let later = format!("whatever format {}, of a later layerloop, has added", header.format);
            summary.passed_over.extend((header.format > FORMAT).then_some(later));
        }
        Err(error) => {
            summary.passed_over.push(format!("{HEADER}: cannot be read: {error}"));
            let settings = read_whole(&folder.join(SETTINGS_FILE)).unwrap_or_default();
            let settings = crate::machine::values(&String::from_utf8_lossy(&settings)).unwrap_or_default();
            summary.simulated = settings.get("simulation").is_some();
            machine += settings["machine"]["name"].as_str().unwrap_or_default();
        }
    }
    let passed_over = read_lines(&folder.join(EVENTS), |line| {
        let event = serde_json::from_slice(line).ok()?;
        enter(&mut summary, &event);
        keep(event);
        Some(())
    });
    summary.passed_over.extend(passed_over);
    if summary.outcome.is_none() {
        let progress = Progress::read(folder, &Progress { layer: summary.layer, ..Progress::default() });
        (summary.layer, summary.elapsed_s, summary.time_saved_s) =
            (progress.layer, progress.elapsed_s, progress.time_saved_s);
    }
    (summary, machine)
}

fn enter(summary: &mut BuildSummary, event: &Event) {
    match &event.kind {
        EventKind::BuildStarted { job, layers } => {
            (summary.job, summary.layers, summary.started) = (job.clone(), *layers, event.time)
        }
        EventKind::LayerStarted { layer, .. } => summary.layer = *layer,
        EventKind::AlarmRaised(_) => summary.alarms += 1,
        EventKind::BuildInterrupted { .. } => summary.reason = Some(event.kind.to_string()),
        EventKind::BuildRecovered { .. } => summary.reason = None,
        EventKind::BuildFinished { outcome, reason, layer, elapsed_s, time_saved_s, .. } => {
            (summary.outcome, summary.reason, summary.layer) = (Some(*outcome), reason.clone(), *layer);
            (summary.elapsed_s, summary.time_saved_s) = (*elapsed_s, *time_saved_s);
        }
        _ => {}
    }
}
