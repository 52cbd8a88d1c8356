//! Waiting for one answer of a plug-in, where the caller has nothing else to do.

use std::time::Instant;

use serde::de::DeserializeOwned;
use serde_json::json;

use super::session::{Cause, Fault, Session};
use super::wire::Message;
use crate::Probe;

impl Session {
    /// Waits for `ready`, and gives its words.
    pub fn ready(&mut self) -> Result<String, Fault> {
        loop {
            if let Some(greeting) = self.greeting() {
                return Ok(greeting.into());
            }
            self.next(self.program.start_timeout, None)?;
        }
    }

    /// Waits for a message of the kind's own, which no number of `alive`s can put off.
    pub fn expect(&mut self, what: &str) -> Result<Message, Fault> {
        self.heard = Instant::now();
        let until = self.heard + self.program.timeout;
        loop {
            match self.next(until.saturating_duration_since(Instant::now()), None)? {
                Some(message) => return Ok(message),
                None if Instant::now() < until => {}
                None => return Err(self.overdue(what)),
            }
        }
    }

    /// Passes over messages until `pick` takes one.
    pub fn until<M: DeserializeOwned, T>(
        &mut self,
        what: &str,
        mut pick: impl FnMut(M) -> Option<T>,
    ) -> Result<T, String> {
        let began = Instant::now();
        while began.elapsed() < self.program.timeout {
            let message = self.expect(what)?;
            if let Some(picked) = pick(self.parse(&message)?) {
                return Ok(picked);
            }
        }
        Err(self.overdue(what).into())
    }

    /// Any message is an answer.
    pub fn ping(&mut self) -> Probe {
        self.heard = Instant::now();
        let asked = self.heard;
        self.send(&json!({ "type": "ping" }))?;
        while self.heard == asked {
            self.next(self.program.timeout, None)?;
        }
        Ok(format!("after {} ms", asked.elapsed().as_millis()))
    }

    pub fn overdue(&self, what: &str) -> Fault {
        self.fault(Cause::Silent, &format!("sent no {what} in {:?} (timeout_s)", self.program.timeout))
    }
}
