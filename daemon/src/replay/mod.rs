//! Runs what a build's loops observed through the real loops again. No device is opened.
//!
//! The part cannot answer: whatever a loop now decides, it goes on seeing what was recorded.

mod drives;
mod layers;
mod runner;

use std::collections::BTreeMap;

use layerloop_api::Basis;
use serde::Serialize;

pub use self::drives::DriveRow;
use self::runner::Runner;
use crate::machine::Machine;
use crate::record::{Found, Note, Parts, Raised, Stored, read_reel};

#[derive(Default, Serialize)]
pub struct Replay {
    pub loops: Vec<LoopReplay>,
    pub passed_over: Vec<String>,
}

#[derive(Default, Serialize)]
pub struct LoopReplay {
    pub name: String,
    /// Frames that were replayed, frames that were left out on purpose, and notes that could not be stored.
    pub frames: u64,
    pub thinned: u64,
    pub dropped: u64,
    /// The build's elapsed time at the first and last note.
    pub span_s: [f64; 2],
    pub has_start: bool,
    pub has_end: bool,
    pub layers: Vec<LayerRow>,
    /// Evenly spaced samples.
    pub drives: Vec<DriveRow>,
    /// Over every drive and channel.
    pub largest_drive_difference_v: Option<f64>,
    pub recorded_alarms: Vec<Alarm>,
    pub replayed_alarms: Vec<Alarm>,
}

#[derive(Serialize)]
pub struct LayerRow {
    pub layer: u32,
    pub recorded: Option<Decided>,
    pub replayed: Decided,
    /// The recorded layer began before the replayed one was due, so this plan is not the loop's last word.
    pub extrapolated: bool,
    /// The recorded time includes a pause, which a replay leaves out.
    pub paused: bool,
    /// A turn of a spiral. The daemon chose its speed when it sent it, some moves before it began.
    pub spiral: bool,
}

#[derive(Serialize)]
pub struct Decided {
    pub layer_time_s: f64,
    pub speed_percent: f64,
    pub basis: Basis,
    pub reason: String,
}

#[derive(Serialize)]
pub struct Alarm {
    pub elapsed_s: f64,
    #[serde(flatten)]
    pub raised: Raised,
}

/// `recorded` is the machine that made the record, and `machine` the one to try.
pub fn replay(stored: &Stored, recorded: &Machine, machine: &Machine) -> Result<Replay, String> {
    let mut runners = BTreeMap::new();
    let mut replay = Replay::default();
    for named in &machine.loops {
        match recorded.loops.iter().find(|old| old.name == named.name && old.kind == named.kind) {
            Some(_) => drop(runners.insert(&named.name, Runner::new(stored, recorded, machine, named)?)),
            None => replay.passed_over.push(format!("the loop {}, which this build did not run", named.name)),
        }
    }
    if runners.is_empty() {
        return Err("no loop of these settings has the name and kind of a recorded one".into());
    }
    let mut result = Ok(());
    read_reel(&stored.folder, Parts::Observed, |found: Found<Note>| match found {
        Found::Entry(note, body) => {
            if let Some(runner) = runners.get_mut(&note.name).filter(|_| result.is_ok()) {
                result = runner.take(note, body);
            }
        }
        Found::Gap(why) => {
            runners.values_mut().for_each(Runner::gap);
            replay.passed_over.push(why);
        }
    });
    result?;
    replay.loops = runners.into_values().filter_map(Runner::finish).collect();
    if replay.loops.is_empty() {
        return Err("this record holds nothing that its loops observed; see records.frames_mb".into());
    }
    Ok(replay)
}
