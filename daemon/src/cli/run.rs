//! `run`, the daemon, and `request-start`, which leaves it one start.

use layerloop_api::{Request, State};
use layerloop_clock::Clock;
use nix::sys::stat::{Mode, umask};
use serde_json::json;

use super::args::{Ctl, RequestStart, Run};
use super::{FAILED, Failure, Report, bad_input, ctl, failed};
use crate::engine::may_start_unattended;
use crate::job::{self, JobError};
use crate::machine::Machine;
use crate::record::{StartRequest, StateError, StateLock, create_state_dir};
use crate::runtime::{Daemon, Options, StartError};
use crate::text::duration;

pub fn run(machine: Machine, run: &Run) -> Result<Report, Failure> {
    crate::logging::start();
    // Whatever the state folder's own mode, nothing made in it is ever open to others.
    umask(umask(Mode::S_IRWXO) | Mode::S_IRWXO);
    let job = run.job.as_ref().map(std::path::absolute).transpose().map_err(bad_input)?;
    let start = (job.is_some() || run.start).then_some(job);
    let clock = Clock::new(machine.clock_rate());
    let daemon = Daemon::start(machine, clock, Options { start, exit_when_done: run.exit_when_done })?;
    let status = daemon
        .wait()
        .ok_or_else(|| failed("the daemon's control thread died, after making the outputs safe"))?;
    let unfinished = run.exit_when_done && matches!(status.state, State::Aborted | State::Failed);
    Ok(Report { exit: if unfinished { FAILED } else { 0 }, ..ctl::status_report(&status) })
}

pub fn request_start(machine: &Machine, request: &RequestStart) -> Result<Report, Failure> {
    let state_dir = &machine.general.state_dir;
    let start_now = || -> Result<Report, Failure> {
        may_start_unattended(&ctl::ask(state_dir, &Request::Status)?).map_err(failed)?;
        ctl::ctl(state_dir, &Ctl::Start { job: request.job.clone() })
    };
    if StateLock::is_taken(state_dir) {
        return start_now();
    }
    let job = request.job.as_ref().map(std::path::absolute).transpose().map_err(bad_input)?;
    let path = job.as_deref().or(machine.general.job.as_deref());
    job::fits(path, machine).map_err(bad_input)?;
    path.map(|path| job::count_layers(path, machine)).transpose().map_err(bad_input)?;
    let within_s = request.within_s.as_secs_f64();
    create_state_dir(state_dir)
        .and_then(|()| StartRequest::leave(state_dir, job.clone(), within_s))
        .map_err(|error| failed(StateError::Io(state_dir.clone(), error)))?;
    // A daemon that came up meanwhile may have missed the request, which must not wait for its restart.
    if StateLock::is_taken(state_dir) && StartRequest::take(state_dir).is_some() {
        return start_now();
    }
    let text = format!("The next daemon, if it starts within {}, begins one build.", duration(within_s));
    Ok(Report::new(json!({ "requested": true, "job": path, "within_s": within_s }), text))
}

impl From<StartError> for Failure {
    fn from(error: StartError) -> Self {
        match error {
            StartError::Job(JobError::Bad { .. } | JobError::Unfit(_)) => bad_input(error),
            _ => failed(error),
        }
    }
}
