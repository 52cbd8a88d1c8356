//! What every plug-in's section says, whatever its kind: how to start it, and how long to wait for it.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::secrets::Secrets;
use super::session::Session;
use crate::{Probe, Section, SettingError};

pub const PROTOCOL: u64 = 1;
const PATIENCE_KEYS: [&str; 3] = ["start_timeout_s", "timeout_s", "max_messages_per_s"];

#[derive(Deserialize)]
struct Patience {
    start_timeout_s: Option<f64>,
    timeout_s: Option<f64>,
    max_messages_per_s: Option<f64>,
}

#[derive(Clone)]
pub struct Program {
    /// Its name in the machine file.
    pub device: String,
    /// The subject of a sentence about it.
    pub title: &'static str,
    pub command: Vec<OsString>,
    pub folder: PathBuf,
    pub hello: Value,
    pub secrets: Secrets,
    /// Both are real time, since a simulation's clock makes no program faster.
    pub start_timeout: Duration,
    pub timeout: Duration,
    pub messages_per_s: f64,
    pub longest_body: usize,
}

impl Program {
    /// Also gives the rest of the section, which is the kind's own.
    pub fn take(
        section: &Section,
        kind: &str,
        command: Vec<OsString>,
        settings: Map<String, Value>,
        default_timeout_s: f64,
    ) -> Result<(Self, Section), SettingError> {
        let (patience, own) = section.split(&PATIENCE_KEYS);
        let Patience { start_timeout_s, timeout_s, max_messages_per_s } = patience.parse()?;
        let duration = |key: &str, seconds: f64| {
            let problem = format!("must be from 0.05 to 3600 seconds, not {seconds}");
            section.require((0.05..=3600.0).contains(&seconds), key, &problem)?;
            Ok(Duration::from_secs_f64(seconds))
        };
        let timeout = duration("timeout_s", timeout_s.unwrap_or(default_timeout_s))?;
        let messages_per_s = max_messages_per_s.unwrap_or(2000.0);
        section.require(messages_per_s >= 1.0, "max_messages_per_s", "must be 1 or more")?;
        let words: Vec<_> = command.iter().map(|word| word.to_string_lossy()).collect();
        let key = section.error("", "").key;
        let program = Self {
            device: key.trim_start_matches("devices.").into(),
            title: "the plug-in",
            folder: section.resolve(Path::new(".")),
            secrets: Secrets::within(&json!([words, settings])),
            hello: json!({
                "type": "hello",
                "protocol": PROTOCOL,
                "kind": kind,
                "probe": false,
                "timeout_s": timeout.as_secs_f64(),
                "settings": settings,
            }),
            command,
            start_timeout: duration("start_timeout_s", start_timeout_s.unwrap_or(10.0))?,
            timeout,
            messages_per_s,
            longest_body: 0,
        };
        Ok((program, own))
    }

    /// Adds to its `hello` what the machine file says of the device.
    pub fn tell(&mut self, fields: Value) {
        if let (Some(hello), Value::Object(fields)) = (self.hello.as_object_mut(), fields) {
            hello.extend(fields);
        }
    }

    /// A sentence about it. `deed` may quote the plug-in.
    pub fn blame(&self, deed: &str) -> String {
        format!("{} {}", self.title, self.secrets.fit_to_show(deed))
    }

    /// The same program, told to look at its device and change nothing.
    pub fn probing(&self) -> Self {
        let mut program = self.clone();
        program.hello["probe"] = true.into();
        program
    }

    pub fn probe(&self) -> Probe {
        Ok(Session::start(&self.probing())?.ready()?)
    }
}
