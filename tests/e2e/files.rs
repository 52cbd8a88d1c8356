//! Jobs, tables and machine files as people save them, through the commands.

use std::io::Write;

use flate2::{Compression, write::GzEncoder};
use layerloop_api::{Client, Reply, Request};
use serde_json::json;

use crate::support::{Plant, Process, binary, example_machine, layerloop};

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn a_packed_job_is_listed_checked_and_printed_and_its_record_is_plain_text() {
    let plant = Plant::new(2);
    let text = std::fs::read(plant.path("part.gcode")).unwrap();
    // Version 1 without checksums, and one uncompressed block of G-code.
    let binary = [b"GCDE\x01\0\0\0\0\0\x01\0\0\0", &(text.len() as u32).to_le_bytes()[..], b"\0\0", &text];
    let packed = gzip(&binary.concat());
    std::fs::write(plant.path("packed"), &packed).unwrap();
    std::fs::write(plant.path("cut.GCODE.gz"), &gzip(&text)[..60]).unwrap();
    let inspected = plant.command("inspect packed --json").json();
    assert_eq!(
        (&inspected["layers"], &inspected["stored_as"]),
        (&json!(2), &json!(["gzip", "binary G-code"]))
    );
    assert!(plant.command("check --job packed").stdout.contains("packed, 2 layers"));

    let mut daemon = plant.run("--exit-when-done");
    daemon.wait_for("printer: ready");
    let listed = Client::connect(&plant.path("state")).unwrap().ask(&Request::Jobs).unwrap();
    let Reply::Jobs { files, .. } = listed else { panic!("the jobs were not listed") };
    let names: Vec<_> = files.iter().map(|file| file.path.file_name().unwrap()).collect();
    assert_eq!(names, ["cut.GCODE.gz", "packed", "part.gcode"]);
    plant.command("ctl start --job cut.GCODE.gz").assert_refused(2, "cut short");
    assert_eq!(plant.command("ctl start --job packed").exit, 0);
    assert_eq!(daemon.exit(), Some(0));
    assert_eq!(std::fs::read(plant.record().join("job.gcode")).unwrap(), text);
}

#[test]
fn a_spreadsheets_table_and_notepads_machine_file_give_the_clean_files_plan() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, bytes: &[u8]| std::fs::write(folder.path().join(name), bytes).unwrap();
    let rows = || (0..60).map(|time_s| (time_s, 24.0 + 236.0 * (-0.01 * f64::from(time_s)).exp()));
    let clean: String = rows().map(|(time_s, edge_c)| format!("{time_s},{edge_c:.2}\n")).collect();
    let saved: String = rows().map(|(time_s, edge_c)| format!("ok;{edge_c:.2};{time_s}\r\n")).collect();
    let saved = format!("Wall 1\r\n\r\nRemarks;Edge (°C);Time (s)\r\n{}", saved.replace('.', ","));
    let machine = example_machine().replace("best_c", "Best_C").replace("\"layer-time\"", "\"Layer-Time\"");
    write("clean.csv", format!("time_s,edge\n{clean}").as_bytes());
    write("clean.toml", example_machine().as_bytes());
    write("saved.csv", saved.as_bytes());
    write("saved.toml", &machine.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>());
    write("imperial.csv", saved.replace("°C", "°F").as_bytes());

    let run = |args: &str| layerloop(folder.path(), args);
    let plan = |name: &str| run(&format!("plan layer-time {name}.csv --config {name}.toml --json")).json();
    assert_eq!(plan("saved"), plan("clean"));
    run("plan layer-time imperial.csv --config clean.toml").assert_refused(2, "is in °F");
    let table = run("inspect saved.csv --json").json();
    assert_eq!((&table["rows"], &table["text_columns"]), (&json!(60), &json!(["Remarks"])));
    assert_eq!(table["columns"][1], json!({ "name": "Time (s)", "min": 0.0, "max": 59.0, "empty": 0 }));
}

#[test]
fn no_command_reads_from_a_device() {
    let plant = Plant::new(1);
    for args in ["inspect /dev/zero", "plan layer-time /dev/zero"] {
        plant.command(args).assert_refused(2, "not a file");
    }
    layerloop(plant.folder.path(), "check --config /dev/zero").assert_refused(2, "not a file");
    layerloop(plant.folder.path(), "detect . --model /dev/zero").assert_refused(2, "not a file");
}

#[test]
fn a_mesh_beyond_the_limit_is_not_planned() {
    let folder = tempfile::tempdir().unwrap();
    let run = |args: &str| layerloop(folder.path(), args);
    assert_eq!(run("init beam").exit, 0);
    std::fs::File::create(folder.path().join("part.stl")).unwrap().set_len((1 << 30) + 1).unwrap();
    run("plan beam part.stl --out plan --config machine.toml").assert_refused(2, "more than 1 GiB");
}

#[test]
fn a_result_that_cannot_be_written_fails_and_says_why() {
    let full = std::fs::File::options().write(true).open("/dev/full").unwrap();
    let ran = crate::support::binary(&std::env::temp_dir())
        .args(["generate", "bash"])
        .stdout(full)
        .output()
        .unwrap();
    assert_eq!(ran.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&ran.stderr).contains("cannot write the result"));
}

#[test]
fn a_warning_that_cannot_be_written_does_not_stop_the_command() {
    let folder = tempfile::tempdir().unwrap();
    let row = |time_s: u8| format!("{time_s},ok,{:.2}\n", 100.0 + 160.0 * (-0.01 * f64::from(time_s)).exp());
    let rows: String = (0..60).map(row).collect();
    std::fs::write(folder.path().join("cooling.csv"), format!("time_s,remarks,edge\n{rows}")).unwrap();
    std::fs::write(folder.path().join("m.toml"), example_machine()).unwrap();
    let args = "plan layer-time cooling.csv --config m.toml";
    let told = layerloop(folder.path(), args);
    assert!(told.stderr.contains("`remarks` holds no numbers"), "{}", told.stderr);

    let full = std::fs::File::options().write(true).open("/dev/full").unwrap();
    let ran = crate::support::binary(folder.path()).args(args.split(' ')).stderr(full).output().unwrap();
    assert_eq!(ran.status.code(), Some(0));
    assert_eq!(String::from_utf8_lossy(&ran.stdout), told.stdout);
}

#[test]
fn a_twin_leaves_a_machine_file_that_it_cannot_read() {
    let folder = tempfile::tempdir().unwrap();
    let (path, latin_1) = (folder.path().join("machine.toml"), b"# 200 \xb0C\n");
    std::fs::write(&path, latin_1).unwrap();
    let mut twin = Process::spawn(binary(folder.path()).args(["twin", "."]));
    twin.wait_for("would overwrite");
    assert_eq!(twin.exit(), Some(2));
    assert_eq!(std::fs::read(&path).unwrap(), latin_1);
}
