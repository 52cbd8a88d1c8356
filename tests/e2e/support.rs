//! Runs the binary, and waits on what it says.

use std::io::{BufRead, BufReader, Read, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use layerloop::simulation::Simulation;
use layerloop_clock::Clock;
use layerloop_twins::large_format::{Cell, Scenario};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

/// Only a hung test gets this far.
pub const PATIENCE: Duration = Duration::from_secs(120);

pub struct Ran {
    pub exit: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Ran {
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout)
            .unwrap_or_else(|_| panic!("no JSON in {:?}; {}", self.stdout, self.stderr))
    }

    #[track_caller]
    pub fn assert_refused(&self, exit: i32, naming: &str) {
        assert_eq!(self.exit, exit, "{}{}", self.stdout, self.stderr);
        assert!(self.stderr.contains(naming), "`{naming}` is not in: {}", self.stderr);
    }
}

pub fn binary(folder: &Path) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_layerloop"));
    command.current_dir(folder).env_remove("LAYERLOOP_CONFIG").stdin(Stdio::null());
    command
}

/// `args` is split at spaces.
pub fn layerloop(folder: &Path, args: &str) -> Ran {
    let output = binary(folder).args(args.split(' ')).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Ran { exit: output.status.code().unwrap(), stdout: text(output.stdout), stderr: text(output.stderr) }
}

/// A process whose output can be waited on. It is killed when dropped.
pub struct Process {
    pub child: Child,
    lines: Receiver<String>,
    pub log: String,
}

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        let mut child =
            command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap_or_else(|error| {
                panic!("cannot run {command:?}: {error}; `make test` installs what the tests need")
            });
        let (sender, lines) = mpsc::channel();
        let outputs: [Box<dyn Read + Send>; 2] =
            [Box::new(child.stdout.take().unwrap()), Box::new(child.stderr.take().unwrap())];
        for output in outputs {
            let sender = sender.clone();
            std::thread::spawn(move || {
                BufReader::new(output).lines().map_while(Result::ok).try_for_each(|line| sender.send(line))
            });
        }
        Self { child, lines, log: String::new() }
    }

    /// The next line that holds `text`, or None if the process ends first.
    pub fn next_line_with(&mut self, text: &str) -> Option<String> {
        let deadline = Instant::now() + PATIENCE;
        loop {
            match self.lines.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
                Ok(line) => {
                    self.log += &format!("{line}\n");
                    if line.contains(text) {
                        return Some(line);
                    }
                }
                Err(mpsc::RecvTimeoutError::Disconnected) => return None,
                Err(mpsc::RecvTimeoutError::Timeout) => {
                    panic!("still waiting for {text:?} after:\n{}", self.log)
                }
            }
        }
    }

    #[track_caller]
    pub fn wait_for(&mut self, text: &str) -> String {
        self.next_line_with(text).unwrap_or_else(|| panic!("it ended without {text:?}:\n{}", self.log))
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.child.id() as i32), signal).unwrap();
    }

    /// None if a signal ended it.
    pub fn exit(&mut self) -> Option<i32> {
        while self.next_line_with("").is_some() {}
        self.child.wait().unwrap().code()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// A twin, with its machine file and job in a folder of their own.
pub struct Plant {
    pub simulation: Simulation,
    pub folder: tempfile::TempDir,
}

impl Plant {
    /// A layer takes about a second.
    pub fn new(layers: u32) -> Self {
        Self::of(&Scenario { layers, ..Scenario::new(2, 100.0) }, 100.0)
    }

    pub fn of(scenario: &Scenario, rate: f64) -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self { simulation: Simulation::serve(scenario, folder.path(), Clock::new(rate)).unwrap(), folder }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn edit(&self, change: impl FnOnce(String) -> String) {
        let text = std::fs::read_to_string(&self.simulation.machine_file).unwrap();
        std::fs::write(&self.simulation.machine_file, change(text)).unwrap();
    }

    /// Starts the daemon.
    pub fn run(&self, args: &str) -> Process {
        Process::spawn(
            binary(self.folder.path())
                .args(["run", "--config", "machine.toml"])
                .args(args.split_whitespace()),
        )
    }

    pub fn command(&self, args: &str) -> Ran {
        layerloop(self.folder.path(), &format!("{args} --config machine.toml"))
    }

    pub fn status(&self) -> Value {
        self.command("ctl status --json").json()
    }

    pub fn cell<T>(&self, look: impl FnOnce(&mut Cell) -> T) -> T {
        self.simulation.host.with(look)
    }

    pub fn heaters_are_off(&self) -> bool {
        self.cell(|cell| cell.firmware().heater_targets_c().iter().all(|target_c| *target_c == 0.0))
    }

    /// The folder of the latest build.
    pub fn record(&self) -> PathBuf {
        std::fs::read_dir(self.path("state/builds"))
            .unwrap()
            .map(|entry| entry.unwrap().path())
            .max()
            .unwrap()
    }
}

pub fn json_lines(path: &Path) -> Vec<Value> {
    std::fs::read_to_string(path).unwrap().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// The value of an environment variable that a test needs. Without it, says that the test is skipped.
pub fn needs(variable: &str, test: &str) -> Option<PathBuf> {
    let value = std::env::var_os(variable).map(PathBuf::from);
    if value.is_none() {
        skip(test, variable);
    }
    value
}

#[expect(clippy::explicit_write, reason = "the test harness would hide what `eprintln` says")]
pub fn skip(test: &str, needed: &str) {
    writeln!(std::io::stderr(), "SKIPPED: {test} needs {needed}").unwrap();
}

/// Waits for something that can only be looked at.
#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let began = Instant::now();
    while !holds() {
        assert!(began.elapsed() < PATIENCE, "still waiting until {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

pub fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

pub fn example_machine() -> String {
    std::fs::read_to_string(repository().join("config/large-format.toml")).unwrap()
}
