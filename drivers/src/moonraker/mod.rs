//! The `moonraker` driver: a Klipper machine that prints the job from its own storage.

mod http;
mod orders;
mod pauses;
mod rpc;
mod status;
mod watch;

use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use layerloop_clock::Clock;
use layerloop_files::{LARGEST_WHOLE_BYTES, read_bytes};
use serde::Deserialize;
use serde_json::json;

use self::rpc::Rpc;
use self::status::Klipper;
#[doc(hidden)]
pub use self::status::read_messages;
use crate::{
    Controller, ControllerEvent, ControllerLink, Device, Probe, Section, SettingError, Sink, block_on,
};

const PORT: u16 = 7125;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Keys {
    host: String,
    api_key_file: Option<PathBuf>,
    timeout_s: Option<f64>,
}

#[derive(Clone)]
struct Moonraker {
    address: String,
    api_key_file: Option<PathBuf>,
    /// In real time, for connecting and for any answer that waits for no G-code.
    timeout: std::time::Duration,
}

pub fn configure(section: &Section) -> Result<Device, SettingError> {
    let Keys { host, api_key_file, timeout_s } = section.parse()?;
    let address = section.address("host", &host, PORT)?;
    let timeout_s = timeout_s.unwrap_or(5.0);
    section.require((0.1..=60.0).contains(&timeout_s), "timeout_s", "must be from 0.1 to 60")?;
    Ok(Device::Controller(Box::new(Moonraker {
        address,
        api_key_file: api_key_file.map(|path| section.resolve(&path)),
        timeout: std::time::Duration::from_secs_f64(timeout_s),
    })))
}

impl Moonraker {
    /// Read for each connection, so that a new key needs no restart.
    fn api_key(&self) -> Result<Option<String>, String> {
        let Some(path) = &self.api_key_file else { return Ok(None) };
        let bytes = read_bytes(path, LARGEST_WHOLE_BYTES)
            .map_err(|error| format!("cannot read the API key in {}: {error}", path.display()))?;
        let text = String::from_utf8_lossy(&bytes);
        let key = text.trim_start_matches('\u{feff}').trim();
        if key.is_empty() || !key.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(format!("{} must hold the API key and nothing else", path.display()));
        }
        Ok(Some(key.into()))
    }
}

/// What the task that watches and the task that obeys have in common.
struct Session {
    server: Moonraker,
    rpc: Rpc,
    klipper: Mutex<Klipper>,
    sink: Sink<ControllerEvent>,
}

impl Session {
    fn klipper(&self) -> MutexGuard<'_, Klipper> {
        self.klipper.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Controller for Moonraker {
    fn probe(&self) -> Probe {
        let rpc = Rpc::default();
        let ask = async {
            let version = rpc.require_klipper(self.timeout).await.map_err(|down| down.detail)?;
            let objects = rpc.call("printer.objects.list", json!({}), self.timeout).await?;
            let answer = rpc.call("printer.objects.query", status::wanted(&objects)?, self.timeout).await?;
            let state = answer["status"]["print_stats"]["state"].as_str().unwrap_or("in no known state");
            Ok(format!("Moonraker {version} at {}; Klipper is ready, and its job is {state}", self.address))
        };
        block_on(async {
            let pump = rpc.open(self, |_, _| {}).await?;
            tokio::select! {
                why = pump => Err(why),
                finding = ask => finding,
            }
        })
    }

    fn pause_lines(&self) -> Vec<String> {
        let pause = format!("{}{{layer}}", pauses::PAUSE);
        vec!["M400".into(), "SET_PRINT_STATS_INFO TOTAL_LAYER={layers} CURRENT_LAYER={layer}".into(), pause]
    }

    fn hold(&self) -> Probe {
        Ok("it waits at its next layer pause, and stays hot until Klipper's idle timeout".into())
    }

    fn connect(&self, _: Clock, sink: Sink<ControllerEvent>) -> ControllerLink {
        let (link, commands) = tokio::sync::mpsc::unbounded_channel();
        let session =
            Arc::new(Session { server: self.clone(), rpc: Rpc::default(), klipper: Mutex::default(), sink });
        tokio::spawn(async move {
            tokio::select! {
                () = session.watch() => {}
                () = session.obey(commands) => {}
            }
        });
        link
    }
}
