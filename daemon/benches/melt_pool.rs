//! The `melt-pool` loop at camera speed, with the record and MQTT on, beside the dissertation's method in Python.
//!
//! `cargo bench --bench melt_pool` sends 2,000 frames a second for a minute, and each other rate for a sixth of
//! that. `MELT_POOL_S` sets another length.
#![allow(clippy::unwrap_used, clippy::expect_used)]

#[allow(dead_code)]
#[path = "../../tests/e2e/broker.rs"]
mod broker;
#[allow(dead_code)]
#[path = "../../tests/e2e/support.rs"]
mod support;

use std::io::{ErrorKind, Write};
use std::process::Command;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use layerloop::simulation::melt_pool::{
    SIDE_PX, Shot, as_picture, baseline, connect, counts, install, shoot, status,
};
use layerloop_anomaly::{Detector, Kind, Model};
use layerloop_api::State;
use layerloop_stats::quantile;
use nix::sys::signal::Signal;
use nix::time::ClockId;

use self::broker::Broker;
use self::support::{Process, binary, eventually, needs, repository};

const RATES_PER_S: [f64; 3] = [2000.0, 6000.0, 10_000.0];
/// The writer wakes this often, and sends the frames that have fallen due.
const WAKE_EVERY: Duration = Duration::from_micros(400);

/// Never waits for the pipe: a frame that finds it full is lost, and one that has begun is finished when there is
/// room. Gives the time at which each frame that was sent fell due, how many were lost, and its own longest pause.
fn write(
    pipe: &mut impl Write,
    shots: &[Shot],
    rate_per_s: f64,
    seconds: f64,
) -> (Vec<Timestamp>, usize, Duration) {
    let (began, began_at, total) = (Instant::now(), Timestamp::now(), (rate_per_s * seconds) as usize);
    let (mut sent, mut lost, mut unsent) = (Vec::new(), 0, &[][..]);
    let mut offer = |bytes: &[u8]| match pipe.write(bytes) {
        Err(error) if error.kind() == ErrorKind::WouldBlock => 0,
        written => written.unwrap(),
    };
    let (mut woke, mut pause) = (began, Duration::ZERO);
    while sent.len() + lost < total || !unsent.is_empty() {
        std::thread::sleep(WAKE_EVERY);
        pause = pause.max(std::mem::replace(&mut woke, Instant::now()).elapsed());
        unsent = &unsent[offer(unsent)..];
        for frame in sent.len() + lost..total.min((began.elapsed().as_secs_f64() * rate_per_s) as usize + 1) {
            let bytes = &shots[frame % shots.len()].0[..];
            match if unsent.is_empty() { offer(bytes) } else { 0 } {
                0 => lost += 1,
                written => {
                    unsent = &bytes[written..];
                    sent.push(began_at + Duration::from_secs_f64(frame as f64 / rate_per_s));
                }
            }
        }
    }
    (sent, lost, pause)
}

/// Prints a row, and says whether every frame was scored.
fn live(name: &str, model: &Model, shots: &[Shot], rate_per_s: f64, seconds: f64) -> bool {
    let (folder, mut broker) = (tempfile::tempdir().unwrap(), Broker::start());
    let path = folder.path();
    let sections = install(path, model).unwrap() + "mode = \"control\"\n" + &broker.section();
    let text = format!("[machine]\nname = \"bench\"\nstate_dir = \"state\"\n\n{sections}");
    std::fs::write(path.join("machine.toml"), text).unwrap();
    let mut subscriber = broker.subscribe("layerloop/bench/events");
    let listener = std::thread::spawn(move || {
        let mut heard = Vec::new();
        loop {
            let message = subscriber.until(|_| true).remove(0);
            if message.is_event("build_finished") {
                return heard;
            }
            heard.extend(message.is_event("pool_anomaly").then(|| (message.payload, Timestamp::now())));
        }
    });
    let mut daemon = Process::spawn(binary(path).args(["run", "--config", "machine.toml", "--start"]));
    eventually("it runs", || status(path).is_some_and(|status| status.state == State::Running));
    eventually("it is ready", || {
        status(path).is_some_and(|status| !status.loops[0].metrics.is_empty()) && connect(path, false).is_ok()
    });

    let mut pipe = connect(path, false).unwrap();
    let (sent, lost, pause) = write(&mut pipe, shots, rate_per_s, seconds);
    eventually("all are counted", || counts(path).is_some_and(|n| n[0] + n[1] == sent.len()));
    let [scored, dropped, _] = counts(path).unwrap();
    daemon.signal(Signal::SIGTERM);
    let heard = listener.join().unwrap();
    daemon.exit();

    // The engine raises the alarm in the step in which it stamps the event.
    let delays_ms = heard.iter().map(|(event, heard_at)| {
        let due_at = sent[event["frame"].as_u64().unwrap() as usize];
        [event["time"].as_str().unwrap().parse().unwrap(), *heard_at]
            .map(|at: Timestamp| 1e3 * at.duration_since(due_at).as_secs_f64())
    });
    let [alarm_ms, mqtt_ms] = [0, 1].map(|to| {
        quantile(&mut delays_ms.clone().map(|delay| delay[to]).collect::<Vec<_>>(), 0.99).unwrap_or(f64::NAN)
    });
    println!(
        "The {name} detector live, {rate_per_s} frames a second for {seconds:.0} s | {} lost; 99 % of alarms within \
         {alarm_ms:.1} ms, and {mqtt_ms:.1} ms to a subscriber | | {scored} scored, {} events; the writer paused for up to {} ms",
        dropped + lost,
        heard.len(),
        pause.as_millis()
    );
    dropped + lost == 0
}

/// From a frame's bytes to its verdict. Processor time keeps other programs out of the comparison with Python.
fn frames_per_s(model: &Model, shots: &[Shot], seconds: f64) -> f64 {
    let used_s = || Duration::from(ClockId::CLOCK_THREAD_CPUTIME_ID.now().unwrap()).as_secs_f64();
    let (mut detector, began_s) = (Detector::new(model).unwrap(), used_s());
    let timed = shots.iter().cycle().take_while(|_| used_s() < began_s + seconds);
    let scores = timed.map(|(bytes, _)| as_picture(bytes, |picture| detector.score(picture)).unwrap());
    scores.map(std::hint::black_box).count() as f64 / (used_s() - began_s)
}

fn beside_python(ours_per_s: f64, shots: &[Shot], seconds: f64) {
    let Some(python) = needs("LAYERLOOP_PYTHON", "the comparison with Python") else { return };
    let mut raw = tempfile::NamedTempFile::new().unwrap();
    shots.iter().for_each(|(bytes, _)| raw.write_all(bytes).unwrap());
    let mut command = Command::new(python);
    command.arg(repository().join("tests/peers/melt_pool_speed.py")).arg(raw.path()).arg(SIDE_PX.to_string());
    let ran =
        command.arg(repository().join("models/nets/frame.onnx")).arg(seconds.to_string()).output().unwrap();
    assert!(ran.status.success(), "{}", String::from_utf8_lossy(&ran.stderr));
    let rates: serde_json::Value = serde_json::from_slice(&ran.stdout).unwrap();
    for (key, name) in [("papers_net", "its own net (random weights)"), ("our_net", "our net")] {
        let rate = rates[key].as_f64().unwrap();
        println!(
            "Melt-pool frames a second, on one thread | {ours_per_s:.0} | The paper's pipeline in Python, with {name} | \
             {rate:.0}: {:.1} times as slow",
            ours_per_s / rate
        );
    }
}

fn main() {
    let usual_s = if std::env::args().any(|arg| arg == "--bench") { 60.0 } else { 1.0 };
    let long_s = std::env::var("MELT_POOL_S").map_or(usual_s, |seconds| seconds.parse().unwrap());
    let short_s = f64::max(long_s / 6.0, 1.0);
    let [first, shots] = shoot(5, [6000, 6000]);
    let [frame, window] = [Kind::Frame, Kind::Window].map(|kind| baseline(kind, &first).unwrap());

    let [window_per_s, frame_per_s] = [&window, &frame].map(|model| frames_per_s(model, &shots, short_s));
    println!(
        "Melt-pool windows a second, on one thread | {window_per_s:.0} | Single frames | {frame_per_s:.0}"
    );
    beside_python(frame_per_s, &shots, short_s);

    for (step, rate_per_s) in RATES_PER_S.into_iter().enumerate() {
        live("frame", &frame, &shots, rate_per_s, if step == 0 { long_s } else { short_s });
    }
    for rate_per_s in RATES_PER_S {
        if !live("window", &window, &shots, rate_per_s, short_s) {
            break;
        }
    }
}
