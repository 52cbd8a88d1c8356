//! `run`: the daemon.

use layerloop_api::State;
use layerloop_clock::Clock;

use super::args::Run;
use super::{FAILED, Failure, Report, bad_input, ctl, failed, start_logging};
use crate::job::JobError;
use crate::machine::Machine;
use crate::runtime::{Daemon, Options, StartError};

pub fn run(machine: Machine, run: &Run) -> Result<Report, Failure> {
    start_logging();
    let job = match (&run.job, run.start) {
        (Some(job), _) => Some(std::path::absolute(job).map_err(bad_input)?),
        (None, true) => {
            let no_job = || bad_input("--start needs a job: give --job FILE, or `job` under [machine]");
            Some(machine.general.job.clone().ok_or_else(no_job)?)
        }
        (None, false) => None,
    };
    let clock = Clock::new(machine.clock_rate());
    let daemon = Daemon::start(machine, clock, Options { job, exit_when_done: run.exit_when_done })?;
    let status = daemon.wait().ok_or_else(|| failed("the daemon's control thread died"))?;
    let unfinished = run.exit_when_done && matches!(status.state, State::Aborted | State::Failed);
    Ok(Report { exit: if unfinished { FAILED } else { 0 }, ..ctl::status_report(&status) })
}

impl From<StartError> for Failure {
    fn from(error: StartError) -> Self {
        match error {
            StartError::Job(JobError::Bad { .. }) | StartError::Refused(_) => bad_input(error),
            _ => failed(error),
        }
    }
}
