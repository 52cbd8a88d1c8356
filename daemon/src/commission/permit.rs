//! The right to use a machine's devices from a command: no daemon holds them, and for motion or heat a person
//! has agreed.

use std::io::{IsTerminal, Write};

use crate::machine::Machine;
use crate::record::{StateError, StateLock, TripFile};
use crate::text::printable;

#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error("a daemon or another command holds this machine; stop it first")]
    Held,
    #[error("`safe` was given, and is not acknowledged; start the daemon and give `ctl ack` first")]
    Tripped,
    #[error("nothing was done, since this needs your confirmation; add --yes, or run it on a terminal")]
    Unconfirmed,
    #[error("nothing was done")]
    Declined,
    #[error(transparent)]
    State(StateError),
}

/// It holds the state folder's lock, so that no daemon starts meanwhile.
pub struct Permit<'a> {
    pub(super) machine: &'a Machine,
    pub(super) may_act: bool,
    _lock: StateLock,
}

impl<'a> Permit<'a> {
    /// For reading cameras only.
    pub fn to_watch(machine: &'a Machine) -> Result<Self, Refusal> {
        match StateLock::take(&machine.general.state_dir) {
            Ok(lock) => Ok(Self { machine, may_act: false, _lock: lock }),
            Err(StateError::InUse(_)) => Err(Refusal::Held),
            Err(error) => Err(Refusal::State(error)),
        }
    }

    /// Shows `plan`, and asks unless `yes` has answered already.
    pub fn to_act(machine: &'a Machine, plan: &str, yes: bool) -> Result<Self, Refusal> {
        let permit = Self::to_watch(machine)?;
        if TripFile::of(&machine.general.state_dir).is_set() {
            return Err(Refusal::Tripped);
        }
        let shown = writeln!(std::io::stderr(), "{}", printable(plan));
        if !yes {
            if shown.is_err() || !std::io::stdin().is_terminal() {
                return Err(Refusal::Unconfirmed);
            }
            let mut answer = String::new();
            let asked = write!(std::io::stderr(), "Type yes to begin: ");
            let answered = asked.and_then(|()| std::io::stdin().read_line(&mut answer));
            if answered.is_err() || !answer.trim().eq_ignore_ascii_case("yes") {
                return Err(Refusal::Declined);
            }
        }
        Ok(Self { may_act: true, ..permit })
    }
}
