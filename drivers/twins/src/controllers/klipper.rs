//! Klipper's job runner, as far as a client of Moonraker can tell: the file reader, pauses, and scripts that
//! take turns with the file.

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::sync::{Mutex, mpsc};

use serde_json::{Value, json};

use super::motion::Motion;
use super::{SCAN, lock};
use crate::serve::Bell;

#[derive(Default)]
pub struct Klipper {
    /// `ready`, `shutdown` or `disconnected`.
    pub state: &'static str,
    pub job_state: &'static str,
    pub layer: Option<u32>,
    pub idle_timeout_s: f64,
    pub out_of_filament: bool,
    /// A job's start waits, and every later script behind it.
    pub delays_start: bool,
    /// Moonraker takes no connection, and drops those that it has.
    pub unreachable: bool,
    pub api_key: Option<String>,
    pub files: BTreeMap<String, String>,
    /// Every script that a client has sent, starts and pauses included.
    pub scripts: Vec<String>,
    /// Someone has subscribed since the last restart.
    pub subscribed: bool,
    pub(super) responses: Vec<&'static str>,
    pub(super) starts: u32,
    queue: VecDeque<(String, mpsc::Sender<()>)>,
    filename: String,
    position: usize,
    is_paused: bool,
    /// In force, and as PAUSE saved it.
    speed_percent: [f64; 2],
}

impl Klipper {
    /// The job and every subscription are lost. Files stay.
    pub fn restart(&mut self) {
        (self.state, self.job_state, self.layer, self.idle_timeout_s) = ("ready", "standby", None, 600.0);
        (self.filename, self.position, self.is_paused, self.subscribed) = Default::default();
        (self.speed_percent, self.starts) = ([100.0; 2], self.starts + 1);
    }

    /// As typed at the machine. The receiver hears when it has run.
    pub fn submit(&mut self, script: &str) -> mpsc::Receiver<()> {
        let (done, receiver) = mpsc::channel();
        self.queue.push_back((script.into(), done));
        receiver
    }

    pub(super) fn objects(&self) -> Value {
        let bytes = self.files.get(&self.filename).map_or(0, String::len);
        json!({
            "webhooks": { "state": self.state },
            "print_stats": {
                "state": self.job_state,
                "filename": self.filename,
                "message": "",
                "info": { "current_layer": self.layer },
            },
            "pause_resume": { "is_paused": self.is_paused },
            "virtual_sdcard": { "file_position": self.position, "file_size": bytes },
            "gcode_move": { "speed_factor": self.speed_percent[0] / 100.0 },
            "toolhead": { "homed_axes": "xyz" },
            "filament_switch_sensor hopper": { "enabled": true, "filament_detected": !self.out_of_filament },
            "configfile": { "settings": { "idle_timeout": { "timeout": 600.0 } } },
        })
    }

    /// Gives what the motion is sent.
    fn interpret(&mut self, line: &str) -> String {
        let command = line.split(';').next().unwrap_or("").trim();
        let value = |key: &str| command.split(' ').find_map(|word| word.strip_prefix(key));
        let number = |key: &str| value(key).and_then(|text| text.parse::<f64>().ok());
        match command.split(' ').next().unwrap_or("") {
            "PAUSE" if self.is_paused => self.responses.push("// Print already paused"),
            "PAUSE" => (self.is_paused, self.speed_percent[1]) = (true, self.speed_percent[0]),
            "RESUME" if self.is_paused => {
                (self.is_paused, self.speed_percent[0]) = (false, self.speed_percent[1]);
                return format!("M220 S{}", self.speed_percent[0]);
            }
            "RESUME" => self.responses.push("// Print is not paused, resume aborted"),
            "CANCEL_PRINT" => (self.job_state, self.is_paused, self.position) = ("cancelled", false, 0),
            "SDCARD_PRINT_FILE" => {
                self.filename = value("FILENAME=").unwrap_or("").into();
                (self.job_state, self.is_paused, self.position, self.layer) = ("printing", false, 0, None);
            }
            "SET_PRINT_STATS_INFO" => self.layer = number("CURRENT_LAYER=").map(|layer| layer as u32),
            "TURN_OFF_HEATERS" => return "M104 S0\nM140 S0".into(),
            name => {
                match name {
                    "SET_IDLE_TIMEOUT" => {
                        self.idle_timeout_s = number("TIMEOUT=").unwrap_or(self.idle_timeout_s)
                    }
                    "M220" => self.speed_percent[0] = number("S").unwrap_or(100.0),
                    _ => {}
                }
                return command.into();
            }
        }
        String::new()
    }

    fn next_script(&mut self) -> Option<(String, mpsc::Sender<()>)> {
        let is_start = self.queue.front()?.0.starts_with("SDCARD_PRINT_FILE");
        if is_start && self.delays_start { None } else { self.queue.pop_front() }
    }

    /// The reader notices a pause, or the end of the file, between two lines.
    fn next_line(&mut self) -> Option<String> {
        if !matches!(self.job_state, "printing" | "paused") {
            return None;
        }
        self.job_state = if self.is_paused { "paused" } else { "printing" };
        let rest = self.files.get(&self.filename)?.get(self.position..).filter(|_| !self.is_paused)?;
        let line = rest.split_inclusive('\n').next().map(String::from);
        if line.is_none() {
            self.job_state = "complete";
        }
        line
    }
}

pub(super) fn run(shared: &Mutex<Klipper>, mut motion: Motion, bell: &Bell) -> io::Result<()> {
    let is_down = || lock(shared).state != "ready";
    let mut execute = |line: &str| {
        let moves = lock(shared).interpret(line);
        moves.lines().try_for_each(|line| motion.run(line, bell, is_down))
    };
    loop {
        let script = lock(shared).next_script();
        let line = if script.is_none() && !is_down() { lock(shared).next_line() } else { None };
        if let Some((script, done)) = script.filter(|_| !is_down()) {
            script.lines().try_for_each(&mut execute)?;
            // Whoever sent it may have left.
            let _ = done.send(());
        } else if let Some(line) = line {
            execute(&line)?;
            let mut klipper = lock(shared);
            klipper.position += if klipper.filename.is_empty() { 0 } else { line.len() };
        } else if bell.wait(None, SCAN)?.is_none() {
            return Ok(());
        }
    }
}
