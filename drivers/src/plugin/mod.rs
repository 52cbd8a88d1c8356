//! The `plugin` driver: a separate program as a device of any kind. docs/plugins.md has the protocol.
//!
//! A new kind is one module and one line in `KINDS`.

mod allowance;
mod answers;
mod camera;
mod check;
mod commands;
mod controller;
mod dac;
mod keeper;
mod printer;
mod process;
mod program;
mod restart;
mod secrets;
mod session;
mod signals;
mod stderr;
pub mod video;
mod video_file;
mod wire;

use serde::Deserialize;
use serde_json::{Map, Value};

use self::check::Rules;
pub use self::check::{DRIVERS, Rule, check};
pub use self::process::host;
pub use self::program::PROTOCOL;
use self::program::Program;
#[doc(hidden)]
pub use self::secrets::conceal;
use self::session::Session;
pub use self::video_file::read_video;
pub use self::wire::decode;
use crate::{Device, Section, SettingError};

trait Kind {
    /// `channels` are those of its outputs that loops use.
    fn program(&self, channels: &[u32]) -> Program;

    fn device(self: Box<Self>) -> Device;

    /// The kind's own rules, on a session that is ready. Nothing may move or be driven.
    fn try_out(&self, session: &mut Session, channels: &[u32], rules: &mut Rules);
}

type Configure = fn(Program, &Section) -> Result<Box<dyn Kind>, SettingError>;

/// With the default `timeout_s` of each.
const KINDS: &[(&str, (Configure, f64))] = &[
    ("camera", (camera::configure, 10.0)),
    ("controller", (controller::configure, 10.0)),
    ("dac", (dac::configure, 1.0)),
    ("printer", (printer::configure, 10.0)),
    ("signals", (signals::configure, 10.0)),
];

#[derive(Deserialize)]
struct Keys {
    kind: String,
    command: Value,
    #[serde(default)]
    settings: Map<String, Value>,
}

fn kind(section: &Section) -> Result<Box<dyn Kind>, SettingError> {
    let (ours, rest) = section.split(&["kind", "command", "settings"]);
    let Keys { kind, command, settings } = ours.parse()?;
    let (configure, timeout_s) = section.choose("kind", &kind, KINDS)?;
    let words = Vec::<String>::deserialize(command).unwrap_or_default();
    let problem = r#"must list the program and its arguments, as in ["python3", "camera.py"]"#;
    section.require(words.first().is_some_and(|program| !program.is_empty()), "command", problem)?;
    let command = words.into_iter().map(Into::into).collect();
    let (program, own) = Program::take(&rest, &kind, command, settings, timeout_s)?;
    configure(program, &own)
}

pub(crate) fn configure(section: &Section) -> Result<Device, SettingError> {
    Ok(kind(section)?.device())
}
