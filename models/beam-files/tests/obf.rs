#![cfg(test)]

use std::fs::{self, File};
use std::path::Path;

use layerloop_beam_files::obf::{Build, ObfError, Steps, write_build};
use layerloop_beam_files::obp::timed_points;
use serde_json::{Value, json};

/// The files `obp/1.obp`, `obp/10.obp` and `obp/100.obp` hold that many spots.
fn template(folder: &Path, info: &Value) -> Result<Steps, ObfError> {
    fs::create_dir_all(folder.join("obp")).unwrap();
    for count in [1, 10, 100] {
        let file = timed_points(std::iter::repeat_n((0.0, 0.0, 1), count), 250.0, 600.0);
        fs::write(folder.join(format!("obp/{count}.obp")), file).unwrap();
    }
    fs::write(folder.join("buildInfo.json"), info.to_string()).unwrap();
    Steps::load(folder)
}

fn run(spots: u32, repetitions: u32) -> Value {
    json!({ "file": format!("obp\\{spots}.obp"), "repetitions": repetitions })
}

#[test]
fn a_build_carries_the_steps_of_its_template_and_is_a_template_in_turn() {
    let folder = tempfile::tempdir().unwrap();
    let layer = json!({ "melt": [{ "file": "absent" }], "heatBalance": [run(10, 3)] });
    let info = json!({
        "startHeat": { "file": "obp/1.obp", "targetTemperature": 700 },
        "layerDefaults": {
            "layerFeed": { "buildPistonDistance": -0.1, "powderPistonDistance": 0.2 },
            "jumpSafe": [run(1, 2), run(10, 1)],
        },
        "layers": [layer, layer],
    });
    let mut steps = template(folder.path(), &info).unwrap();
    let (path, layers) = (folder.path().join("part.obf"), vec![folder.path().join("obp/100.obp"); 5]);
    for _ in 0..2 {
        write_build(File::create(&path).unwrap(), "part", &layers, 50.0, Some(&steps)).unwrap();
        let summary = Build::open(&path).unwrap().summary().unwrap();
        assert_eq!((summary.layers, summary.melt_only), (5, false));
        assert_eq!((summary.melt.points, summary.all.points), (500, 5 * 142));
        steps = Steps::load(&path).unwrap();
    }
    let mut archive = zip::ZipArchive::new(File::open(&path).unwrap()).unwrap();
    let written: Value = serde_json::from_reader(archive.by_name("buildInfo.json").unwrap()).unwrap();
    let feed = json!({ "build_piston_distance": -0.05, "powder_piston_distance": 0.1 });
    assert_eq!(written["global"]["layerfeed"], feed);
    assert_eq!(written["files"].as_object().unwrap().len(), 3);
}

#[test]
fn a_template_that_cannot_be_followed_is_refused_with_its_cause() {
    let folder = tempfile::tempdir().unwrap();
    for (layers, cause) in [
        (json!([{ "jumpSafe": [run(1, 2)] }, { "jumpSafe": [run(1, 3)] }]), "between layers 1 and 2"),
        (json!([{ "jumpSafe": [run(7, 1)] }]), "needs `obp/7.obp`"),
        (json!([{ "jumpSafe": ["../other.obp"] }]), "outside the build"),
        (json!([{ "jumpSafe": [{ "file": "obp/1.obp", "repetitions": -1 }] }]), "whole number"),
        (json!([{ "melt": [run(1, 1)] }]), "no start-heat"),
    ] {
        let problem = template(folder.path(), &json!({ "layers": layers })).unwrap_err().to_string();
        assert!(problem.contains(cause), "{problem}");
    }
}

#[test]
fn a_cut_off_layer_is_not_put_in_a_build() {
    let layer = tempfile::NamedTempFile::new().unwrap();
    fs::write(&layer, &timed_points([(1.0, 1.0, 1)].into_iter(), 250.0, 600.0)[..20]).unwrap();
    let written = write_build(std::io::Cursor::new(Vec::new()), "part", &[layer.path().into()], 50.0, None);
    assert!(written.unwrap_err().to_string().contains("cut off"));
}
