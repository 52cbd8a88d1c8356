//! A two-zone heated bed behind a folder laid out like the kernel's IIO, and its camera on a real pipe.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use nix::fcntl::OFlag;

use crate::support::{PATIENCE, Process, Ran, binary, layerloop};

/// Small enough for a pipe to take each frame whole.
const SIDE_PX: usize = 16;
const MACHINE: &str = r#"
[machine]
name = "bed"
state_dir = "state"

[devices.heaters]
driver = "iio-dac"
path = "iio"
limit_v = [0, 4.5]
safe_v = 0

[devices.ir]
driver = "raw-stream"
path = "ir.fifo"
width = 16
height = 16
format = "y16"
kelvin_per_count = 0.01
stale_after_s = 2

[loops.bed]
kind = "preheat"
mode = "control"
controller = "multi-zone"
dac = "heaters"
camera = "ir"
setpoint_c = 150
trip_c = 170
period_s = 0.05
protection = { rise_within_s = 3600, frozen_after_s = 1, expire_after_s = 4 }
zones = [
  { name = "left", channel = 0, px = [3, 8], kp = 2, ti_s = 2 },
  { name = "right", channel = 1, px = [12, 8], kp = 2, ti_s = 2 },
]
"#;

#[derive(Clone, Copy, PartialEq)]
pub enum Sight {
    /// The bed stays far below its setpoint, so a healthy loop heats at full power.
    Cold,
    Nothing,
    Frozen,
    /// The right zone reads this many kelvin.
    Right(f64),
}

pub struct Bed {
    pub folder: tempfile::TempDir,
    sight: Arc<Mutex<Sight>>,
}

impl Bed {
    /// Channels 0 and 1 are the loop's. Channel 2 is someone else's. All three start at code 1234.
    pub fn new() -> Self {
        let bed = Self { folder: tempfile::tempdir().unwrap(), sight: Arc::new(Mutex::new(Sight::Cold)) };
        fs::create_dir(bed.path("iio")).unwrap();
        fs::write(bed.path("iio/out_voltage_scale"), "1.220703125\n").unwrap();
        (0..3).for_each(|channel| fs::write(bed.raw(channel), "1234\n").unwrap());
        fs::write(bed.path("machine.toml"), MACHINE).unwrap();
        nix::unistd::mkfifo(&bed.path("ir.fifo"), nix::sys::stat::Mode::S_IRWXU).unwrap();
        let (fifo, sight) = (bed.path("ir.fifo"), Arc::downgrade(&bed.sight));
        std::thread::spawn(move || {
            let (mut pipe, mut noise) = (None, 0);
            while let Some(sight) = sight.upgrade().map(|sight| *sight.lock().unwrap()) {
                noise = if sight == Sight::Frozen { noise } else { (noise + 1) % 10 };
                let count = |at: usize| match sight {
                    Sight::Right(kelvin) if at % SIDE_PX >= SIDE_PX / 2 => (100.0 * kelvin) as u16,
                    _ => 37_315 + noise,
                };
                let frame: Vec<u8> = (0..SIDE_PX * SIDE_PX).flat_map(|at| count(at).to_le_bytes()).collect();
                let open =
                    || File::options().write(true).custom_flags(OFlag::O_NONBLOCK.bits()).open(&fifo).ok();
                if sight != Sight::Nothing {
                    pipe = pipe.or_else(open).filter(|mut pipe: &File| pipe.write_all(&frame).is_ok());
                }
                std::thread::sleep(Duration::from_millis(25));
            }
        });
        bed
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn raw(&self, channel: u32) -> PathBuf {
        self.path(&format!("iio/out_voltage{channel}_raw"))
    }

    pub fn edit(&self, change: impl FnOnce(String) -> String) {
        fs::write(self.path("machine.toml"), change(fs::read_to_string(self.path("machine.toml")).unwrap()))
            .unwrap();
    }

    pub fn show(&self, sight: Sight) {
        *self.sight.lock().unwrap() = sight;
    }

    pub fn run(&self, args: &str) -> Process {
        let mut command = binary(self.folder.path());
        Process::spawn(command.args(["run", "--config", "machine.toml"]).args(args.split_whitespace()))
    }

    pub fn command(&self, args: &str) -> Ran {
        layerloop(self.folder.path(), &format!("{args} --config machine.toml"))
    }

    pub fn status(&self) -> serde_json::Value {
        self.command("ctl status --json").json()
    }

    /// None between the two halves of a write, or after a kill there.
    pub fn code(&self, channel: u32) -> Option<u32> {
        fs::read_to_string(self.raw(channel)).ok()?.strip_suffix('\n')?.parse().ok()
    }

    /// Waits until both of the loop's channels hold this code.
    pub fn await_code(&self, code: u32) {
        let began = Instant::now();
        while [self.code(0), self.code(1)] != [Some(code); 2] {
            assert!(began.elapsed() < PATIENCE, "{:?} is not {code}", [self.code(0), self.code(1)]);
            std::thread::sleep(Duration::from_millis(5));
        }
    }

    /// The highest code that does not pass 4.5 V.
    pub fn await_heat(&self) {
        self.await_code(3686);
    }

    #[track_caller]
    pub fn assert_safe(&self) {
        assert_eq!([self.code(0), self.code(1)], [Some(0); 2]);
    }
}
