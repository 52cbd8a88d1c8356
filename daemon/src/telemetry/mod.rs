//! Status, events and metrics over MQTT. Nothing here can hold up control: it only reads channels.

mod settings;

use std::collections::VecDeque;
use std::time::Duration;

use layerloop_api::{Event, State, Status};
use rumqttc::{AsyncClient, Incoming, LastWill, MqttOptions, QoS};
use serde_json::json;
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, MissedTickBehavior};

pub use self::settings::Settings;

/// Events kept while the broker is away. Past this the oldest are dropped.
const MOST_WAITING: usize = 100_000;
const MOST_UNACKNOWLEDGED: usize = 64;
const MOST_BYTES: usize = 256 * 1024;

pub struct Telemetry {
    settings: Settings,
    prefix: String,
    status: watch::Receiver<Status>,
    events: mpsc::Receiver<Event>,
    /// Not yet acknowledged by the broker, oldest first.
    waiting: VecDeque<Event>,
    closing: bool,
}

impl Telemetry {
    pub fn new(settings: Settings, status: watch::Receiver<Status>, events: mpsc::Receiver<Event>) -> Self {
        let prefix = format!("layerloop/{}", status.borrow().machine);
        Self { settings, prefix, status, events, waiting: VecDeque::new(), closing: false }
    }

    /// Runs until `events` closes and what it brought has been delivered, or cannot be.
    pub async fn run(mut self) {
        let mut pause = Duration::from_millis(250);
        let mut reported = String::new();
        loop {
            let (began, last_try) = (Instant::now(), self.closing);
            let Err(error) = self.session().await else { return };
            if last_try {
                return;
            }
            if error != reported {
                tracing::warn!(
                    "MQTT broker {}:{}: {error}; trying again",
                    self.settings.host,
                    self.settings.port
                );
                reported = error;
            }
            let lasted = began.elapsed() > Duration::from_secs(10);
            pause = if lasted { Duration::from_millis(250) } else { (pause * 2).min(Duration::from_secs(5)) };
            let until = Instant::now() + pause;
            while !self.closing
                && let Ok(event) = tokio::time::timeout_at(until, self.events.recv()).await
            {
                self.take(event);
            }
        }
    }

    fn take(&mut self, event: Option<Event>) {
        self.closing = event.is_none();
        self.waiting.extend(event);
        if self.waiting.len() > MOST_WAITING {
            self.waiting.pop_front();
        }
    }

    fn offline(&self) -> Status {
        Status { online: false, state: State::Offline, ..self.status.borrow().clone() }
    }

    /// One connection. A client is never reused, since rumqttc drops its queue when it reconnects.
    async fn session(&mut self) -> Result<(), String> {
        let topic = |name: &str| format!("{}/{name}", self.prefix);
        let (status_topic, events_topic, metrics_topic) =
            (topic("status"), topic("events"), topic("metrics"));
        let will = json!({ "version": layerloop_api::VERSION, "machine": self.offline().machine, "online": false, "state": State::Offline });
        let mut options =
            MqttOptions::new(self.prefix.replace('/', "-"), &self.settings.host, self.settings.port);
        options
            .set_keep_alive(Duration::from_secs(10))
            .set_max_packet_size(MOST_BYTES, MOST_BYTES)
            .set_last_will(LastWill::new(&status_topic, will.to_string(), QoS::AtLeastOnce, true));
        let (client, mut link) = AsyncClient::new(options, 2 * MOST_UNACKNOWLEDGED);
        // Polling is not safe to cancel, so it has a task of its own.
        let (sender, mut incoming) = mpsc::channel(MOST_UNACKNOWLEDGED);
        let mut polling = tokio::task::JoinSet::new();
        polling.spawn(async move {
            loop {
                let polled = link.poll().await;
                let failed = polled.is_err();
                if sender.send(polled).await.is_err() || failed {
                    return;
                }
            }
        });

        let publish = |topic: &str, qos: QoS, retain: bool, payload: serde_json::Result<Vec<u8>>| {
            payload.is_ok_and(|payload| {
                payload.len() < MOST_BYTES - 1024 && client.try_publish(topic, qos, retain, payload).is_ok()
            })
        };
        // A broker acknowledges in order. None stands for a status.
        let mut unacknowledged: VecDeque<Option<u64>> = VecDeque::new();
        let (mut connected, mut said_offline, mut sent_seq) = (false, false, 0);
        let mut headline = None;
        let mut period = tokio::time::interval(Duration::from_secs_f64(self.settings.metrics_period_s));
        period.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            let mut due = false;
            tokio::select! {
                polled = incoming.recv() => match polled.ok_or("the connection ended")?.map_err(|error| error.to_string())? {
                    rumqttc::Event::Incoming(Incoming::ConnAck(_)) => connected = true,
                    rumqttc::Event::Incoming(Incoming::PubAck(_)) => {
                        if let Some(Some(seq)) = unacknowledged.pop_front() {
                            while self.waiting.pop_front_if(|event| event.seq <= seq).is_some() {}
                        }
                        if said_offline && unacknowledged.is_empty() {
                            client.try_disconnect().map_err(|error| error.to_string())?;
                        }
                    }
                    rumqttc::Event::Outgoing(rumqttc::Outgoing::Disconnect) => return Ok(()),
                    _ => {}
                },
                event = self.events.recv(), if !self.closing => self.take(event),
                Ok(()) = self.status.changed(), if !self.closing => {}
                _ = period.tick() => due = true,
            }
            if !connected || said_offline {
                continue;
            }

            let unsent = self.waiting.range(self.waiting.partition_point(|event| event.seq <= sent_seq)..);
            for event in unsent.take(MOST_UNACKNOWLEDGED.saturating_sub(unacknowledged.len())) {
                sent_seq = event.seq;
                if publish(&events_topic, QoS::AtLeastOnce, false, serde_json::to_vec(event)) {
                    unacknowledged.push_back(Some(event.seq));
                }
            }
            said_offline = self.closing && self.waiting.back().is_none_or(|event| event.seq <= sent_seq);
            let status = if said_offline { self.offline() } else { self.status.borrow().clone() };
            let now = Some((status.state, status.alarms.len()));
            let room = unacknowledged.len() < MOST_UNACKNOWLEDGED;
            if (said_offline || room && (due || headline != now))
                && publish(&status_topic, QoS::AtLeastOnce, true, serde_json::to_vec(&status))
            {
                unacknowledged.push_back(None);
                headline = now;
            }
            if due && room {
                publish(&metrics_topic, QoS::AtMostOnce, false, serde_json::to_vec(&metrics(&status)));
            }
        }
    }
}

fn metrics(status: &Status) -> serde_json::Value {
    let mut values = serde_json::Map::new();
    if let Some(build) = status.build.as_ref().filter(|_| status.state.is_building()) {
        values.insert("layer".into(), build.layer.into());
        values.insert("progress_percent".into(), build.progress_percent.into());
        values.insert("time_saved_s".into(), build.time_saved_s.into());
    }
    for device in &status.devices {
        for heater in &device.heaters {
            values.insert(format!("{}.{}_c", device.name, heater.name), heater.actual_c.into());
        }
    }
    for running in &status.loops {
        values.extend(
            running.metrics.iter().map(|(name, value)| (format!("{}.{name}", running.name), (*value).into())),
        );
    }
    json!({ "version": status.version, "machine": status.machine, "time": status.time, "values": values })
}
