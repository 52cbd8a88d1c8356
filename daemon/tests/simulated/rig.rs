//! Joins the daemon's state machines to a twin, with no threads, sleeps or real clock.

use std::collections::VecDeque;
use std::path::Path;
use std::sync::Arc;

use layerloop::engine::{Effect, Engine, Input};
use layerloop::job::Job;
use layerloop::loops::{Decision, Loop, Observation};
use layerloop::machine::Machine;
use layerloop::record::{Entry, Past, Recorder};
use layerloop_api::{Command, EventKind, Recovery, State, Status};
use layerloop_drivers::marlin::{Output, Protocol};
use layerloop_drivers::{CameraSpec, CameraState, Frame};
use layerloop_twins::large_format::{Cell, Scenario};

type Watcher = Box<dyn FnMut(&Observation, &[Decision], f64)>;

pub struct Rig {
    pub cell: Cell,
    pub engine: Engine,
    pub now_s: f64,
    /// Each event, with its time.
    pub events: Vec<(f64, EventKind)>,
    /// Sees all that the loop is told and decides.
    pub watcher: Option<Watcher>,
    /// False stops the frames, as a pulled cable does.
    pub camera_plugged: bool,
    machine: Machine,
    protocol: Protocol,
    running: Box<dyn Loop>,
    camera: (usize, CameraSpec),
    camera_live: bool,
    frame_period_s: f64,
    next_frame_s: f64,
    last_frame_s: f64,
    /// One way along the serial link.
    latency_s: f64,
    to_printer: VecDeque<(f64, Vec<u8>)>,
    inputs: VecDeque<Input>,
    /// Only a rig that is to be killed keeps a real record.
    recorder: Option<Recorder>,
    folder: tempfile::TempDir,
}

impl Rig {
    /// The scenario's own machine file and job, started.
    pub fn start(scenario: &Scenario) -> Self {
        Self::start_with(scenario, |text| text, &scenario.job())
    }

    /// The same with an edited machine file, and any job.
    pub fn start_with(scenario: &Scenario, edit: impl FnOnce(String) -> String, job: &str) -> Self {
        let mut rig = Self::idle(scenario, edit);
        rig.start_job(job).unwrap();
        rig
    }

    /// The same with a record on disk, so that it can be killed.
    pub fn start_recorded(scenario: &Scenario, edit: impl FnOnce(String) -> String, job: &str) -> Self {
        let mut rig = Self::idle(scenario, edit);
        rig.kill_and_restart(0.0);
        rig.start_job(job).unwrap();
        rig
    }

    /// The printer runs on alone for `dead_s`. The next daemon knows only what is on disk.
    pub fn kill_and_restart(&mut self, dead_s: f64) {
        self.inputs.clear();
        self.to_printer.clear();
        self.now_s += dead_s;
        self.cell.advance(self.now_s);
        (self.next_frame_s, self.camera_live, self.recorder) = (self.now_s, false, None);
        let (recorder, past) = Recorder::open(&self.machine.general.state_dir, 0).unwrap();
        self.recorder = Some(recorder);
        self.engine = Engine::new(&self.machine, past);
        self.running = (self.machine.loops[0].setup.make)();
        let effects = self.engine.handle(Input::Tick, self.now_s);
        self.carry_out(effects);
    }

    pub fn recover(&mut self, answers: Recovery) -> Result<(), String> {
        let interrupted = self.engine.build_to_recover()?;
        let job = Job::recover(&interrupted, answers, &self.machine).map_err(|error| error.to_string())?;
        let effects = self.engine.start(job, self.now_s)?;
        self.carry_out(effects);
        Ok(())
    }

    fn idle(scenario: &Scenario, edit: impl FnOnce(String) -> String) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let text = edit(scenario.machine_file(Path::new("port"), Path::new("fifo")));
        let machine = Machine::parse(&text, folder.path()).unwrap();
        let (named, camera) = machine.cameras().next().unwrap();
        let device = machine.devices.iter().position(|device| device.name == named.name).unwrap();
        Self {
            cell: Cell::new(scenario),
            engine: Engine::new(&machine, Past::default()),
            now_s: 0.0,
            events: Vec::new(),
            watcher: None,
            camera_plugged: true,
            protocol: Protocol::from_section(&machine.printer().unwrap().0.section, 0.0).unwrap(),
            running: (machine.loops[0].setup.make)(),
            camera: (device, camera.spec().clone()),
            camera_live: false,
            frame_period_s: scenario.frame_period_s(),
            next_frame_s: 0.0,
            last_frame_s: 0.0,
            latency_s: 0.001,
            to_printer: VecDeque::new(),
            inputs: VecDeque::new(),
            machine,
            recorder: None,
            folder,
        }
    }

    pub fn start_job(&mut self, job: &str) -> Result<(), String> {
        let path = self.folder.path().join("job.gcode");
        std::fs::write(&path, job).unwrap();
        let job = Job::prepare(Some(&path), &self.machine).map_err(|error| error.to_string())?;
        let effects = self.engine.start(job, self.now_s)?;
        self.carry_out(effects);
        Ok(())
    }

    pub fn command(&mut self, command: Command) -> Result<(), String> {
        let effects = self.engine.command(&command, self.now_s)?;
        self.carry_out(effects);
        Ok(())
    }

    pub fn post(&mut self, input: Input) {
        self.inputs.push_back(input);
    }

    pub fn status(&self) -> Status {
        self.engine.status(self.now_s)
    }

    /// Runs to the end of the build, and gives how it ended.
    pub fn finish(&mut self) -> State {
        self.run_until(|rig| rig.engine.state().has_ended());
        self.engine.state()
    }

    pub fn run_for(&mut self, seconds: f64) {
        let until_s = self.now_s + seconds;
        self.run_until(|rig| rig.now_s >= until_s);
    }

    pub fn run_until(&mut self, done: impl Fn(&Self) -> bool) {
        let give_up_s = self.now_s + 50_000.0 * self.frame_period_s.max(0.1);
        let mut stood_still = 0;
        while !done(self) {
            let before_s = self.now_s;
            self.step();
            stood_still = if self.now_s > before_s { 0 } else { stood_still + 1 };
            assert!(
                self.now_s < give_up_s && stood_still < 100_000,
                "stuck at {} s: {:#?}",
                self.now_s,
                self.status()
            );
        }
    }

    /// The codes of the alarms raised so far.
    pub fn alarms_raised(&self) -> Vec<&str> {
        let raised = self.events.iter().filter_map(|(_, event)| match event {
            EventKind::AlarmRaised(alarm) => Some(alarm.code.as_str()),
            _ => None,
        });
        raised.collect()
    }

    fn step(&mut self) {
        if self.inputs.is_empty() {
            let arrives_s = self.to_printer.front().map_or(f64::INFINITY, |(at_s, _)| *at_s);
            let due = [
                self.cell.next_event_s(),
                self.protocol.deadline_s(),
                self.engine.deadline_s(),
                self.next_frame_s,
            ];
            self.now_s = due.into_iter().fold(arrives_s, f64::min).max(self.now_s);
        }
        let now_s = self.now_s;
        while let Some((_, bytes)) = self.to_printer.pop_front_if(|(at_s, _)| *at_s <= now_s) {
            self.cell.receive(&bytes, now_s);
        }
        let bytes = self.cell.advance(now_s);
        if !bytes.is_empty() {
            let output = self.protocol.receive(&bytes, now_s);
            self.pass_on(output);
        }
        if self.protocol.deadline_s() <= now_s {
            let output = self.protocol.tick(now_s);
            self.pass_on(output);
        }
        if self.next_frame_s <= now_s {
            self.next_frame_s += self.frame_period_s;
            self.take_frame();
        }
        self.inputs.push_back(Input::Tick);
        while let Some(input) = self.inputs.pop_front() {
            let effects = self.engine.handle(input, now_s);
            self.carry_out(effects);
        }
    }

    fn take_frame(&mut self) {
        let (device, CameraSpec { stale_after_s, .. }) = self.camera;
        let live = self.camera_plugged || self.camera_live && self.now_s - self.last_frame_s < stale_after_s;
        if std::mem::replace(&mut self.camera_live, live) != live {
            let state = if live { CameraState::Live } else { CameraState::Stale("the writer left".into()) };
            self.observe(&Observation::Camera(0, state.clone()));
            self.inputs.push_back(Input::Camera { device, state });
        }
        if self.camera_plugged {
            self.last_frame_s = self.now_s;
            let counts = self.cell.frame(self.now_s);
            self.show(0, counts);
        }
        if let Some(counts) = self.cell.rear_frame(self.now_s) {
            self.show(1, counts);
        }
    }

    /// Both of the twin's cameras are of one kind.
    fn show(&mut self, slot: usize, mut counts: Vec<u16>) {
        let CameraSpec { width, height, kelvin_per_count, clip_c, .. } = self.camera.1;
        let clip_count = ((clip_c.unwrap() + 273.15) / kelvin_per_count.unwrap()).round() as u16;
        if clip_count < u16::MAX {
            counts.iter_mut().for_each(|count| *count = clip_count.min(*count));
        }
        let frame = Frame { at_s: self.now_s, width, height, counts, kelvin_per_count, clip_count };
        self.observe(&Observation::Frame(slot, Arc::new(frame)));
    }

    pub fn set_clip_c(&mut self, clip_c: f64) {
        self.camera.1.clip_c = Some(clip_c);
    }

    fn observe(&mut self, observation: &Observation) {
        let decisions = self.running.observe(observation, self.now_s);
        if let Some(watcher) = &mut self.watcher {
            watcher(observation, &decisions, self.now_s);
        }
        self.inputs.push_back(Input::Decided { by: 0, decisions });
    }

    fn pass_on(&mut self, output: Output) {
        if !output.bytes.is_empty() {
            self.to_printer.push_back((self.now_s + self.latency_s, output.bytes));
        }
        self.inputs.extend(output.events.into_iter().map(Input::Printer));
    }

    fn carry_out(&mut self, effects: Vec<Effect>) {
        for effect in effects {
            match effect {
                Effect::Connect => {
                    self.protocol =
                        Protocol::from_section(&self.machine.printer().unwrap().0.section, self.now_s)
                            .unwrap();
                }
                Effect::Printer(command) => {
                    let output = self.protocol.command(command, self.now_s);
                    self.pass_on(output);
                }
                Effect::Observe(observation) => self.observe(&observation),
                Effect::Record(entry) => {
                    if let Entry::Event { kind, .. } = &entry {
                        if matches!(kind, EventKind::BuildStarted { .. } | EventKind::BuildRecovered { .. }) {
                            self.inputs.push_back(Input::Recorded(Ok(())));
                        }
                        self.events.push((self.now_s, kind.clone()));
                    }
                    if let Some(recorder) = &mut self.recorder {
                        assert_eq!(recorder.write([entry]).trouble, None);
                    }
                }
                Effect::Controller(_) | Effect::Dac { .. } | Effect::Beam(_) | Effect::LiftTrip => {}
            }
        }
    }
}

/// A short wall on a machine as slow as the published one.
pub fn wall(layers: u32) -> Scenario {
    Scenario { layers, ..Scenario::new(2, 260.0) }
}

/// Replaces the line of a machine file that sets `key`.
pub fn set(text: &str, key: &str, lines: &str) -> String {
    let old = text.lines().find(|line| line.starts_with(&format!("{key} = "))).unwrap();
    text.replacen(old, lines, 1)
}

impl Rig {
    /// What the printer ran, less the queries.
    pub fn executed(&self) -> Vec<&str> {
        let queries = ["M105", "M110", "M114", "M115", "M155"];
        let all = self.cell.firmware().executed().iter().map(|executed| executed.text.as_str());
        all.filter(|text| !queries.iter().any(|query| text.starts_with(query))).collect()
    }

    pub fn run_to_hold_after(&mut self, layer: u32) {
        self.run_until(|rig| rig.engine.state() == State::Holding && rig.layer() == layer);
    }

    pub fn layer(&self) -> u32 {
        self.status().build.map_or(0, |build| build.layer)
    }

    pub fn heaters_are_off(&self) -> bool {
        self.cell.firmware().heater_targets_c().iter().all(|target_c| *target_c == 0.0)
    }
}

/// A job's commands, as a printer should receive them.
pub fn commands(job: &str) -> Vec<&str> {
    job.lines().map(|line| line.split(';').next().unwrap().trim()).filter(|line| !line.is_empty()).collect()
}
