//! `safe`: the outputs' safe state, from outside. It needs neither the daemon nor its store.

use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::time::Duration;

use layerloop_api::{Client, Command, Reply, Request};
use layerloop_drivers::{Dac, Probe, Role};
use serde_json::json;

use super::{BAD_INPUT, FAILED, Report};
use crate::machine::{Machine, salvage_outputs};
use crate::record::{StateLock, TripFile};

/// A daemon that takes longer is taken to hang. systemd gives `safe` ten seconds.
const ANSWER_WITHIN: Duration = Duration::from_secs(2);

type Outputs<'a> = Vec<(&'a str, &'a dyn Dac, &'a [u32])>;

pub fn safe(config: &Path) -> Report {
    let machine = Machine::load_unready(config);
    let driven: Vec<_> = machine.iter().flat_map(Machine::driven_dacs).collect();
    let salvaged = if machine.is_err() { salvage_outputs(config) } else { Vec::new() };
    let mut outputs: Outputs = driven.iter().map(|dac| (dac.name, dac.dac, &dac.channels[..])).collect();
    outputs.extend(salvaged.iter().map(|(name, dac, channels)| (name.as_str(), dac.as_ref(), &channels[..])));

    // The file comes first, so that the daemon's next write cannot undo ours.
    let may_run = |state_dir: &PathBuf| StateLock::is_taken(state_dir) || StateLock::is_hidden(state_dir);
    let running = Machine::state_dir(config).ok().filter(may_run);
    let marked = running.as_ref().is_some_and(|state_dir| TripFile::of(state_dir).set().is_ok());
    let mut written = write_all(&outputs);
    let answered = running.as_deref().is_some_and(trip);
    if running.is_some() {
        written = write_all(&outputs);
    }

    let mut lines = Vec::new();
    for ((name, dac, channels), result) in outputs.iter().zip(&written) {
        lines.push(match result {
            Ok(()) => format!("{name}: safe, at {} V on {} channels", dac.spec().safe_v, channels.len()),
            Err(detail) => format!("{name}: NOT SAFE, {detail}. Cut the power to what it drives"),
        });
    }
    let (daemon, daemon_line) = match (&running, answered, marked) {
        (None, ..) => ("not_running", "no daemon is running"),
        (_, true, _) => ("tripped", "the daemon has tripped, and stays safe until `ctl ack`"),
        (_, false, true) => {
            ("unresponsive", "the daemon does not answer; it will trip before it drives anything")
        }
        _ => {
            ("unreachable", "the daemon could NOT be tripped and may drive again; join its group, or stop it")
        }
    };
    lines.push(daemon_line.into());
    let printer = machine.as_ref().ok().and_then(Machine::printer).map(|(named, _)| named.name.as_str());
    lines.extend(printer.map(|printer| match answered {
        true => format!("{printer}: the daemon ends any build, with the heaters off"),
        false => format!(
            "{printer}: a serial printer cannot be made safe from here, since opening its port can reset it. Its \
             heaters may be on: only its firmware's idle protection turns them off"
        ),
    }));
    let held = machine.as_ref().ok().and_then(hold_controller);
    lines.extend(held.iter().map(|(name, held)| match held {
        Ok(_) if answered => format!("{name}: the daemon ends any build"),
        Ok(doing) => format!("{name}: {doing}"),
        Err(detail) => format!("{name}: NOT HELD, {detail}. Stop it at the machine"),
    }));
    let error = machine.as_ref().err().map(ToString::to_string);
    lines
        .extend(error.iter().map(|error| format!("error: {error}. Only the outputs above were found in it")));

    let ok = written.iter().all(Result::is_ok)
        && daemon != "unreachable"
        && held.iter().all(|(_, held)| held.is_ok());
    let outputs = outputs.iter().zip(&written).map(|((name, dac, channels), result)| {
        json!({ "device": name, "channels": channels, "safe_v": dac.spec().safe_v, "error": result.as_ref().err() })
    });
    let json = json!({
        "safe": ok && error.is_none(),
        "outputs": outputs.collect::<Vec<_>>(),
        "daemon": daemon,
        "printer_unprotected": printer.filter(|_| !answered),
        "warning": printer.filter(|_| !answered).and(lines.last()),
        "error": error,
    });
    let exit = match (ok, error) {
        (_, Some(_)) => BAD_INPUT,
        (false, None) => FAILED,
        (true, None) => 0,
    };
    Report { json, text: lines.join("\n"), exit }
}

/// A controller that is only watched is not ours to hold.
fn hold_controller(machine: &Machine) -> Option<(&str, Probe)> {
    let (named, controller) = machine.controller().filter(|_| machine.controller_role() != Role::Watch)?;
    Some((&named.name, controller.hold()))
}

fn write_all(outputs: &Outputs) -> Vec<Result<(), String>> {
    let write = |(_, dac, channels): &(&str, &dyn Dac, &[u32])| {
        dac.link().make_safe(channels, dac.spec().safe_v).map_err(|(_, detail)| detail)
    };
    outputs.iter().map(write).collect()
}

/// Whether the daemon says that it has tripped.
fn trip(state_dir: &Path) -> bool {
    let (sender, answer) = mpsc::channel();
    let state_dir = state_dir.to_owned();
    std::thread::spawn(move || {
        sender.send(
            Client::connect(&state_dir).and_then(|mut client| client.ask(&Request::Command(Command::Trip))),
        )
    });
    matches!(answer.recv_timeout(ANSWER_WITHIN), Ok(Ok(Reply::Status(_))))
}
