//! `ctl` and `console`: the clients of a running daemon.

use std::path::Path;

use layerloop_api::{BrokenLayer, Client, Command, Recovery, Reply, Request, Status};
use serde_json::json;

use super::args::{self, Ctl, Resume};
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
        Ctl::Start { job } => {
            let job = job.as_ref().map(std::path::absolute).transpose().map_err(bad_input)?;
            if let Some(job) = job.as_ref().filter(|job| job.to_str().is_none()) {
                return Err(bad_input(format!("{}: its name is not UTF-8; rename it", job.display())));
            }
            Request::Command(Command::Start { job })
        }
        Ctl::Pause => Request::Command(Command::Pause),
        Ctl::Resume(answers) => Request::Command(resume(answers)?),
        Ctl::Abort => Request::Command(Command::Abort),
        Ctl::Close => Request::Command(Command::Close),
        Ctl::EmergencyStop => Request::Command(Command::EmergencyStop),
        Ctl::Ack => Request::Command(Command::Ack),
    };
    ask(state_dir, &request).map(|status| status_report(&status))
}

pub fn ask(state_dir: &Path, request: &Request) -> Result<Status, Failure> {
    match Client::connect(state_dir).and_then(|mut client| client.ask(request)).map_err(failed)? {
        Reply::Status(status) => Ok(*status),
        Reply::Refused { reason, bad_input: true } => Err(bad_input(reason)),
        Reply::Refused { reason, .. } => Err(failed(reason)),
        _ => Err(failed("the daemon answered another question")),
    }
}

fn resume(answers: &Resume) -> Result<Command, Failure> {
    if answers.z_mm.is_some_and(|z_mm| !z_mm.is_finite()) {
        return Err(bad_input("--z-mm must be a number"));
    }
    let recovery = Recovery {
        broken_layer: answers.layer.map(|layer| match layer {
            args::BrokenLayer::Repeat => BrokenLayer::Repeat,
            args::BrokenLayer::Skip => BrokenLayer::Skip,
        }),
        position_confirmed: answers.confirm_position,
        z_mm: answers.z_mm,
        home_xy: answers.home_xy,
    };
    Ok(if recovery == Recovery::default() { Command::Resume } else { Command::Recover(recovery) })
}

pub fn status_report(status: &Status) -> Report {
    let lower = |name: String| name.to_lowercase();
    let simulated = if status.simulated { " (simulated)" } else { "" };
    let detail = status.detail.as_ref().map_or(String::new(), |detail| format!(", {detail}"));
    let mut lines = vec![format!("{}{simulated}: {}{detail}", status.machine, status.state)];
    if let Some(build) = status.build.as_ref().filter(|build| build.layers == 0) {
        lines.push(format!("  build     {}, {} elapsed", build.id, duration(build.elapsed_s)));
    } else if let Some(build) = &status.build {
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
        let had = if status.advises_layer_times() { ", had the advice been followed" } else { "" };
        lines.push(format!(
            "  saved     {} against the fallback layer time{had}",
            duration(build.time_saved_s)
        ));
        if let Some(next) = &build.next_layer {
            lines.push(format!(
                "  next      layer {} in {}: {}",
                next.layer,
                duration(next.starts_in_s),
                next.reason
            ));
        }
    }
    if let Some([x, y, z]) = status.interruption.as_ref().and_then(|interruption| interruption.reported_mm) {
        lines.push(format!("  head      X{x} Y{y} Z{z}, says the printer"));
    }
    for device in &status.devices {
        let heaters = device.heaters.iter().map(|heater| {
            let target = heater.target_c.map_or(String::new(), |target_c| format!("/{target_c:.0}"));
            format!(", {} {:.0}{target} °C", heater.name, heater.actual_c)
        });
        let outputs = device.outputs.iter().map(|output| format!(", {:.2} V", output.value_v));
        let outputs =
            outputs.chain(device.signals.iter().map(|it| format!(", {} {}", it.name, it.value as f32)));
        let (state, heaters) =
            (lower(format!("{:?}", device.state)), heaters.chain(outputs).collect::<String>());
        // A sound module's detail lists its signals, as their readings do.
        let names: Vec<&str> = device.signals.iter().map(|it| it.name.as_str()).collect();
        let detail =
            if device.detail == names.join(", ") { String::new() } else { format!(", {}", device.detail) };
        lines.push(format!("  device    {}: {state}{detail}{heaters}", device.name));
    }
    for running in &status.loops {
        lines.push(format!(
            "  loop      {}: {} in {} mode",
            running.name,
            running.kind,
            lower(format!("{:?}", running.mode))
        ));
    }
    if let Some(mqtt) = &status.telemetry {
        let state = if mqtt.connected { "connected" } else { "away" };
        lines.push(format!("  broker    {state}, {}, {} events waiting", mqtt.detail, mqtt.waiting));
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
