//! `demo` and `twin`: the daemon's real drivers and loops, and a simulated machine for them.
//!
//! A process is one module and one line in `Process::entry`.

mod beam;
mod corners;
mod large_format;
mod melt_pool;
mod path;
mod pool_width;
mod preheat;
mod sintering;
mod wire;

use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use clap::{Args, ValueEnum};
use layerloop_api::State;
use layerloop_clock::Clock;
use nix::sys::signal::{SigSet, Signal};

use super::{Failure, Report, bad_input, failed};
use crate::engine::Input;
use crate::machine::Machine;
use crate::runtime::{Daemon, Options};

const LOOK_EVERY: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, ValueEnum)]
enum Process {
    /// A pellet printer that starts each layer when the one below has cooled enough
    LargeFormat,
    /// A powder bed under nine heater zones, with the controllers side by side
    Preheat,
    /// An electron beam whose spots are planned for an even temperature
    Beam,
    /// A laser's melt pool, watched for anomalies beside a chart of its area
    MeltPool,
    /// Faint sintered tracks under dust and uneven light, beside a global threshold
    Sintering,
    /// Laser cladding of a wall that heats up, with the pool's width held by the laser's power
    PoolWidth,
    /// A filament printer whose corners are compensated, and refined by a camera on the nozzle
    Corners,
    /// A gantry whose axes lag, and which learns its part's outline from layer to layer
    PathLearning,
    /// A wall from wire, kept level by the wire feed and the Z step
    Wire,
}

type Serve = fn(&Scenario, &Path, Clock) -> Result<Stage, Failure>;

impl Process {
    /// With its clock's rate for watching, and for `--headless`.
    fn entry(self) -> (Serve, [f64; 2]) {
        match self {
            Self::LargeFormat => (large_format::stage, [40.0, 300.0]),
            Self::Preheat => (preheat::stage, [3.0, 10.0]),
            Self::PoolWidth => (pool_width::stage, [2.0, 5.0]),
            Self::Wire => (wire::stage, [3.0, 6.0]),
            Self::PathLearning => (path::stage, [2.0, 4.0]),
            Self::Corners => (corners::stage, [1.0, 1.5]),
            Self::Beam => (beam::stage, [2.0, 40.0]),
            Self::MeltPool => (melt_pool::stage, [0.15, 1.0]),
            Self::Sintering => (sintering::stage, [1.0, 5.0]),
        }
    }
}

/// A twin that is being served.
struct Stage {
    machine_file: PathBuf,
    /// For a build that does not end by itself.
    is_over: Box<dyn Fn() -> bool + Sync>,
    /// By the twin's ground truth, never by the controller's own estimate.
    outcome: Box<dyn Fn() -> Result<Report, Failure> + Sync>,
}

#[derive(Args)]
pub struct Demo {
    #[arg(default_value = "large-format")]
    process: Process,
    /// No console: print the outcome beside the open-loop baseline's
    #[arg(long)]
    headless: bool,
    #[command(flatten)]
    scenario: Scenario,
}

#[derive(Args)]
pub struct Twin {
    dir: PathBuf,
    #[arg(default_value = "large-format")]
    process: Process,
    #[command(flatten)]
    scenario: Scenario,
}

#[derive(Args)]
struct Scenario {
    /// Chooses the machine's unknowns and the noise
    #[arg(long, default_value = "2")]
    seed: u64,
    /// For large-format: print a spiral vase, which has no place to stop, instead of a wall
    #[arg(long)]
    vase: bool,
    /// For large-format: plan the head's speed too, on a wall in a draught
    #[arg(long, conflicts_with = "vase")]
    layer_speed: bool,
    /// How many times faster than real time [default: the process's own]
    #[arg(long, value_parser = rate)]
    rate: Option<f64>,
}

fn rate(text: &str) -> Result<f64, String> {
    let rate = text.parse().ok().filter(|rate| (0.1..=2000.0).contains(rate));
    rate.ok_or_else(|| "must be a number from 0.1 to 2000".into())
}

impl Scenario {
    fn serve(&self, process: Process, folder: &Path, headless: bool) -> Result<(Stage, Clock), Failure> {
        let (serve, rates) = process.entry();
        let clock = Clock::new(self.rate.unwrap_or(rates[usize::from(headless)]));
        Ok((serve(self, folder, clock)?, clock))
    }

    fn outcome(&self, process: Process, stage: &Stage) -> Result<Report, Failure> {
        let mut report = (stage.outcome)()?;
        report.json["process"] = process.to_possible_value().map(|value| value.get_name().to_owned()).into();
        report.json["simulated"] = true.into();
        report.json["seed"] = self.seed.into();
        Ok(report)
    }
}

pub fn demo(args: &Demo) -> Result<Report, Failure> {
    let folder = tempfile::Builder::new().prefix("layerloop-demo-").tempdir().map_err(failed)?;
    let (stage, clock) = args.scenario.serve(args.process, folder.path(), args.headless)?;
    let machine = Machine::load(&stage.machine_file)?;
    let state_dir = machine.general.state_dir.clone();
    if args.headless {
        crate::logging::start();
    }
    let daemon = Daemon::start(machine, clock, Options { start: Some(None), exit_when_done: false })?;
    let (note, notes) = mpsc::channel();
    let (open, closed) = mpsc::channel::<()>();
    let (status, mailbox, stage) = (daemon.status.clone(), daemon.mailbox.clone(), &stage);
    // None if the demo is closed first.
    let watch = move || {
        while !status.borrow().state.has_ended() {
            status.has_changed().ok()?;
            closed.recv_timeout(LOOK_EVERY).err().filter(|error| *error == RecvTimeoutError::Timeout)?;
            if (stage.is_over)() {
                mailbox.post(Input::Finish);
            }
        }
        let last = status.borrow().clone();
        let outcome = match last.state {
            State::Finished => args.scenario.outcome(args.process, stage),
            _ => Err(failed(format!("the simulated build ended early: {}", last.detail.unwrap_or_default()))),
        };
        Some(outcome.inspect(|report| drop(note.send(report.text.clone()))))
    };
    let outcome = if args.headless {
        watch().unwrap_or_else(|| Err(failed("the simulated build ended early")))
    } else {
        std::thread::scope(|scope| {
            let watcher = scope.spawn(watch);
            let shown = layerloop_tui::run(layerloop_tui::Options {
                state_dir,
                owns_daemon: true,
                note: Some(notes),
            });
            drop(open);
            shown.map_err(|error| failed(format!("{error}; `demo --headless` needs no terminal")))?;
            Ok(watcher.join().ok().flatten().and_then(Result::ok).unwrap_or_default())
        })
    };
    daemon.stop("the demo was closed");
    outcome
}

pub fn twin(args: &Twin) -> Result<Report, Failure> {
    let unusable = |error| failed(format!("{}: {error}", args.dir.display()));
    let folder = std::path::absolute(&args.dir).map_err(unusable)?;
    std::fs::create_dir_all(&folder).map_err(unusable)?;
    let foreign = match std::fs::read_to_string(folder.join("machine.toml")) {
        Ok(text) => !text.contains("[simulation]"),
        Err(error) => error.kind() != std::io::ErrorKind::NotFound || folder.join("part.gcode").exists(),
    };
    if foreign {
        let problem = "holds files that a twin would overwrite; name another folder";
        return Err(bad_input(format!("{} {problem}", folder.display())));
    }
    // Blocked before the twin's threads start, so that they inherit the mask.
    let signals = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM]);
    signals.thread_block().map_err(failed)?;
    let (stage, _) = args.scenario.serve(args.process, &folder, false)?;
    crate::logging::start();
    let file = stage.machine_file.display();
    tracing::info!("serving a simulated machine; try: layerloop run --config {file} --start");
    signals.wait().map_err(failed)?;
    args.scenario.outcome(args.process, &stage)
}
