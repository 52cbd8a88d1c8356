//! `tune`: a heater's gains or model, from an experiment at the machine.

use std::path::{Path, PathBuf};
use std::time::Duration;

use layerloop_api::{Client, Command, Mode, Reply, Request, State};
use layerloop_clock::Clock;
use serde_json::json;

use super::args::seconds;
use super::{Failure, Report, bad_input, failed};
use crate::cells;
use crate::commission::{Experiment, Kind, Permit, Trial};
use crate::loops::{Heater, Tuned};
use crate::machine::Machine;
use crate::output::{Output, create_folder};
use crate::runtime::{Daemon, Options};
use crate::text::duration;

#[derive(clap::Args)]
pub struct Tune {
    /// [default: prbs for the `mpc` controller, otherwise relay]
    experiment: Option<Kind>,
    /// The loop, where the machine has several that heat
    #[arg(long = "loop", value_name = "NAME")]
    name: Option<String>,
    /// The folder for tuned.toml, experiment.svg and experiment.csv
    #[arg(long, value_name = "DIR", default_value = "tuning")]
    out: PathBuf,
    /// Give up after this many seconds
    #[arg(long, value_name = "SECONDS", default_value = "7200", value_parser = seconds)]
    longest_s: Duration,
    /// Acknowledge a trip that stands, such as an earlier experiment's
    #[arg(long)]
    ack: bool,
    /// Heat without asking
    #[arg(long)]
    yes: bool,
}

pub fn tune(args: &Tune, mut machine: Machine) -> Result<Report, Failure> {
    let chosen = machine.loops.iter().filter(|it| args.name.as_ref().is_none_or(|name| *name == it.name));
    let mut heaters = chosen.filter_map(|it| Some((it.name.clone(), it.setup.heater.clone()?)));
    let (name, heater) = match (heaters.next(), heaters.next()) {
        (Some(one), None) => one,
        (None, _) => {
            return Err(bad_input("the machine file has no such loop of kind `preheat` or `hot-end`"));
        }
        _ => return Err(bad_input("several loops heat; choose one with --loop NAME")),
    };
    let zones = &heater.guard.zones;
    if zones.mode == Mode::Advise {
        return Err(bad_input(format!(
            "loops.{name} only advises, so it may not heat; set mode = \"control\""
        )));
    }
    let kind = match (&heater.tuned, args.experiment) {
        (Tuned::Model { .. }, None | Some(Kind::Prbs)) => Kind::Prbs,
        (Tuned::Model { .. }, _) => {
            return Err(bad_input("only the `prbs` experiment gives the MPC's model"));
        }
        (_, kind) => kind.unwrap_or(Kind::Relay),
    };
    let plan = format!(
        "This turns the heaters of {name} on, at up to {} V on {}, and holds them near {} °C for at most {}.\n\
         They go off at {} °C, on any other trip, and on Ctrl-C. Stay at the machine.",
        heater.guard.limit_v[1],
        zones.dac,
        zones.setpoint_c,
        duration(args.longest_s.as_secs_f64()),
        zones.trip_c
    );
    let permit = Permit::to_act(&machine, &plan, args.yes)?;
    make_safe(&machine)?;
    drop(permit);
    let unwritable = |error| failed(format!("cannot write in {}: {error}", args.out.display()));
    create_folder(&args.out)
        .and_then(|()| Output::create(&args.out.join("tuned.toml")))
        .map_err(unwritable)?;

    let tell = |progress: &str| tracing::info!("{progress}");
    let (setup, trial) = Experiment::setup(&heater, kind, args.longest_s.as_secs_f64(), tell);
    machine.loops.retain(|it| it.name == name);
    machine.loops[0].setup = setup;
    let ended = run(machine, args.ack);
    let trial = trial();
    if !trial.time_s.is_empty() {
        write_log(&args.out, &trial, &heater).map_err(unwritable)?;
    }
    ended?;
    if !trial.complete {
        return Err(failed("the experiment was not over within --longest-s; the heaters are off"));
    }
    let advice = if kind == Kind::Step { "; a step needs a start well below the setpoint" } else { "" };
    let tuning = trial.tuning(&name, &heater).map_err(|why| failed(format!("{why}{advice}")))?;
    let file = args.out.join("tuned.toml");
    Output::whole(&file, &tuning.toml).map_err(unwritable)?;
    let text = format!(
        "The model fits {:.0} % of the log. The heaters are off.\nPut {} in the machine file, in the place of the old gains or model; {} shows the run.",
        tuning.fit_percent,
        file.display(),
        args.out.join("experiment.svg").display()
    );
    let json = json!({
        "loop": name,
        "experiment": format!("{kind:?}").to_lowercase(),
        "fit_percent": tuning.fit_percent,
        "settings": tuning.values,
        "file": file,
    });
    Ok(Report::new(json, text))
}

/// A killed daemon may have left on what the experiment does not drive: other loops' heaters, and a `ready` line.
fn make_safe(machine: &Machine) -> Result<(), Failure> {
    let failures = machine.driven_dacs().filter_map(|it| {
        let (_, detail) = it.dac.link().make_safe(&it.channels, it.dac.spec().safe_v).err()?;
        Some(format!("{} cannot be made safe: {detail}", it.name))
    });
    match failures.collect::<Vec<_>>().join("; ") {
        why if why.is_empty() => Ok(()),
        why => Err(failed(format!("nothing was heated, since {why}"))),
    }
}

/// In a daemon of its own, which leaves any printer alone.
fn run(mut machine: Machine, ack: bool) -> Result<(), Failure> {
    machine.devices.retain(|named| !named.device.prints());
    machine.general.job = None;
    crate::logging::start();
    let (clock, state_dir) = (Clock::new(machine.clock_rate()), machine.general.state_dir.clone());
    let daemon = Daemon::start(machine, clock, Options { start: None, exit_when_done: true })?;
    let ask =
        |command| match Client::connect(&state_dir).and_then(|mut it| it.ask(&Request::Command(command))) {
            Ok(Reply::Refused { reason, .. }) => Err(reason),
            answer => answer.map(drop).map_err(|error| error.to_string()),
        };
    // A start would close the build for good, and this daemon cannot turn its printer's heaters off.
    let status = daemon.status.borrow().clone();
    let started = match status.build.filter(|build| status.state == State::Interrupted && build.layers > 0) {
        Some(build) => {
            Err(format!("the print of {} is interrupted; resume or close it under `run` first", build.job))
        }
        None => {
            ack.then_some(Command::Ack).into_iter().chain([Command::Start { job: None }]).try_for_each(ask)
        }
    };
    if let Err(why) = started {
        daemon.stop("the experiment did not start");
        return Err(failed(format!("nothing was heated: {}", why.replace("`ctl ack`", "--ack"))));
    }
    match daemon.wait() {
        Some(status) if status.state == State::Finished => Ok(()),
        status => Err(failed(format!(
            "the experiment ended early: {}",
            status.and_then(|status| status.detail).unwrap_or_default()
        ))),
    }
}

fn write_log(folder: &Path, trial: &Trial, heater: &Heater) -> std::io::Result<()> {
    let guard = &heater.guard;
    // With one reading it is a log for `identify` too.
    let (heaters, places) = match heater.tuned {
        Tuned::Gains { .. } => (vec!["input".to_owned()], vec!["output".to_owned()]),
        _ => guard.places.iter().map(|name| (format!("{name}_v"), format!("{name}_c"))).unzip(),
    };
    let mut table = cells::row(["time_s".to_owned()].iter().chain(&heaters).chain(&places));
    for ((at_s, volts), celsius) in trial.time_s.iter().zip(&trial.volts).zip(&trial.celsius) {
        let values = [at_s].into_iter().chain(&volts[..heaters.len()]).chain(&celsius[..places.len()]);
        table += &cells::row(values.map(|value| cells::fixed(*value)));
    }
    Output::whole(&folder.join("experiment.csv"), &table)?;
    Output::whole(&folder.join("experiment.svg"), &trial.plot(heater).svg().unwrap_or_default())
}
