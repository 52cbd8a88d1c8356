//! Beam files, builds and meshes: `inspect`, real files, and Freemelt's own libraries.

use std::fs::{self, File};
use std::path::Path;
use std::process::Command;

use layerloop_beam_files::obf::{Steps, write_build};
use layerloop_beam_files::obp;
use serde_json::{Value, json};

use crate::support::{layerloop, needs, repository};

fn oracle(python: &Path, action: &str, file: &Path) -> Value {
    let script = repository().join("tests/peers/obp_oracle.py");
    let output = Command::new(python).arg(script).arg(action).arg(file).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap_or_default()
}

fn inspect(folder: &Path, name: &str) -> Value {
    layerloop(folder, &format!("inspect {name} --json")).json()
}

fn row_of_spots(count: u32) -> Vec<u8> {
    obp::timed_points((0..count).map(|at| (f64::from(at), -0.5, 3)), 250.0, 3000.0)
}

/// Three layers, as `part.obf`.
fn build(folder: &Path, template: Option<&Path>) {
    fs::write(folder.join("a"), row_of_spots(10)).unwrap();
    fs::write(folder.join("b"), row_of_spots(20)).unwrap();
    let (layers, out) =
        (["a", "b", "a"].map(|name| folder.join(name)), File::create(folder.join("part.obf")));
    let steps = template.map(|template| Steps::load(template).unwrap());
    write_build(out.unwrap(), "part", &layers, 50.0, steps.as_ref()).unwrap();
}

#[track_caller]
fn assert_near(value: &Value, expected: f64) {
    assert!((value.as_f64().unwrap() / expected - 1.0).abs() < 1e-9, "{value} against {expected}");
}

#[test]
fn beam_files_and_builds_are_known_by_content_and_refused_when_cut_off() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    build(folder, None);
    fs::rename(folder.join("part.obf"), folder.join("part")).unwrap();
    for (name, points) in [("b", 20), ("part", 40)] {
        let json = inspect(folder, name);
        assert_eq!(json["points"], points);
        assert_near(&json["duration_s"], f64::from(points) * 3e-6);
        let whole = fs::read(folder.join(name)).unwrap();
        fs::write(folder.join("cut"), &whole[..whole.len() - 30]).unwrap();
        layerloop(folder, "inspect cut").assert_refused(2, "cut off");
    }
    assert!(layerloop(folder, "inspect part").stdout.contains("warning melt-only"));
    fs::write(folder.join("empty.obp"), "").unwrap();
    layerloop(folder, "inspect empty.obp").assert_refused(2, "is empty");
}

#[test]
fn a_mesh_is_reported_as_closed_or_open() {
    let folder = tempfile::tempdir().unwrap();
    let corners = ["0 0 0", "6 0 0", "0 2 0", "0 0 1"].map(|corner| format!("vertex {corner}\n"));
    let facets = [[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]]
        .map(|facet| format!("facet\n{}endfacet\n", facet.map(|at| corners[at].as_str()).concat()));
    let of_first = |count: usize| {
        fs::write(folder.path().join("part"), format!("solid\n{}endsolid\n", facets[..count].concat()))
            .unwrap();
        inspect(folder.path(), "part")
    };
    let (closed, open) = (of_first(4), of_first(3));
    assert_eq!((&closed["triangles"], &closed["size_mm"]), (&json!(4), &json!([6.0, 2.0, 1.0])));
    assert_near(&closed["volume_mm3"], 2.0);
    assert_eq!((&closed["closed"], &open["closed"]), (&json!(true), &json!(false)));
}

#[test]
fn obplib_and_we_agree_on_every_packet_type() {
    let Some(python) = needs("LAYERLOOP_PYTHON", "beam files against obplib") else { return };
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("path");
    oracle(&python, "write", &path);
    let (theirs, mut ours) = (fs::read(&path).unwrap(), Vec::new());
    obp::read(&theirs[..]).for_each(|packet| obp::write(&mut ours, &packet.unwrap()).unwrap());
    assert_eq!(ours, theirs);
    let json = inspect(folder.path(), "path");
    assert_eq!(json["packets"], 9);
    assert_near(&json["energy_j"], 600.0 * (1.0 + 0.25 + 2.0 + 4.0 + 8.0));

    fs::write(&path, row_of_spots(2500)).unwrap();
    let expected = (0..2500).map(|at| json!([f64::from(at), -0.5, 3000, 250.0, 3000.0]));
    assert_eq!(oracle(&python, "read", &path), expected.collect::<Value>());
}

#[test]
fn obflib_accepts_our_builds_with_and_without_a_real_template() {
    let Some(python) = needs("LAYERLOOP_PYTHON", "builds against obflib") else { return };
    let folder = tempfile::tempdir().unwrap();
    let verified = |template: Option<&Path>| {
        build(folder.path(), template);
        let seen = oracle(&python, "verify", &folder.path().join("part.obf"));
        assert_eq!((&seen["errors"], &seen["spots"]), (&json!({}), &json!([10, 20, 10])));
        assert_eq!(seen["global"]["meltOnly"], template.is_none());
        seen["global"].clone()
    };
    verified(None);
    let Some(samples) = needs("LAYERLOOP_SAMPLES", "a real template") else { return };
    let global = verified(Some(&samples.join("obp/obanalyser-cubes_test")));
    assert_eq!(global["startHeat"]["targetTemperature"], 600);
    assert_eq!(global["jumpSafe"]["repetitions"], 4);
    assert_eq!(global["layerfeed"]["build_piston_distance"], -0.05);
}

#[test]
fn real_beam_files_read_and_a_real_build_gives_the_totals_of_obanalyser() {
    let Some(samples) = needs("LAYERLOOP_SAMPLES", "real beam files") else { return };
    let root = samples.join("obp");
    for folder in ["obanalyser-cubes_test/obp", "obanalyser-test_input1-part/obp", "obpcreator-helpers"] {
        for file in fs::read_dir(root.join(folder)).unwrap() {
            let file = file.unwrap();
            assert!(obp::is_obp(File::open(file.path()).unwrap()), "{file:?}");
            assert_eq!(inspect(&root.join(folder), file.file_name().to_str().unwrap())["kind"], "obp");
        }
    }
    let melt = inspect(&root, "obanalyser-cubes_test/obp/layer_melt.obp");
    assert_eq!(melt["points"], 32_064);
    assert_near(&melt["duration_s"], 16.032);
    assert_near(&melt["energy_j"], 10_581.12);

    let reference = fs::read(root.join("obanalyser-reference/build_info.json")).unwrap();
    let reference: Value = serde_json::from_slice(&reference).unwrap();
    let runs = reference["layers"].as_array().unwrap().iter().flat_map(|it| it["files"].as_array().unwrap());
    let time_s = runs.map(|run| run["time"].as_f64().unwrap() * run["nmb_repetitions"].as_f64().unwrap());
    assert_near(&inspect(&root, "obanalyser-cubes_test")["duration_s"], time_s.sum());
    layerloop(&root, "inspect obanalyser-test_input1-part").assert_refused(2, "which is not in it");
}
