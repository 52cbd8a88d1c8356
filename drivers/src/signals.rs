//! What the daemon knows of any source of scalar signals, such as a pyrometer or a door contact.

use std::sync::Arc;

use layerloop_clock::Clock;

use crate::{Probe, Sink};

pub trait Signals: Send + Sync {
    fn spec(&self) -> &SignalSpec;

    /// Writes nothing.
    fn probe(&self) -> Probe;

    /// Delivers samples, and connects again as needed, until the returned task is aborted. Call it inside a
    /// tokio runtime.
    fn start(&self, clock: Clock, sink: Sink<SignalEvent>) -> tokio::task::AbortHandle;
}

#[derive(Clone, Debug, PartialEq)]
pub struct SignalSpec {
    pub names: Vec<String>,
    pub stale_after_s: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub enum SignalEvent {
    Sample(Arc<Sample>),
    /// No sample for `stale_after_s`, with what is known of the cause. The next sample ends it.
    Stale(String),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Sample {
    pub at_s: f64,
    /// One for each name. A contact is 0 or 1.
    pub values: Vec<f64>,
}
