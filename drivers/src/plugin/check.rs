//! Runs a plug-in against the protocol, rule by rule. Nothing moves, and only safe values are written.

use std::time::Instant;

use super::keeper::GRACE;
use super::process::Ending;
use super::session::Session;
use crate::{Probe, Section, SettingError};

pub struct Rule {
    pub name: &'static str,
    /// None if it was not tried.
    pub kept: Option<bool>,
    pub detail: String,
}

#[derive(Default)]
pub struct Rules {
    tried: Vec<Rule>,
    /// The present session can say no more.
    broken: bool,
}

impl Rules {
    pub fn check(&mut self, name: &'static str, trial: impl FnOnce() -> Probe) {
        if self.broken {
            return self.skip(name, "an earlier rule was broken");
        }
        let result = trial();
        self.broken = result.is_err();
        self.tried.push(Rule { name, kept: Some(!self.broken), detail: result.unwrap_or_else(|why| why) });
    }

    pub fn skip(&mut self, name: &'static str, why: &str) {
        self.tried.push(Rule { name, kept: None, detail: why.into() });
    }
}

/// The drivers that run a plug-in.
pub const DRIVERS: [&str; 2] = ["plugin", "video"];

/// `driver` is one of `DRIVERS`, and `channels` are those that loops in control drive.
pub fn check(driver: &str, section: &Section, channels: &[u32]) -> Result<Vec<Rule>, SettingError> {
    let kind = if driver == "video" { super::video::kind(section)? } else { super::kind(section)? };
    let (program, mut rules) = (kind.program(channels), Rules::default());
    rules.check("answers a probe with `ready`", || program.probe());
    rules.broken = false;
    let mut session = None;
    rules.check("answers `hello` with `ready`", || Ok(session.insert(Session::start(&program)?).ready()?));
    if let Some(session) = &mut session {
        kind.try_out(session, channels, &mut rules);
        rules.check("ends when its input closes", || ends(session));
    }
    Ok(rules.tried)
}

fn ends(session: &mut Session) -> Probe {
    let began = Instant::now();
    let deed = match session.end() {
        Ending::Exited(0) => return Ok(format!("after {} ms", began.elapsed().as_millis())),
        Ending::Exited(status) => format!("ended with exit status {status}"),
        Ending::Signalled(_) if began.elapsed() >= GRACE => {
            format!("still ran after {GRACE:?}, and was killed")
        }
        Ending::Signalled(signal) => format!("was ended by {signal}"),
    };
    Err(session.program.blame(&deed))
}
