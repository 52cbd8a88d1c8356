//! The `melt-pool` loop in the built binary, with the twin's frames on a pipe.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use layerloop::simulation::melt_pool::{
    MODEL, SIDE_PX, Shot, as_picture, baseline, connect, counts, install, positions, shoot,
};
use layerloop_anomaly::{Detector, Kind, Model};
use layerloop_twins::controllers::{Plc, PlcProgram};
use nix::sys::signal::Signal;
use serde_json::Value;

use crate::support::{Plant, Process, Ran, binary, eventually, json_lines, layerloop};

struct Footage {
    model: Model,
    /// Frames that the model passes, and one of a fault that it flags.
    healthy: Vec<Shot>,
    faulty: Shot,
}

static FOOTAGE: LazyLock<Footage> = LazyLock::new(|| {
    let [first, shots] = shoot(11, [3000, 1500]);
    let model = baseline(Kind::Frame, &first).unwrap();
    let mut detector = Detector::new(&model).unwrap();
    let (mut flagged, mut healthy) = (Vec::new(), Vec::new());
    for shot in shots {
        let score = as_picture(&shot.0, |picture| detector.score(picture)).unwrap();
        match (score.laser_off, score.anomaly, shot.1.fault.is_some()) {
            (false, true, true) => flagged.push(shot),
            (false, false, false) => healthy.push(shot),
            _ => {}
        }
    }
    Footage { model, healthy, faulty: flagged.pop().unwrap() }
});

/// Runs of healthy and faulty frames in turn.
fn film(runs: &[usize]) -> Vec<Shot> {
    let mut healthy = FOOTAGE.healthy.iter().cycle();
    let faults = runs.iter().enumerate().flat_map(|(run, frames)| std::iter::repeat_n(run % 2 == 1, *frames));
    faults.map(|faulty| if faulty { &FOOTAGE.faulty } else { healthy.next().unwrap() }).cloned().collect()
}

struct Laser {
    folder: tempfile::TempDir,
    sent: usize,
}

impl Laser {
    /// `keys` end the loop's section, and may add others.
    fn new(keys: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let sections = install(folder.path(), &FOOTAGE.model).unwrap();
        let sections = sections.replace("pipe_frames", "stale_after_s = 600\npipe_frames");
        let text = format!("[machine]\nname = \"laser\"\nstate_dir = \"state\"\n\n{sections}{keys}\n");
        std::fs::write(folder.path().join("machine.toml"), text).unwrap();
        Self { folder, sent: 0 }
    }

    fn path(&self) -> &Path {
        self.folder.path()
    }

    fn command(&self, args: &str) -> Ran {
        layerloop(self.path(), &format!("{args} --config machine.toml"))
    }

    fn status(&self) -> Value {
        self.command("ctl status --json").json()
    }

    fn start(&self, more: &[&str]) -> (Process, File) {
        let args = ["run", "--config", "machine.toml", "--start"];
        let mut daemon = Process::spawn(binary(self.path()).args(args).args(more));
        daemon.wait_for("build started");
        eventually("it runs", || ["running", "printing"].contains(&self.status()["state"].as_str().unwrap()));
        eventually("it reads the pipe", || connect(self.path(), true).is_ok());
        (daemon, connect(self.path(), true).unwrap())
    }

    /// Returns once the loop has accounted for every frame: scored, dropped and flagged.
    fn send(&mut self, pipe: &mut File, shots: &[Shot]) -> [usize; 3] {
        shots.iter().for_each(|(bytes, _)| pipe.write_all(bytes).unwrap());
        self.sent += shots.len();
        eventually("all are counted", || counts(self.path()).is_some_and(|n| n[0] + n[1] == self.sent));
        counts(self.path()).unwrap()
    }

    fn finish(&self, mut daemon: Process) -> PathBuf {
        daemon.signal(Signal::SIGTERM);
        daemon.exit();
        std::fs::read_dir(self.path().join("state/builds")).unwrap().next().unwrap().unwrap().path()
    }

    fn report(&self, record: &Path) -> String {
        let ran = self.command(&format!("report {} --out report.html", record.display()));
        assert_eq!(ran.exit, 0, "{}", ran.stderr);
        std::fs::read_to_string(self.path().join("report.html")).unwrap()
    }
}

fn events(record: &Path, name: &str) -> Vec<Value> {
    json_lines(&record.join("events.jsonl")).into_iter().filter(|event| event["event"] == name).collect()
}

/// A PLC, and the sections that name it and read its register 4 as the laser's signal.
fn plc() -> (Plant, Plc, String) {
    let plant = Plant::new(200);
    let plc = Plc::spawn(plant.simulation.host.port()).unwrap();
    let link = format!("host = \"{}\"\ntimeout_s = 5\nperiod_s = 0.02", plc.address);
    let sections = format!(
        "\n[devices.printer]\ndriver = \"modbus-plc\"\n{link}\n{}\n\n\
         [devices.io]\ndriver = \"modbus-io\"\n{link}\nstale_after_s = 60\nsignals = {{ laser = {{ holding = 4 }} }}",
        PlcProgram::SETTINGS
    );
    (plant, plc, sections)
}

#[test]
fn lasting_faults_are_events_with_their_frames_and_each_layer_gets_a_map() {
    let keep = "keep = { before = 3, after = 4, events = 2 }";
    let mut laser = Laser::new(&format!("mode = \"advise\"\npositions = \"scan.csv\"\n{keep}"));
    let mut shots = film(&[30, 4, 66, 20, 80, 20, 80, 20, 30]);
    shots.iter_mut().enumerate().for_each(|(frame, shot)| shot.1.layer = u32::from(frame >= 250));
    std::fs::write(laser.path().join("scan.csv"), positions(&shots)).unwrap();
    let (daemon, mut pipe) = laser.start(&[]);
    assert_eq!(laser.send(&mut pipe, &shots), [350, 0, 64]);
    let record = laser.finish(daemon);

    let found = events(&record, "pool_anomaly");
    let places: Vec<_> =
        found.iter().map(|event| ["frame", "layer"].map(|key| event[key].as_u64().unwrap())).collect();
    assert_eq!(places, [[104, 1], [204, 1], [304, 2]]);
    assert_eq!(events(&record, "alarm_raised")[0]["code"], "pool_anomaly");
    std::fs::remove_file(laser.path().join(MODEL)).unwrap();
    let report = laser.report(&record);
    for shown in
        ["Anomaly at frame 204", "Anomalies in layer 1", "Anomalies in layer 2", "20 anomalies in 100"]
    {
        assert!(report.contains(shown), "{shown}");
    }
    assert!(!report.contains("Anomaly at frame 304"));
}

#[test]
fn lost_frames_are_counted_and_keep_their_numbers() {
    let mut laser =
        Laser::new("mode = \"advise\"\naction = \"record\"\nqueue_frames = 1\ndebounce = { k = 1, n = 1 }");
    let (daemon, mut pipe) = laser.start(&[]);
    // Frames that wait in the pipe reach the queue all at once.
    daemon.signal(Signal::SIGSTOP);
    pipe.write_all(&film(&[4]).into_iter().flat_map(|shot| shot.0).collect::<Vec<_>>()).unwrap();
    daemon.signal(Signal::SIGCONT);
    laser.sent = 4;
    laser.send(&mut pipe, &film(&[500]));
    pipe.write_all(&[0; 100]).unwrap();
    drop(pipe);
    laser.sent += 1;
    eventually("the broken frame is counted", || counts(laser.path()).is_some_and(|n| n[0] + n[1] == 505));
    let [_, dropped, _] = laser.send(&mut connect(laser.path(), true).unwrap(), &film(&[0, 1]));
    assert!(dropped > 1);
    assert_eq!(laser.status()["devices"][0]["dropped"], dropped);
    let record = laser.finish(daemon);
    assert_eq!(events(&record, "pool_anomaly")[0]["frame"], 505);
    assert!(events(&record, "alarm_raised").iter().all(|alarm| alarm["code"] == "frames_dropped"));
}

#[test]
fn a_plc_with_a_job_of_its_own_is_paused_and_paused_again() {
    let (_plant, plc, sections) = plc();
    let mut laser = Laser::new(&format!("mode = \"control\"\naction = \"pause\"\n{sections}"));
    let is_paused = || plc.with(|program| program.registers[PlcProgram::PAUSE] == 1);
    let (_daemon, mut pipe) = laser.start(&[]);
    laser.send(&mut pipe, &film(&[20, 4, 20]));
    assert!(!is_paused() && laser.status()["state"] == "running");
    for _ in 0..2 {
        laser.send(&mut pipe, &film(&[0, 10, 20]));
        eventually("it is paused", is_paused);
        let status = laser.status();
        assert!(status["state"] == "paused" && status["alarms"][0]["latched"] == true, "{status}");
        assert_eq!(laser.command("ctl resume").exit, 0);
        eventually("it goes on", || !is_paused());
    }
}

#[test]
fn an_abort_reaches_the_plc_with_a_job_or_without_and_advice_does_not() {
    for (mode, has_job) in [("control", false), ("control", true), ("advise", false), ("advise", true)] {
        let (plant, plc, sections) = plc();
        let mut laser = Laser::new(&format!("mode = \"{mode}\"\naction = \"abort\"\n{sections}"));
        let job = plant.path("part.gcode");
        let args = ["--job", job.to_str().unwrap()];
        let (mut daemon, mut pipe) = laser.start(if has_job { &args } else { &[] });
        laser.send(&mut pipe, &film(&[20, 10]));
        let alarm = daemon.wait_for("ALARM The melt pool is unlike its baseline at frame 24");
        if mode == "control" {
            daemon.wait_for("build aborted");
            assert_eq!(plc.with(|program| program.registers[PlcProgram::ABORT]), 1);
            laser.command("ctl start").assert_refused(1, "acknowledge");
        } else {
            assert!(alarm.contains("only advises"), "{alarm}");
            laser.finish(daemon);
            assert_eq!(plc.with(|program| program.writes), 0);
        }
    }
}

#[test]
fn darkness_is_a_fault_only_while_the_signal_says_that_the_laser_is_on() {
    let (_plant, plc, sections) = plc();
    let mut laser =
        Laser::new(&format!("mode = \"advise\"\nlaser = {{ signal = \"io.laser\" }}\n{sections}"));
    let dark = vec![(vec![0; SIDE_PX * SIDE_PX], FOOTAGE.faulty.1); 20];
    let (mut daemon, mut pipe) = laser.start(&[]);
    for _ in 0..3 {
        assert_eq!(laser.send(&mut pipe, &dark)[2], 0);
    }
    plc.with(|program| program.registers[4] = 1);
    eventually("dark frames are flagged", || laser.send(&mut pipe, &dark)[2] >= 5);
    daemon.wait_for("dark while the laser should be on");
}

#[test]
fn without_a_sound_model_it_does_not_run_but_can_be_made_safe() {
    let laser = Laser::new("mode = \"advise\"");
    assert_eq!(laser.command("check").exit, 0);
    std::fs::write(laser.path().join(MODEL), "no model").unwrap();
    laser.command("run").assert_refused(2, "layerloop baseline");
    std::fs::remove_file(laser.path().join(MODEL)).unwrap();
    laser.command("run").assert_refused(2, "layerloop baseline");
    assert_eq!(laser.command("safe").exit, 0);

    assert_eq!(layerloop(laser.path(), "init melt-pool --out new.toml").exit, 0);
    let checked = layerloop(laser.path(), "check --config new.toml");
    assert!(checked.exit == 2 && checked.stdout.contains("layerloop baseline"), "{}", checked.stdout);
}

#[test]
fn settings_that_cannot_work_are_refused_by_name() {
    for (keys, naming) in [
        ("debounce = { k = 11 }", "debounce.k"),
        ("action = \"pause\"", "needs a printer"),
        ("laser = { signal = \"io.on\" }", "laser.signal"),
        ("keep = { before = 100000 }", "keep.before"),
        ("positions = \"none.csv\"", "loops.pool.positions"),
    ] {
        Laser::new(&format!("mode = \"control\"\n{keys}")).command("run").assert_refused(2, naming);
    }
}

#[test]
fn the_demo_beats_the_area_chart_and_the_daemon_flags_the_same_frames() {
    let outcome = layerloop(&std::env::temp_dir(), "demo melt-pool --headless --json").json();
    assert!(outcome["result"].as_f64() > outcome["baseline"].as_f64(), "{outcome}");
    let live = &outcome["live"];
    assert!(live["dropped"] != 0 || live["flagged"] == outcome["flagged"], "{outcome}");
}
