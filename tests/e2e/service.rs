//! The daemon as a service: what it tells systemd, its log, its permissions, and unattended starts.

use std::fs;
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use layerloop::loops::{Decision, Loop, Observation};
use layerloop::machine::Machine;
use layerloop::runtime::{Daemon, Options};
use layerloop_clock::Clock;
use nix::fcntl::{FcntlArg, fcntl};
use nix::sys::signal::Signal;

use crate::bed::{Bed, Sight};
use crate::manager::Manager;
use crate::support::{Plant, Process, binary, eventually, skip};

const RUN: [&str; 3] = ["run", "--config", "machine.toml"];

/// As the unit starts it.
fn serve(folder: &Path) -> Process {
    Manager::new("").start(binary(folder).args(RUN))
}

/// A shell runs `script`, in which `$0` is the binary.
fn shell(bed: &Bed, script: &str) -> Command {
    let mut command = Command::new("sh");
    command.args(["-c", script, env!("CARGO_BIN_EXE_layerloop")]).current_dir(bed.folder.path());
    command.env("LAYERLOOP_CONFIG", "machine.toml");
    command
}

#[test]
fn systemd_hears_of_readiness_state_and_stopping_and_its_watchdog_is_fed() {
    for prefix in ["", "@"] {
        let (bed, manager) = (Bed::new(), Manager::new(prefix));
        let mut daemon = manager.start(binary(bed.folder.path()).args(RUN));
        assert_eq!(bed.command("ctl start").exit, 0);
        manager.wait_for("STATUS=running");
        (0..3).for_each(|_| manager.wait_for("WATCHDOG=1"));
        daemon.signal(Signal::SIGTERM);
        manager.wait_for("STOPPING=1");
        assert_eq!(daemon.exit(), Some(0));
    }
}

/// It hangs while the file `hang` exists, and panics once for the file `panic`.
struct Moody(Box<dyn Loop>);

impl Loop for Moody {
    fn observe(&mut self, observation: &Observation, now_s: f64) -> Vec<Decision> {
        eventually("the loop may go on", || !Path::new("hang").exists());
        assert!(fs::remove_file("panic").is_err(), "a mood");
        self.0.observe(observation, now_s)
    }
}

/// The environment and the panic hook belong to a whole process, so the test runs itself again as the daemon.
#[test]
fn the_watchdog_starves_while_a_loop_hangs_and_a_panic_reaches_the_log() {
    if std::env::var_os("LAYERLOOP_TEST_IS_DAEMON").is_some() {
        layerloop::logging::start();
        let mut machine = Machine::load(Path::new("machine.toml")).unwrap();
        let make = std::mem::replace(&mut machine.loops[0].setup.make, Box::new(|| unreachable!()));
        machine.loops[0].setup.make = Box::new(move || Box::new(Moody(make())));
        Daemon::start(machine, Clock::new(1.0), Options::default()).unwrap().wait();
        return;
    }
    let (bed, manager) = (Bed::new(), Manager::new(""));
    bed.edit(|text| text.replace("[machine]", "[machine]\nloop_timeout_s = 1"));
    let mut again = Command::new(std::env::current_exe().unwrap());
    again.args(["--exact", std::thread::current().name().unwrap()]).env("LAYERLOOP_TEST_IS_DAEMON", "1");
    let mut daemon = manager.start(again.current_dir(bed.folder.path()));
    manager.wait_for("WATCHDOG=1");
    fs::write(bed.path("hang"), "").unwrap();
    manager.wait_for("ALARM loop_failed");
    assert!(!manager.hears_within("WATCHDOG=1", Duration::from_millis(600)));
    fs::remove_file(bed.path("hang")).unwrap();
    manager.wait_for("WATCHDOG=1");

    fs::write(bed.path("panic"), "").unwrap();
    assert!(daemon.wait_for("panicked at").contains("ERROR"));
    daemon.wait_for("a mood");
}

#[test]
fn the_journal_gets_priorities_and_no_time_and_any_other_stream_the_reverse() {
    for (stream, started, alarm) in
        [("$(stat -Lc %d:%i /proc/$$/fd/2)", "<6>layerloop", "<3>ALARM"), ("1:1", "20", "20")]
    {
        let bed = Bed::new();
        let mut daemon =
            Process::spawn(&mut shell(&bed, &format!("JOURNAL_STREAM={stream} exec \"$0\" run")));
        assert!(daemon.wait_for("started").starts_with(started), "{}", daemon.log);
        bed.command("safe");
        assert!(daemon.wait_for("ALARM").starts_with(alarm), "{}", daemon.log);
        daemon.signal(Signal::SIGTERM);
        daemon.wait_for("layerloop stopped");
    }
}

#[test]
fn a_log_that_nobody_reads_stops_neither_a_build_nor_its_record_nor_the_exit() {
    let bed = Bed::new();
    let (_unread, mut full) = std::io::pipe().unwrap();
    let bytes = fcntl(&full, FcntlArg::F_GETPIPE_SZ).unwrap();
    full.write_all(&vec![b'\n'; bytes as usize]).unwrap();
    let mut command = shell(&bed, "exec \"$0\" run --start --exit-when-done");
    let mut daemon = command.stdout(full.try_clone().unwrap()).stderr(full).spawn().unwrap();
    bed.await_heat();
    bed.command("ctl abort");
    eventually("the daemon exits", || daemon.try_wait().unwrap().is_some());
    assert_eq!(daemon.wait().unwrap().code(), Some(1));
    let journal = fs::read_to_string(bed.path("state/journal/000000000001.jsonl")).unwrap();
    assert!(journal.contains("daemon_stopped"));
}

#[test]
fn nothing_in_the_state_folder_is_open_to_others_whatever_the_umask() {
    let bed = Bed::new();
    assert_eq!(Process::spawn(&mut shell(&bed, "umask 077; exec \"$0\" request-start")).exit(), Some(0));
    assert_eq!(bed.path("state/start-request.json").metadata().unwrap().permissions().mode() & 0o777, 0o640);
    let _daemon = Process::spawn(&mut shell(&bed, "umask 0; exec \"$0\" run"));
    bed.await_heat();
    let mut open = Process::spawn(&mut shell(&bed, "find state -ignore_readdir_race -perm /o=rwx"));
    assert_eq!((open.exit(), open.log.as_str()), (Some(0), ""));
}

/// Root may open a pty that is marked exclusive, so as root the daemon runs in a user namespace.
#[test]
fn a_daemon_without_privileges_reopens_the_pty_of_a_killed_one_and_turns_the_heaters_off() {
    let plant = Plant::new(20);
    let run = || {
        let as_root = nix::unistd::geteuid().is_root();
        let mut command = Command::new("env");
        command
            .args(if as_root { &["unshare", "-Ur"][..] } else { &[] })
            .arg(env!("CARGO_BIN_EXE_layerloop"));
        Process::spawn(command.args(RUN).arg("--start").current_dir(plant.folder.path()))
    };
    let mut first = run();
    if first.next_line_with("layer 1 started").is_none() && first.log.starts_with("unshare") {
        return skip("a test of reopening a pty", &format!("a user namespace: {}", first.log.trim()));
    }
    drop(first);
    assert!(!plant.heaters_are_off());
    let mut second = run();
    assert!(second.wait_for("printer: ").contains("ready"), "{}", second.log);
    eventually("the heaters are off", || plant.heaters_are_off());
}

#[test]
fn a_request_is_checked_when_made_used_before_anything_moves_and_not_repeated_after_its_build() {
    let plant = Plant::new(2);
    plant.command("request-start --job missing.gcode").assert_refused(2, "missing.gcode");
    assert_eq!(plant.command("request-start --job part.gcode").exit, 0);
    let mut daemon = plant.run("--exit-when-done");
    eventually("the printer hears something", || plant.cell(|cell| !cell.firmware().executed().is_empty()));
    assert!(!plant.path("state/start-request.json").exists());
    assert_eq!(daemon.exit(), Some(0), "{}", daemon.log);

    let heard = plant.cell(|cell| cell.firmware().executed().len());
    plant.run("").wait_for("printer: ready");
    assert!(
        plant.cell(|cell| cell.firmware().executed()[heard..].iter().all(|line| !line.text.starts_with('G')))
    );
    assert_eq!(fs::read_dir(plant.path("state/builds")).unwrap().count(), 1);
}

/// A start would have been taken before the daemon answers its first command.
#[track_caller]
fn assert_starts_nothing(bed: &Bed, state: &str) {
    let mut daemon = serve(bed.folder.path());
    bed.command("ctl pause").assert_refused(1, "build");
    assert_eq!(bed.status()["state"], state);
    bed.await_code(0);
    daemon.signal(Signal::SIGTERM);
    daemon.exit();
}

#[test]
fn no_restart_after_an_aborted_failed_killed_or_acknowledged_build_starts_anything() {
    for (ending, state) in [("abort", "idle"), ("stop", "idle"), ("fail", "idle"), ("kill", "interrupted")] {
        let bed = Bed::new();
        assert_eq!(bed.command("request-start").exit, 0);
        let mut daemon = bed.run("--exit-when-done");
        bed.await_heat();
        match ending {
            "abort" => drop(bed.command("ctl abort")),
            "stop" => daemon.signal(Signal::SIGTERM),
            "fail" => bed.show(Sight::Right(500.0)),
            _ => daemon.signal(Signal::SIGKILL),
        }
        daemon.exit();
        bed.show(Sight::Cold);
        assert_starts_nothing(&bed, state);
        daemon = serve(bed.folder.path());
        assert_eq!(bed.command("ctl ack").exit, 0);
        daemon.signal(Signal::SIGTERM);
        daemon.exit();
        assert_starts_nothing(&bed, state);
        assert_eq!(fs::read_dir(bed.path("state/builds")).unwrap().count(), 1, "{ending}");
    }
}

#[test]
fn a_request_that_has_lapsed_or_cannot_be_read_raises_an_alarm_and_is_used_up() {
    let dated = |made| format!(r#"{{"format":1,"job":null,"made":"{made}-01-01T00:00:00Z","within_s":600}}"#);
    let requests = [(dated(2020), "lapsed"), (dated(2999), "future"), ("{\"form".into(), "cannot be read")];
    for (request, why) in requests {
        let bed = Bed::new();
        bed.command("request-start");
        fs::write(bed.path("state/start-request.json"), request).unwrap();
        assert!(bed.run("").wait_for("was not obeyed").contains(why));
        assert!(!bed.path("state/start-request.json").exists());
        assert_starts_nothing(&bed, "idle");
    }
}

#[test]
fn a_request_that_meets_a_trip_is_used_up_and_says_so() {
    for daemon_saw_it in [true, false] {
        let bed = Bed::new();
        let mut daemon = serve(bed.folder.path());
        if daemon_saw_it {
            bed.command("safe");
            daemon.wait_for("ALARM");
        } else {
            daemon.signal(Signal::SIGSTOP);
            bed.command("safe");
        }
        drop(daemon);
        assert_eq!(bed.command("request-start").exit, 0);
        daemon = bed.run("");
        assert!(daemon.wait_for("was not obeyed").contains("ctl ack"));
        assert_eq!(bed.command("ctl ack --json").json()["state"], "idle");
        drop(daemon);
        assert_starts_nothing(&bed, "idle");
    }
}

#[test]
fn a_request_to_a_running_daemon_starts_at_once_and_leaves_nothing_behind() {
    let bed = Bed::new();
    let _daemon = serve(bed.folder.path());
    assert_eq!(bed.command("request-start").exit, 0);
    bed.await_heat();
    assert!(!bed.path("state/start-request.json").exists());
}
