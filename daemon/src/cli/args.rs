//! The commands and their help.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Parser, Subcommand, ValueEnum};

const ABOUT: &str = "Closed-loop control for additive-manufacturing machines";
const AFTER: &str = "\
To begin:
  layerloop demo                                     watch a simulated build
  layerloop init large-format --out cell.toml        write a machine file
  layerloop check --config cell.toml                 check a machine file and its devices
  layerloop run --config cell.toml --job wall.gcode  print under control
  layerloop console --config cell.toml               watch and steer it

Exit status: 0 done, 1 failed, 2 bad input or usage. Logs go to standard error.
layerloop is no substitute for a machine's own safety circuits.";

/// The parser of every flag in seconds.
pub fn seconds(text: &str) -> Result<Duration, String> {
    let seconds = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    seconds.ok_or_else(|| "must be a number of seconds, 0 or more".into())
}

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
    Demo(super::demo::Demo),
    /// Run the daemon for one machine
    ///
    /// Without --job or --start it waits, with its outputs safe, for `ctl start` or the console. A job is
    /// checked whole before anything moves, and nothing starts while a trip or an interrupted build is
    /// unacknowledged. SIGTERM or Ctrl-C ends a build: heaters off, head lifted.
    Run(Run),
    /// Ask the next daemon to begin one build, as an unattended start under systemd needs
    ///
    /// The request is recorded as used before anything moves, so no restart or reboot repeats it. If a
    /// daemon is running, this is `ctl start`.
    RequestStart(RequestStart),
    /// Put the outputs of control loops in their safe state, and trip a running daemon
    ///
    /// It needs neither the daemon nor its store. It never opens a serial printer's port, so without a daemon
    /// it cannot make such a printer safe: turn on the firmware's own idle protection.
    Safe,
    /// Watch and steer a running daemon in the terminal, or watch a whole plant
    ///
    /// Closing the console changes nothing at the machine. Press ? in it for the keys. With --broker it lists
    /// every machine on that broker instead, and needs no machine file.
    Console(super::plant::Plant),
    /// Send one command to a running daemon
    Ctl {
        #[command(subcommand)]
        action: Ctl,
    },
    /// Write a commented machine file to begin from
    Init(super::init::Init),
    /// Measure a camera's lens, and find its view of the machine
    Calibrate {
        #[command(subcommand)]
        what: super::calibrate::Calibrate,
    },
    /// Heat in an experiment, and write a heater's gains or the MPC's model
    ///
    /// It asks first, and runs inside the same protections as the loop itself. The machine file is not changed.
    Tune(super::tune::Tune),
    /// Validate a machine file, and probe its devices without moving or resetting anything
    Check {
        /// Also check that this machine can take this job
        #[arg(long, value_name = "FILE")]
        job: Option<PathBuf>,
    },
    /// Run one device's plug-in against the protocol, and report each rule
    ///
    /// It opens the device, which resets some printers. Nothing is moved or heated, and a DAC gets only its
    /// safe value. It refuses while a daemon holds the machine.
    CheckPlugin(super::check_plugin::CheckPlugin),
    /// List this computer's cameras, serial ports and DACs, without opening any serial port
    Devices(super::devices::Devices),
    /// Report what a file holds: G-code, a table, a thermal picture or recording, or a folder of frames
    ///
    /// With --config, G-code's times follow that machine's acceleration limit.
    Inspect {
        file: PathBuf,
        #[command(flatten)]
        thermal: Box<super::inspect_thermal::Thermal>,
    },
    /// Add the layer pauses that a Klipper machine or a PLC needs to a G-code file
    ///
    /// Nothing else in the file changes, and pauses that are there already are not added again.
    InsertPauses(super::insert_pauses::InsertPauses),
    /// Reshape a G-code file's extrusion, so that the bead keeps its width at corners
    ///
    /// The path, the speeds and all else in the file stay. Without --out the file is replaced once the new one is
    /// whole, so this can be a slicer's post-processing script. A file is never compensated twice.
    Compensate(super::compensate::Compensate),
    /// List the stored builds, newest first, whether or not a daemon is running
    Builds(super::records::Builds),
    /// Write a build's report: one HTML page with plots, thermal pictures, alarms and settings
    Report(super::records::Page),
    /// Write a build's layers, measurements, events and alarms as CSV
    Export(super::records::Export),
    /// Run a recorded build through the loops again, with the same or other settings
    ///
    /// No device is opened. Each decision is shown beside the recorded one. The frames stay the recorded ones,
    /// so a replay shows what a loop would have decided, not how the part would have turned out.
    Replay(super::replay::Replay),
    /// Fit a transfer function with a delay to a log of an input and an output
    ///
    /// The order is chosen for you, and the fit is reported on rows that had no part in the model.
    Identify(super::identify::Identify),
    /// Measure the sintered track in each frame of a coaxial camera: its width, and whether it is broken
    ///
    /// With --json it prints one object for each frame, a line each.
    Segment(super::segment::Segment),
    /// Plan from files, with no machine
    Plan {
        #[command(subcommand)]
        what: Plan,
    },
    /// Learn the next trial's command from the last one's measurements, with no machine
    Learn {
        #[command(subcommand)]
        what: super::learn::Learn,
    },
    /// Set a melt-pool detector's limits from unlabelled frames
    ///
    /// Frames with the laser off, and those that clustering takes for anomalies, are set aside first.
    Baseline(super::baseline::Baseline),
    /// Score melt-pool frames against a baseline, one line each
    Detect(super::detect::Detect),
    /// Write melt-pool frames as a net sees them, for the trainer
    Prepare(super::baseline::Prepare),
    /// Serve a simulated machine, to try `run`, `ctl` and `console` on
    ///
    /// Writes machine.toml and any job into DIR, and serves the machine's devices there until Ctrl-C.
    /// Then it prints what really happened to the part.
    Twin(super::demo::Twin),
    /// Print the man page, the manual's page of commands or a shell's completions
    #[command(hide = true)]
    Generate { what: super::generate::Generated },
}

#[derive(Args)]
pub struct Run {
    /// Begin this job at once: G-code, or for a beam machine a mask, a folder of masks or an STL
    #[arg(long, value_name = "FILE")]
    pub job: Option<PathBuf>,
    /// Begin at once, with the machine file's own `job`, or with no job on a machine that only heats
    #[arg(long)]
    pub start: bool,
    /// Exit when the build ends: 0 if it completed, otherwise 1
    #[arg(long)]
    pub exit_when_done: bool,
}

#[derive(Args)]
pub struct RequestStart {
    /// [default: the machine file's]
    #[arg(long, value_name = "FILE")]
    pub job: Option<PathBuf>,
    /// The request lapses unless a daemon starts within this many seconds
    #[arg(long, value_name = "SECONDS", default_value = "600", value_parser = seconds)]
    pub within_s: Duration,
}

#[derive(Args)]
pub struct Resume {
    /// For an interrupted build: lay the broken layer again, or go on with the next
    #[arg(long)]
    pub layer: Option<BrokenLayer>,
    /// You have checked that the head is where `ctl status` says, apart from what --z-mm and --home-xy correct
    #[arg(long)]
    pub confirm_position: bool,
    /// The nozzle's measured height, for a printer that has lost its position. Z is never homed
    #[arg(long, value_name = "MM")]
    pub z_mm: Option<f64>,
    /// Home X and Y once the head is above the part
    #[arg(long)]
    pub home_xy: bool,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum BrokenLayer {
    Repeat,
    Skip,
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
    /// Go on after a pause, or with an interrupted build
    ///
    /// An interrupted print needs --layer and --confirm-position. It reheats, restores the job's modes and comes
    /// down from above. It never homes Z or replays the start code.
    Resume(Resume),
    /// End the build, with heaters off and the head lifted, or close an interrupted one
    Abort,
    /// Give up an interrupted build. A running one is left alone
    Close,
    /// Make the outputs safe and halt the printer at once with M112; it then needs a reset
    EmergencyStop,
    /// Acknowledge every alarm. This lifts a trip, and starts nothing
    Ack,
}

#[derive(Subcommand)]
pub enum Plan {
    /// The electron-beam files that melt a part with the least thermal variance
    ///
    /// It writes one .obp for each layer, build.obf, and pictures. Ctrl-C stops it, and the same command goes on.
    Beam(super::plan_beam::PlanBeam),
    /// The best start and head speeds along a surface whose cooling is known
    Speed(super::plan_speed::PlanSpeed),
    /// The best layer time for recorded cooling curves
    LayerTime {
        /// Columns: time_s since deposition, then one in °C for each position
        #[arg(value_name = "COOLING.csv")]
        cooling: PathBuf,
    },
}
