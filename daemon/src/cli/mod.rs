//! The command line. Each command returns a report or a failure, which this file prints. Those that give a
//! line for each frame print these as they go.

mod args;
mod baseline;
mod calibrate;
mod check;
mod check_plugin;
mod clobber;
mod compensate;
mod ctl;
mod demo;
mod detect;
mod devices;
mod frames;
mod generate;
mod identify;
mod init;
mod insert_pauses;
mod inspect;
mod inspect_beam;
mod inspect_table;
mod inspect_thermal;
mod learn;
mod plan;
mod plan_beam;
mod plan_speed;
mod plant;
mod records;
mod replay;
mod rewrite;
mod run;
mod safe;
mod segment;
mod tune;
mod writing;

use std::fmt::Display;
use std::io::Write;
use std::path::Path;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches};
use serde_json::{Value, json};

use self::args::{Cli, Command, Plan};
use crate::logging;
use crate::machine::{Machine, MachineError};
use crate::text::{json_line, printable};

const FAILED: u8 = 1;
const BAD_INPUT: u8 = 2;

/// A command's result, for programs and for people.
#[derive(Default)]
struct Report {
    json: Value,
    text: String,
    exit: u8,
}

impl Report {
    fn new(json: Value, text: String) -> Self {
        Self { json, text, exit: 0 }
    }
}

struct Failure {
    exit: u8,
    message: String,
}

fn failed(error: impl Display) -> Failure {
    Failure { exit: FAILED, message: error.to_string() }
}

fn bad_input(error: impl Display) -> Failure {
    Failure { exit: BAD_INPUT, message: error.to_string() }
}

/// One that cannot be written is lost, and the command goes on.
fn warn(message: &str) {
    let _ = writeln!(std::io::stderr(), "warning: {}", printable(message));
}

impl From<MachineError> for Failure {
    fn from(error: MachineError) -> Self {
        bad_input(error)
    }
}

pub fn main() -> ExitCode {
    layerloop_anomaly::disable_telemetry();
    let parsed = Cli::command().try_get_matches().and_then(|it| Ok((Cli::from_arg_matches(&it)?, it)));
    let (cli, matches) = parsed.unwrap_or_else(|error| {
        if error.use_stderr() && std::env::args_os().any(|argument| argument == "--json") {
            let _ = writeln!(
                std::io::stdout(),
                "{}",
                json!({ "error": error.to_string().trim_start_matches("error: ").lines().next() })
            );
        }
        error.exit()
    });
    let report = clobber::refuse(&matches).and_then(|()| dispatch(&cli)).unwrap_or_else(
        |Failure { exit, message }| {
            logging::last_error(&printable(&message));
            Report { json: json!({ "error": message }), text: String::new(), exit }
        },
    );
    let output = if cli.json && !report.json.is_null() {
        json_line(&report.json)
    } else {
        printable(report.text.trim_end())
    };
    let unblocked = logging::finish();
    // A reader that has left, as `head` does, is no failure of the command.
    match (unblocked && !output.is_empty()).then(|| writeln!(std::io::stdout(), "{output}")) {
        Some(Err(error)) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            logging::last_error(&format!("cannot write the result: {error}"));
            logging::finish();
            ExitCode::from(FAILED)
        }
        _ => ExitCode::from(report.exit),
    }
}

fn dispatch(cli: &Cli) -> Result<Report, Failure> {
    let config =
        || cli.config.as_deref().ok_or_else(|| bad_input("name the machine file with --config FILE"));
    let machine = || config().and_then(|path: &Path| Ok(Machine::load(path)?));
    let unready = || config().and_then(|path: &Path| Ok(Machine::load_unready(path)?));
    match &cli.command {
        Command::Demo(demo) => demo::demo(demo),
        Command::Twin(twin) => demo::twin(twin),
        Command::Run(run) => run::run(machine()?, run),
        Command::RequestStart(request) => run::request_start(&machine()?, request),
        Command::Safe => Ok(safe::safe(config()?)),
        Command::Console(view) if view.broker.is_some() => plant::plant(view, cli.json),
        Command::Console(_) => ctl::console(&Machine::state_dir(config()?)?),
        Command::Ctl { action } => ctl::ctl(&Machine::state_dir(config()?)?, action),
        Command::CheckPlugin(which) => check_plugin::check_plugin(&unready()?, which),
        Command::Check { job } => Ok(check::check(&unready()?, job.as_deref())),
        Command::Devices(place) => Ok(devices::devices(place)),
        Command::Inspect { file, thermal } => inspect_beam::inspect(file).unwrap_or_else(|| {
            inspect_thermal::inspect(file, thermal, || {
                inspect::inspect(file, cli.config.as_ref().map(|_| unready()).transpose()?.as_ref())
            })
        }),
        Command::InsertPauses(arguments) => insert_pauses::insert_pauses(arguments, &unready()?),
        Command::Compensate(arguments) => compensate::compensate(arguments, &unready()?),
        Command::Identify(log) => identify::identify(log),
        Command::Segment(frames) => segment::segment(frames, cli.json),
        Command::Tune(tune) => tune::tune(tune, unready()?),
        Command::Baseline(args) => baseline::baseline(args),
        Command::Prepare(args) => baseline::prepare(args),
        Command::Detect(args) => detect::detect(args, cli.json),
        Command::Learn { what } => learn::learn(what, || cli.config.as_ref().map(|_| unready()).transpose()),
        Command::Generate { what } => generate::generate(*what),
        Command::Init(init) => init::init(init),
        Command::Calibrate { what } => calibrate::calibrate(what, config),
        Command::Builds(builds) => records::builds(&Machine::state_dir(config()?)?, builds),
        Command::Report(page) => records::report(cli.config.as_deref(), page),
        Command::Export(export) => records::export(cli.config.as_deref(), export),
        Command::Replay(replay) => replay::replay(cli.config.as_deref(), replay),
        Command::Plan { what: Plan::Beam(beam) } => plan_beam::plan_beam(beam, &unready()?),
        Command::Plan { what: Plan::Speed(surface) } => plan_speed::plan(surface, &unready()?),
        Command::Plan { what: Plan::LayerTime { cooling } } => plan::layer_time(cooling, &unready()?),
    }
}
