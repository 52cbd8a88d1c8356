//! A plug-in as a source of scalar signals.

use std::collections::BTreeSet;
use std::ops::ControlFlow;
use std::sync::Arc;

use layerloop_clock::Clock;
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::Kind;
use super::check::Rules;
use super::program::Program;
use super::restart::{Listener, listen, taken_s};
use super::session::{Fault, Session};
use super::wire::Message;
use crate::tasks::on_thread;
use crate::{Device, Probe, Sample, Section, SettingError, SignalEvent, SignalSpec, Signals, Sink};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Keys {
    signals: Vec<String>,
    stale_after_s: Option<f64>,
}

#[derive(Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
enum Said {
    Sample {
        values: Map<String, Value>,
        #[serde(default)]
        age_s: f64,
    },
}

#[derive(Clone)]
struct PluginSignals {
    program: Program,
    spec: SignalSpec,
}

pub fn configure(mut program: Program, section: &Section) -> Result<Box<dyn Kind>, SettingError> {
    let Keys { signals: names, stale_after_s } = section.parse()?;
    section.require(!names.is_empty(), "signals", "must name at least one signal")?;
    section.require(BTreeSet::from_iter(&names).len() == names.len(), "signals", "names one twice")?;
    let stale_after_s = stale_after_s.unwrap_or(2.0);
    section.positive("stale_after_s", stale_after_s)?;
    program.tell(json!({ "signals": names }));
    Ok(Box::new(PluginSignals { program, spec: SignalSpec { names, stale_after_s } }))
}

fn read(names: &[String], session: &Session, message: &Message, clock: Clock) -> Result<Sample, Fault> {
    let Said::Sample { values, age_s } = session.parse(message)?;
    let value = |name: &String| {
        let number = values.get(name).and_then(|value| value.as_f64().or(value.as_bool().map(f64::from)));
        number.ok_or_else(|| session.nonsense(&format!("sent a sample with no number for `{name}`")))
    };
    Ok(Sample {
        at_s: taken_s(session, clock, age_s)?,
        values: names.iter().map(value).collect::<Result<_, _>>()?,
    })
}

struct Sampler {
    spec: SignalSpec,
    clock: Clock,
    sink: Sink<SignalEvent>,
    newest_s: f64,
    /// The cause that was last reported.
    stale: Option<String>,
}

impl Listener for Sampler {
    fn take(&mut self, session: &Session, message: Message) -> Result<ControlFlow<String>, Fault> {
        let sample = read(&self.spec.names, session, &message, self.clock)?;
        // One that is stale on arrival ends no stale spell.
        if self.clock.now_s() < sample.at_s + self.spec.stale_after_s {
            (self.newest_s, self.stale) = (sample.at_s, None);
            (self.sink)(SignalEvent::Sample(Arc::new(sample)));
        }
        Ok(ControlFlow::Continue(()))
    }

    fn check_age(&mut self) {
        if self.stale.is_none() && self.clock.now_s() >= self.newest_s + self.spec.stale_after_s {
            self.fail("the plug-in sends no fresh samples");
        }
    }

    fn fail(&mut self, cause: &str) {
        if self.stale.replace(cause.into()).as_deref() != Some(cause) {
            (self.sink)(SignalEvent::Stale(cause.into()));
        }
    }
}

impl Signals for PluginSignals {
    fn spec(&self) -> &SignalSpec {
        &self.spec
    }

    fn probe(&self) -> Probe {
        self.program.probe()
    }

    fn start(&self, clock: Clock, sink: Sink<SignalEvent>) -> tokio::task::AbortHandle {
        let Self { program, spec } = self.clone();
        let mut sampler = Sampler { spec, clock, sink, newest_s: clock.now_s(), stale: None };
        on_thread(move |stop| listen(&program, &mut sampler, &stop))
    }
}

impl Kind for PluginSignals {
    fn program(&self, _channels: &[u32]) -> Program {
        self.program.clone()
    }

    fn device(self: Box<Self>) -> Device {
        Device::Signals(self)
    }

    fn try_out(&self, session: &mut Session, _channels: &[u32], rules: &mut Rules) {
        for rule in ["sends a number for every signal", "goes on sending samples"] {
            rules.check(rule, || {
                let message = session.expect("sample")?;
                let sample = read(&self.spec.names, session, &message, Clock::new(1.0))?;
                let named = self.spec.names.iter().zip(sample.values);
                Ok(named.map(|(name, value)| format!("{name} = {value}")).collect::<Vec<_>>().join(", "))
            });
        }
    }
}
