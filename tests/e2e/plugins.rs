//! Plug-ins of every kind, in Python: the shipped examples, and scripts that misbehave.

mod faults;

use std::fs;
use std::os::unix::process::CommandExt;
use std::path::Path;

use layerloop_twins::large_format::Scenario;
use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use serde_json::{Value, json};

use crate::bed::Bed;
use crate::support::{Plant, Process, Ran, binary, eventually, json_lines, layerloop, repository};

const PRELUDE: &str = "\
import json, os, subprocess, sys, time
hello = json.loads(sys.stdin.readline())
def say(**message): print(json.dumps(message), flush=True)
def ready(): say(type='ready', protocol=1)
def note(name, text): open(name, 'a').write(f'{text}\\n')
";

/// The keys that run this Python.
fn script(kind: &str, code: &str) -> String {
    format!(
        "driver = \"plugin\"\nkind = \"{kind}\"\ncommand = {}\n",
        json!(["python3", "-Sc", format!("{PRELUDE}{code}")])
    )
}

fn example(kind: &str) -> String {
    let file = repository().join(format!("drivers/plugins/{kind}.py"));
    format!("driver = \"plugin\"\nkind = \"{kind}\"\ncommand = {}\n", json!(["python3", file]))
}

/// A machine of devices alone.
pub struct Bench(pub tempfile::TempDir);

impl Bench {
    pub fn new(devices: impl IntoIterator<Item = (&'static str, String)>) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let devices: String =
            devices.into_iter().map(|(name, keys)| format!("[devices.{name}]\n{keys}\n")).collect();
        let text = format!("[machine]\nname = \"bench\"\nstate_dir = \"state\"\n{devices}");
        fs::write(folder.path().join("machine.toml"), text).unwrap();
        Self(folder)
    }

    pub fn run(&self) -> Process {
        Process::spawn(binary(self.0.path()).args(["run", "--config", "machine.toml"]))
    }

    pub fn command(&self, args: &str) -> Ran {
        layerloop(self.0.path(), &format!("{args} --config machine.toml"))
    }

    /// Waits until the device's status holds this text.
    #[track_caller]
    pub fn await_status(&self, name: &str, text: &str) -> Value {
        let mut found = Value::Null;
        eventually(&format!("{name} says {text}"), || {
            let status = self.command("ctl status --json").json();
            let devices = status["devices"].as_array().into_iter().flatten();
            found = devices.into_iter().find(|device| device["name"] == name).cloned().into();
            found.to_string().contains(text)
        });
        found
    }
}

fn noted(path: &Path) -> Vec<String> {
    fs::read_to_string(path).unwrap_or_default().lines().map(String::from).collect()
}

fn is_alive(pid: &str) -> bool {
    Path::new("/proc").join(pid).exists()
}

/// The twin's camera and printer, both behind the examples.
fn plugged(plant: Plant) -> Plant {
    plant_with(plant, &(example("printer") + "accept_timeout_s = 6000\n"))
}

fn plant_with(plant: Plant, printer: &str) -> Plant {
    plant.edit(|text| {
        let line = |line: &str| match line.split_once(" = ") {
            Some(("driver", "\"marlin\"")) => printer.into(),
            Some(("driver", "\"raw-stream\"")) => example("camera"),
            Some(("port" | "path", _)) => format!("settings = {{ {line} }}\n"),
            Some(("baud" | "connect_timeout_s" | "reply_timeout_s" | "temperature_period_s", _)) => {
                String::new()
            }
            _ => format!("{line}\n"),
        };
        text.lines().map(line).collect()
    });
    plant
}

/// The bed's heaters behind a plug-in that keeps its outputs in `volts/`.
fn plugged_bed(keys: &str) -> Bed {
    let bed = Bed::new();
    fs::create_dir(bed.path("volts")).unwrap();
    bed.edit(|text| {
        text.replace(
            "driver = \"iio-dac\"\npath = \"iio\"",
            &format!("{keys}settings = {{ folder = \"volts\" }}"),
        )
    });
    bed
}

fn volts(bed: &Bed) -> [Option<f64>; 2] {
    [0, 1].map(|channel| noted(&bed.path(&format!("volts/channel{channel}"))).pop()?.parse().ok())
}

fn await_volts(bed: &Bed, value_v: f64) {
    eventually(&format!("the outputs are at {value_v} V"), || volts(bed) == [Some(value_v); 2]);
}

#[track_caller]
fn assert_passes(ran: &Ran, rule: &str) {
    assert_eq!(ran.exit, 0, "{}{}", ran.stdout, ran.stderr);
    assert!(ran.stdout.contains(&format!("ok      {rule}")), "{}", ran.stdout);
}

#[test]
fn the_layer_time_loop_runs_a_whole_build_through_the_python_examples() {
    // A slow clock, so that a busy computer makes no layer late.
    let plant = plugged(Plant::of(&Scenario { layers: 6, ..Scenario::new(2, 100.0) }, 20.0));
    let ran = plant.command("run --job part.gcode --exit-when-done --json");
    assert_eq!(ran.exit, 0, "{}", ran.stderr);
    let events = json_lines(&plant.record().join("events.jsonl"));
    assert!(events.iter().filter(|event| event["basis"] == "planned").count() >= 4, "{events:#?}");
    let truth = plant.cell(|cell| cell.truth());
    assert!(truth.layers.len() == 5 && truth.in_window_percent >= 97.0, "{truth:?}");
}

#[test]
fn the_examples_keep_every_rule_and_checking_them_moves_nothing() {
    let plant = plugged(Plant::new(3));
    assert_passes(&plant.command("check"), "devices.ir: frames from");
    assert!(plant.cell(|cell| cell.firmware().executed().is_empty()));
    assert_passes(&plant.command("check-plugin ir"), "sends frames of the size");
    assert_passes(&plant.command("check-plugin printer"), "answers `stop`");
    assert!(plant.cell(|cell| cell.firmware().executed().iter().all(|line| line.text.starts_with('M'))));
    plant.command("check-plugin oven").assert_refused(2, "which has: ir, printer");
}

#[test]
fn ctrl_c_leaves_a_printer_plug_in_alive_to_take_the_last_lines() {
    let plant = plugged(Plant::new(200));
    let mut command = binary(plant.folder.path());
    let mut daemon =
        Process::spawn(command.args(["run", "--start", "--config", "machine.toml"]).process_group(0));
    daemon.wait_for("layer 2 started");
    plant.command("check-plugin printer").assert_refused(1, "a daemon holds this machine");
    killpg(Pid::from_raw(daemon.child.id() as i32), Signal::SIGINT).unwrap();
    assert_eq!(daemon.exit(), Some(0), "{}", daemon.log);
    assert!(plant.heaters_are_off());
    let last = plant
        .cell(|cell| cell.firmware().executed().iter().rfind(|line| line.text.starts_with("G1")).cloned());
    assert!(last.unwrap().text.starts_with("G1 Z"), "{}", daemon.log);
    let unit = fs::read_to_string(repository().join("systemd/layerloop.service")).unwrap();
    assert!(unit.contains("\nKillMode=mixed\n"));
}

#[test]
fn a_dac_plug_in_is_checked_made_safe_driven_and_safe_again_when_the_daemon_is_killed() {
    let bed = plugged_bed(&(example("dac") + "timeout_s = 10\n"));
    assert_passes(&bed.command("check"), "devices.heaters: outputs in volts");
    assert_eq!(volts(&bed), [None; 2]);
    assert_eq!((bed.command("safe").exit, volts(&bed)), (0, [Some(0.0); 2]));
    assert_passes(&bed.command("check-plugin heaters"), "confirms each write: 0 V");
    let daemon = bed.run("--start");
    await_volts(&bed, 4.5);
    daemon.signal(Signal::SIGKILL);
    await_volts(&bed, 0.0);
}

#[test]
fn a_signals_plug_in_opens_an_interlock() {
    let bed = Bed::new();
    let code = "ready()\nwhile True: say(type='sample', values={'door': not os.path.exists(hello['settings']['OpenFile'])}); time.sleep(0.05)";
    bed.edit(|text| {
        text.replace(
            "protection = {",
            "protection = { interlocks = [{ signal = \"io.door\", within = [1, 1] }],",
        ) + "[devices.io]\nsignals = [\"door\"]\nstale_after_s = 20\nsettings = { OpenFile = \"open\" }\n"
            + &script("signals", code)
    });
    let mut daemon = bed.run("--start");
    bed.await_heat();
    fs::write(bed.path("open"), "").unwrap();
    daemon.wait_for("io gives 0 for door");
    bed.await_code(0);
}

#[test]
fn no_descendant_outlives_the_daemon_however_it_ends() {
    let code = "\
note('pids', subprocess.Popen(['sleep', '600'], start_new_session=True).pid)
note('pids', subprocess.check_output('sleep 600 >/dev/null & echo $!', shell=True, text=True).strip())
note('pids', os.getpid()); ready(); time.sleep(600)";
    for signal in [Signal::SIGTERM, Signal::SIGKILL] {
        let bench = Bench::new([("io", script("signals", code) + "signals = [\"a\"]\ntimeout_s = 600")]);
        let mut daemon = bench.run();
        let pids = || noted(&bench.0.path().join("pids"));
        eventually("all three run", || pids().len() == 3);
        assert!(pids().iter().all(|pid| is_alive(pid)));
        daemon.signal(signal);
        daemon.exit();
        eventually("all three are gone", || !pids().iter().any(|pid| is_alive(pid)));
    }
}

#[test]
fn a_controller_plug_in_is_released_layer_by_layer_held_by_safe_and_never_started_again() {
    let code = "\
import select
note('starts', 1); ready(); state, layer, source = 'idle', 0, open(0, 'rb', 0)
while not hello['probe']:
    say(type='report', state=state, layer=layer)
    if not select.select([source], [], [], 0.1)[0]:
        if state == 'running': state, layer = ('finished', 3) if layer == 3 else ('waiting', layer + 1)
        continue
    command = json.loads(source.readline() or sys.exit())
    if command['type'] == 'begin': say(type='begun'); state, layer = 'waiting', 1
    if command['type'] == 'hold': say(type='held', detail='it waits at the next pause')
    if command['type'] == 'release' and (state, layer) == ('waiting', command['layer']):
        note('released', layer); state = 'running'
        if os.path.exists('crash'): 1 / 0";
    let plant =
        plant_with(Plant::new(3), &(script("controller", code) + "pause_lines = [\"M226 L{layer}\"]\n"));
    assert_passes(&plant.command("check-plugin printer"), "reports its state: idle");
    assert!(plant.command("safe").stdout.contains("printer: it waits at the next pause"));
    assert_eq!(plant.command("insert-pauses part.gcode --out part.gcode").exit, 0);
    let ran = plant.command("run --job part.gcode --exit-when-done");
    assert_eq!(ran.exit, 0, "{}", ran.stderr);
    assert_eq!(noted(&plant.path("released")), ["1", "2", "3"]);

    fs::write(plant.path("crash"), "").unwrap();
    fs::write(plant.path("starts"), "").unwrap();
    plant.command("run --job part.gcode --exit-when-done").assert_refused(1, "ZeroDivisionError");
    assert_eq!(noted(&plant.path("starts")).len(), 1);
}
