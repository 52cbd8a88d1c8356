//! A twin on a real pty and pipe, with a machine file and a job that point the daemon at it.

use std::io;
use std::path::{Path, PathBuf};

use layerloop_clock::Clock;
use layerloop_twins::large_format::{Cell, Host, Scenario};

pub struct Simulation {
    pub host: Host,
    pub machine_file: PathBuf,
    pub job: PathBuf,
}

impl Simulation {
    pub fn serve(scenario: &Scenario, folder: &Path, clock: Clock) -> io::Result<Self> {
        let host = Host::spawn(Cell::new(scenario), folder, clock)?;
        let (machine_file, job) = (folder.join("machine.toml"), folder.join("part.gcode"));
        std::fs::write(&job, scenario.job())?;
        std::fs::write(&machine_file, machine_text(scenario, &host, clock.rate()))?;
        Ok(Self { host, machine_file, job })
    }
}

/// The computer is no faster for the clock being fast, so whatever guards against a silent device
/// keeps its length in real time.
fn machine_text(scenario: &Scenario, host: &Host, rate: f64) -> String {
    let mut text = String::new();
    for line in scenario.machine_file(host.port(), host.fifo()).lines() {
        text += &match line.split_once(" = ") {
            Some(("stale_after_s", seconds)) => {
                format!("stale_after_s = {}\n", seconds.parse().unwrap_or(0.0_f64).max(rate))
            }
            Some(("baud", _)) => format!(
                "{line}\nconnect_timeout_s = {}\nreply_timeout_s = {}\ntemperature_period_s = {}\n",
                20.0 * rate,
                2.0 * rate,
                (0.5 * rate).max(2.0)
            ),
            Some(("state_dir", _)) => {
                format!("{line}\njob = \"part.gcode\"\nmax_pause_s = {}\n", (600.0 * rate).max(1800.0))
            }
            _ => format!("{line}\n"),
        };
    }
    text + &format!("\n[simulation]\nclock_rate = {rate}\n")
}
