//! The `video` driver and its program, on files and pipelines made here.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use layerloop_drivers::plugin::decode;
use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::plugins::Bench;
use crate::support::Process;

const VIDEO: &str = env!("CARGO_BIN_EXE_layerloop-video");

/// The frames in the first `most_bytes` that the program sends, and its last message.
fn play(folder: &Path, format: &str, settings: Value, most_bytes: u64) -> (Vec<Vec<u8>>, Value) {
    let mut command = Command::new(VIDEO);
    command.current_dir(folder).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
    let mut video = command.spawn().unwrap();
    let hello = json!({ "type": "hello", "protocol": 1, "format": format, "settings": settings });
    writeln!(video.stdin.as_mut().unwrap(), "{hello}").unwrap();
    let mut bytes = Vec::new();
    video.stdout.take().unwrap().take(most_bytes).read_to_end(&mut bytes).unwrap();
    video.wait().unwrap();
    let messages = decode(&bytes, usize::MAX).unwrap();
    let last = messages.last().unwrap().header.clone();
    (messages.into_iter().filter(|message| message.name() == "frame").map(|frame| frame.body).collect(), last)
}

fn play_all(folder: &Path, format: &str, mut settings: Value) -> (Vec<Vec<u8>>, Value) {
    settings["unpaced"] = true.into();
    play(folder, format, settings, u64::MAX)
}

/// Four frames of 16x16 at 20 a second, each with every value.
fn grey_film(folder: &Path) -> Vec<Vec<u8>> {
    let frames: Vec<Vec<u8>> = (0..4).map(|n| (0..=255_u8).map(|at| at.wrapping_add(n)).collect()).collect();
    let mut file = b"YUV4MPEG2 W16 H16 F20:1 Ip A1:1 Cmono XCOLORRANGE=FULL\n".to_vec();
    frames.iter().for_each(|frame| file.extend([b"FRAME\n", &frame[..]].concat()));
    fs::write(folder.join("grey film.y4m"), file).unwrap();
    frames
}

fn video(source: &str, side_px: u32) -> String {
    format!("driver = \"video\"\n{source}\nwidth = {side_px}\nheight = {side_px}\nformat = \"grey\"\n")
}

#[test]
fn only_the_video_program_links_videoio() {
    let links = |program: &str| {
        let listed = Command::new("ldd").arg(program).output().unwrap().stdout;
        String::from_utf8(listed).unwrap().contains("libopencv_videoio")
    };
    assert!(links(VIDEO) && !links(env!("CARGO_BIN_EXE_layerloop")));
}

#[test]
fn every_sixteen_bit_value_arrives_unchanged_from_a_file_and_a_pipeline() {
    let folder = tempfile::tempdir().unwrap();
    let counts = || (0..=u16::MAX).map(|at| at.wrapping_mul(40_503));
    let little: Vec<u8> = counts().flat_map(u16::to_le_bytes).collect();
    fs::write(folder.path().join("le"), &little).unwrap();
    fs::write(folder.path().join("be"), counts().flat_map(u16::to_be_bytes).collect::<Vec<_>>()).unwrap();
    let raw = |order| {
        format!("filesrc location={order} ! rawvideoparse width=128 height=128 format=gray16-{order}")
    };
    let encode = raw("le") + " ! avenc_ffv1 ! matroskamux ! filesink location=film.mkv";
    let mut launch =
        Process::spawn(Command::new("gst-launch-1.0").args(encode.split(' ')).current_dir(&folder));
    assert_eq!(launch.exit(), Some(0), "{}", launch.log);
    let odd_name = "a \"hot\" film!.mkv";
    fs::rename(folder.path().join("film.mkv"), folder.path().join(odd_name)).unwrap();
    for source in [json!({ "path": odd_name }), json!({ "pipeline": raw("be") + " ! appsink" })] {
        let (frames, last) = play_all(folder.path(), "y16", source);
        assert!(frames.len() == 4 && frames.concat() == little, "{} frames, then {last}", frames.len());
    }
}

#[test]
fn an_eight_bit_file_gives_every_frame_and_is_never_stretched_to_sixteen() {
    let folder = tempfile::tempdir().unwrap();
    let frames = grey_film(folder.path());
    let source = json!({ "path": "grey film.y4m" });
    assert_eq!(play_all(folder.path(), "grey", source.clone()), (frames, json!({ "type": "end" })));
    let (frames, last) = play_all(folder.path(), "y16", source);
    assert!(frames.is_empty() && last["detail"].as_str().unwrap().contains("not 16-bit grey"), "{last}");
    let eight_bits =
        json!({ "pipeline": "videotestsrc num-buffers=2 ! video/x-raw,format=GRAY8,width=8,height=8" });
    assert_eq!(play_all(folder.path(), "grey", eight_bits.clone()).0.len(), 2);
    assert_eq!(play_all(folder.path(), "y16", eight_bits).0.len(), 0);
}

#[test]
fn a_repeating_file_comes_no_faster_than_its_frame_rate() {
    let folder = tempfile::tempdir().unwrap();
    let (film, began) = (grey_film(folder.path()), Instant::now());
    let (frames, _) = play(folder.path(), "grey", json!({ "path": "grey film.y4m", "repeat": true }), 7000);
    assert!(frames.len() > 20 && frames.iter().eq(film.iter().cycle().take(frames.len())));
    assert!(began.elapsed().as_secs_f64() >= 1.0);
}

#[test]
fn a_file_is_a_camera_until_its_end_and_one_of_another_size_is_refused() {
    let source = "path = \"grey film.y4m\"";
    let bench = Bench::new([("once", video(source, 16)), ("large", video(source, 32))]);
    grey_film(bench.0.path());
    let checked = bench.command("check-plugin once");
    assert!(checked.exit == 0 && checked.stdout.contains("counts from 0 to 255"), "{}", checked.stdout);
    let mut daemon = bench.run();
    daemon.wait_for("once: ready");
    bench.await_status("once", "has sent its last frame");
    bench.await_status("large", "has frames of 16x16, and the machine file says 32x32");
}

#[test]
fn a_stream_that_hangs_or_refuses_is_reopened_and_its_password_is_never_shown() {
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let url =
        format!("url = \"rtsp://admin:opensesame@{}/live?pwd=abracadabra\"", server.local_addr().unwrap());
    let bench = Bench::new([("net", video(&url, 16) + "start_timeout_s = 4")]);
    let mut daemon = bench.run();
    let _held = server.accept().unwrap();
    daemon.wait_for("net: stale");
    bench.await_status("net", "start_timeout_s");
    drop(server.accept().unwrap());
    drop(server);
    let status = bench.await_status("net", "cannot open rtsp://admin:***@");
    daemon.signal(Signal::SIGTERM);
    daemon.exit();
    let shown = format!("{status}{}", daemon.log);
    assert!(!shown.contains("opensesame") && !shown.contains("abracadabra"), "{shown}");
}

#[test]
fn a_decoder_that_hangs_ends_an_offline_command() {
    // The decoder is looked for beside the program, and a hard link needs the same file system.
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let [program, decoder] = ["layerloop", "layerloop-video"].map(|name| folder.path().join(name));
    fs::hard_link(env!("CARGO_BIN_EXE_layerloop"), &program).unwrap();
    let script = r#"#!/bin/sh
echo '{"type": "ready", "protocol": 1}'
printf '{"type": "frame", "width": 1, "height": 1, "bytes": 2}\nab'
exec sleep 300
"#;
    fs::write(&decoder, script).unwrap();
    fs::set_permissions(&decoder, fs::Permissions::from_mode(0o755)).unwrap();
    grey_film(folder.path());
    let arguments = ["prepare", "grey film.y4m", "--out", "pools.npy"];
    let mut prepare = Process::spawn(Command::new(program).args(arguments).current_dir(&folder));
    assert_eq!(prepare.exit(), Some(2), "{}", prepare.log);
    assert!(prepare.log.contains("layerloop-video") && prepare.log.contains("10s"), "{}", prepare.log);
}
