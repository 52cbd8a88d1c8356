//! The console in a real terminal, which tmux provides and reads back.

use std::path::PathBuf;
use std::process::Command;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;

use crate::support::{PATIENCE, Plant, json_lines};

/// A tmux server of its own, with the console in its only window.
struct Terminal {
    socket: PathBuf,
}

impl Terminal {
    fn open(plant: &Plant) -> Self {
        let terminal = Self { socket: plant.path("tmux.sock") };
        let folder = plant.folder.path().to_str().unwrap();
        // The shell outlives the console, to show how it ended and that the terminal works again.
        let script = r#"NO_COLOR= COLORTERM= "$0" console --config machine.toml; echo "exit $?"; read line; echo "read $line"; read line"#;
        let program = ["sh", "-c", script, env!("CARGO_BIN_EXE_layerloop")];
        terminal.tmux(&[&["new-session", "-d", "-x", "80", "-y", "24", "-c", folder], &program[..]].concat());
        terminal
    }

    fn command(&self) -> Command {
        let mut command = Command::new("tmux");
        command.args(["-u", "-f", "/dev/null", "-S"]).arg(&self.socket).env("LC_ALL", "C.UTF-8");
        command
    }

    fn tmux(&self, args: &[&str]) -> String {
        let output = self.command().args(args).output().expect("`make test` installs tmux");
        assert!(output.status.success(), "{args:?}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    /// Presses keys by tmux's names for them, then waits for the screen to show every one of `texts`.
    #[track_caller]
    fn press(&self, keys: &str, texts: &[&str]) {
        keys.split(' ').for_each(|key| drop(self.tmux(&["send-keys", key])));
        self.await_texts(texts);
    }

    #[track_caller]
    fn resize(&self, columns: &str, rows: &str, texts: &[&str]) {
        self.tmux(&["resize-window", "-x", columns, "-y", rows]);
        self.await_texts(texts);
    }

    #[track_caller]
    fn await_texts(&self, texts: &[&str]) {
        let began = Instant::now();
        loop {
            let screen = self.tmux(&["capture-pane", "-p"]);
            if texts.iter().all(|text| screen.contains(text)) {
                return;
            }
            assert!(began.elapsed() < PATIENCE, "{texts:?} are not all in:\n{screen}");
            std::thread::sleep(Duration::from_millis(50));
        }
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        let _ = self.command().arg("kill-server").output();
    }
}

#[test]
fn an_operator_follows_a_build_through_two_kills_resumes_it_and_closes_it() {
    let plant = Plant::new(200);
    let terminal = Terminal::open(&plant);
    terminal.await_texts(&["Waiting for the daemon"]);
    let mut daemon = plant.run("");
    terminal.await_texts(&["IDLE", "[1 Overview]"]);
    terminal.press("?", &["Help", "acknowledge every alarm"]);
    terminal.press("j", &["Choose a job", "1 of 1"]);
    terminal.press("Enter", &["Start a build on"]);
    terminal.press("y", &["of 200", "Thermal image"]);
    daemon.wait_for("layer 3 started");

    terminal.press("2", &["[2 Process]", "Cooling", "hottest, X"]);
    terminal.press("Tab", &["[3 Alarms"]);
    terminal.press("4", &["[4 Devices", "marlin", "raw-stream"]);
    terminal.press("5", &["[5 History]", "Builds · 1", "/200", "started at Z"]);
    let colours = terminal.tmux(&["capture-pane", "-p", "-e"]);
    assert!(colours.contains("[38;5;") && !colours.contains("[38;2;"));

    terminal.press("1", &["[1 Overview]"]);
    terminal.resize("60", "20", &["too small: 60 × 20"]);
    terminal.resize("132", "40", &["layerloop", "Thermal image", "╭ Log", "q quit"]);
    terminal.resize("80", "24", &["Thermal image", "q quit"]);

    let mut kill_and_restart = || {
        daemon.signal(Signal::SIGKILL);
        daemon.exit();
        terminal.await_texts(&["NO CONTACT", "OLD DATA"]);
        daemon = plant.run("");
        terminal.await_texts(&[
            "INTERRUPTED",
            "CRITICAL",
            "of the job is the last known",
            "its head is at X",
        ]);
    };
    kill_and_restart();
    terminal.press("r", &["advised", "Check the head's position"]);
    terminal.press("Down 0 Up Up Space y", &["Resume refused", "cannot be at Z 0 mm"]);
    terminal.press("r", &["Last time:"]);
    terminal.press("Up Space y", &["starts in"]);

    kill_and_restart();
    terminal.press("a", &["Close the interrupted build"]);
    terminal.press("y", &["IDLE"]);
    terminal.press("5", &["Builds · 1", "interrupted ", "closed by an operator"]);
    let events = json_lines(&plant.record().join("events.jsonl"));
    let count = |name: &str| events.iter().filter(|event| event["event"] == name).count();
    assert_eq!(["build_interrupted", "build_recovered", "build_finished"].map(count), [2, 1, 1]);

    terminal.press("q", &["exit 0"]);
    terminal.press("x Enter", &["read x"]);
}
