//! A build's record as four tables for a spreadsheet, and any frames that its loops kept.

use std::collections::BTreeMap;
use std::io;
use std::path::Path;

use layerloop_api::EventKind;

use crate::cells::{fixed, optional, row};
use crate::output::Output;
use crate::record::{Metric, Stored};
use crate::text::wire_name;

pub const FILES: [&str; 4] = ["layers.csv", "metrics.csv", "events.csv", "alarms.csv"];

/// Returns what was passed over in the metrics and the frames.
pub fn export(stored: &Stored, folder: &Path) -> io::Result<Vec<String>> {
    let [layers, metrics, events, alarms] = FILES.map(|name| Output::create(&folder.join(name)));
    let mut outputs = [layers?, metrics?, events?, alarms?];
    write_layers(stored, &mut outputs[0])?;
    let passed_over = write_metrics(stored, &mut outputs[1])?;
    write_events(stored, &mut outputs[2])?;
    write_alarms(stored, &mut outputs[3])?;
    let in_clips = stored.export_clips(&folder.join("frames"))?;
    Output::finish(outputs).map(|()| [passed_over, in_clips].concat())
}

fn write_layers(stored: &Stored, out: &mut Output) -> io::Result<()> {
    out.write("layer,time,z_mm,line,layer_time_s,planned_layer_time_s,speed_percent,basis,mode,reason\n")?;
    stored.layers().into_iter().try_for_each(|layer| {
        let start = [
            layer.layer.to_string(),
            layer.time.to_string(),
            fixed(layer.z_mm),
            layer.line.to_string(),
            optional(layer.layer_time_s.map(fixed)),
        ];
        let plan = layer.plan.map(|plan| {
            let (basis, mode) = (wire_name(&plan.basis), wire_name(&plan.mode));
            [fixed(plan.layer_time_s), plan.speed_percent.to_string(), basis, mode, plan.reason]
        });
        out.write(&row(start.into_iter().chain(plan.unwrap_or_default())))
    })
}

/// A row for each moment, and a column `LOOP.NAME` for each measurement.
fn write_metrics(stored: &Stored, out: &mut Output) -> io::Result<Vec<String>> {
    let name = |metric: &Metric| format!("{}.{}", metric.source, metric.name);
    let mut columns = BTreeMap::new();
    let passed_over = stored.metrics(|metric| {
        columns.insert(name(&metric), 0);
    });
    columns.values_mut().zip(2..).for_each(|(column, index)| *column = index);
    let mut result =
        out.write(&row(["elapsed_s", "layer"].into_iter().chain(columns.keys().map(String::as_str))));

    let (mut moment, mut cells) = (None, Vec::new());
    let mut flush = |cells: Vec<String>| {
        if !cells.is_empty() && result.is_ok() {
            result = out.write(&row(cells));
        }
    };
    stored.metrics(|metric| {
        if moment.replace((metric.elapsed_s, metric.layer)) != moment {
            flush(std::mem::replace(&mut cells, vec![fixed(metric.elapsed_s), metric.layer.to_string()]));
            cells.resize(2 + columns.len(), String::new());
        }
        // A running build may have gained a measurement since the first reading.
        if let Some(column) = columns.get(&name(&metric)) {
            cells[*column] = metric.value.to_string();
        }
    });
    flush(cells);
    result.map(|()| passed_over)
}

fn write_events(stored: &Stored, out: &mut Output) -> io::Result<()> {
    out.write("seq,time,layer,event,device,text\n")?;
    let mut layer = 0;
    stored.events.iter().try_for_each(|event| {
        if let EventKind::LayerStarted { layer: started, .. } = event.kind {
            layer = started;
        }
        let json = serde_json::to_value(&event.kind)?;
        let field = |key: &str| json[key].as_str().unwrap_or_default().to_owned();
        let (seq, time) = (event.seq.to_string(), event.time.to_string());
        out.write(&row([
            seq,
            time,
            layer.to_string(),
            field("event"),
            field("device"),
            event.kind.to_string(),
        ]))
    })
}

fn write_alarms(stored: &Stored, out: &mut Output) -> io::Result<()> {
    out.write(
        "raised,acknowledged,cleared,layer,code,priority,device,reading,value,detected_after_s,repeats,\
         message,action,check\n",
    )?;
    stored.alarms().into_iter().try_for_each(|life| {
        let alarm = life.alarm;
        out.write(&row([
            life.raised.to_string(),
            optional(life.acknowledged),
            optional(life.cleared),
            life.layer.to_string(),
            alarm.code,
            wire_name(&alarm.priority),
            optional(alarm.device),
            optional(alarm.reading.as_ref().map(|reading| &reading.name)),
            optional(alarm.reading.as_ref().map(|reading| fixed(reading.value))),
            optional(alarm.detected_after_s.map(fixed)),
            alarm.repeats.to_string(),
            alarm.message,
            alarm.action,
            alarm.check,
        ]))
    })
}
