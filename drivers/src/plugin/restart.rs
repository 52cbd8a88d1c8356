//! Starting a plug-in again after a fault, for the kinds where that is harmless.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use super::program::Program;
use super::session::{Fault, Session};
use super::wire::Message;
use crate::tasks::Stop;

const SHORTEST_WAIT: Duration = Duration::from_millis(250);
const LONGEST_WAIT: Duration = Duration::from_secs(5);
/// A run this long wipes the slate.
const SOUND_AFTER: Duration = Duration::from_secs(30);
const GLANCE: Duration = Duration::from_millis(50);

/// The first new start is at once, since a DAC's outputs are waiting to be made safe.
#[derive(Default)]
pub struct Backoff {
    next_wait: Duration,
    started: Option<Instant>,
    due: Option<Instant>,
}

impl Backoff {
    pub fn is_due(&self) -> bool {
        self.due.is_none_or(|due| due <= Instant::now())
    }

    pub fn start(&mut self, program: &Program) -> Result<Session, Fault> {
        self.started = Some(Instant::now());
        Session::start(program)
    }

    pub fn failed(&mut self) {
        if self.started.is_some_and(|started| started.elapsed() >= SOUND_AFTER) {
            self.next_wait = Duration::ZERO;
        }
        self.due = Some(Instant::now() + self.next_wait);
        self.next_wait = (2 * self.next_wait).clamp(SHORTEST_WAIT, LONGEST_WAIT);
    }
}

/// The daemon's side of a kind that sends readings unasked.
pub trait Listener {
    /// `Break` says that no more will ever come, and why.
    fn take(&mut self, session: &Session, message: Message) -> Result<ControlFlow<String>, Fault>;

    /// Called often, to report readings that have grown old.
    fn check_age(&mut self);

    fn fail(&mut self, cause: &str);
}

pub fn listen(program: &Program, listener: &mut impl Listener, stop: &Stop) {
    let mut backoff = Backoff::default();
    while !stop.is_asked() {
        if !backoff.is_due() {
            std::thread::sleep(GLANCE);
            continue;
        }
        // It outlasts the report of its fault, since ending it can take a second.
        let mut session = None;
        match backoff.start(program).and_then(|started| follow(session.insert(started), listener, stop)) {
            Ok(None) => return,
            Ok(Some(why)) => return listener.fail(&why),
            Err(fault) => listener.fail(&fault.detail),
        }
        backoff.failed();
    }
}

fn follow(session: &mut Session, listener: &mut impl Listener, stop: &Stop) -> Result<Option<String>, Fault> {
    while !stop.is_asked() {
        if let Some(message) = session.next(GLANCE, None)?.filter(|message| message.name() != "ready")
            && let ControlFlow::Break(why) = listener.take(session, message)?
        {
            return Ok(Some(why));
        }
        listener.check_age();
    }
    Ok(None)
}

/// When a reading was taken, on the daemon's clock, from its optional `age_s`.
pub fn taken_s(session: &Session, clock: layerloop_clock::Clock, age_s: f64) -> Result<f64, Fault> {
    if !(0.0..=60.0).contains(&age_s) {
        return Err(session.nonsense(&format!("sent an `age_s` of {age_s}, which is not from 0 to 60")));
    }
    Ok(clock.now_s() - age_s * clock.rate())
}
