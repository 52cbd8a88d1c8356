//! `ctl` and `console`: the clients of a running daemon.

use std::path::Path;

use layerloop_api::{Client, Command, Reply, Request, Status};
use serde_json::json;

use super::args::Ctl;
use super::{Failure, Report, bad_input, failed};
use crate::text::duration;

pub fn console(state_dir: &Path) -> Result<Report, Failure> {
    layerloop_tui::run(layerloop_tui::Options {
        state_dir: state_dir.into(),
        owns_daemon: false,
        note: None,
    })
    .map_err(failed)?;
    Ok(Report::default())
}

pub fn ctl(state_dir: &Path, action: &Ctl) -> Result<Report, Failure> {
    let request = match action {
        Ctl::Status => Request::Status,
        Ctl::Start { job } => Request::Command(Command::Start {
            job: job.as_ref().map(std::path::absolute).transpose().map_err(bad_input)?,
        }),
        Ctl::Pause => Request::Command(Command::Pause),
        Ctl::Resume => Request::Command(Command::Resume),
        Ctl::Abort => Request::Command(Command::Abort),
        Ctl::EmergencyStop => Request::Command(Command::EmergencyStop),
        Ctl::Ack => Request::Command(Command::Ack),
    };
    match Client::connect(state_dir).and_then(|mut client| client.ask(&request)).map_err(failed)? {
        Reply::Status(status) => Ok(status_report(&status)),
        Reply::Refused { reason, bad_input: true } => Err(bad_input(reason)),
        Reply::Refused { reason, .. } => Err(failed(reason)),
        _ => Err(failed("the daemon answered another question")),
    }
}

pub fn status_report(status: &Status) -> Report {
    let lower = |name: String| name.to_lowercase();
    let simulated = if status.simulated { " (simulated)" } else { "" };
    let detail = status.detail.as_ref().map_or(String::new(), |detail| format!(", {detail}"));
    let mut lines = vec![format!("{}{simulated}: {}{detail}", status.machine, status.state)];
    if let Some(build) = &status.build {
        let left =
            build.remaining_s.map_or(String::new(), |seconds| format!(", about {} to go", duration(seconds)));
        lines.push(format!("  build     {} of {}", build.id, build.job));
        lines.push(format!(
            "  progress  layer {} of {}, {:.0} %, {} elapsed{left}",
            build.layer,
            build.layers,
            build.progress_percent,
            duration(build.elapsed_s)
        ));
        lines.push(format!("  saved     {} against the fallback layer time", duration(build.time_saved_s)));
        if let Some(next) = &build.next_layer {
            lines.push(format!(
                "  next      layer {} in {}: {}",
                next.layer,
                duration(next.starts_in_s),
                next.reason
            ));
        }
    }
    for device in &status.devices {
        let heaters = device.heaters.iter().map(|heater| {
            let target = heater.target_c.map_or(String::new(), |target_c| format!("/{target_c:.0}"));
            format!(", {} {:.0}{target} °C", heater.name, heater.actual_c)
        });
        let (state, heaters) = (lower(format!("{:?}", device.state)), heaters.collect::<String>());
        lines.push(format!("  device    {}: {state}, {}{heaters}", device.name, device.detail));
    }
    for running in &status.loops {
        lines.push(format!(
            "  loop      {}: {} in {} mode",
            running.name,
            running.kind,
            lower(format!("{:?}", running.mode))
        ));
    }
    for alarm in &status.alarms {
        lines.push(format!(
            "  ALARM     {}: {}",
            lower(format!("{:?}, {:?}", alarm.priority, alarm.state)),
            alarm.message
        ));
        lines.push(format!("            done:  {}\n            check: {}", alarm.action, alarm.check));
    }
    Report::new(json!(status), lines.join("\n"))
}
