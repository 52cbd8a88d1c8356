//! One section of the machine file, handed to the module that owns its settings.

use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;

/// A setting that is unknown, missing or impossible.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{key}: {problem}")]
pub struct SettingError {
    /// The full dotted key, such as `devices.ir.width`.
    pub key: String,
    pub problem: String,
}

#[derive(Clone, Debug)]
pub struct Section {
    name: String,
    values: serde_json::Value,
    folder: PathBuf,
}

impl Section {
    /// `name` is the dotted key of the section, and `folder` holds the machine file.
    pub fn new(name: impl Into<String>, values: serde_json::Value, folder: &Path) -> Self {
        Self { name: name.into(), values, folder: folder.into() }
    }

    /// The last part of its dotted key, such as a loop's name.
    pub fn own_name(&self) -> &str {
        self.name.split_once('.').map_or(&self.name, |(_, own)| own)
    }

    /// Reads the section into a type that denies unknown fields.
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T, SettingError> {
        serde_path_to_error::deserialize(&self.values).map_err(|error| {
            let problem = error.inner().to_string();
            let problem = problem.replace(" field `", " setting `").replace("no fields", "no settings");
            self.error(error.path().to_string().trim_start_matches('.'), problem)
        })
    }

    /// The section with only these keys, and the section with only the others.
    pub fn split(&self, keys: &[&str]) -> (Self, Self) {
        let part = |wanted: bool| {
            let entries = self.values.as_object().into_iter().flatten();
            let entries = entries.filter(|(key, _)| keys.contains(&key.as_str()) == wanted);
            Self {
                values: entries.map(|(key, value)| (key.clone(), value.clone())).collect(),
                ..self.clone()
            }
        };
        (part(true), part(false))
    }

    /// A path from the machine file, which is relative to that file.
    pub fn resolve(&self, path: &Path) -> PathBuf {
        self.folder.join(path)
    }

    /// `HOST` or `HOST:PORT`, as the second.
    pub fn address(&self, key: &str, host: &str, usual_port: u16) -> Result<String, SettingError> {
        let (name, port) = match host.rsplit_once(':').filter(|_| !host.ends_with(']')) {
            Some((name, port)) => (name, port.parse::<u16>().ok()),
            None => (host, Some(usual_port)),
        };
        let is_bracketed = name.starts_with('[') && name.ends_with(']');
        let problem = "must be HOST or HOST:PORT, with an IPv6 address in brackets, as in [fd00::1]";
        self.require(is_bracketed || !name.contains(':'), key, problem)?;
        let port = port.filter(|_| !name.is_empty() && !name.contains(['/', ' ']));
        Ok(format!("{name}:{}", port.ok_or_else(|| self.error(key, "must be HOST or HOST:PORT"))?))
    }

    pub fn error(&self, key: &str, problem: impl Into<String>) -> SettingError {
        let key = format!("{}.{key}", self.name).trim_matches('.').to_owned();
        SettingError { key, problem: problem.into() }
    }

    pub fn require(&self, holds: bool, key: &str, problem: &str) -> Result<(), SettingError> {
        if holds { Ok(()) } else { Err(self.error(key, problem)) }
    }

    pub fn positive(&self, key: &str, value: f64) -> Result<(), SettingError> {
        self.require(value > 0.0, key, &format!("must be above 0, not {value}"))
    }

    pub fn not_negative(&self, key: &str, value: f64) -> Result<(), SettingError> {
        self.require(value >= 0.0, key, &format!("must be 0 or more, not {value}"))
    }

    /// Looks up the value of `key` in a registry, and lists the choices if it is not there.
    pub fn choose<T: Copy>(&self, key: &str, value: &str, choices: &[(&str, T)]) -> Result<T, SettingError> {
        choices.iter().find(|(name, _)| *name == value).map(|(_, choice)| *choice).ok_or_else(|| {
            let names: Vec<&str> = choices.iter().map(|(name, _)| *name).collect();
            self.error(key, format!("unknown {key} `{value}`, expected one of: {}", names.join(", ")))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_unknown_key_is_quoted_as_it_was_written() {
        let section = Section::new("lens", serde_json::json!({ "field_px": 1 }), Path::new("."));
        let problem = section.parse::<crate::Lens>().unwrap_err().problem;
        assert!(problem.starts_with("unknown setting `field_px`"), "{problem}");
    }

    #[test]
    fn an_ipv6_address_needs_its_brackets() {
        let section = Section::new("plc", serde_json::json!({}), Path::new("."));
        let address = |host: &str| section.address("host", host, 502);
        for (host, whole) in
            [("plc", "plc:502"), ("plc:7", "plc:7"), ("[::1]", "[::1]:502"), ("[::1]:7", "[::1]:7")]
        {
            assert_eq!(address(host).unwrap(), whole);
        }
        for host in ["fe80::1", "::1", "fe80::a", "[::1"] {
            assert!(address(host).unwrap_err().problem.contains("brackets"), "{host}");
        }
    }
}
