//! The `[mqtt]` section.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use layerloop_drivers::{Section, SettingError};
use serde::Deserialize;
use serde::de::IgnoredAny;

use super::payload::SMALL_BYTES;
use super::{Address, Broker, Password};
use crate::machine::require_name;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Keys {
    url: String,
    client_id: Option<String>,
    ca_file: Option<PathBuf>,
    cert_file: Option<PathBuf>,
    key_file: Option<PathBuf>,
    username: Option<String>,
    password_file: Option<PathBuf>,
    password_credential: Option<String>,
    status_period_s: Option<f64>,
    metrics_period_s: Option<f64>,
    max_retry_s: Option<f64>,
    max_waiting_events: Option<u64>,
    max_message_bytes: Option<usize>,
    #[serde(default)]
    remote_commands: bool,
    max_command_age_s: Option<f64>,
    sparkplug: Option<Sparkplug>,
}

#[derive(Deserialize)]
struct Forbidden {
    password: Option<IgnoredAny>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Sparkplug {
    pub group: String,
    /// The machine's name, unless it is given.
    pub node: Option<String>,
}

/// Every time here is real, whatever the daemon's clock does.
#[derive(Clone, Debug)]
pub struct Settings {
    pub broker: Broker,
    client_id: Option<String>,
    pub status_period: Duration,
    pub metrics_period: Duration,
    pub max_retry: Duration,
    pub max_waiting_events: u64,
    pub max_message_bytes: usize,
    pub remote_commands: bool,
    pub max_command_age: Duration,
    pub sparkplug: Option<Sparkplug>,
}

impl Settings {
    pub fn read(section: &Section) -> Result<Self, SettingError> {
        section.require(
            section.parse::<Forbidden>()?.password.is_none(),
            "password",
            "this file is copied into every build's record; use password_file or password_credential",
        )?;
        let keys: Keys = section.parse()?;
        let broker = broker(section, &keys)?;
        let names = [
            ("client_id", keys.client_id.as_ref()),
            ("password_credential", keys.password_credential.as_ref()),
            ("sparkplug.group", keys.sparkplug.as_ref().map(|sparkplug| &sparkplug.group)),
            ("sparkplug.node", keys.sparkplug.as_ref().and_then(|sparkplug| sparkplug.node.as_ref())),
        ];
        for (key, name) in names {
            name.map_or(Ok(()), |name| require_name(section, key, name))?;
        }
        let seconds = |key, value: Option<f64>, default, range| {
            within(section, key, value.unwrap_or(default), range).map(Duration::from_secs_f64)
        };
        let (events, bytes) = (keys.max_waiting_events, keys.max_message_bytes);
        Ok(Self {
            broker,
            client_id: keys.client_id,
            status_period: seconds("status_period_s", keys.status_period_s, 1.0, 0.2..=3600.0)?,
            metrics_period: seconds("metrics_period_s", keys.metrics_period_s, 1.0, 0.05..=3600.0)?,
            max_retry: seconds("max_retry_s", keys.max_retry_s, 5.0, 0.1..=3600.0)?,
            // The journal, from which the outbox is rebuilt, holds little more than the most allowed here.
            max_waiting_events: within(
                section,
                "max_waiting_events",
                events.unwrap_or(100_000),
                10..=200_000,
            )?,
            max_message_bytes: within(
                section,
                "max_message_bytes",
                bytes.unwrap_or(1 << 16),
                SMALL_BYTES..=1 << 20,
            )?,
            remote_commands: keys.remote_commands,
            max_command_age: seconds("max_command_age_s", keys.max_command_age_s, 10.0, 1.0..=300.0)?,
            sparkplug: keys.sparkplug,
        })
    }

    /// A broker throws out an older connection of the same id, so each has its own suffix.
    pub fn client_id(&self, machine: &str, suffix: &str) -> String {
        self.client_id.clone().unwrap_or_else(|| format!("layerloop-{machine}")) + suffix
    }
}

fn broker(section: &Section, keys: &Keys) -> Result<Broker, SettingError> {
    let file = |path: &Option<PathBuf>| path.as_deref().map(|path| section.resolve(path));
    let password = match (file(&keys.password_file), keys.password_credential.clone()) {
        (Some(_), Some(_)) => {
            return Err(section.error("password_credential", "cannot be given together with password_file"));
        }
        (file, credential) => file.map(Password::File).or(credential.map(Password::Credential)),
    };
    let broker = Broker {
        address: Address::parse(&keys.url).map_err(|problem| section.error("url", problem))?,
        ca_file: file(&keys.ca_file),
        cert_file: file(&keys.cert_file),
        key_file: file(&keys.key_file),
        username: keys.username.clone(),
        password,
    };
    broker.mistake().map_or(Ok(broker), |(key, problem)| Err(section.error(key, problem)))
}

fn within<T: PartialOrd + std::fmt::Display>(
    section: &Section,
    key: &str,
    value: T,
    range: RangeInclusive<T>,
) -> Result<T, SettingError> {
    let problem = format!("must be between {} and {}", range.start(), range.end());
    section.require(range.contains(&value), key, &problem).map(|()| value)
}
