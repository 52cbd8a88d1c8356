//! `console --broker`: every machine on a broker, from MQTT alone.

use std::collections::BTreeMap;
use std::io::IsTerminal;
use std::path::PathBuf;
use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant};

use clap::Args;
use layerloop_api::Status;
use layerloop_tui::PlantNews;
use serde_json::json;

use super::{Failure, Report, bad_input, failed};
use crate::telemetry::{Address, Broker, Password, plant};

/// MQTT marks no end to the retained messages, so a silence of this length stands for one.
const QUIET: Duration = Duration::from_millis(500);
const ANSWER_WITHIN: Duration = Duration::from_secs(15);

#[derive(Args)]
#[command(next_help_heading = "The plant's view")]
pub struct Plant {
    /// List every machine on mqtt://HOST[:PORT] or mqtts://HOST[:PORT]; once, with --json or into a pipe
    #[arg(long, value_name = "URL")]
    pub broker: Option<String>,
    /// Trust these certificates instead of the system's
    #[arg(long, value_name = "FILE", requires = "broker")]
    ca_file: Option<PathBuf>,
    /// The client certificate to show
    #[arg(long, value_name = "FILE", requires = "broker")]
    cert_file: Option<PathBuf>,
    /// That certificate's private key
    #[arg(long, value_name = "FILE", requires = "broker")]
    key_file: Option<PathBuf>,
    /// Log in under this name
    #[arg(long, value_name = "NAME", requires = "broker")]
    username: Option<String>,
    /// Its first line is the password
    #[arg(long, value_name = "FILE", requires = "broker")]
    password_file: Option<PathBuf>,
}

pub fn plant(view: &Plant, json: bool) -> Result<Report, Failure> {
    let misuse = |key: &str, problem| bad_input(format!("--{} {problem}", key.replace('_', "-")));
    let url = view.broker.as_deref().unwrap_or_default();
    let broker = Broker {
        address: Address::parse(url).map_err(|problem| misuse("broker", problem))?,
        ca_file: view.ca_file.clone(),
        cert_file: view.cert_file.clone(),
        key_file: view.key_file.clone(),
        username: view.username.clone(),
        password: view.password_file.clone().map(Password::File),
    };
    if let Some((key, problem)) = broker.mistake() {
        return Err(misuse(key, problem));
    }
    broker.login().and(broker.transport()).map_err(bad_input)?;
    let address = broker.address.to_string();
    let news = plant::follow(broker);
    if json || !std::io::stdout().is_terminal() {
        return snapshot(&address, &news).map_err(|why| failed(format!("{address}: {why}")));
    }
    layerloop_tui::run_plant(address, news).map_err(failed)?;
    Ok(Report::default())
}

fn snapshot(address: &str, news: &Receiver<PlantNews>) -> Result<Report, String> {
    let mut heard: BTreeMap<String, Result<Box<Status>, String>> = BTreeMap::new();
    let (mut connected, mut until) = (false, Instant::now() + ANSWER_WITHIN);
    while let Some(left) = until.checked_duration_since(Instant::now())
        && let Ok(item) = news.recv_timeout(left)
    {
        let known = (connected, heard.len());
        match item {
            PlantNews::Link { connected: false, detail } => return Err(detail),
            PlantNews::Link { .. } => connected = true,
            PlantNews::Machine { name, status, .. } => drop(heard.insert(name, Ok(status))),
            PlantNews::Unreadable { name, why } => drop(heard.insert(name, Err(why))),
            PlantNews::Gone { name } => drop(heard.remove(&name)),
        }
        if known < (connected, heard.len()) {
            until = Instant::now() + QUIET;
        }
    }
    if !connected {
        return Err("no answer in time".into());
    }
    let width = heard.keys().map(|name| name.chars().count()).max().unwrap_or(0);
    let lines = heard.iter().map(|(name, status)| {
        let summary = status.as_deref().map_or_else(|why| format!("unreadable: {why}"), summary);
        format!("{name:<width$}  {summary}").replace('\n', " ") + "\n"
    });
    let noun = if heard.len() == 1 { "machine" } else { "machines" };
    let text = lines.collect::<String>() + &format!("{} {noun} on {address}", heard.len());
    let machines: BTreeMap<_, _> =
        heard.iter().filter_map(|(name, status)| Some((name, status.as_ref().ok()?))).collect();
    let unreadable: BTreeMap<_, _> =
        heard.iter().filter_map(|(name, status)| Some((name, status.as_ref().err()?))).collect();
    Ok(Report::new(json!({ "broker": address, "machines": machines, "unreadable": unreadable }), text))
}

fn summary(status: &Status) -> String {
    let mut parts = vec![format!("{:<11}", status.state)];
    if let Some(build) = status.build.as_ref().filter(|build| build.layers > 0) {
        parts.push(format!("layer {} of {}, {:.0} %", build.layer, build.layers, build.progress_percent));
    }
    parts.extend(status.simulated.then(|| "simulated".into()));
    parts.extend(status.alarms.iter().map(|alarm| format!("ALARM {}.", alarm.message)));
    parts.join("  ").trim_end().into()
}
