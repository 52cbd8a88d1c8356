//! What systemd is told. Outside a `Type=notify` unit all of it does nothing.

use std::time::{Duration, Instant};

use layerloop_api::Status;
use sd_notify::NotifyState;

use crate::text::printable;

pub struct Supervisor {
    /// How often the watchdog is fed, and when it last was.
    feeding: Option<(Duration, Option<Instant>)>,
    said: String,
}

fn notify(states: &[NotifyState]) {
    if let Err(error) = sd_notify::notify(states) {
        tracing::debug!("systemd did not take a notification: {error}");
    }
}

impl Supervisor {
    pub fn ready() -> Self {
        notify(&[NotifyState::Ready]);
        Self { feeding: sd_notify::watchdog_enabled().map(|limit| (limit / 4, None)), said: String::new() }
    }

    /// `busy_for` is the longest that any loop in control has been at one piece of work. Only the engine's own
    /// thread calls this, so the watchdog is fed only while both advance.
    pub fn report(&mut self, status: &Status, busy_for: Duration) {
        if let Some((every, fed)) = &mut self.feeding
            && busy_for < *every
            && fed.is_none_or(|fed| fed.elapsed() >= *every)
        {
            *fed = Some(Instant::now());
            notify(&[NotifyState::Watchdog]);
        }
        let build = status.build.as_ref().filter(|build| build.layers > 0);
        let layer =
            build.map_or(String::new(), |build| format!(", layer {} of {}", build.layer, build.layers));
        let alarm = status.alarms.first().map_or(String::new(), |alarm| format!("; ALARM {}", alarm.code));
        let line = printable(&format!("{}{layer}{alarm}", status.state));
        if line != self.said {
            notify(&[NotifyState::Status(&line)]);
            self.said = line;
        }
    }

    pub fn stopping(&self) {
        notify(&[NotifyState::Stopping]);
    }
}
