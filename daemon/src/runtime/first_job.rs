//! The build, if any, that a daemon begins as soon as it is up.

use std::path::PathBuf;

use super::{Mailbox, Message};
use crate::engine::{Engine, Input, may_start_unattended};
use crate::job::{Job, JobError};
use crate::loops::Condition;
use crate::machine::Machine;
use crate::record::{StartRequest, TripFile};

/// `asked` is the command line's own start, with its job. A mistake there ends the daemon, since someone is
/// at hand to read why. A stored request that cannot be obeyed is an alarm.
pub fn queue(
    asked: Option<Option<PathBuf>>,
    machine: &Machine,
    engine: &Engine,
    mailbox: &Mailbox,
    now_s: f64,
) -> Result<(), JobError> {
    let start = |job| mailbox.send(Message::Start(Box::new(job), tokio::sync::oneshot::channel().0));
    // It is used up whatever becomes of it, so that no later start of the daemon finds it.
    let request = StartRequest::take(&machine.general.state_dir);
    // The engine has yet to hear of a trip file, and would then refuse the start with nobody to tell.
    let job_to_start = |job| match TripFile::of(&machine.general.state_dir).is_set() {
        true => Err("`safe` has been run; acknowledge that first, with `ctl ack`".to_owned()),
        false => may_start_unattended(&engine.status(now_s)).and_then(|()| engine.job_to_start(job)),
    };
    if let Some(job) = asked {
        match job_to_start(job) {
            Ok(path) => start(Job::prepare(path.as_deref(), machine)?),
            Err(why) => tracing::warn!("starting nothing; {why}"),
        }
    } else if let Some(request) = request {
        let path = request.and_then(|request| job_to_start(request.job));
        match path.and_then(|path| Job::prepare(path.as_deref(), machine).map_err(|error| error.to_string()))
        {
            Ok(job) => start(job),
            Err(why) => mailbox.post(Input::Latch(Condition {
                code: crate::build::NOT_STARTED,
                message: format!("The request to start was not obeyed: {why}"),
                action: "Discarded the request, and waits".into(),
                check: "Mend the cause, then start the build with `ctl start`".into(),
                ..Condition::default()
            })),
        }
    }
    Ok(())
}
