//! The `video` driver: a camera plug-in that is shipped, so that OpenCV's video libraries stay out of the daemon.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::program::Program;
use super::{Kind, camera};
use crate::{Device, Section, SettingError};

pub(super) const PROGRAM: &str = "layerloop-video";
const KEYS: [&str; 5] = ["path", "url", "pipeline", "fps", "repeat"];

/// What the program finds under `settings` in its `hello`.
#[derive(Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub path: Option<PathBuf>,
    pub url: Option<String>,
    pub pipeline: Option<String>,
    pub fps: Option<f64>,
    pub repeat: bool,
    /// Every frame, as fast as they are taken from the pipe.
    pub unpaced: bool,
}

pub(super) fn program() -> PathBuf {
    std::env::current_exe().unwrap_or_default().with_file_name(PROGRAM)
}

pub(crate) fn configure(section: &Section) -> Result<Device, SettingError> {
    Ok(kind(section)?.device())
}

pub(super) fn kind(section: &Section) -> Result<Box<dyn Kind>, SettingError> {
    let (ours, rest) = section.split(&KEYS);
    let settings: Settings = ours.parse()?;
    let Settings { path, url, pipeline, fps, repeat, .. } = &settings;
    let sources = [path.is_some(), url.is_some(), pipeline.is_some()].into_iter().filter(|given| *given);
    section.require(sources.count() == 1, "", "needs exactly one of `path`, `url` and `pipeline`")?;
    section.require(url.as_ref().is_none_or(|url| url.contains("://")), "url", "must begin like rtsp://")?;
    let is_url = path.as_ref().is_some_and(|path| path.to_string_lossy().contains("://"));
    section.require(!is_url, "path", "names a file; a stream goes in `url`")?;
    section.require(
        fps.is_none_or(|fps| (0.01..=1000.0).contains(&fps)),
        "fps",
        "must be from 0.01 to 1000",
    )?;
    section.require(fps.is_none() || path.is_some(), "fps", "paces a file; a stream sets its own pace")?;
    section.require(!repeat || path.is_some(), "repeat", "is only for a file")?;

    let command = vec![program().into()];
    let Ok(Value::Object(settings)) = serde_json::to_value(&settings) else {
        return Err(section.error("path", "is not text"));
    };
    let (program, own) = Program::take(&rest, "camera", command, settings, 10.0)?;
    camera::configure(Program { title: PROGRAM, ..program }, &own)
}
