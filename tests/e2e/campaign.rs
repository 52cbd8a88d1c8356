//! The fault campaign: daemon after daemon is killed on one state folder, while the broker, the devices and the
//! power fail too. `make campaign` runs the long form. The seed fixes each life's choices, but not the exact
//! instruction at which it dies.

mod power;
mod rigs;
mod uplink;

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::thread::sleep;
use std::time::{Duration, Instant};

use layerloop::record::events_from;
use layerloop_api::{Client, ClientError, Command, EventKind, Reply, Request, State, Status};
use nix::sys::signal::Signal;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use self::power::Power;
use self::rigs::{Printer, Rig};
use self::uplink::{Link, Uplink};
use crate::bed::Bed;
use crate::manager::Manager;
use crate::storage::{assert_records_open, journal};
use crate::support::{Process, binary, eventually, layerloop};

const SHORT_FORM_KILLS: u64 = 20;

struct Campaign<R> {
    rig: R,
    state_dir: PathBuf,
    uplink: Uplink,
    power: Power,
    /// How long the last daemon took to be ready.
    start_up: Duration,
    tally: BTreeMap<&'static str, usize>,
}

/// What the journal says, read without the daemon's ledger.
#[derive(Default)]
struct History {
    latest_build: String,
    open: bool,
    acknowledged: bool,
}

fn ask(state_dir: &Path, request: &Request) -> Result<Reply, ClientError> {
    Client::connect(state_dir)?.ask(request)
}

fn status(state_dir: &Path) -> Status {
    let Reply::Status(status) = ask(state_dir, &Request::Status).unwrap() else { panic!("no status") };
    *status
}

impl<R: Rig> Campaign<R> {
    fn count(&mut self, what: &'static str) {
        println!("{what}");
        *self.tally.entry(what).or_default() += 1;
    }

    fn history(&self) -> History {
        let mut history = History::default();
        for event in events_from(&self.state_dir, 0).into_iter().flatten() {
            match event.kind {
                EventKind::BuildStarted { .. } | EventKind::BuildRecovered { .. } => {
                    history = History { latest_build: event.build.unwrap(), open: true, acknowledged: false }
                }
                EventKind::BuildFinished { .. } => history.open = false,
                EventKind::AlarmAcknowledged(alarm) | EventKind::AlarmCleared(alarm) => {
                    history.acknowledged |= alarm.code == "build_interrupted"
                }
                _ => {}
            }
        }
        history
    }

    /// Every other daemon that finds a build interrupted is also told `--start`, which it must not obey.
    fn command(&mut self, history: &History, random: &mut StdRng) -> std::process::Command {
        self.rig.prepare(&history.latest_build);
        let mut command = binary(self.rig.folder());
        command.args(["run", "--config", "machine.toml"]);
        command.args((random.random() && history.open && !history.acknowledged).then_some("--start"));
        self.power.watch(&mut command);
        command
    }

    fn restart_safely(&mut self, random: &mut StdRng) -> (Process, Status) {
        let history = self.history();
        let (mut command, began) = (self.command(&history, random), Instant::now());
        let daemon = Manager::new("").start(&mut command);
        self.start_up = began.elapsed();
        self.rig.await_safe(&|| status(&self.state_dir));
        self.rig.assert_unasked_nothing();
        let status = status(&self.state_dir);
        assert_eq!(status.state, if history.open { State::Interrupted } else { State::Idle });
        assert!(status.alarms.iter().all(|alarm| alarm.code != "record_damaged"), "{status:#?}");
        if history.open && !history.acknowledged {
            assert!(status.alarms.iter().any(|alarm| alarm.is_trip()), "{status:#?}");
        }
        if status.build.as_ref().is_some_and(|build| build.layer > 0) {
            self.count("last lines checked");
        }
        (daemon, status)
    }

    fn die_starting(&mut self, random: &mut StdRng) {
        let mut command = self.command(&self.history(), random);
        let mut daemon = Process::spawn(&mut command);
        sleep(self.start_up.mul_f64(random.random_range(0.0..1.3)));
        daemon.signal(Signal::SIGKILL);
        assert_eq!(daemon.exit(), None, "{}", daemon.log);
        println!("{}", daemon.log);
        self.rig.assert_unasked_nothing();
        self.count("kills in start-up");
    }

    /// An operator acknowledges, and resumes the build or closes it and starts another.
    fn die_working(&mut self, random: &mut StdRng) {
        let (mut daemon, status) = self.restart_safely(random);
        let resume = (status.state == State::Interrupted && random.random_bool(0.7))
            .then(|| Command::Recover(self.rig.answers(&status, random)));
        let commands = [Some(Command::Ack), resume, Some(Command::Abort), Some(Command::Start { job: None })];
        let state_dir = self.state_dir.clone();
        let operator = std::thread::spawn(move || {
            for command in commands.into_iter().flatten() {
                match ask(&state_dir, &Request::Command(command.clone())) {
                    Ok(Reply::Status(status)) if status.state.is_building() => break,
                    Ok(Reply::Refused { reason, .. }) => println!("{command:?} was refused: {reason}"),
                    _ => {}
                }
            }
        });
        // Many kills fall among the operator's commands, where the most is being written.
        let longest = Duration::from_millis(if random.random_bool(0.25) { 40 } else { 800 });
        sleep(longest.mul_f64(random.random()));
        if random.random_bool(0.35) {
            let fault = self.rig.break_something(random);
            self.count(fault);
        }
        self.change_link(random);
        sleep(longest.mul_f64(random.random_range(0.0..1.7)));
        self.rig.witness(&|| daemon.signal(Signal::SIGKILL));
        assert_eq!(daemon.exit(), None, "{}", daemon.log);
        println!("{}", daemon.log);
        operator.join().unwrap();
        self.count("kills at work");
    }

    fn change_link(&mut self, random: &mut StdRng) {
        match (self.uplink.link, random.random_range(0..8)) {
            (Link::Up, 0) => {
                self.uplink.set(Link::Frozen);
                self.count("broker freezes");
            }
            (Link::Up, 1) => {
                self.uplink.set(Link::Down);
                self.count("broker stops");
            }
            (_, 0..5) => self.uplink.set(Link::Up),
            _ => {}
        }
    }

    fn after_death(&mut self, random: &mut StdRng) {
        if random.random() {
            self.power.cut(&self.state_dir, random);
            self.count("power cuts");
        } else if random.random_bool(0.3) {
            // As the unit's ExecStopPost does.
            assert_eq!(layerloop(self.rig.folder(), "safe --config machine.toml").exit, 0);
        }
        if random.random_bool(0.2) && std::fs::remove_dir_all(self.state_dir.join("store")).is_ok() {
            self.count("stores deleted");
        }
    }

    /// One more daemon delivers what is left. The subscriber then has each event, and only as it is recorded.
    fn audit(&mut self, random: &mut StdRng) -> Vec<serde_json::Value> {
        self.uplink.set(Link::Up);
        let (mut daemon, _) = self.restart_safely(random);
        let delivered =
            |status: Status| status.telemetry.is_some_and(|mqtt| mqtt.connected && mqtt.waiting == 0);
        eventually("the outbox is empty", || delivered(status(&self.state_dir)));
        daemon.signal(Signal::SIGTERM);
        assert_eq!(daemon.exit(), Some(0), "{}", daemon.log);
        assert_records_open(&self.state_dir);

        let recorded = journal(&self.state_dir);
        for started in recorded.iter().filter(|event| event["event"] == "build_started") {
            let id = started["build"].as_str().unwrap();
            let ran = layerloop(self.rig.folder(), &format!("report {id} --json --config machine.toml"));
            assert_eq!(ran.exit, 0, "{id}: {}", ran.stderr);
            assert!(!ran.json()["passed_over"].to_string().contains("cannot be read"), "{}", ran.stdout);
        }
        let mut heard = vec![0; recorded.len()];
        while heard.last() == Some(&0) {
            let event = self.uplink.next_event();
            let at = event["seq"].as_u64().unwrap() as usize - 1;
            assert_eq!(event, recorded[at], "one seq has two payloads");
            heard[at] += 1;
        }
        assert_eq!(heard.iter().position(|times| *times == 0).map(|at| at + 1), None, "a seq is missing");
        self.tally.insert("repeats heard", heard.iter().sum::<usize>() - heard.len());
        recorded
    }
}

#[expect(clippy::explicit_write, reason = "the test harness would hide what `eprintln` says")]
fn run(name: &str, rig: impl Rig) {
    let setting = |name, default| std::env::var(name).map_or(default, |text| text.parse::<u64>().unwrap());
    let (kills, seed) = (setting("CAMPAIGN_KILLS", SHORT_FORM_KILLS) / 2, setting("CAMPAIGN_SEED", 1));
    let (uplink, state_dir) = (Uplink::new(), rig.folder().join("state"));
    let machine = std::fs::File::options().append(true).open(rig.folder().join("machine.toml"));
    machine.unwrap().write_all(uplink.section.as_bytes()).unwrap();
    std::fs::create_dir(&state_dir).unwrap();
    let (power, start_up) = (Power::new(), Duration::from_millis(50));
    let mut campaign = Campaign { rig, state_dir, uplink, power, start_up, tally: BTreeMap::new() };

    let random_for = |life| StdRng::seed_from_u64(seed << 32 | (name.len() as u64) << 24 | life);
    for life in 0..kills {
        println!("--- seed {seed}, life {life}");
        let random = &mut random_for(life);
        if random.random_bool(0.25) {
            campaign.die_starting(random)
        } else {
            campaign.die_working(random)
        }
        campaign.after_death(random);
    }
    let recorded = campaign.audit(&mut random_for(kills));

    let Campaign { mut tally, power, .. } = campaign;
    let of = |key: &str, value: &str| recorded.iter().filter(|event| event[key] == value).count();
    assert!(of("event", "build_interrupted") > 0);
    tally.extend([
        ("events", recorded.len()),
        ("builds", of("event", "build_started")),
        ("builds resumed", of("event", "build_recovered")),
        ("builds completed", of("outcome", "completed")),
        ("builds failed", of("outcome", "failed")),
        ("unsynced bytes lost", power.bytes_lost),
        ("unsynced names lost", power.names_lost),
    ]);
    writeln!(std::io::stderr(), "campaign on the simulated {name}, seed {seed}, {kills} kills: {tally:?}")
        .unwrap();
}

#[test]
fn a_printer_restarts_safely_and_loses_no_event_whenever_its_daemon_dies() {
    run("printer", Printer::new());
}

#[test]
fn a_heated_bed_restarts_safely_and_loses_no_event_whenever_its_daemon_dies() {
    run("bed", Bed::new());
}
