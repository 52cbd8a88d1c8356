//! `demo` and `twin`: the daemon's real drivers and loops, and a simulated machine for them.

use std::sync::mpsc;
use std::time::Duration;

use layerloop_api::State;
use layerloop_clock::Clock;
use layerloop_twins::large_format::{Scenario, Shape, Truth};
use nix::sys::signal::{SigSet, Signal};
use serde_json::json;

use super::args::{Demo, Process, ScenarioArgs, Twin};
use super::{Failure, Report, failed};
use crate::engine::Input;
use crate::machine::Machine;
use crate::runtime::{Daemon, Options};
use crate::simulation::Simulation;
use crate::text::duration;

/// As long as the published wall takes to cool.
const COOLING_S: f64 = 260.0;

fn scenario(args: &ScenarioArgs) -> Scenario {
    Scenario {
        shape: if args.vase { Shape::Vase } else { Shape::Wall },
        ..Scenario::new(args.seed, COOLING_S)
    }
}

pub fn demo(args: &Demo) -> Result<Report, Failure> {
    let Process::LargeFormat = args.process;
    let scenario = scenario(&args.scenario);
    let folder = tempfile::Builder::new().prefix("layerloop-demo-").tempdir().map_err(failed)?;
    let clock = Clock::new(args.rate.unwrap_or(if args.headless { 300.0 } else { 40.0 }));
    let simulation = Simulation::serve(&scenario, folder.path(), clock).map_err(failed)?;
    let machine = Machine::load(&simulation.machine_file)?;
    let state_dir = machine.general.state_dir.clone();
    if args.headless {
        crate::logging::start();
    }
    let options = Options { start: Some(Some(simulation.job.clone())), exit_when_done: args.headless };
    let daemon = Daemon::start(machine, clock, options)?;
    let outcome = || compare(&scenario, &simulation.host.with(|cell| cell.truth()));

    if args.headless {
        return match daemon.wait() {
            Some(status) if status.state == State::Finished => Ok(outcome()),
            status => Err(failed(format!(
                "the simulated build ended early: {}",
                status.and_then(|s| s.detail).unwrap_or_default()
            ))),
        };
    }
    let (note, notes) = mpsc::channel();
    let (open, closed) = mpsc::channel::<()>();
    let (shown, report) = std::thread::scope(|scope| {
        let status = daemon.status.clone();
        let outcome = &outcome;
        let watcher = scope.spawn(move || {
            while !status.borrow().state.has_ended() {
                closed
                    .recv_timeout(Duration::from_millis(100))
                    .err()
                    .filter(|error| *error == mpsc::RecvTimeoutError::Timeout)?;
            }
            let finished = status.borrow().state == State::Finished;
            finished.then(outcome).inspect(|report| drop(note.send(report.text.clone())))
        });
        let shown =
            layerloop_tui::run(layerloop_tui::Options { state_dir, owns_daemon: true, note: Some(notes) });
        drop(open);
        (shown, watcher.join().ok().flatten())
    });
    daemon.mailbox.post(Input::Shutdown("the demo was closed".into()));
    daemon.wait();
    shown.map_err(|error| failed(format!("{error}; `demo --headless` needs no terminal")))?;
    Ok(report.unwrap_or_default())
}

/// Both sides are judged by the twin's ground truth, never by the controller's own estimate.
fn compare(scenario: &Scenario, controlled: &Truth) -> Report {
    let fixed_s = scenario.fixed_layer_time_s();
    let fixed = scenario.run_fixed(fixed_s);
    let saved_percent = 100.0 * (1.0 - controlled.build_time_s / fixed.build_time_s);
    let row = |name: &str, show: &dyn Fn(&Truth) -> String| {
        format!("{name:<26}{:>12}{:>14}", show(controlled), show(&fixed))
    };
    let time = if saved_percent >= 0.0 {
        format!("The part came to cool faster, and layerloop saved {saved_percent:.0} % of the time.")
    } else {
        format!("The part came to cool more slowly, and needed {:.0} % more time.", -saved_percent)
    };
    let text = [
        format!("Simulated large-format build: {} layers, seed {}", scenario.layers, scenario.seed),
        format!("{:<26}{:>12}{:>14}", "", "layerloop", format!("fixed {fixed_s:.0} s")),
        row("RMS error from best_c", &|truth| format!("{:.1} K", truth.rms_error_k)),
        row("surface inside the window", &|truth| format!("{:.1} %", truth.in_window_percent)),
        row("build time", &|truth| duration(truth.build_time_s)),
        time,
        "The fixed layer time is the best one for the first layers.".into(),
    ];
    let json = json!({
        "process": "large-format",
        "simulated": true,
        "seed": scenario.seed,
        "metric": "rms_error_k",
        "result": controlled.rms_error_k,
        "baseline": fixed.rms_error_k,
        "lower_is_better": true,
        "in_window_percent": controlled.in_window_percent,
        "baseline_in_window_percent": fixed.in_window_percent,
        "build_time_s": controlled.build_time_s,
        "baseline_build_time_s": fixed.build_time_s,
        "baseline_layer_time_s": fixed_s,
        "time_saved_percent": saved_percent,
    });
    Report::new(json, text.join("\n"))
}

pub fn twin(args: &Twin) -> Result<Report, Failure> {
    let unusable = |error| failed(format!("{}: {error}", args.dir.display()));
    let folder = std::path::absolute(&args.dir).map_err(unusable)?;
    std::fs::create_dir_all(&folder).map_err(unusable)?;
    let foreign =
        std::fs::read_to_string(folder.join("machine.toml")).is_ok_and(|text| !text.contains("[simulation]"));
    if foreign || !folder.join("machine.toml").exists() && folder.join("part.gcode").exists() {
        return Err(super::bad_input(format!(
            "{} holds files that a twin would overwrite; name another folder",
            folder.display()
        )));
    }
    // Blocked before the twin's threads start, so that they inherit the mask.
    let signals = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM]);
    signals.thread_block().map_err(failed)?;
    let scenario = scenario(&args.scenario);
    let simulation = Simulation::serve(&scenario, &folder, Clock::new(args.rate)).map_err(unusable)?;
    simulation.host.with(|cell| cell.firmware_mut().set_logging(false));
    crate::logging::start();
    tracing::info!(
        "serving a simulated machine; try: layerloop run --config {} --start",
        simulation.machine_file.display()
    );
    signals.wait().map_err(failed)?;
    let truth = simulation.host.with(|cell| cell.truth());
    if truth.layers.len() + 1 < scenario.layers as usize {
        let text =
            format!("The simulated part was not finished: {} layers landed on plastic.", truth.layers.len());
        return Ok(Report::new(json!({ "simulated": true, "layers": truth.layers.len() }), text));
    }
    Ok(compare(&scenario, &truth))
}
