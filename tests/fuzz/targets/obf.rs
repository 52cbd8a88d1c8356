//! A build: an archive, or the `buildInfo.json` of a folder, which no checksum keeps the fuzzer from.
#![no_main]

use std::{env, fs, process};

use layerloop_beam_files::{obf, obp};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let folder = env::temp_dir().join(format!("layerloop-fuzz-obf-{}", process::id()));
    let file = folder.join("buildInfo.json");
    fs::create_dir_all(&folder).unwrap();
    fs::write(&file, bytes).unwrap();
    fs::write(folder.join("a"), obp::timed_points([(0.0, 0.0, 1)].into_iter(), 250.0, 600.0)).unwrap();
    let path = if bytes.starts_with(b"PK") { &file } else { &folder };
    let _ = (obf::is_build(path), obf::Steps::load(path));
    let _ = obf::Build::open(path).and_then(|mut build| build.summary());
    fs::remove_dir_all(&folder).unwrap();
});
