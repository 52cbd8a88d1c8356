//! A control tick's lateness: the time from a frame entering the camera's pipe to its DAC write, while the daemon
//! is busy or its listeners misbehave. The conditions take turns, so that they share the machine's own noise.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::os::fd::OwnedFd;
use std::process::Child;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use layerloop_stats::quantile;
use nix::pty::{Winsize, openpty};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::bed::{Bed, Sight};
use crate::broker::Broker;
use crate::support::PATIENCE;

const FRAME_EVERY: Duration = Duration::from_millis(20);

#[derive(Clone, Copy, PartialEq)]
enum Condition {
    Healthy,
    Busy,
    BrokerAway,
    BrokerDeaf,
    ConsoleFrozen,
}

const CONDITIONS: [(Condition, &str); 5] = [
    (Condition::Healthy, "All healthy, 16 × 16 frames"),
    (Condition::Busy, "640 × 512 frames at 50 Hz, with console, record and MQTT all busy"),
    (Condition::BrokerAway, "broker away"),
    (Condition::BrokerDeaf, "broker that accepts and never reads"),
    (Condition::ConsoleFrozen, "console frozen"),
];

/// It grants every connection, and then reads nothing.
fn deaf_broker() -> u16 {
    const CONNACK: [u8; 4] = [0x20, 2, 0, 0];
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    let grant = |mut client: TcpStream| client.write_all(&CONNACK).map(|()| client);
    std::thread::spawn(move || listener.incoming().flatten().map(grant).collect::<Vec<_>>());
    port
}

/// Returns once it has drawn what the daemon told it.
fn console(bed: &Bed) -> Child {
    let pty = openpty(&Winsize { ws_row: 40, ws_col: 120, ws_xpixel: 0, ws_ypixel: 0 }, None).unwrap();
    let end = |end: &OwnedFd| end.try_clone().unwrap();
    let mut command = std::process::Command::new("setsid");
    command.arg("--ctty").arg(env!("CARGO_BIN_EXE_layerloop")).args(["console", "--config"]);
    command.arg(bed.path("machine.toml")).env("TERM", "xterm-256color");
    let console = command.stdin(end(&pty.slave)).stdout(end(&pty.slave)).stderr(pty.slave).spawn().unwrap();
    let (mut screen, (drawn, has_drawn)) = (File::from(pty.master), mpsc::channel());
    std::thread::spawn(move || {
        let mut bytes = [0; 1 << 16];
        while let Ok(count @ 1..) = screen.read(&mut bytes) {
            if String::from_utf8_lossy(&bytes[..count]).to_lowercase().contains("running") {
                let _ = drawn.send(());
            }
        }
    });
    has_drawn.recv_timeout(PATIENCE).unwrap();
    console
}

/// Milliseconds for each frame. The bed reads cold and warm in turn, so that a write shows which frame it answers.
fn measure(condition: Condition, frames: u32) -> Vec<f64> {
    let (bed, mut broker) = (Bed::new(), Broker::start());
    let port = if condition == Condition::BrokerDeaf { deaf_broker() } else { broker.port };
    let [width, height] = if condition == Condition::Busy { [640, 512] } else { [16, 16] };
    bed.show(Sight::Nothing);
    bed.edit(|text| {
        let text = text.replace("period_s = 0.05", "period_s = 0.015");
        // No frame follows a late write, which is to be measured and not taken for a camera's fault.
        let text = text.replace("stale_after_s = 2", "stale_after_s = 60");
        let text = text.replace("width = 16\nheight = 16", &format!("width = {width}\nheight = {height}"));
        let often =
            if condition == Condition::Busy { "status_period_s = 0.2\nmetrics_period_s = 0.2\n" } else { "" };
        text + &broker.section().replace(&broker.port.to_string(), &port.to_string()) + often
    });
    // Pipes in place of the DAC's attributes tell of each write as it happens and, like sysfs, wait for no disk.
    let open = |path| File::options().read(true).write(true).open(path).unwrap();
    let [dac, _unread] = [0, 1].map(|channel| {
        std::fs::remove_file(bed.raw(channel)).unwrap();
        nix::unistd::mkfifo(&bed.raw(channel), nix::sys::stat::Mode::S_IRWXU).unwrap();
        open(bed.raw(channel))
    });
    let (mut camera, (written, writes)) = (open(bed.path("ir.fifo")), mpsc::channel());
    std::thread::spawn(move || {
        BufReader::new(dac)
            .lines()
            .map_while(Result::ok)
            .try_for_each(|code| written.send((code, Instant::now())))
    });

    let mut daemon = bed.run("--start");
    daemon.wait_for("build started");
    let mut console = console(&bed);
    match condition {
        Condition::BrokerAway => broker.stop(),
        Condition::ConsoleFrozen => kill(Pid::from_raw(console.id() as i32), Signal::SIGSTOP).unwrap(),
        Condition::Healthy | Condition::Busy | Condition::BrokerDeaf => {}
    }
    // Noise gives the record's compression real work.
    let [cold, warm] = [37_315, 43_815].map(|count: u16| {
        let noisy = |pixel: u32| {
            (count + (pixel.wrapping_mul(pixel).wrapping_mul(2_654_435_761) >> 28) as u16).to_le_bytes()
        };
        (0..width * height).flat_map(noisy).collect::<Vec<_>>()
    });
    let time = |frame: u32| {
        std::thread::sleep(FRAME_EVERY);
        let (picture, wanted) = if frame.is_multiple_of(2) { (&cold, "3686") } else { (&warm, "0") };
        let began = Instant::now();
        camera.write_all(picture).unwrap();
        loop {
            let (code, at) = writes.recv_timeout(PATIENCE).expect("the daemon has stopped driving");
            if code == wanted {
                return 1000.0 * (at - began).as_secs_f64();
            }
        }
    };
    // The first frames also wait for the pipe to be opened.
    let times_ms = (0..frames + 2).map(time).collect::<Vec<_>>().split_off(2);
    let status = bed.status();
    let connected = status["telemetry"]["connected"] == true;
    assert!(status["state"] == "running", "{status}");
    assert!(
        condition == Condition::BrokerDeaf || connected == (condition != Condition::BrokerAway),
        "{status}"
    );
    console.kill().unwrap();
    console.wait().unwrap();
    times_ms
}

pub fn run(full: bool) {
    let (rounds, frames) = if full { (4, 500) } else { (1, 50) };
    let mut times_ms = CONDITIONS.map(|_| Vec::new());
    for _ in 0..rounds {
        for ((condition, _), times_ms) in CONDITIONS.iter().zip(&mut times_ms) {
            times_ms.extend(measure(*condition, frames));
        }
    }
    let summaries = times_ms.map(|mut times_ms| {
        let [median, high] = [0.5, 0.99].map(|share| quantile(&mut times_ms, share).unwrap());
        format!("median {median:.2} ms, 99 % {high:.2} ms")
    });
    for ((_, name), summary) in CONDITIONS.iter().zip(&summaries).skip(1) {
        println!("Frame to DAC write: {name} | {summary} | {} | {}", CONDITIONS[0].1, summaries[0]);
    }
}
