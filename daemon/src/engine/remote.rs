//! What the plant may ask of the engine over MQTT. It is less than an operator may, who can see the machine.

use layerloop_api::{EventKind, State};
use serde::Deserialize;

use super::{Effect, Engine};

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum RemoteAction {
    Pause,
    Resume,
    Abort,
}

#[derive(Debug)]
pub struct RemoteCommand {
    pub id: String,
    pub action: RemoteAction,
    /// The build that its sender had in view.
    pub build: String,
}

impl Engine {
    pub fn remote(&mut self, command: RemoteCommand, now_s: f64) -> Result<Vec<Effect>, String> {
        self.out.now_s = now_s;
        if self.state() == State::Interrupted {
            return Err("the build is interrupted, and only an operator can resume or close it".into());
        }
        let out = &mut self.out;
        let build = self.build.as_mut().filter(|build| build.state().is_building());
        let build = build.ok_or("no build is running")?;
        if out.build.as_ref() != Some(&command.build) {
            return Err("it names another build".into());
        }
        match command.action {
            RemoteAction::Pause => build.pause("asked for over MQTT", now_s, out)?,
            RemoteAction::Resume => build.resume(now_s, out)?,
            RemoteAction::Abort => build.abort("aborted over MQTT", now_s, out),
        }
        let action = format!("{:?}", command.action).to_lowercase();
        out.event(EventKind::RemoteCommand { command: action, id: command.id });
        Ok(self.advance(now_s))
    }
}
