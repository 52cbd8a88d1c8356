//! Resident memory through one build of 72 simulated hours, with the record and MQTT on, beside that early in
//! the same build.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;
use std::time::Duration;

use layerloop_clock::Clock;
use layerloop_twins::large_format::{Cell, Host, Scenario};
use nix::sys::signal::Signal;
use serde_json::Value;

use crate::bed::{Bed, Sight};
use crate::broker::Broker;
use crate::support::{Plant, Process, binary, layerloop};

const RATE: f64 = 1000.0;
const LOOK_EVERY: Duration = Duration::from_millis(250);

fn status_mb(daemon: &Process, field: &str) -> f64 {
    let status = fs::read_to_string(format!("/proc/{}/status", daemon.child.id())).unwrap();
    let kib = status.lines().find_map(|line| line.strip_prefix(field)?.strip_suffix("kB")).unwrap();
    kib.trim().parse::<f64>().unwrap() * 1024.0 / 1e6
}

/// Least squares, through pairs of time and value.
fn slope(points: &[(f64, f64)]) -> f64 {
    let mean_x = points.iter().map(|point| point.0).sum::<f64>() / points.len() as f64;
    let (covariance, variance) = points
        .iter()
        .fold((0.0, 0.0), |sums, (x, y)| (sums.0 + (x - mean_x) * y, sums.1 + (x - mean_x).powi(2)));
    covariance / variance
}

fn watch(name: &str, folder: &Path, hours: f64) {
    let mut daemon = Process::spawn(binary(folder).args(["run", "--config", "machine.toml", "--start"]));
    daemon.wait_for("build started");
    // The resident set also grows by pages of code, as each is first run. A leak would show in the rest.
    let (clock, mut samples, mut own) = (Clock::new(RATE), Vec::new(), Vec::new());
    while clock.now_s() < 3600.0 * hours {
        std::thread::sleep(LOOK_EVERY);
        samples.push((clock.now_s() / 3600.0, status_mb(&daemon, "VmRSS:")));
        own.push((clock.now_s() / 3600.0, status_mb(&daemon, "RssAnon:")));
    }
    let (peak_mb, status): (f64, Value) =
        (status_mb(&daemon, "VmHWM:"), layerloop(folder, "ctl status --json --config machine.toml").json());
    daemon.signal(Signal::SIGTERM);
    daemon.exit();
    assert!(
        status["build"]["outcome"].is_null() && status["telemetry"]["connected"] == true,
        "{}",
        daemon.log
    );

    let sixths: Vec<String> =
        (1..=6).map(|sixth| format!("{:.1}", samples[samples.len() * sixth / 6 - 1].1)).collect();
    let dropped: u64 =
        status["devices"].as_array().unwrap().iter().map(|device| device["dropped"].as_u64().unwrap()).sum();
    println!(
        "Peak memory, {hours} simulated hours of {name} | {peak_mb:.1} MB, trend {:+.2} MB a day over the last two \
         thirds, {:+.2} without mapped files | After each sixth | {} MB; layer {}, {dropped} frames dropped, {} alarms",
        24.0 * slope(&samples[samples.len() / 3..]),
        24.0 * slope(&own[own.len() / 3..]),
        sixths.join(", "),
        status["build"]["layer"],
        daemon.log.matches("ALARM").count(),
    );
    assert!(peak_mb < 150.0);
}

/// Layers of most of an hour keep the part within the camera's view for three days. The camera is as fast as
/// for a part that cools ten times faster.
fn printer(mqtt: &str, hours: f64) {
    let scenario = Scenario { layers: 120, ..Scenario::new(3, 3000.0) };
    let plant = Plant::of(&scenario, RATE);
    plant.edit(|text| text + mqtt);
    let Plant { simulation, folder } = plant;
    drop(simulation);
    let mut cell = Cell::new(&scenario);
    cell.frame_period_s = 3.0;
    let _host = Host::spawn(cell, folder.path(), Clock::new(RATE)).unwrap();
    watch("a printer, a frame every 3 s", folder.path(), hours);
}

fn bed(mqtt: &str, hours: f64) {
    let bed = Bed::new();
    bed.show(Sight::Nothing);
    // What guards against silence keeps its length in real time.
    bed.edit(|text| {
        let text = text
            .replace("period_s = 0.05", "period_s = 1")
            .replace("stale_after_s = 2", "stale_after_s = 2000");
        let text = text.replace("_s = 1, expire_after_s = 4", "_s = 2000, expire_after_s = 4000");
        format!("{text}{mqtt}[simulation]\nclock_rate = {RATE}\n")
    });
    let fifo = bed.path("ir.fifo");
    std::thread::spawn(move || {
        let (mut pipe, clock) = (File::options().write(true).open(fifo).unwrap(), Clock::new(RATE));
        (0..u32::MAX).try_for_each(|second| {
            std::thread::sleep(clock.until(second.into()));
            pipe.write_all(&(42_280 + (second % 61) as u16).to_le_bytes().repeat(16 * 16))
        })
    });
    watch("a bed, a frame every 1 s", bed.folder.path(), hours);
}

pub fn run(full: bool) {
    let (broker, hours) = (Broker::start(), if full { 72.0 } else { 2.0 });
    let section = broker.section();
    std::thread::scope(|scope| {
        scope.spawn(|| printer(&section, hours));
        bed(&section, hours);
    });
}
