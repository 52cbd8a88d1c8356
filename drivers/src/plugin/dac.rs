//! A plug-in as a DAC.

use serde::Deserialize;
use serde_json::json;

use super::Kind;
use super::check::Rules;
use super::program::Program;
use super::restart::Backoff;
use super::session::{Cause, Fault, Session};
use crate::{Dac, DacLink, DacSpec, Device, Probe, Section, SettingError};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Keys {
    limit_v: [f64; 2],
    safe_v: f64,
}

#[derive(Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
enum Said {
    Written { id: u64 },
}

struct PluginDac {
    program: Program,
    spec: DacSpec,
}

pub fn configure(mut program: Program, section: &Section) -> Result<Box<dyn Kind>, SettingError> {
    let Keys { limit_v, safe_v } = section.parse()?;
    program.tell(json!({ "limit_v": limit_v, "safe_v": safe_v }));
    Ok(Box::new(PluginDac { program, spec: DacSpec::new(section, limit_v, safe_v)? }))
}

fn write(session: &mut Session, id: u64, channel: u32, value_v: f64) -> Result<(), Fault> {
    session.ready()?;
    session.send(&json!({ "type": "write", "id": id, "channel": channel, "value_v": value_v }))?;
    let message = session.expect("`written`")?;
    match session.parse(&message)? {
        Said::Written { id: answered } if answered == id => Ok(()),
        Said::Written { id: answered } => {
            Err(session.nonsense(&format!("answered write {id} with id {answered}")))
        }
    }
}

struct Link {
    program: Program,
    session: Option<Session>,
    backoff: Backoff,
    last_id: u64,
    last_fault: String,
}

impl Link {
    fn try_write(&mut self, channel: u32, value_v: f64) -> Result<(), Fault> {
        let session = match &mut self.session {
            Some(session) => session,
            none => none.insert(self.backoff.start(&self.program)?),
        };
        self.last_id += 1;
        write(session, self.last_id, channel, value_v)
    }
}

impl DacLink for Link {
    fn write(&mut self, channel: u32, value_v: f64) -> Result<(), String> {
        if self.session.is_none() && !self.backoff.is_due() {
            return Err(self.last_fault.clone());
        }
        self.try_write(channel, value_v).map_err(|Fault { cause, detail }| {
            // One channel's fault must not keep the others from their safe values.
            let serves_on = matches!(cause, Cause::Reported(_))
                && self.session.as_ref().is_some_and(|session| session.greeting().is_some());
            if !serves_on {
                // This waits until it is gone, so that no late write of its own can follow its successor's.
                self.session = None;
                self.backoff.failed();
            }
            self.last_fault.clone_from(&detail);
            detail
        })
    }
}

impl Dac for PluginDac {
    fn spec(&self) -> DacSpec {
        self.spec
    }

    fn probe(&self, channels: &[u32]) -> Probe {
        self.program(channels).probe()
    }

    fn link(&self) -> Box<dyn DacLink> {
        let (program, backoff) = (self.program.clone(), Backoff::default());
        Box::new(Link { program, session: None, backoff, last_id: 0, last_fault: String::new() })
    }
}

impl Kind for PluginDac {
    fn program(&self, channels: &[u32]) -> Program {
        let mut program = self.program.clone();
        program.tell(json!({ "channels": channels }));
        program
    }

    fn device(self: Box<Self>) -> Device {
        Device::Dac(self)
    }

    fn try_out(&self, session: &mut Session, channels: &[u32], rules: &mut Rules) {
        let (rule, safe_v) = ("confirms each write", self.spec.safe_v);
        if channels.is_empty() {
            return rules.skip(rule, "no loop in control drives a channel of it");
        }
        rules.check(rule, || {
            (1..).zip(channels).try_for_each(|(id, channel)| write(session, id, *channel, safe_v))?;
            Ok(format!("{safe_v} V, the safe value, to channels {channels:?}"))
        });
        rules.skip("goes safe when its input closes", "that takes a driven output; try it with a voltmeter");
    }
}
