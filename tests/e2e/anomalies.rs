//! `baseline` and `detect` on files.

use std::fs;
use std::path::Path;
use std::process::Command;

use layerloop_twins::melt_pool::{Scanner, Scenario, write_raw};
use serde_json::Value;

use crate::support::{Ran, binary, layerloop, needs, repository};

const RAW: &str = "--width 120 --height 120 --format grey";

fn lines(ran: &Ran) -> Vec<Value> {
    assert_eq!(ran.exit, 0, "{}", ran.stderr);
    ran.stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn with_baseline() -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    let scenario = Scenario { laser_off: true, ..Scenario::new(3) };
    write_raw(&scenario, 1000, fs::File::create(folder.path().join("pools.raw")).unwrap()).unwrap();
    let ran = layerloop(folder.path(), &format!("baseline pools.raw {RAW} --out pool.model --json"));
    assert!(
        ran.exit == 0 && ran.stderr.contains("too few") && ran.json()["laser_off"] != 0,
        "{}",
        ran.stderr
    );
    assert!(folder.path().join("pool.model.set-aside.png").is_file());
    folder
}

fn write_png(path: &Path, depth: png::BitDepth, bytes: &[u8]) {
    let mut encoder = png::Encoder::new(fs::File::create(path).unwrap(), 120, 120);
    encoder.set_depth(depth);
    encoder.write_header().unwrap().write_image_data(bytes).unwrap();
}

#[test]
fn a_video_that_loses_its_depth_gets_a_warning() {
    let folder = with_baseline();
    for (colours, bytes, warnings) in [("mono", 1, 0), ("mono12", 2, 1)] {
        let mut film = format!("YUV4MPEG2 W120 H120 F20:1 Ip A1:1 C{colours}\n").into_bytes();
        film.extend([b"FRAME\n".to_vec(), vec![9; 120 * 120 * bytes]].concat().repeat(4));
        fs::write(folder.path().join("film.y4m"), film).unwrap();
        let ran = layerloop(folder.path(), "detect film.y4m --model pool.model --json");
        assert_eq!(lines(&ran).len(), 4);
        assert_eq!(ran.stderr.matches("bits a pixel, and only 8").count(), warnings, "{}", ran.stderr);
    }
}

#[test]
fn folders_of_either_depth_and_video_score_as_the_raw_frames_do() {
    let folder = with_baseline();
    let (at, mut scanner) = (folder.path(), Scanner::new(&Scenario { laser_off: true, ..Scenario::new(3) }));
    ["narrow", "wide"].iter().for_each(|name| fs::create_dir(at.join(name)).unwrap());
    for frame in 0..30 {
        let levels = scanner.next().0;
        write_png(&at.join(format!("narrow/frame{frame}.png")), png::BitDepth::Eight, &levels);
        let doubled: Vec<u8> = levels.iter().flat_map(|level| [*level; 2]).collect();
        write_png(&at.join(format!("wide/frame{frame}.png")), png::BitDepth::Sixteen, &doubled);
    }
    let pipeline = "-q filesrc location=pools.raw ! rawvideoparse format=gray8 width=120 height=120 ! avenc_ffv1 ! \
                    matroskamux ! filesink location=pools.mkv";
    assert!(
        Command::new("gst-launch-1.0")
            .args(pipeline.split_whitespace())
            .current_dir(at)
            .status()
            .unwrap()
            .success()
    );
    let detect = |frames: &str| lines(&layerloop(at, &format!("detect {frames} --model pool.model --json")));
    let raw = detect(&format!("pools.raw {RAW}"));
    for (frames, count) in [("narrow", 30), ("wide", 30), ("pools.mkv", 1000)] {
        let scores = detect(frames);
        assert_eq!(scores.len(), count);
        for (score, expected) in scores.iter().zip(&raw) {
            assert_eq!([&score["frame"], &score["anomaly"]], [&expected["frame"], &expected["anomaly"]]);
            assert!(
                (score["s2"].as_f64().unwrap() - expected["s2"].as_f64().unwrap()).abs() < 0.01,
                "{frames}"
            );
        }
    }
}

#[test]
fn bad_frames_nets_and_models_and_a_missing_runtime_are_named() {
    let folder = with_baseline();
    let at = folder.path();
    let model = fs::read_to_string(at.join("pool.model")).unwrap();
    fs::write(at.join("cut.model"), &model[..model.len() / 2]).unwrap();
    fs::write(at.join("later.model"), model.replacen("\"version\":1", "\"version\":2", 1)).unwrap();
    fs::write(at.join("dark.raw"), vec![3; 50 * 120 * 120]).unwrap();
    fs::create_dir(at.join("empty")).unwrap();
    for (args, cause) in [
        (format!("detect pools.raw {RAW} --model cut.model"), "no whole model"),
        (format!("detect pools.raw {RAW} --model later.model"), "later release"),
        ("detect pools.raw --model pool.model".into(), "--width"),
        ("baseline empty --out new.model".into(), "holds no"),
        (format!("baseline dark.raw {RAW} --out new.model"), "shows a melt pool"),
        (format!("baseline pools.raw {RAW} --net dark.raw --out new.model"), "no ONNX model"),
    ] {
        layerloop(at, &args).assert_refused(2, cause);
    }
    assert!(!at.join("new.model").exists());
    let lacking = binary(at)
        .args(["detect", "empty", "--model", "pool.model"])
        .env("LAYERLOOP_ONNXRUNTIME", "/none")
        .output();
    let lacking = lacking.unwrap();
    assert!(
        lacking.status.code() == Some(1) && String::from_utf8_lossy(&lacking.stderr).contains("pip install")
    );
}

#[test]
fn a_users_own_net_is_used_if_it_keeps_the_contract() {
    let Some(python) = needs("LAYERLOOP_PYTHON", "making a net") else { return };
    let folder = with_baseline();
    let script = repository().join("tests/peers/pooling_net.py");
    for (shape, cause) in [("1 1 48 48", None), ("1 4 1 24 24", None), ("1 3 32 32", Some("[1, 3, 32, 32]"))]
    {
        let mut make = Command::new(&python);
        assert!(
            make.arg(&script)
                .arg("own.onnx")
                .args(shape.split(' '))
                .current_dir(folder.path())
                .status()
                .unwrap()
                .success()
        );
        let ran =
            layerloop(folder.path(), &format!("baseline pools.raw {RAW} --net own.onnx --out own.model"));
        if let Some(cause) = cause {
            ran.assert_refused(2, cause);
            continue;
        }
        let scores =
            lines(&layerloop(folder.path(), &format!("detect pools.raw {RAW} --model own.model --json")));
        assert!(
            (10..300).contains(&scores.iter().filter(|score| score["anomaly"] == true).count()),
            "{shape}"
        );
    }
}

#[test]
fn half_of_the_real_frames_give_a_baseline_that_scores_all_the_others() {
    let Some(samples) = needs("LAYERLOOP_SAMPLES", "scoring real melt pools") else { return };
    let (folder, real) = (tempfile::tempdir().unwrap(), samples.join("meltpool"));
    let at = folder.path();
    let entries =
        fs::read_dir(real.join("nist-ammt-from-figures")).unwrap().map(|entry| entry.unwrap().path());
    let mut frames: Vec<_> =
        entries.filter(|path| path.extension().is_some_and(|ending| ending == "png")).collect();
    frames.sort();
    for (index, path) in frames.iter().enumerate() {
        let half = at.join(["even", "odd"][index % 2]);
        fs::create_dir_all(&half).unwrap();
        fs::copy(path, half.join(path.file_name().unwrap())).unwrap();
    }
    assert_eq!(layerloop(at, "baseline even --out real.model").exit, 0);
    let scores = lines(&layerloop(at, "detect odd --model real.model --json"));
    let flagged: Vec<_> =
        scores.iter().filter(|score| score["anomaly"] == true).map(|score| &score["file"]).collect();
    println!("{} of {} flagged: {flagged:?}", flagged.len(), scores.len());
    assert!(scores.len() == 160 && !flagged.is_empty() && flagged.len() < 60);
    for (name, count) in
        [("nist-ammt-raw", 2), ("cmu-highspeed", 8), ("openlmd-tachyon", 7), ("openlmd-tachyon/tachyon", 23)]
    {
        let scores =
            lines(&layerloop(at, &format!("detect {} --model real.model --json", real.join(name).display())));
        assert!(
            scores.len() == count && scores.iter().all(|score| score["t2"].is_f64() && score["s2"].is_f64())
        );
    }
}
