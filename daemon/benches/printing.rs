//! Lines a second to a printer, beside Printrun's `printcore`, and the daemon's peak memory for a large job.
//!
//! The printer is on a real pty, and answers every line at once. `LARGE_JOB_MB` is the large job's size.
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

/// Gives the moves a second, as the printer counts them from the first to the last.
fn print(megabytes: u64, host: impl FnOnce(&Path, &str) -> Command) -> f64 {
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    write_job(&folder.path().join("job.gcode"), megabytes);
    let pty = nix::pty::openpty(None, None).unwrap();
    let mut modes = tcgetattr(&pty.slave).unwrap();
    cfmakeraw(&mut modes);
    tcsetattr(&pty.slave, SetArg::TCSANOW, &modes).unwrap();
    let port = nix::unistd::ttyname(&pty.slave).unwrap();
    let mut master = File::from(pty.master);
    let printer = std::thread::spawn(move || {
        let (mut moves, mut span) = (0, None);
        for line in BufReader::new(master.try_clone().unwrap()).lines().map_while(Result::ok) {
            if line.contains("E0.01234") {
                let now = Instant::now();
                (moves, span) = (moves + 1, Some((span.map_or(now, |(first, _)| first), now)));
            }
            let answer = if line.contains("M105") { "ok T:260.0 /260.0\n" } else { "ok\n" };
            if !line.is_empty() && master.write_all(answer.as_bytes()).is_err() {
                break;
            }
        }
        span.map(|(first, last)| f64::from(moves) / (last - first).as_secs_f64())
    });
    let mut host = host(folder.path(), port.to_str().unwrap());
    let status = host.current_dir(folder.path()).stdout(Stdio::null()).stderr(Stdio::null()).status();
    assert!(status.expect("`make bench` installs the peers").success());
    drop(pty.slave);
    printer.join().unwrap().unwrap()
}

fn layerloop(folder: &Path, port: &str) -> Command {
    let machine = include_str!("../../config/large-format.toml").split("[mqtt]").next().unwrap();
    std::fs::write(folder.join("m.toml"), machine.replace("/dev/ttyACM0", port)).unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_layerloop"));
    command.args(["run", "--config", "m.toml", "--job", "job.gcode", "--exit-when-done"]);
    command
}

fn printcore(_: &Path, port: &str) -> Command {
    let mut command = Command::new("printcore");
    command.args(["--baud", "115200", port, "job.gcode"]);
    command
}

/// Of the largest child so far.
fn peak_mb() -> f64 {
    getrusage(UsageWho::RUSAGE_CHILDREN).unwrap().max_rss() as f64 * 1024.0 / 1e6
}

fn main() {
    let size_mb = std::env::var("LARGE_JOB_MB").map_or(50, |size| size.parse().unwrap());
    let [small_mb, large_mb] = [5, size_mb].map(|megabytes| (print(megabytes, layerloop), peak_mb()).1);
    println!("Peak memory, printing a {size_mb} MB job | {large_mb:.0} MB | A 5 MB job | {small_mb:.0} MB");
    let [ours, theirs] = [layerloop, printcore].map(|host| print(1, host));
    println!(
        "Lines a second to a pty printer | {ours:.0} | Printrun's printcore | {theirs:.0}: {:.1} times as slow",
        ours / theirs
    );
}
