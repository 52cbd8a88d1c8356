//! One run of a plug-in: the greeting, and the rules that hold for every kind.

use std::os::fd::BorrowedFd;
use std::time::{Duration, Instant};

use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::allowance::Allowance;
use super::keeper::NOT_STARTED;
use super::process::{Ending, Process};
use super::program::{PROTOCOL, Program};
use super::wire::{Decoder, Message};
use crate::HeaterReading;

const MOST_UNSENT_BYTES: usize = 256 << 10;
const MOST_HEATERS: usize = 32;
const PIECE_BYTES: usize = 64 << 10;

/// Why a session cannot go on as it was.
pub struct Fault {
    pub cause: Cause,
    pub detail: String,
}

pub enum Cause {
    Ended,
    Silent,
    Nonsense,
    /// The plug-in is sound, and reports a fault of its device with this header.
    Reported(Value),
}

impl From<Fault> for String {
    fn from(fault: Fault) -> Self {
        fault.detail
    }
}

#[derive(Deserialize)]
struct Ready {
    protocol: u64,
    detail: Option<String>,
}

pub struct Session {
    pub program: Program,
    process: Process,
    decoder: Decoder,
    piece: Vec<u8>,
    undecoded: std::ops::Range<usize>,
    unsent: Vec<u8>,
    allowance: Allowance,
    /// What its `ready` said.
    greeting: Option<String>,
    /// When it was started, last heard, or last asked something.
    pub(super) heard: Instant,
    /// None for a kind that speaks unasked. Otherwise, whether a ping is on its way.
    pinged: Option<bool>,
}

impl Session {
    pub fn start(program: &Program) -> Result<Self, Fault> {
        let process = Process::spawn(program).map_err(|error| Fault {
            cause: Cause::Ended,
            detail: program.blame(&format!("could not be started: {error}")),
        })?;
        let mut session = Self {
            program: program.clone(),
            process,
            decoder: Decoder::new(program.longest_body),
            piece: vec![0; PIECE_BYTES],
            undecoded: 0..0,
            unsent: Vec::new(),
            allowance: Allowance::new(program.messages_per_s, 2.0 * program.messages_per_s + 100.0),
            greeting: None,
            heard: Instant::now(),
            pinged: None,
        };
        session.send(&program.hello)?;
        Ok(session)
    }

    /// For a kind that may rightly have nothing to say.
    pub fn ping_when_quiet(&mut self) {
        self.pinged = Some(false);
    }

    pub fn greeting(&self) -> Option<&str> {
        self.greeting.as_deref()
    }

    pub fn fault(&self, cause: Cause, deed: &str) -> Fault {
        Fault { cause, detail: self.program.blame(deed) }
    }

    pub fn nonsense(&self, deed: &str) -> Fault {
        self.fault(Cause::Nonsense, deed)
    }

    pub fn parse<T: DeserializeOwned>(&self, message: &Message) -> Result<T, Fault> {
        message.parse().map_err(|deed| self.nonsense(&deed))
    }

    /// They are shown in every status, so they are bounded.
    pub fn heaters(&self, readings: Vec<HeaterReading>) -> Result<Vec<HeaterReading>, Fault> {
        if readings.len() > MOST_HEATERS || readings.iter().any(|heater| heater.name.len() > 32) {
            return Err(self.nonsense(&format!("sent over {MOST_HEATERS} heaters, or a name over 32 bytes")));
        }
        Ok(readings)
    }

    /// Never blocks.
    pub fn send(&mut self, message: &Value) -> Result<(), Fault> {
        if self.unsent.len() > MOST_UNSENT_BYTES {
            return Err(self.fault(Cause::Silent, "has stopped reading its input"));
        }
        self.unsent.extend(format!("{message}\n").bytes());
        // An answer is no flood.
        self.allowance.grant(1.0);
        self.flush();
        Ok(())
    }

    /// `ready`, once, or a message of the kind's own. None after `at_most`, an `alive`, or if `bell` can be read.
    pub fn next(&mut self, at_most: Duration, bell: Option<BorrowedFd>) -> Result<Option<Message>, Fault> {
        let until = Instant::now() + at_most;
        loop {
            self.flush();
            // Looking at the clock before reading keeps a stall of ours from being blamed on the plug-in.
            let now = Instant::now();
            let drained = self.undecoded.is_empty() && self.fill()? < PIECE_BYTES;
            let mut bytes = &self.piece[self.undecoded.clone()];
            let message = self.decoder.take(&mut bytes);
            self.undecoded.start = self.undecoded.end - bytes.len();
            if let Some(message) = message.map_err(|deed| self.nonsense(&deed))? {
                return self.vet(message);
            }
            if drained {
                let due = self.check_silence(now)?;
                if now >= until || self.process.wait(until.min(due), !self.unsent.is_empty(), bell) {
                    return Ok(None);
                }
            }
        }
    }

    /// Closes its input, and waits until it is gone.
    pub fn end(&mut self) -> Ending {
        self.flush();
        self.process.end()
    }

    fn flush(&mut self) {
        if !self.unsent.is_empty() {
            let taken = self.process.write(&self.unsent);
            self.unsent.drain(..taken);
        }
    }

    fn fill(&mut self) -> Result<usize, Fault> {
        let Some(bytes) = self.process.read(&mut self.piece) else {
            let deed = match self.process.end() {
                Ending::Exited(status) if status == i32::from(NOT_STARTED) => "could not be started".into(),
                Ending::Exited(status) => format!("ended with exit status {status}"),
                Ending::Signalled(signal) => format!("was ended by {signal}"),
            };
            let last_words = self.process.stderr.last_line().map(|line| format!(": {line}"));
            return Err(self.fault(Cause::Ended, &(deed + &last_words.unwrap_or_default())));
        };
        self.undecoded = 0..bytes;
        Ok(bytes)
    }

    /// Gives the time at which to look again.
    fn check_silence(&mut self, now: Instant) -> Result<Instant, Fault> {
        let Program { start_timeout, timeout, .. } = self.program;
        let limit = if self.greeting.is_some() { timeout } else { start_timeout };
        if now >= self.heard + limit {
            let deed = match self.greeting {
                Some(_) => format!("has hung: it sent nothing for {limit:?} (timeout_s)"),
                None => format!(
                    "did not answer `hello` in {limit:?} (start_timeout_s); it hangs, or does not flush its output"
                ),
            };
            return Err(self.fault(Cause::Silent, &deed));
        }
        if self.greeting.is_some() && self.pinged == Some(false) {
            if now < self.heard + limit / 3 {
                return Ok(self.heard + limit / 3);
            }
            // The answer gets its full share of the time, however late the question.
            (self.pinged, self.heard) = (Some(true), now - limit / 3);
            self.send(&json!({ "type": "ping" }))?;
        }
        Ok(self.heard + limit)
    }

    fn vet(&mut self, message: Message) -> Result<Option<Message>, Fault> {
        (self.heard, self.pinged) = (Instant::now(), self.pinged.map(|_| false));
        if !self.allowance.spend() {
            let limit = self.program.messages_per_s;
            return Err(
                self.nonsense(&format!("floods: over {limit} messages a second (max_messages_per_s)"))
            );
        }
        match (message.name(), &self.greeting) {
            ("fault", _) => {
                let detail = message.header["detail"].as_str().unwrap_or("a fault, with no `detail`");
                let deed = format!("reports: {detail}");
                Err(self.fault(Cause::Reported(message.header), &deed))
            }
            ("ready", None) => {
                match self.parse(&message)? {
                    Ready { protocol: PROTOCOL, detail } => {
                        let detail = detail.as_deref().unwrap_or("the plug-in is ready");
                        self.greeting = Some(self.program.secrets.fit_to_show(detail));
                        Ok(Some(message))
                    }
                    Ready { protocol, .. } => Err(self
                        .nonsense(&format!("speaks protocol {protocol}, and layerloop speaks {PROTOCOL}"))),
                }
            }
            ("ready", Some(_)) => Err(self.nonsense("sent `ready` twice")),
            (name, None) => Err(self.nonsense(&format!("sent `{name}` before `ready`"))),
            ("alive", _) => Ok(None),
            _ => Ok(Some(message)),
        }
    }
}
