//! `check`: what can be known of a machine without moving or resetting anything.

use std::path::Path;

use layerloop_drivers::Probe;
use nix::unistd::{AccessFlags, access};
use serde_json::json;

use super::{BAD_INPUT, FAILED, Report};
use crate::job;
use crate::machine::Machine;
use crate::telemetry::{self, Settings};

#[derive(Clone, Copy, PartialEq, PartialOrd, serde::Serialize)]
#[serde(rename_all = "snake_case")]
enum Verdict {
    Ok,
    /// A build can run all the same.
    Warning,
    Failed,
}

pub fn check(machine: &Machine, job: Option<&Path>) -> Report {
    let mut findings: Vec<(String, Verdict, String)> = Vec::new();
    let mut note = |subject: String, probe: Probe, otherwise: Verdict| match probe {
        Ok(detail) => findings.push((subject, Verdict::Ok, detail)),
        Err(detail) => findings.push((subject, otherwise, detail)),
    };
    let valid = machine
        .unready()
        .map_or(Ok(format!("valid, for {}", machine.general.name)), |it| Err(it.to_string()));
    note("machine file".into(), valid, Verdict::Failed);
    note("state_dir".into(), writable(&machine.general.state_dir), Verdict::Failed);
    for named in &machine.devices {
        let probe = named.device.probe(&machine.channels(&named.name, None));
        note(format!("devices.{}", named.name), probe, Verdict::Failed);
    }
    if let Some(mqtt) = &machine.mqtt {
        note("mqtt".into(), reachable(mqtt, &machine.general.name), Verdict::Warning);
    }
    let mut bad_job = false;
    if let Some(path) = job.or(machine.general.job.as_deref()) {
        let layers = job::count_layers(path, machine);
        bad_job = layers.is_err();
        let probe = layers.map(|layers| format!("{}, {layers} layers", path.display()));
        note("job".into(), probe.map_err(|error| error.to_string()), Verdict::Failed);
    }

    let ok = findings.iter().all(|(_, verdict, _)| *verdict != Verdict::Failed);
    let line = |(subject, verdict, detail): &(String, Verdict, String)| {
        let mark = match verdict {
            Verdict::Ok => "ok",
            Verdict::Warning => "warning",
            Verdict::Failed => "FAILED",
        };
        format!("{mark:<8}{subject}: {detail}\n")
    };
    let checks: Vec<_> = findings
        .iter()
        .map(|(subject, verdict, detail)| json!({ "subject": subject, "verdict": verdict, "detail": detail }))
        .collect();
    Report {
        json: json!({ "ok": ok, "machine": machine.general.name, "checks": checks }),
        text: findings.iter().map(line).collect(),
        exit: if bad_job || machine.unready().is_some() {
            BAD_INPUT
        } else if ok {
            0
        } else {
            FAILED
        },
    }
}

fn writable(state_dir: &Path) -> Probe {
    let existing = state_dir.ancestors().find(|folder| folder.exists()).unwrap_or(state_dir);
    if !existing.is_dir() {
        return Err(format!("{} is not a folder", existing.display()));
    }
    match access(existing, AccessFlags::W_OK | AccessFlags::X_OK) {
        Ok(()) if existing == state_dir => Ok(format!("{} is writable", state_dir.display())),
        Ok(()) => Ok(format!("{} will be created", state_dir.display())),
        Err(error) => Err(format!("cannot write in {}: {}", existing.display(), error.desc())),
    }
}

fn reachable(mqtt: &Settings, machine: &str) -> Probe {
    let address = &mqtt.broker.address;
    let exposed = mqtt.broker.password.is_some() && !address.tls;
    match telemetry::probe(mqtt, machine) {
        Ok(()) if exposed => {
            Err(format!("{address} accepts us, but without mqtts:// the password travels in clear"))
        }
        Ok(()) => Ok(format!("{address} accepts us")),
        Err(why) => Err(format!("{address}: {why}; builds run without the broker, and events wait for it")),
    }
}
