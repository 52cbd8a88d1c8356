//! Follows the status of every machine on a broker.

use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::Duration;

use layerloop_api::Status;
use layerloop_tui::PlantNews;
use rumqttc::{Event, Incoming, Publish, QoS};
use serde_json::Value;

use super::link::{ANY_SIZE, Backoff, Link, block_on};
use super::{Broker, topic};

const MAX_RETRY: Duration = Duration::from_secs(3);
/// As large as `max_message_bytes` can be.
const LARGEST_STATUS: usize = 1 << 20;
const QUEUE_LENGTH: usize = 4096;

/// Reconnects for as long as the news is wanted. A reader that falls behind holds up this thread alone.
pub fn follow(broker: Broker) -> Receiver<PlantNews> {
    let (sender, news) = mpsc::sync_channel(QUEUE_LENGTH);
    std::thread::spawn(move || {
        let mut backoff = Backoff::new(MAX_RETRY);
        while let Err(detail) = block_on(session(&broker, &sender))
            && sender.send(PlantNews::Link { connected: false, detail }).is_ok()
        {
            std::thread::sleep(backoff.pause());
        }
    });
    news
}

async fn session(broker: &Broker, sender: &SyncSender<PlantNews>) -> Result<(), String> {
    let id = format!("layerloop-view-{:08x}", rand::random::<u32>());
    // With any lower limit, one retained message could end every connection.
    let mut link = Link::connect(broker, id, None, ANY_SIZE).await?;
    // A status is soon replaced by the next, so none needs to be queued or sent again.
    link.subscribe(&topic("+", "status"), QoS::AtMostOnce)?;
    loop {
        let news = match link.next().await? {
            Event::Incoming(Incoming::SubAck(_)) => {
                PlantNews::Link { connected: true, detail: String::new() }
            }
            Event::Incoming(Incoming::Publish(message)) => read(&message),
            _ => continue,
        };
        if sender.send(news).is_err() {
            return Ok(());
        }
    }
}

fn read(message: &Publish) -> PlantNews {
    let name = message.topic.split('/').nth(1).unwrap_or_default().to_owned();
    if message.payload.is_empty() {
        return PlantNews::Gone { name };
    }
    match status(&message.payload) {
        Ok(status) => PlantNews::Machine { name, status, retained: message.retain },
        Err(why) => PlantNews::Unreadable { name, why: why.chars().take(200).collect() },
    }
}

fn status(payload: &[u8]) -> Result<Box<Status>, String> {
    if payload.len() > LARGEST_STATUS {
        return Err(format!("it has {} bytes", payload.len()));
    }
    let value: Value = serde_json::from_slice(payload).map_err(|error| format!("it is not JSON: {error}"))?;
    // Every key has a default, so any object would otherwise pass for an idle machine.
    if value.get("state").is_none() {
        return Err("it names no state".into());
    }
    serde_json::from_value(value).map_err(|error| error.to_string())
}
