//! What is sent on one connection, and when.

use std::time::{Duration, Instant};

use jiff::Timestamp;
use layerloop_api::{AlarmState, State, Status};
use rumqttc::{Event, Incoming, Outgoing, QoS};

use super::Publisher;
use super::window::Window;
use crate::telemetry::link::Link;
use crate::telemetry::{payload, topic};

/// A change of state or alarms is published ahead of the period, but no sooner than this after the last.
const LEAST_STATUS_GAP: Duration = Duration::from_millis(200);

/// When a topic was last published, and the time of the status that went into it.
#[derive(Default)]
struct Pace(Option<(Instant, Timestamp)>);

impl Pace {
    /// Nothing is said twice, so a daemon that hangs falls silent.
    fn take(&mut self, period: Duration, time: Timestamp) -> bool {
        let due = self.0.is_none_or(|(at, said)| at.elapsed() >= period && said != time);
        if due {
            self.0 = Some((Instant::now(), time));
        }
        due
    }
}

struct Session<'a> {
    link: Link,
    window: &'a mut Window,
    machine: String,
    sent_seq: u64,
    status: Pace,
    metrics: Pace,
    headline: (State, Vec<(Timestamp, AlarmState)>),
    said_offline: bool,
}

impl Session<'_> {
    fn send(&mut self, name: &str, seq: Option<u64>, payload: Vec<u8>) -> Result<(), String> {
        let needs_receipt = name != "metrics" || !self.window.is_proven(payload.len());
        if needs_receipt {
            self.window.queued(seq, payload.len());
        }
        let qos = if needs_receipt { QoS::AtLeastOnce } else { QoS::AtMostOnce };
        self.link.publish(&topic(&self.machine, name), qos, name == "status", payload)
    }
}

impl Publisher<'_> {
    /// Ok once the daemon has stopped and the broker has everything.
    pub(super) async fn converse(&mut self, link: Link, window: &mut Window) -> Result<(), String> {
        self.set_health(true, self.settings.broker.address.to_string());
        let mut session = Session {
            link,
            window,
            machine: self.machine.clone(),
            sent_seq: self.outbox.settled(),
            status: Pace::default(),
            metrics: Pace::default(),
            headline: Default::default(),
            said_offline: false,
        };
        while !(session.said_offline && session.window.is_empty()) {
            tokio::select! {
                event = session.link.next() => match event? {
                    // Zero stands for a message that gets no receipt.
                    Event::Outgoing(Outgoing::Publish(id @ 1..)) => session.window.left(id),
                    Event::Incoming(Incoming::PubAck(receipt)) => {
                        let settled = session.window.receipt(receipt.pkid);
                        settled.into_iter().for_each(|seq| self.outbox.acknowledge(seq));
                    }
                    _ => {}
                },
                () = self.attend() => {}
            }
            if session.window.is_overdue() || self.is_out_of_time() {
                return Err("the broker does not acknowledge messages".into());
            }
            if !session.said_offline {
                self.send_readings(&mut session)?;
                self.send_events(&mut session)?;
            }
            if session.window.has_had_a_receipt() {
                self.report_gaps();
            }
        }
        // The broker has everything, however the leave-taking goes.
        let _ = session.link.close().await;
        Ok(())
    }

    fn send_readings(&self, session: &mut Session) -> Result<(), String> {
        // The engine would wait for a borrow to end, so payloads are made from copies.
        let copy = || self.status.borrow().clone();
        let (time, headline) = {
            let status = self.status.borrow();
            let alarms = status.alarms.iter().map(|alarm| (alarm.raised_at, alarm.state));
            (status.time, (status.state, alarms.collect()))
        };
        let period =
            if headline == session.headline { self.settings.status_period } else { LEAST_STATUS_GAP };
        if session.window.has_room() && session.status.take(period, time) {
            session.headline = headline;
            let status = Status { telemetry: Some(self.health.borrow().clone()), ..copy() };
            session.send("status", None, payload::status(&status, self.size_limit.bytes))?;
        }
        if session.window.has_room() && session.metrics.take(self.settings.metrics_period, time) {
            let metrics = payload::metrics(&copy());
            if metrics.len() <= self.size_limit.bytes {
                session.send("metrics", None, metrics)?;
            }
        }
        Ok(())
    }

    fn send_events(&mut self, session: &mut Session) -> Result<(), String> {
        while session.window.has_room() {
            if let Some((seq, whole)) = self.outbox.after(session.sent_seq) {
                session.sent_seq = seq;
                session.send("events", Some(seq), payload::event(whole, self.size_limit.bytes))?;
                continue;
            }
            session.sent_seq = self.outbox.newest();
            if self.leave_at.is_some() {
                let last = self.status.borrow().clone();
                let detail = Some(format!("the daemon stopped; its last state was {}", last.state));
                let offline =
                    Status { online: false, state: State::Offline, detail, telemetry: None, ..last };
                session.send("status", None, payload::status(&offline, self.size_limit.bytes))?;
                session.said_offline = true;
            }
            break;
        }
        Ok(())
    }
}
