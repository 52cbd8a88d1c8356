//! The commands and their help.

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueEnum};

const ABOUT: &str = "Closed-loop control for additive-manufacturing machines";
const AFTER: &str = "\
To begin:
  layerloop demo                                     watch a simulated build
  layerloop check --config cell.toml                 check a machine file and its devices
  layerloop run --config cell.toml --job wall.gcode  print under control
  layerloop console --config cell.toml               watch and steer it

Exit status: 0 done, 1 failed, 2 bad input or usage. Logs go to standard error.
layerloop is no substitute for a machine's own safety circuits.";

#[derive(Parser)]
#[command(name = "layerloop", version, about = ABOUT, after_help = AFTER, arg_required_else_help = true)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    /// The machine file
    #[arg(long, short, global = true, value_name = "FILE", env = "LAYERLOOP_CONFIG")]
    pub config: Option<PathBuf>,
    /// Print the result as one JSON object
    #[arg(long, global = true)]
    pub json: bool,
}

#[derive(Subcommand)]
pub enum Command {
    /// Watch a simulated build: daemon, twin and console in one
    ///
    /// The real drivers and loops run against a simulated machine, on a faster clock. No hardware is
    /// touched, and nothing is kept.
    Demo(Demo),
    /// Run the daemon for one machine
    ///
    /// Without --job or --start it waits, with its outputs safe, for `ctl start` or the console. A job is
    /// checked whole before anything moves. SIGTERM or Ctrl-C ends a build: heaters off, head lifted.
    Run(Run),
    /// Watch and steer a running daemon in the terminal
    ///
    /// Closing the console changes nothing at the machine. Press ? in it for the keys.
    Console,
    /// Send one command to a running daemon
    Ctl {
        #[command(subcommand)]
        action: Ctl,
    },
    /// Validate a machine file, and probe its devices without moving or resetting anything
    Check {
        /// Also check that this machine can print this G-code file
        #[arg(long, value_name = "FILE")]
        job: Option<PathBuf>,
    },
    /// Read a G-code file whole, and report its layers, size and printing time
    ///
    /// With --config, times follow that machine's acceleration limit.
    Inspect { file: PathBuf },
    /// Plan from recorded data, with no machine
    Plan {
        #[command(subcommand)]
        what: Plan,
    },
    /// Serve a simulated machine, to try `run`, `ctl` and `console` on
    ///
    /// Writes machine.toml and part.gcode into DIR, and serves a printer and a camera there until Ctrl-C.
    /// Then it prints what really happened to the part.
    Twin(Twin),
}

#[derive(Args)]
pub struct Demo {
    #[arg(default_value = "large-format")]
    pub process: Process,
    /// No console: print the outcome beside the open-loop baseline's
    #[arg(long)]
    pub headless: bool,
    #[command(flatten)]
    pub scenario: ScenarioArgs,
    /// How many times faster than real time [default: 40, or 300 with --headless]
    #[arg(long, value_parser = rate)]
    pub rate: Option<f64>,
}

#[derive(Args)]
pub struct Twin {
    pub dir: PathBuf,
    #[command(flatten)]
    pub scenario: ScenarioArgs,
    /// How many times faster than real time
    #[arg(long, default_value = "40", value_parser = rate)]
    pub rate: f64,
}

#[derive(Args)]
pub struct ScenarioArgs {
    /// Chooses the part's speed, the drift of its cooling and the noise
    #[arg(long, default_value = "2")]
    pub seed: u64,
    /// Print a spiral vase, which has no place to stop, instead of a wall
    #[arg(long)]
    pub vase: bool,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Process {
    /// A pellet printer that starts each layer when the one below has cooled enough
    LargeFormat,
}

#[derive(Args)]
pub struct Run {
    /// Print this G-code file at once
    #[arg(long, value_name = "FILE")]
    pub job: Option<PathBuf>,
    /// Begin at once, with the machine file's own `job`
    #[arg(long)]
    pub start: bool,
    /// Exit when the build ends: 0 if it completed, otherwise 1
    #[arg(long)]
    pub exit_when_done: bool,
}

#[derive(Subcommand)]
pub enum Ctl {
    /// Show the state, the build, the devices and the alarms
    Status,
    /// Check a job whole, then print it
    Start {
        /// [default: the last job, or the machine file's]
        #[arg(long, value_name = "FILE")]
        job: Option<PathBuf>,
    },
    /// Finish the moves already planned, then lift the head and wait
    Pause,
    /// Bring the head back and go on
    Resume,
    /// End the build: heaters off, head lifted
    Abort,
    /// Halt the printer at once with M112; it then needs a reset
    EmergencyStop,
    /// Acknowledge every alarm
    Ack,
}

#[derive(Subcommand)]
pub enum Plan {
    /// The best layer time for recorded cooling curves
    LayerTime {
        /// Columns: time_s since deposition, then one in °C for each position
        #[arg(value_name = "COOLING.csv")]
        cooling: PathBuf,
    },
}

fn rate(text: &str) -> Result<f64, String> {
    text.parse()
        .ok()
        .filter(|rate| (0.1..=2000.0).contains(rate))
        .ok_or_else(|| "must be a number from 0.1 to 2000".into())
}
