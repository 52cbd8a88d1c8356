//! Keeps the outbox fed and a connection up, for the JSON topics.

mod session;
mod window;

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use layerloop_api::{Event, Priority, Status, TelemetryStatus};
use rumqttc::{LastWill, QoS};
use tokio::sync::{mpsc, watch};
use tokio::time::Interval;

use self::window::{SizeLimit, Window};
use super::link::{Backoff, Link, every};
use super::{LAST_WORDS, Outbox, Settings, ToEngine, payload, topic};
use crate::engine::Input;
use crate::loops::Condition;

const TICK: Duration = Duration::from_millis(50);
const SAVE_EVERY: Duration = Duration::from_secs(1);
const OUTBOX_FULL: &str = "outbox_full";

/// The other end of the feed.
pub struct Intake {
    pub events: mpsc::Receiver<Event>,
    pub overflowed: Arc<AtomicU64>,
}

pub struct Publisher<'a> {
    settings: &'a Settings,
    machine: String,
    outbox: Outbox,
    intake: Intake,
    status: watch::Receiver<Status>,
    health: watch::Sender<TelemetryStatus>,
    engine: &'a dyn ToEngine,
    size_limit: SizeLimit,
    /// A connection has failed, and none has had a receipt since.
    away: bool,
    /// The alarm for a full outbox stands.
    full: bool,
    tick: Interval,
    saved_at: Instant,
    /// When to give up, once the daemon is stopping.
    leave_at: Option<Instant>,
}

impl<'a> Publisher<'a> {
    pub fn new(
        settings: &'a Settings,
        outbox: Outbox,
        intake: Intake,
        status: watch::Receiver<Status>,
        health: watch::Sender<TelemetryStatus>,
        engine: &'a dyn ToEngine,
    ) -> Self {
        let machine = status.borrow().machine.clone();
        let size_limit = SizeLimit::new(settings.max_message_bytes);
        let (away, full, saved_at, leave_at) = (false, false, Instant::now(), None);
        Self {
            settings,
            machine,
            outbox,
            intake,
            status,
            health,
            engine,
            size_limit,
            away,
            full,
            tick: every(TICK),
            saved_at,
            leave_at,
        }
    }

    /// Runs until the feed closes and what it brought has been delivered, or cannot be.
    pub async fn run(mut self) {
        let mut backoff = Backoff::new(self.settings.max_retry);
        loop {
            let mut last_try = self.leave_at.is_some();
            let why = match self.connect().await {
                Ok(link) => {
                    let mut window = Window::default();
                    let Err(why) = self.converse(link, &mut window).await else { break };
                    if self.size_limit.learn(&window) {
                        tracing::warn!(
                            "the broker hangs up on large messages; those over {} bytes are now shortened",
                            self.size_limit.bytes
                        );
                    }
                    last_try = false;
                    why
                }
                Err(why) => {
                    // It may come back with another limit.
                    self.size_limit = SizeLimit::new(self.settings.max_message_bytes);
                    why
                }
            };
            if last_try || self.is_out_of_time() {
                break;
            }
            self.away = true;
            let detail = format!("{}: {why}", self.settings.broker.address);
            let retry_at = Instant::now() + backoff.pause_after(format!("MQTT broker {detail}"));
            self.set_health(false, detail);
            self.attend().await;
            while self.leave_at.is_none() && Instant::now() < retry_at {
                self.attend().await;
            }
        }
        self.outbox.save();
    }

    async fn connect(&mut self) -> Result<Link, String> {
        let will = payload::will(&self.status.borrow());
        let will = LastWill::new(topic(&self.machine, "status"), will, QoS::AtLeastOnce, true);
        let id = self.settings.client_id(&self.machine, "");
        let mut connecting = pin!(Link::connect(&self.settings.broker, id, Some(will), 1024));
        while !self.is_out_of_time() {
            tokio::select! {
                link = &mut connecting => return link,
                () = self.attend() => {}
            }
        }
        Err("the daemon is stopping".into())
    }

    /// Waits a moment for events, and looks after the outbox. Safe to cancel.
    async fn attend(&mut self) {
        let mut events = Vec::new();
        tokio::select! {
            count = self.intake.events.recv_many(&mut events, 256), if self.leave_at.is_none() => {
                self.leave_at = (count == 0).then(|| Instant::now() + LAST_WORDS);
            }
            _ = self.tick.tick() => {}
        }
        events.iter().for_each(|event| self.outbox.push(event));
        self.outbox.extend_to(self.intake.overflowed.load(Ordering::Relaxed));
        let most = self.settings.max_waiting_events;
        if self.away && self.outbox.trim(most) && !std::mem::replace(&mut self.full, true) {
            self.engine.tell(Input::Raise(outbox_full(most)));
        }
        if self.saved_at.elapsed() >= SAVE_EVERY {
            self.outbox.mend();
            self.outbox.save();
            self.saved_at = Instant::now();
        }
        self.health.send_modify(|health| health.waiting = self.outbox.waiting());
    }

    /// The broker takes messages, so it can be told of what it has missed.
    fn report_gaps(&mut self) {
        self.away = false;
        if std::mem::take(&mut self.full) {
            self.engine.tell(Input::Clear(OUTBOX_FULL));
        }
        self.outbox.reports().into_iter().for_each(|kind| self.engine.tell(Input::Event(kind)));
    }

    fn set_health(&self, connected: bool, detail: String) {
        self.health.send_replace(TelemetryStatus { connected, detail, waiting: self.outbox.waiting() });
    }

    fn is_out_of_time(&self) -> bool {
        self.leave_at.is_some_and(|leave_at| Instant::now() >= leave_at)
    }
}

fn outbox_full(most: u64) -> Condition {
    Condition {
        code: OUTBOX_FULL,
        priority: Priority::Low,
        message: format!("The broker is away, and more than {most} events wait for it"),
        action: "Gives up publishing the oldest. They stay in the record, and the broker is told of the gap"
            .into(),
        check: "Check the broker and the network; `ctl status` says why it cannot be reached".into(),
        ..Condition::default()
    }
}
