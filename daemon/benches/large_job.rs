//! The daemon's peak memory while it prints a 500 MB job to its end, beside that for a 5 MB job.
//!
//! The printer here answers every line at once, so the whole job goes through a real pty in minutes.
#![allow(clippy::unwrap_used, clippy::expect_used)]

use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::termios::{SetArg, cfmakeraw, tcgetattr, tcsetattr};

fn write_job(path: &Path, megabytes: u64) {
    let mut job = BufWriter::new(File::create(path).unwrap());
    let mut bytes = 0;
    writeln!(job, "G28\nG90\nM83\nG1 X700 Y200 Z0.02 F12000").unwrap();
    for layer in 1.. {
        writeln!(job, ";LAYER_CHANGE\nG1 Z{:.2}", 0.02 * f64::from(layer)).unwrap();
        for point in 1..=5000 {
            let angle = std::f64::consts::TAU * f64::from(point) / 5000.0;
            let (x, y) = (500.0 + 200.0 * angle.cos(), 200.0 + 150.0 * angle.sin());
            let line = format!("G1 X{x:.3} Y{y:.3} E0.01234 ; external perimeter\n");
            job.write_all(line.as_bytes()).unwrap();
            bytes += line.len() as u64;
        }
        if bytes >= megabytes * 1_000_000 {
            break;
        }
    }
}

/// The largest of all children so far, in MB, and the lines a second.
fn print(megabytes: u64) -> (f64, f64) {
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    write_job(&folder.path().join("job.gcode"), megabytes);
    let pty = nix::pty::openpty(None, None).unwrap();
    let mut modes = tcgetattr(&pty.slave).unwrap();
    cfmakeraw(&mut modes);
    tcsetattr(&pty.slave, SetArg::TCSANOW, &modes).unwrap();
    let port = nix::unistd::ttyname(&pty.slave).unwrap();
    let mut master = File::from(pty.master);
    let printer = std::thread::spawn(move || {
        let lines = BufReader::new(master.try_clone().unwrap()).lines().map_while(Result::ok);
        let answer = |line: String| if line.contains("M105") { "ok T:260.0 /260.0\n" } else { "ok\n" };
        lines
            .filter(|line| !line.is_empty())
            .map_while(|line| master.write_all(answer(line).as_bytes()).ok())
            .count()
    });

    let machine = include_str!("../../config/large-format.toml").split("[mqtt]").next().unwrap();
    std::fs::write(folder.path().join("m.toml"), machine.replace("/dev/ttyACM0", port.to_str().unwrap()))
        .unwrap();
    let began = Instant::now();
    let status = Command::new(env!("CARGO_BIN_EXE_layerloop"))
        .args(["run", "--config", "m.toml", "--job", "job.gcode", "--exit-when-done"])
        .current_dir(folder.path())
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .status();
    assert!(status.unwrap().success());
    let seconds = began.elapsed().as_secs_f64();
    drop(pty.slave);
    let peak_mb = getrusage(UsageWho::RUSAGE_CHILDREN).unwrap().max_rss() as f64 * 1024.0 / 1e6;
    (peak_mb, printer.join().unwrap() as f64 / seconds)
}

fn main() {
    let (small_mb, _) = print(5);
    let (large_mb, lines_s) = print(500);
    println!(
        "peak memory, printing a 500 MB job | {large_mb:.0} MB, at {lines_s:.0} lines/s | a 5 MB job | {small_mb:.0} MB"
    );
}
