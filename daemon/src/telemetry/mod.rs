//! The plant's side of the daemon, over MQTT. It has a thread and a runtime of its own, so that neither the
//! broker nor the store can hold up control, the record or a device.
//!
//! Up to three connections share that thread: the JSON topics, Sparkplug, which needs a last will of its own,
//! and commands, so that nothing sent to the daemon can cost it an event.

mod broker;
mod commands;
mod link;
mod outbox;
mod payload;
pub mod plant;
mod publisher;
mod settings;
mod sparkplug;
mod vetting;

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use layerloop_api::{Event, Status, TelemetryStatus};
use tokio::sync::{mpsc, oneshot, watch};

pub use self::broker::{Address, Broker, Password};
pub use self::link::probe;
pub use self::outbox::Outbox;
use self::publisher::Publisher;
pub use self::settings::Settings;
use crate::engine::{Input, RemoteCommand};

/// How long a stopping daemon waits for the broker to take its last messages.
const LAST_WORDS: Duration = Duration::from_secs(3);

/// The way to the engine.
pub trait ToEngine {
    fn tell(&self, input: Input);
    /// The command lapses if the engine has not come to it `by` then.
    fn ask(&self, command: RemoteCommand, by: Instant) -> oneshot::Receiver<Result<(), String>>;
}

/// Takes the events that are on disk. Dropping it tells telemetry to finish.
pub struct Feed {
    events: mpsc::Sender<Event>,
    /// The last `seq` that found the queue full.
    overflowed: Arc<AtomicU64>,
}

impl Feed {
    /// Never waits: what finds no room is read back from the journal.
    pub fn offer(&self, event: &Event) {
        if self.events.try_send(event.clone()).is_err() {
            self.overflowed.store(event.seq, Ordering::Relaxed);
        }
    }
}

pub struct Telemetry {
    pub status: watch::Receiver<TelemetryStatus>,
    ended: std::sync::mpsc::Receiver<()>,
}

impl Telemetry {
    pub fn start(
        settings: Settings,
        outbox: Outbox,
        status: watch::Receiver<Status>,
        engine: impl ToEngine + Send + 'static,
    ) -> io::Result<(Self, Feed)> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let (sender, events) = mpsc::channel(1024);
        let overflowed = Arc::new(AtomicU64::new(0));
        let feed = Feed { events: sender, overflowed: overflowed.clone() };
        let detail = format!("{}: connecting", settings.broker.address);
        let (health, own_status) = watch::channel(TelemetryStatus { detail, ..Default::default() });
        let (running, ended) = std::sync::mpsc::channel();
        std::thread::Builder::new().name("telemetry".into()).spawn(move || {
            let intake = publisher::Intake { events, overflowed };
            runtime.block_on(async {
                let publisher = Publisher::new(&settings, outbox, intake, status.clone(), health, &engine);
                tokio::join!(
                    publisher.run(),
                    sparkplug::run(&settings, &status),
                    commands::run(&settings, &status, &engine)
                )
            });
            // A name lookup may still be under way.
            runtime.shutdown_background();
            drop(running);
        })?;
        Ok((Self { status: own_status, ended }, feed))
    }

    /// Once the feed and the status's sender are gone, waits for the last messages, but not for long.
    pub fn finish(self) {
        let _ = self.ended.recv_timeout(LAST_WORDS + Duration::from_millis(300));
    }
}

fn topic(machine: &str, name: &str) -> String {
    format!("layerloop/{machine}/{name}")
}
