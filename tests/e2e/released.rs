//! What each release stored still opens, and every name that it had is still there. See `docs/formats.md`.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use nix::sys::signal::Signal;
use serde_json::Value;
use tempfile::TempDir;

use crate::broker::Broker;
use crate::names::{self, files, keys};
use crate::support::{Process, binary, json_lines, layerloop, repository};

fn releases() -> impl Iterator<Item = PathBuf> {
    fs::read_dir(repository().join("tests/released")).unwrap().map(|entry| entry.unwrap().path())
}

fn copy(release: &Path) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    assert!(
        Command::new("cp").arg("-r").arg(release.join(".")).arg(folder.path()).status().unwrap().success()
    );
    folder
}

/// Runs each line of `commands.txt`, which must succeed and print what stands after its `=>`. Gives the JSON keys.
fn run_commands(folder: &Path) -> Vec<String> {
    let (listed, mut found) = (fs::read_to_string(folder.join("commands.txt")).unwrap(), Vec::new());
    for (command, expected) in listed.lines().map(|line| line.split_once(" => ").unwrap()) {
        let ran = layerloop(folder, &format!("{command} --json"));
        assert!(ran.exit == 0 && ran.stdout.contains(expected), "{command}: {}{}", ran.stdout, ran.stderr);
        let json = serde_json::from_str(ran.stdout.lines().next().unwrap()).unwrap();
        found.extend(keys(&format!("json {command}: "), &json));
    }
    found
}

/// A daemon takes over each machine's state folder, with no device there. Gives the topics and their keys.
fn run_daemons(folder: &Path) -> Vec<String> {
    let (mut broker, mut found) = (Broker::start(), Vec::new());
    for machine in ["printer", "bed", "beam", "gantry"] {
        let (folder, mut subscriber) =
            (folder.join(machine), broker.subscribe(&format!("layerloop/{machine}/#")));
        let journal =
            files(&folder.join("state/journal")).into_iter().filter(|it| it.extension().unwrap() == "jsonl");
        let stored: Vec<Value> = journal.flat_map(|segment| json_lines(&segment)).collect();
        let file = folder.join("machine.toml");
        fs::write(&file, fs::read_to_string(&file).unwrap() + &broker.section()).unwrap();
        let mut daemon = Process::spawn(binary(&folder).args(["run", "--config", "machine.toml"]));
        let is_new = |event: &Value| event["seq"].as_u64() > Some(stored.len() as u64);
        let mut heard = subscriber.until(|message| is_new(&message.payload));
        let published = heard.iter().filter(|message| message.topic.ends_with("/events"));
        assert!(
            published.zip(&stored).filter(|(message, event)| message.payload == **event).count()
                == stored.len()
        );
        daemon.signal(Signal::SIGTERM);
        daemon.exit();
        heard.extend(subscriber.until(|message| message.is_offline()));
        for complaint in ["damaged", "cannot be used", "could not be used"] {
            assert!(!daemon.log.contains(complaint), "{}", daemon.log);
        }
        // What the new daemon says depends on how far it came.
        let steady = heard.iter().filter(|message| stored.contains(&message.payload) || message.is_offline());
        found.extend(steady.flat_map(|message| {
            let paths = keys(&format!("topic {}: ", message.topic), &message.payload);
            paths.into_iter().filter(|path| !path.contains(": .devices.") && !path.contains(": .alarms."))
        }));
    }
    found
}

fn present_names(release: &Path) -> BTreeSet<String> {
    let folder = copy(release);
    let lists = [
        ("command", names::commands()),
        ("setting", names::settings()),
        ("kind", names::kinds()),
        ("telemetry", names::telemetry()),
        ("alarm", names::alarms()),
    ];
    let listed =
        lists.into_iter().flat_map(|(sort, names)| names.into_iter().map(move |it| format!("{sort} {it}")));
    let all = listed.chain(run_commands(folder.path())).chain(run_daemons(folder.path()));
    all.map(|name| name.trim_end().to_owned()).collect()
}

#[test]
fn every_sample_opens_and_no_name_has_gone() {
    for release in releases() {
        let (present, listed) =
            (present_names(&release), fs::read_to_string(release.join("names.txt")).unwrap());
        let gone: Vec<_> = listed.lines().filter(|name| !present.contains(*name)).collect();
        assert!(listed.lines().count() > 500 && gone.is_empty(), "{release:?} had {gone:#?}");
    }
}

#[test]
fn every_released_machine_file_loads() {
    for file in releases().flat_map(|release| files(&release.join("machines"))) {
        layerloop::machine::Machine::load_unready(&file).map(drop).unwrap();
    }
}

#[test]
#[ignore = "it is a tool: it lists the names for a release that has no names.txt yet"]
fn list_names() {
    for release in releases().filter(|release| !release.join("names.txt").exists()) {
        let names: String = present_names(&release).into_iter().map(|name| name + "\n").collect();
        fs::write(release.join("names.txt"), names).unwrap();
    }
}
