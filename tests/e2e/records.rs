//! `builds`, `report`, `export` and `replay` on records that the daemon made, and the limits on their size.

use std::fs;
use std::path::{Path, PathBuf};

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::bed::{Bed, Sight};
use crate::support::{Plant, Ran, eventually, json_lines, layerloop};

#[track_caller]
fn done(ran: Ran) -> Ran {
    assert_eq!(ran.exit, 0, "{}{}", ran.stdout, ran.stderr);
    ran
}

fn read(path: PathBuf) -> String {
    fs::read_to_string(path).unwrap()
}

fn table(path: PathBuf) -> Vec<Vec<String>> {
    let mut reader = csv::ReaderBuilder::new().has_headers(false).from_path(path).unwrap();
    reader.records().map(|row| row.unwrap().iter().map(String::from).collect()).collect()
}

fn record(bed: &Bed) -> PathBuf {
    bed.path("state/builds").join(bed.command("builds --json").json()["builds"][0]["id"].as_str().unwrap())
}

/// A finished build of about 100 kB.
fn old_build(state_dir: &Path, place: &str, number: u32, job: &str) {
    let id = format!("{number:06}-20260101-000000");
    let folder = state_dir.join(place).join(&id);
    fs::create_dir_all(&folder).unwrap();
    let time = "2026-01-01T00:00:00Z";
    let header = json!({ "format": 1, "id": id, "machine": job, "job": job, "created": time, "simulated": false, "layerloop": "0" });
    let events = [
        json!({ "seq": 1, "time": time, "event": "build_started", "job": job, "layers": 2 }),
        json!({ "seq": 2, "time": time, "event": "device_message", "device": job, "text": job }),
        json!({ "seq": 3, "time": time, "event": "build_finished", "outcome": "aborted", "reason": job,
                "layer": 1, "line": 9, "elapsed_s": 60, "time_saved_s": -1 }),
    ];
    fs::write(folder.join("build.json"), header.to_string()).unwrap();
    fs::write(folder.join("events.jsonl"), events.map(|event| format!("{event}\n")).concat()).unwrap();
    fs::write(folder.join("job.gcode"), vec![b';'; 100_000]).unwrap();
}

fn numbers(bed: &Bed) -> Vec<u32> {
    let listed = bed.command("builds --json").json();
    listed["builds"]
        .as_array()
        .unwrap()
        .iter()
        .map(|build| build["id"].as_str().unwrap()[..6].parse().unwrap())
        .collect()
}

/// One print serves all three, since it is what takes the time.
#[test]
fn a_printed_build_is_replayed_reported_and_exported() {
    let plant = Plant::new(5);
    done(plant.command("run --start --exit-when-done"));
    replays_give_the_recorded_layer_times_and_follow_best_c(&plant);
    the_report_and_the_tables_hold_every_layer(&plant);
    three_days_of_it_make_a_page_of_a_few_megabytes(&plant);
}

fn replays_give_the_recorded_layer_times_and_follow_best_c(plant: &Plant) {
    let ratios = |args: &str| -> Vec<f64> {
        let replay = done(plant.command(&format!("replay --json{args}"))).json();
        assert_eq!((&replay["simulated"], &replay["passed_over"]), (&json!(true), &json!([])));
        let seconds = |row: &Value, which: &str| row[which]["layer_time_s"].as_f64().unwrap();
        let rows = replay["loops"][0]["layers"].as_array().unwrap().iter();
        rows.map(|row| seconds(row, "replayed") / seconds(row, "recorded")).collect()
    };
    let same = ratios("");
    // On this fast clock, a busy computer can make the daemon itself late for a layer.
    let near = same.iter().filter(|ratio| (*ratio - 1.0).abs() < 0.03).count();
    assert!(same.len() == 4 && near >= 3, "{same:?}");
    let hotter = ratios(" --set material.best_c=143");
    fs::write(plant.path("cooler.toml"), "[material]\nbest_c = 127\n").unwrap();
    let cooler = ratios(" --with cooler.toml");
    for ((hotter, same), cooler) in hotter.iter().zip(&same).zip(&cooler) {
        assert!(hotter + 0.02 < *same && same + 0.02 < *cooler, "{hotter} {same} {cooler}");
    }
    plant.command("replay --set material.bets_c=1").assert_refused(2, "bets_c");
    plant.command("replay --set devices.ir.width=640").assert_refused(2, "recorded frames");
    plant.command("replay --with missing.toml").assert_refused(2, "missing.toml");
}

fn the_report_and_the_tables_hold_every_layer(plant: &Plant) {
    done(layerloop(plant.folder.path(), &format!("report {} --out page.html", plant.record().display())));
    let page = read(plant.path("page.html"));
    assert_eq!(page.matches("<img alt=\"Layer ").count(), 5);
    for expected in
        ["completed", "tag simulated", "Layer time", "Landing temperature", "fallback, ", "best_c = "]
    {
        assert!(page.contains(expected), "{expected}");
    }
    assert_eq!(page.matches("src=\"").count(), page.matches("src=\"data:").count());
    assert_eq!(page.matches("href=\"").count(), page.matches("href=\"#").count());

    done(plant.command("export 1 --out new/tables"));
    assert_eq!(table(plant.path("new/tables/layers.csv")).len(), 6);
    let metrics = table(plant.path("new/tables/metrics.csv"));
    assert!(metrics[0].contains(&"cooling.landing_mean_c".into()), "{:?}", metrics[0]);
    let filled = metrics[1..].iter().flat_map(|row| &row[2..]).filter(|cell| !cell.is_empty());
    assert_eq!(filled.count(), table(plant.record().join("metrics.csv")).len() - 1);
}

fn three_days_of_it_make_a_page_of_a_few_megabytes(plant: &Plant) {
    let pictures = plant.record().join("pictures-000001.bin");
    (2..=200).for_each(|part| {
        fs::hard_link(&pictures, plant.record().join(format!("pictures-{part:06}.bin"))).unwrap()
    });
    let rows =
        (0..72 * 3600).step_by(5).map(|second| format!("{second},1,cooling,noisy_c,{}\n", second % 97));
    fs::write(plant.record().join("metrics.csv"), rows.collect::<String>()).unwrap();
    done(plant.command("report --out page.html"));
    let page = read(plant.path("page.html"));
    assert_eq!(page.matches("<img alt=\"Layer ").count(), 1000);
    assert!(page.len() < 4_000_000, "{}", page.len());
}

#[test]
fn a_heat_loop_replays_its_drives_and_its_trip_and_its_names_stay_text() {
    let bed = Bed::new();
    bed.edit(|text| {
        let text = text.replace("\"left\"", "\"=cmd|<u>\"").replace("name = \"bed\"", "name = \"<u>bed\"");
        text.replace("loops.bed", "loops.\"@bed\"").replace("kp = 2", "kp = 0.02") + "# </pre><u>\n"
    });
    let mut daemon = bed.run("--start");
    daemon.wait_for("build started");
    eventually("a drive", || bed.code(0).is_some_and(|code| code > 1300));
    bed.show(Sight::Right(600.0));
    daemon.wait_for("build failed");
    done(bed.command("ctl ack"));
    daemon.signal(Signal::SIGTERM);
    daemon.exit();

    fs::remove_dir_all(bed.path("iio")).unwrap();
    let replay = |args: &str| done(bed.command(&format!("replay --json{args}"))).json()["loops"][0].take();
    let same = replay("");
    let healthy: Vec<_> =
        same["drives"].as_array().unwrap().iter().filter(|row| row["recorded_v"][1] != 0.0).collect();
    assert!(
        !healthy.is_empty() && healthy.iter().all(|row| row["replayed_v"] == row["recorded_v"]),
        "{same}"
    );
    let [recorded, replayed] = ["recorded_alarms", "replayed_alarms"].map(|which| &same[which][0]);
    assert_eq!([&recorded["code"], &replayed["code"]], ["over_temperature"; 2], "{same}");
    let other = replay(" --set loops.@bed.trip_c=350 --set loops.@bed.zones[0].kp=0.04");
    assert_eq!(other["replayed_alarms"], json!([]));
    let first = &other["drives"][0];
    assert!(first["replayed_v"][0].as_f64() > first["recorded_v"][0].as_f64(), "{first}");
    assert_eq!(first["replayed_v"][1], first["recorded_v"][1]);
    bed.command("replay --set loops.@bed.zones[7].kp=1").assert_refused(2, "zones[7]");

    done(bed.command("export --out tables"));
    assert_eq!(table(record(&bed).join("metrics.csv"))[1][2..4], ["'@bed", "'=cmd|<u>_c"]);
    assert_eq!(table(bed.path("tables/metrics.csv"))[0][2], "'@bed.=cmd|<u>_c");
    let alarms = table(bed.path("tables/alarms.csv"));
    assert!(
        alarms[1][..3].iter().all(|time| time.ends_with('Z')) && alarms[1][4] == "over_temperature",
        "{alarms:?}"
    );
    done(bed.command("report --out page.html"));
    let page = read(bed.path("page.html"));
    assert!(!page.contains("<u>") && page.contains("=cmd|&lt;u&gt;") && page.contains("<figcaption>"));
    assert!(!page.contains("simulated</span>") && page.matches(" later</dd>").count() == 2);
}

#[test]
fn a_jobs_name_and_a_firmwares_words_stay_text() {
    let bed = Bed::new();
    old_build(&bed.path("state"), "builds", 1, "=1+1\"<u>\x1b[2J\u{9b}\u{202e}\nforged");
    for args in ["builds", "builds --json", "report --out page.html", "export --out tables"] {
        let said = done(bed.command(args)).stdout;
        assert!(!said.contains(['\x1b', '\u{9b}']) && !said.contains("\nforged"), "{said:?}");
    }
    let page = read(bed.path("page.html"));
    assert!(
        page.contains("&quot;&lt;u&gt;") && !page.contains("<u>") && !page.contains(['\x1b', '\u{202e}'])
    );
    let message = &table(bed.path("tables/events.csv"))[2];
    assert!(message[4].starts_with("'=1+1") && message[5].starts_with("'=1+1"), "{message:?}");
}

#[test]
fn no_output_lands_on_a_record_or_on_what_is_not_a_file() {
    let bed = Bed::new();
    bed.command("report").assert_refused(2, "no build");
    old_build(&bed.path("state"), "builds", 1, "wall.gcode");
    bed.command("report 2").assert_refused(2, "no build 2");
    let events = record(&bed).join("events.jsonl");
    let before = read(events.clone());
    std::os::unix::fs::symlink(&events, bed.path("link.html")).unwrap();
    fs::write(bed.path("state/daemon.lock"), "").unwrap();
    for out in [events.to_str().unwrap(), "link.html", "state/format"] {
        bed.command(&format!("report --out {out}")).assert_refused(2, "among the stored records");
    }
    bed.command(&format!("export --out {}", record(&bed).display()))
        .assert_refused(2, "among the stored records");
    bed.command("report --out ir.fifo").assert_refused(2, "not a plain file");
    assert_eq!(read(events), before);
}

#[test]
fn a_killed_resumed_and_damaged_build_still_lists_opens_and_replays() {
    let bed = Bed::new();
    let mut daemon = bed.run("--start");
    bed.await_heat();
    assert!(done(bed.command("builds")).stdout.contains("running"));
    let (folder, frames) = (record(&bed), record(&bed).join("observed-000001.bin"));
    eventually("some frames", || frames.metadata().is_ok_and(|file| file.len() > 1000));
    daemon.signal(Signal::SIGKILL);
    daemon.exit();
    assert!(done(bed.command("builds")).stdout.contains("not closed"));
    fs::write(&frames, fs::read(&frames).unwrap().split_last().unwrap().1).unwrap();

    let mut daemon = bed.run("");
    daemon.wait_for("build interrupted");
    done(bed.command("ctl resume"));
    bed.await_heat();
    daemon.signal(Signal::SIGTERM);
    daemon.exit();
    fs::write(folder.join("events.jsonl"), format!("\0\0\n{}{{\"seq", read(folder.join("events.jsonl"))))
        .unwrap();
    fs::write(folder.join("build.json"), "{").unwrap();

    let listed = done(bed.command("builds")).stdout;
    for expected in ["aborted", "(no job)", "1 damaged line", "cut off", "build.json"] {
        assert!(listed.contains(expected), "{expected} is not in {listed}");
    }
    done(bed.command("report --out page.html"));
    assert!(
        ["Resumed after", "1 damaged line"].iter().all(|text| read(bed.path("page.html")).contains(text))
    );
    assert!(done(bed.command("export")).stdout.contains("cut off"));
    let replay = done(bed.command("replay --json")).json();
    assert!(replay["passed_over"].to_string().contains("observed-000001.bin"), "{replay}");
    assert_eq!(
        (&replay["loops"][0]["has_end"], &replay["loops"][0]["replayed_alarms"]),
        (&json!(true), &json!([]))
    );
}

#[test]
fn the_oldest_builds_make_room_and_no_number_is_given_twice() {
    let bed = Bed::new();
    bed.edit(|text| text + "[records]\nlimit_mb = 0.35\n");
    old_build(&bed.path("state"), "trash", 1, "wall.gcode");
    (2..=6).for_each(|number| old_build(&bed.path("state"), "builds", number, "wall.gcode"));
    assert_eq!(numbers(&bed), [6, 5, 4, 3, 2]);
    let mut daemon = bed.run("");
    for number in 1..=3 {
        daemon.wait_for(&format!("removed the record of build {number:06}"));
    }
    assert_eq!(numbers(&bed), [6, 5, 4]);
    // The daemon answers from its index.
    fs::remove_file(bed.path("state/builds/000005-20260101-000000/events.jsonl")).unwrap();
    assert_eq!(bed.command("builds --most 2 --json").json()["builds"][1]["outcome"], "aborted");

    // These builds came without a journal, which is a trip.
    done(bed.command("ctl ack"));
    for number in [7, 8] {
        done(bed.command("ctl start"));
        done(bed.command("ctl abort"));
        daemon.wait_for("build aborted");
        assert_eq!(numbers(&bed)[0], number);
        fs::rename(record(&bed), bed.path(&format!("archived-{number}"))).unwrap();
    }
    daemon.signal(Signal::SIGTERM);
    daemon.exit();
    assert_eq!(fs::read_dir(bed.path("state/trash")).unwrap().count(), 0);
}

#[test]
fn an_endless_build_gives_up_its_oldest_frames_and_still_replays() {
    let bed = Bed::new();
    bed.edit(|text| text + "[records]\nlimit_mb = 0.012\n");
    let mut daemon = bed.run("--start");
    daemon.wait_for("removed observed-000001.bin");
    assert_eq!(bed.status()["state"], "running");
    daemon.signal(Signal::SIGTERM);
    daemon.exit();
    assert_eq!(json_lines(&record(&bed).join("events.jsonl"))[0]["event"], "build_started");
    assert!(done(bed.command("replay")).stdout.contains("are not in the record"));
    done(bed.command("report --out page.html"));
    assert!(read(bed.path("page.html")).contains("removed to stay within the limits"));
}
