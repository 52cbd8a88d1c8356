//! From a machine file's text to its top-level section.

use std::path::Path;

use config::{Config, File, FileFormat, Value, ValueKind};
use layerloop_drivers::{Section, SettingError};

/// `config` would quietly turn `320.5` or `true` into a width, so the values go on as JSON, whose
/// types are strict.
pub fn parse(text: &str, folder: &Path) -> Result<Section, String> {
    let source = File::from_str(text.trim_start_matches('\u{feff}'), FileFormat::Toml);
    let config = Config::builder().add_source(source).build().map_err(unquoted)?;
    let values = to_json(config.cache, "").map_err(|error| error.to_string())?;
    Ok(Section::new("", values, folder))
}

/// A syntax error names its line and column. The line itself is left out, since it may hold a password.
fn unquoted(error: config::ConfigError) -> String {
    let quotes =
        |line: &&str| line.trim_start_matches(|c: char| c == ' ' || c.is_ascii_digit()).starts_with('|');
    error.to_string().lines().filter(|line| !quotes(line) && !line.is_empty()).collect::<Vec<_>>().join(": ")
}

fn to_json(value: Value, key: &str) -> Result<serde_json::Value, SettingError> {
    let impossible = |problem: &str| SettingError { key: key.into(), problem: problem.into() };
    Ok(match value.kind {
        ValueKind::Nil => serde_json::Value::Null,
        ValueKind::Boolean(value) => value.into(),
        ValueKind::I64(value) => value.into(),
        ValueKind::U64(value) => value.into(),
        ValueKind::I128(_) | ValueKind::U128(_) => return Err(impossible("is too large")),
        ValueKind::Float(value) if value.is_finite() => value.into(),
        ValueKind::Float(_) => return Err(impossible("must be a finite number")),
        ValueKind::String(value) => value.into(),
        ValueKind::Array(items) => {
            let items = items.into_iter().enumerate();
            items.map(|(index, item)| to_json(item, &format!("{key}[{index}]"))).collect::<Result<_, _>>()?
        }
        ValueKind::Table(table) => {
            let entry = |(name, item): (String, Value)| {
                let item = to_json(item, format!("{key}.{name}").trim_start_matches('.'))?;
                Ok((name, item))
            };
            serde_json::Value::Object(table.into_iter().map(entry).collect::<Result<_, SettingError>>()?)
        }
    })
}
