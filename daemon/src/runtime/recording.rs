//! The thread that writes the record, and passes what is on disk to the log, the console and MQTT.

use std::collections::VecDeque;
use std::sync::mpsc::{self, RecvTimeoutError, SyncSender};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::JoinHandle;
use std::time::Duration;

use layerloop_api::{Alarm, Event, EventKind, Priority};

use super::Mailbox;
use crate::engine::Input;
use crate::loops::Condition;
use crate::record::{Entry, Recorder};
use crate::telemetry::Feed;
use crate::text::printable;

const RECORD_UNWRITABLE: &str = "record_unwritable";
const MOST_ENTRIES: usize = 16_384;
const MOST_RECENT: usize = 500;

/// The last events, for the console's log.
#[derive(Clone, Default)]
pub struct Recent(Arc<Mutex<VecDeque<Event>>>);

impl Recent {
    pub fn extend(&self, events: impl IntoIterator<Item = Event>) {
        let mut recent = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        recent.extend(events);
        let excess = recent.len().saturating_sub(MOST_RECENT);
        recent.drain(..excess);
    }

    pub fn after(&self, seq: u64) -> Vec<Event> {
        self.0
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .iter()
            .filter(|event| event.seq > seq)
            .cloned()
            .collect()
    }
}

/// The thread ends once the sender is dropped and everything has been written.
pub fn spawn(
    mut recorder: Recorder,
    recent: Recent,
    telemetry: Option<Feed>,
    mailbox: Mailbox,
) -> (SyncSender<Entry>, JoinHandle<()>) {
    let (sender, entries) = mpsc::sync_channel(MOST_ENTRIES);
    let thread = std::thread::spawn(move || {
        let mut healthy = true;
        loop {
            let first = match entries.recv_timeout(Duration::from_secs(1)) {
                Err(RecvTimeoutError::Disconnected) => return,
                first => first.ok(),
            };
            let written = recorder.write(first.into_iter().chain(entries.try_iter().take(1024)));
            for event in &written.events {
                log("", &event.kind);
                if let Some(telemetry) = &telemetry {
                    telemetry.offer(event);
                }
            }
            recent.extend(written.events);
            if let Some(opened) = written.opened {
                mailbox.post(Input::Recorded(opened));
            }
            if written.trouble.is_some() == healthy {
                healthy = !healthy;
                mailbox.post(written.trouble.map_or(Input::Clear(RECORD_UNWRITABLE), unwritable));
            }
        }
    });
    (sender, thread)
}

fn unwritable(message: String) -> Input {
    tracing::error!("{message}");
    Input::Raise(Condition {
        code: RECORD_UNWRITABLE,
        message,
        action: "Goes on with a running build, records only its events, and starts no other".into(),
        check: "Free some space in the state folder, and check its disk".into(),
        ..Condition::default()
    })
}

/// An alarm that outlasts a restart makes no new event, so the log would not show it.
pub fn log_standing(stood: &[Alarm], standing: Vec<Alarm>) {
    for alarm in standing.into_iter().filter(|alarm| stood.iter().any(|old| old.raised_at == alarm.raised_at))
    {
        log("from an earlier run: ", &EventKind::AlarmRaised(alarm));
    }
}

fn log(lead: &str, kind: &EventKind) {
    let line = printable(&format!("{lead}{kind}"));
    match kind {
        EventKind::AlarmRaised(alarm) if alarm.priority == Priority::Critical => tracing::error!("{line}"),
        EventKind::AlarmRaised(_) => tracing::warn!("{line}"),
        _ => tracing::info!("{line}"),
    }
}
