//! Cut-off and damaged records, a full disk, and a date that jumps.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::bed::{Bed, Sight};
use crate::support::{Plant, Process, binary, eventually, json_lines, skip};

fn listed(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).into_iter().flatten();
    let mut paths: Vec<PathBuf> = entries.map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    paths
}

fn journal_files(state_dir: &Path, extension: &str) -> Vec<PathBuf> {
    let mut files = listed(&state_dir.join("journal"));
    files.retain(|path| path.extension().is_some_and(|found| found == extension));
    files
}

pub fn journal(state_dir: &Path) -> Vec<Value> {
    journal_files(state_dir, "jsonl").iter().flat_map(|segment| json_lines(segment)).collect()
}

/// No `seq` is missing, each build's folder has just the journal's events, and its tables are whole. No daemon
/// may be running.
pub fn assert_records_open(state_dir: &Path) {
    let journal = journal(state_dir);
    assert!(journal.iter().zip(1..).all(|(event, seq)| event["seq"] == seq), "the journal has a gap");
    let builds = listed(&state_dir.join("builds"));
    let begun = journal.iter().filter(|event| event["event"] == "build_started");
    let begun: Vec<PathBuf> =
        begun.map(|event| state_dir.join("builds").join(event["build"].as_str().unwrap())).collect();
    let strays: Vec<_> =
        builds.iter().filter(|build| !begun.contains(build)).map(|build| listed(build)).collect();
    assert_eq!(builds, begun, "{strays:?}");
    for build in builds {
        let header: Value = serde_json::from_slice(&fs::read(build.join("build.json")).unwrap()).unwrap();
        let own: Vec<Value> =
            journal.iter().filter(|event| event["build"] == header["id"]).cloned().collect();
        assert_eq!(json_lines(&build.join("events.jsonl")), own, "{build:?}");
        let rows = |name| {
            let mut table = csv::Reader::from_path(build.join(name)).unwrap();
            assert!(table.headers().unwrap().iter().any(|column| column == "layer"), "{name} of {build:?}");
            let rows: Result<Vec<_>, _> = table.records().collect();
            rows.unwrap_or_else(|error| panic!("{name} of {build:?}: {error}")).len()
        };
        assert_eq!(rows("layers.csv"), own.iter().filter(|event| event["event"] == "layer_started").count());
        rows("metrics.csv");
    }
}

fn append(path: &Path, bytes: impl AsRef<[u8]>) {
    File::options().create(true).append(true).open(path).unwrap().write_all(bytes.as_ref()).unwrap();
}

fn stop(mut daemon: Process) {
    daemon.signal(Signal::SIGTERM);
    assert_eq!(daemon.exit(), Some(0), "{}", daemon.log);
}

#[test]
fn a_record_cut_off_in_every_file_is_mended_from_the_journal() {
    let plant = Plant::new(20);
    plant.run("--start").wait_for("layer 2 started");
    append(&plant.path("state/journal/000000000001.jsonl"), r#"{"seq":99,"time":"20"#);
    for name in ["events.jsonl", "layers.csv", "metrics.csv", "progress.json"] {
        let file = File::options().write(true).open(plant.record().join(name)).unwrap();
        file.set_len((file.metadata().unwrap().len() / 2).min(101)).unwrap();
    }
    let mut daemon = plant.run("--start");
    daemon.wait_for("printer is safe");
    let status = plant.status();
    assert!(status["state"] == "interrupted" && status["build"]["layer"].as_u64() >= Some(2), "{status}");
    assert!(plant.heaters_are_off());
    stop(daemon);
    assert_records_open(&plant.path("state"));
}

#[test]
fn the_folder_of_a_build_that_never_reached_the_journal_goes_and_any_other_stays() {
    let bed = Bed::new();
    bed.run("--start").wait_for("build started");
    let builds = bed.path("state/builds");
    let first = listed(&builds).remove(0);
    for (name, file) in [("000002-20300101-000000", "build.json"), ("notes", "mine.txt")] {
        fs::create_dir(builds.join(name)).unwrap();
        fs::copy(first.join("build.json"), builds.join(name).join(file)).unwrap();
    }
    bed.run("").wait_for("ir: ready");
    assert_eq!(listed(&builds), [first.clone(), builds.join("notes")]);
    fs::remove_dir_all(bed.path("state/journal")).unwrap();
    bed.run("").wait_for("ir: ready");
    assert!(first.exists());
}

#[test]
fn garbage_at_the_journals_end_is_a_trip_once_and_no_seq_is_given_twice() {
    let bed = Bed::new();
    bed.run("").wait_for("ir: ready");
    let before = journal(&bed.path("state")).len();
    let segment = bed.path("state/journal/000000000001.jsonl");
    append(&segment, b"\0\0\xff\xfe\n{\"seq\":\n\0\0\0");
    let mut daemon = bed.run("--start");
    daemon.wait_for("last 2 lines of the journal");
    bed.command("ctl start").assert_refused(1, "ctl ack");
    bed.command("ctl ack");
    stop(daemon);

    let text = String::from_utf8_lossy(&fs::read(segment).unwrap()).into_owned();
    let next: Value = serde_json::from_str(text.lines().nth(before + 2).unwrap()).unwrap();
    assert_eq!(next["seq"], before + 3);
    let _daemon = bed.run("--start");
    bed.await_heat();
}

#[test]
fn a_trip_outlasts_the_journals_roll_over_a_lost_ledger_and_the_removal_of_its_own_segment() {
    let bed = Bed::new();
    let state_dir = bed.path("state");
    bed.show(Sight::Right(500.0));
    assert_eq!(bed.run("--start --exit-when-done").exit(), Some(1));
    bed.show(Sight::Cold);
    let assert_tripped = || {
        let mut daemon = bed.run("--start");
        daemon.wait_for("ir: ready");
        bed.command("ctl start").assert_refused(1, "trip_c");
        stop(daemon);
    };
    let files = |extension| journal_files(&state_dir, extension);
    for segments in 1..=2 {
        let (seq, text) = (journal(&state_dir).len() + 1, "x".repeat(1 << 20));
        let time = jiff::Timestamp::now();
        let filler =
            json!({ "seq": seq, "time": time, "event": "device_message", "device": "ir", "text": text });
        append(&files("jsonl")[segments - 1], format!("{filler}\n"));
        assert_tripped();
        assert_eq!(files("jsonl").len(), segments + 1);
    }
    assert_records_open(&state_dir);
    fs::remove_file(&files("jsonl")[0]).unwrap();
    assert_tripped();
    fs::write(&files("json")[1], "{\"alar").unwrap();
    assert_tripped();
    fs::remove_file(&files("json")[1]).unwrap();
    assert_tripped();

    // With nothing left that could tell of it, the daemon must not take the machine for sound.
    fs::remove_file(&files("json")[0]).unwrap();
    let mut daemon = bed.run("--start");
    daemon.wait_for("ALARM");
    assert_eq!(bed.status()["alarms"][0]["code"], "record_damaged");
    bed.command("ctl ack");
    stop(daemon);
    let _daemon = bed.run("--start");
    bed.await_heat();
}

/// A tmpfs of 8 MiB that holds a state folder. It is mounted in a namespace of its own, and reached through
/// the process that keeps that alive.
struct Disk {
    root: PathBuf,
    _keeper: Process,
}

impl Disk {
    fn mount(folder: &Path, then: &str) -> Option<Self> {
        let script = format!(
            "mkdir disk && mount -t tmpfs -o size=8m tmpfs disk && cd disk && mkdir state && {then} && echo ready \
             && exec sleep 600"
        );
        let mut keeper =
            Process::spawn(Command::new("unshare").args(["-Urm", "sh", "-c", &script]).current_dir(folder));
        if keeper.next_line_with("ready").is_none() {
            skip("a test of a full or read-only disk", &format!("a mount namespace: {}", keeper.log.trim()));
            return None;
        }
        let root = PathBuf::from(format!("/proc/{}/cwd", keeper.child.id()));
        std::os::unix::fs::symlink(root.join("state"), folder.join("state")).unwrap();
        Some(Self { root, _keeper: keeper })
    }

    fn fill(&self) {
        let mut filler = File::options().create(true).append(true).open(self.root.join("filler")).unwrap();
        while filler.write_all(&[1; 4096]).is_ok() {}
    }

    fn free(&self) {
        fs::remove_file(self.root.join("filler")).unwrap();
    }
}

#[test]
fn a_state_folder_that_the_unit_cannot_write_is_named_with_the_remedy() {
    let bed = Bed::new();
    let Some(_disk) = Disk::mount(bed.folder.path(), "mount -o remount,bind,ro .") else { return };
    let mut command = binary(bed.folder.path());
    command.args(["run", "--config", "machine.toml"]).env("STATE_DIRECTORY", "/var/lib/layerloop");
    let mut daemon = Process::spawn(&mut command);
    assert!(daemon.wait_for("state_dir = \"/var/lib/layerloop\"").contains("ReadWritePaths="));
    assert_eq!(daemon.exit(), Some(1));
}

#[test]
fn a_disk_that_is_full_before_a_build_lets_nothing_start_until_there_is_room() {
    let bed = Bed::new();
    let Some(disk) = Disk::mount(bed.folder.path(), "true") else { return };
    disk.fill();
    bed.command("run --start").assert_refused(1, "free some space");
    disk.free();
    bed.run("").wait_for("ir: ready");

    // Twice, so that what the daemon had kept back is taken too.
    for _ in 0..2 {
        disk.fill();
        let mut daemon = bed.run("");
        eventually("the daemon answers", || bed.command("ctl status").exit == 0);
        disk.fill();
        bed.command("ctl start").assert_refused(1, "No space left");
        bed.await_code(0);
        assert!(daemon.child.try_wait().unwrap().is_none());
        let _ = fs::remove_file(bed.path("state/reserve"));
    }
    let mut daemon = bed.run("");
    daemon.wait_for("Free some space");
    disk.free();
    eventually("the alarm clears", || !bed.status()["alarms"].to_string().contains("record_unwritable"));
    assert_eq!(bed.command("ctl start").exit, 0);
    bed.await_heat();
    stop(daemon);
    assert_records_open(&bed.path("state"));
}

#[test]
fn a_build_outlasts_a_full_disk_with_an_alarm_and_its_record_is_whole_afterwards() {
    let bed = Bed::new();
    bed.edit(|text| text.replace("[machine]", "[machine]\nalarm_quiet_s = 0"));
    let Some(disk) = Disk::mount(bed.folder.path(), "true") else { return };
    let mut daemon = bed.run("--start");
    bed.await_heat();
    let operate = |codes: [(&str, u32); 2]| {
        for (command, code) in codes {
            assert_eq!(bed.command(command).exit, 0);
            bed.await_code(code);
        }
    };
    // Whatever the daemon frees is taken again at once, until even its events have to wait.
    let (mut rounds, stored) =
        (0, || fs::metadata(bed.path("state/journal/000000000001.jsonl")).unwrap().len());
    let mut refused = 0;
    while refused < 3 {
        let before = stored();
        disk.fill();
        operate([("ctl pause", 0), ("ctl resume", 3686)]);
        (rounds, refused) = (rounds + 1, if stored() == before { refused + 1 } else { 0 });
    }
    eventually("the alarm stands", || bed.status()["alarms"].to_string().contains("record_unwritable"));
    assert_eq!(bed.status()["state"], "running");

    disk.free();
    daemon.wait_for("alarm cleared");
    let metrics = listed(&bed.path("state/builds"))[0].join("metrics.csv");
    let before = metrics.metadata().unwrap().len();
    eventually("measurements are recorded again", || metrics.metadata().unwrap().len() > before);
    stop(daemon);
    assert_records_open(&bed.path("state"));
    assert_eq!(
        journal(&bed.path("state")).iter().filter(|event| event["event"] == "build_paused").count(),
        rounds
    );
}

#[test]
fn a_date_set_forward_and_back_is_recorded_and_disturbs_neither_control_nor_the_order_of_builds() {
    let mut libraries =
        listed(Path::new("/usr/lib")).into_iter().map(|lib| lib.join("faketime/libfaketimeMT.so.1"));
    let Some(library) = libraries.find(|library| library.exists()) else {
        return skip("a test of a clock step", "libfaketime");
    };
    let bed = Bed::new();
    let set_date = |offset: &str| {
        fs::write(bed.path("date.new"), offset).unwrap();
        fs::rename(bed.path("date.new"), bed.path("date")).unwrap();
    };
    set_date("+0");
    let mut command = binary(bed.folder.path());
    command.args(["run", "--config", "machine.toml", "--start"]).env("LD_PRELOAD", library);
    command.env("FAKETIME_TIMESTAMP_FILE", bed.path("date"));
    let mut daemon =
        Process::spawn(command.env("FAKETIME_NO_CACHE", "1").env("FAKETIME_DONT_FAKE_MONOTONIC", "1"));
    bed.await_heat();
    for (offset, step_s) in [("+2d", 172_800.0), ("-1d", -259_200.0)] {
        set_date(offset);
        let said = daemon.wait_for("date was set by");
        assert!((said.rsplit(' ').nth(1).unwrap().parse::<f64>().unwrap() - step_s).abs() < 2.0, "{said}");
        fs::write(bed.raw(0), "1\n").unwrap();
        bed.await_heat();
        let status = bed.status();
        assert_eq!((&status["state"], &status["alarms"]), (&json!("running"), &json!([])));
        assert!((0.0..3600.0).contains(&status["build"]["elapsed_s"].as_f64().unwrap()));
    }
    bed.command("ctl abort");
    daemon.wait_for("build aborted");
    let later = bed.command("ctl start --json").json()["build"]["id"].clone();
    bed.await_heat();
    stop(daemon);
    assert!(listed(&bed.path("state/builds"))[1].ends_with(later.as_str().unwrap()));
    assert_records_open(&bed.path("state"));
}

#[test]
fn a_journal_that_is_gone_is_a_trip_and_the_builds_own_record_gives_back_its_interruption() {
    let bed = Bed::new();
    let daemon = bed.run("--start");
    bed.await_heat();
    drop(daemon);
    let started =
        journal(&bed.path("state")).into_iter().find(|event| event["event"] == "build_started").unwrap();
    fs::remove_dir_all(bed.path("state/journal")).unwrap();
    let mut daemon = bed.run("--start");
    daemon.wait_for("The journal is gone");
    assert_eq!(bed.status()["state"], "interrupted");
    assert_eq!(journal(&bed.path("state"))[0], started);
    bed.await_code(0);
}

#[test]
fn a_daemon_whose_state_folder_is_taken_away_trips_and_exits() {
    let bed = Bed::new();
    let mut daemon = bed.run("--start");
    bed.await_heat();
    fs::rename(bed.path("state"), bed.path("elsewhere")).unwrap();
    daemon.wait_for("state folder has been removed");
    daemon.exit();
    bed.assert_safe();
}
