//! The `[mqtt]` section.

use layerloop_drivers::{Section, SettingError};
use serde::Deserialize;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Keys {
    url: String,
    metrics_period_s: Option<f64>,
}

#[derive(Clone, Debug)]
pub struct Settings {
    pub host: String,
    pub port: u16,
    /// Real seconds between two messages on `metrics`, and between two on `status` that say the same.
    pub metrics_period_s: f64,
}

impl Settings {
    pub fn read(section: &Section) -> Result<Self, SettingError> {
        let keys: Keys = section.parse()?;
        let (host, port) = address(&keys.url)
            .ok_or_else(|| section.error("url", "must look like mqtt://HOST or mqtt://HOST:PORT"))?;
        let metrics_period_s = keys.metrics_period_s.unwrap_or(1.0);
        section.require(
            (0.05..=3600.0).contains(&metrics_period_s),
            "metrics_period_s",
            "must be between 0.05 and 3600",
        )?;
        Ok(Self { host, port, metrics_period_s })
    }
}

fn address(url: &str) -> Option<(String, u16)> {
    let rest = url.strip_prefix("mqtt://")?.trim_end_matches('/');
    let (host, port) = match rest.rsplit_once(':').filter(|_| !rest.ends_with(']')) {
        Some((host, port)) => (host, port.parse().ok().filter(|port| *port > 0)?),
        None => (rest, 1883),
    };
    (!host.is_empty() && !host.contains(['/', '@', ' '])).then(|| (host.into(), port))
}
