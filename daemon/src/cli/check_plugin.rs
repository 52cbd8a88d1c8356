//! `check-plugin`: one device's plug-in against the protocol, rule by rule.

use clap::Args;
use layerloop_api::Mode;
use layerloop_drivers::plugin::{self, Rule};
use serde_json::json;

use super::{FAILED, Failure, Report, bad_input, failed};
use crate::machine::Machine;
use crate::record::StateLock;

#[derive(Args)]
pub struct CheckPlugin {
    /// A device of the machine file whose driver is `plugin` or `video`
    device: String,
}

pub fn check_plugin(machine: &Machine, CheckPlugin { device }: &CheckPlugin) -> Result<Report, Failure> {
    let plugins = || machine.devices.iter().filter(|named| plugin::DRIVERS.contains(&named.driver.as_str()));
    let named = plugins().find(|named| named.name == *device).ok_or_else(|| {
        let names: Vec<&str> = plugins().map(|named| named.name.as_str()).collect();
        let names = if names.is_empty() { "none".into() } else { names.join(", ") };
        bad_input(format!("`{device}` is not a plug-in of this machine, which has: {names}"))
    })?;
    if StateLock::is_taken(&machine.general.state_dir) || StateLock::is_hidden(&machine.general.state_dir) {
        return Err(failed("a daemon holds this machine and its devices; stop it first"));
    }
    let channels = machine.channels(device, Some(Mode::Control));
    let rules = plugin::check(&named.driver, &named.section, &channels).map_err(bad_input)?;

    let verdict = |rule: &Rule| rule.kept.map_or("skipped", |kept| if kept { "ok" } else { "failed" });
    let line = |rule: &Rule| {
        format!("{:<8}{}: {}\n", verdict(rule).replace("failed", "FAILED"), rule.name, rule.detail)
    };
    let entry = |rule: &Rule| json!({ "rule": rule.name, "verdict": verdict(rule), "detail": rule.detail });
    let ok = rules.iter().all(|rule| rule.kept != Some(false));
    Ok(Report {
        json: json!({ "ok": ok, "device": device, "rules": rules.iter().map(entry).collect::<Vec<_>>() }),
        text: rules.iter().map(line).collect(),
        exit: if ok { 0 } else { FAILED },
    })
}
