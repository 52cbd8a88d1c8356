//! `replay`: a recorded build through the loops again.

use std::path::{Path, PathBuf};

use clap::Args;
use layerloop_api::Basis;
use serde_json::{Value, json};

use super::records::{Which, passed_over};
use super::{Failure, Report, bad_input};
use crate::machine::{self, Machine};
use crate::replay::{self, Alarm, Decided, DriveRow, LayerRow, LoopReplay};
use crate::text::{columns, duration, one_line, wire_name};

#[derive(Args)]
pub struct Replay {
    #[command(flatten)]
    which: Which,
    /// Other settings: a whole machine file, or one that holds only the keys to change
    #[arg(long, value_name = "FILE")]
    with: Option<PathBuf>,
    /// Change one setting, such as material.best_c=140 or 'loops.bed.zones[0].kp=3'. May be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
}

impl Replay {
    fn settings(&self, mut values: Value) -> Result<Value, String> {
        if let Some(path) = &self.with {
            let other = layerloop_files::settings::read(path)
                .and_then(|text| machine::values(&text))
                .map_err(|why| format!("{}: {why}", path.display()))?;
            match other.get("machine") {
                Some(_) => values = other,
                None => machine::overlay(&mut values, other),
            }
        }
        for assignment in &self.set {
            machine::assign(&mut values, assignment).map_err(|why| format!("--set {assignment}: {why}"))?;
        }
        Ok(values)
    }
}

pub fn replay(config: Option<&Path>, args: &Replay) -> Result<Report, Failure> {
    let stored = args.which.open(config)?;
    let id = &stored.summary.id;
    let in_record = |why| bad_input(format!("the settings in build {id}'s record: {why}"));
    let values = stored.settings().and_then(|text| machine::values(&text)).map_err(in_record)?;
    let recorded = Machine::offline(values.clone()).map_err(in_record)?;
    let other = args.settings(values.clone()).map_err(bad_input)?;
    let changed = other != values;
    let machine = Machine::offline(other).map_err(|why| bad_input(format!("the other settings: {why}")))?;
    let mut replay = replay::replay(&stored, &recorded, &machine)
        .map_err(|why| bad_input(format!("cannot replay build {id}: {why}")))?;
    replay.passed_over.splice(..0, stored.summary.passed_over.iter().cloned());

    let simulated = if stored.summary.simulated { " (simulated)" } else { "" };
    let mut lines =
        vec![format!("Build {id}{simulated}, with {} settings", if changed { "other" } else { "its own" })];
    for one in &replay.loops {
        lines.extend([String::new(), format!("Loop {}", one.name)]);
        let parts = [layers(&one.layers), drives(one), alarms(one), faithfulness(one)];
        lines.extend(parts.concat().iter().map(|line| format!("  {line}")));
    }
    if changed {
        let caveat = "The frames are the recorded ones: the part does not answer to the new decisions.";
        lines.extend([String::new(), caveat.into()]);
    }
    lines.extend(passed_over(&replay.passed_over));
    let json = json!({
        "build": id,
        "simulated": stored.summary.simulated,
        "changed": changed,
        "loops": replay.loops,
        "passed_over": replay.passed_over,
    });
    Ok(Report::new(json, lines.iter().map(|line| one_line(line)).collect::<Vec<_>>().join("\n")))
}

fn layers(rows: &[LayerRow]) -> Vec<String> {
    let show = |decided: &Decided| {
        let speed = if decided.speed_percent < 100.0 {
            format!(" at {} %", decided.speed_percent)
        } else {
            String::new()
        };
        let basis = if decided.basis == Basis::Planned {
            String::new()
        } else {
            format!(", {}", wire_name(&decided.basis))
        };
        format!("{:.1} s{speed}{}", decided.layer_time_s, basis.replace('_', " "))
    };
    let change = |row: &LayerRow| {
        let recorded = row.recorded.as_ref().filter(|_| !row.paused)?;
        Some(100.0 * (row.replayed.layer_time_s / recorded.layer_time_s - 1.0))
    };
    let cells = |row: &LayerRow| {
        vec![
            row.layer.to_string(),
            row.recorded.as_ref().map_or("-".into(), show) + if row.paused { ", paused" } else { "" },
            show(&row.replayed) + if row.extrapolated { " *" } else { "" },
            change(row).map_or("-".into(), |percent| format!("{percent:+.1} %")),
            row.replayed.reason.clone(),
        ]
    };
    if rows.is_empty() {
        return Vec::new();
    }
    let mut lines = columns(&["layer", "recorded", "replayed", "change", "why"], rows.iter().map(cells));
    if rows.iter().any(|row| row.extrapolated) {
        lines
            .push("* The recorded layer began sooner, so this is a forecast beyond the last reading.".into());
    }
    if rows.iter().any(|row| row.spiral) {
        lines.push(
            "A spiral's speed is replayed as each turn begins; the daemon chose it some moves sooner.".into(),
        );
    }
    let largest = rows.iter().filter_map(change).map(f64::abs).reduce(f64::max);
    lines.extend(largest.map(|percent| format!("Layer times differ by at most {percent:.1} %.")));
    lines
}

fn drives(replay: &LoopReplay) -> Vec<String> {
    let volts = |volts: &[f64]| volts.iter().map(|volts| format!("{volts:.2}")).collect::<Vec<_>>().join(" ");
    let cells = |row: &DriveRow| {
        vec![
            duration(row.elapsed_s),
            volts(&row.recorded_v),
            row.replayed_v.as_deref().map_or("none".into(), volts),
        ]
    };
    let table = columns(&["at", "recorded, V", "replayed, V"], replay.drives.iter().map(cells));
    let largest =
        replay.largest_drive_difference_v.map(|volts| format!("Drives differ by at most {volts:.3} V."));
    table.into_iter().filter(|_| !replay.drives.is_empty()).chain(largest).collect()
}

fn alarms(replay: &LoopReplay) -> Vec<String> {
    let list = |(which, alarms): (&str, &Vec<Alarm>)| {
        let line = |Alarm { elapsed_s, raised }: &Alarm| {
            format!(
                "{which} at {}, {}: {}",
                duration(*elapsed_s),
                wire_name(&raised.priority),
                raised.message
            )
        };
        if alarms.is_empty() {
            vec![format!("{which}: no alarm.")]
        } else {
            alarms.iter().map(line).collect()
        }
    };
    [("Recorded", &replay.recorded_alarms), ("Replayed", &replay.replayed_alarms)].map(list).concat()
}

fn faithfulness(replay: &LoopReplay) -> Vec<String> {
    let LoopReplay { frames, thinned, dropped, span_s: [from_s, until_s], .. } = *replay;
    let lines = [
        Some(format!(
            "Faithfulness: {frames} frames were kept, without loss, and {thinned} thinned out; {dropped} observations \
             were dropped."
        )),
        (!replay.has_start).then(|| {
            format!(
                "The first {} are not in the record, so the loop began with nothing learned.",
                duration(from_s)
            )
        }),
        (!replay.has_end)
            .then(|| format!("The record stops at {}, before the build's end.", duration(until_s))),
    ];
    lines.into_iter().flatten().collect()
}
