//! Sparkplug B 3.0: the machine as one edge node with live values. Events stay on the JSON topic, since
//! Sparkplug gives no receipt.

mod node;
mod proto;

use std::pin::pin;

use layerloop_api::Status;
use rumqttc::{Event, Incoming, LastWill, QoS};
use tokio::sync::watch;

use self::node::{Node, asks_for_rebirth};
use super::Settings;
use super::link::{Link, TOO_LARGE, every, keep, stopped};

const MOST_BYTES: usize = 1 << 20;

pub async fn run(settings: &Settings, status: &watch::Receiver<Status>) {
    let Some(names) = &settings.sparkplug else { return };
    let machine = status.borrow().machine.clone();
    let topic =
        |kind: &str| format!("spBv1.0/{}/{kind}/{}", names.group, names.node.as_ref().unwrap_or(&machine));
    let (mut bd_seq, mut blocked) = (0_u8, false);
    let session = async || {
        let node = Node::new(bd_seq);
        let will = LastWill::new(topic("NDEATH"), node.death(), QoS::AtLeastOnce, false);
        let id = settings.client_id(&machine, "-sparkplug");
        let link = Link::connect(&settings.broker, id, Some(will), MOST_BYTES).await?;
        bd_seq = bd_seq.wrapping_add(1);
        if blocked {
            // If the oversized command was retained, which Sparkplug forbids, it would end every connection.
            link.publish(&topic("NCMD"), QoS::AtMostOnce, true, Vec::new())?;
        }
        let ended = converse(link, node, topic, settings, status).await;
        blocked = ended.as_ref().is_err_and(|why| why == TOO_LARGE);
        ended
    };
    keep("Sparkplug", settings, status, session).await;
}

async fn converse(
    mut link: Link,
    mut node: Node,
    topic: impl Fn(&str) -> String,
    settings: &Settings,
    status: &watch::Receiver<Status>,
) -> Result<(), String> {
    link.subscribe(&topic("NCMD"), QoS::AtLeastOnce)?;
    while !matches!(link.next().await?, Event::Incoming(Incoming::SubAck(_))) {}
    let mut period = every(settings.metrics_period);
    let (mut stop, mut stopping) = (pin!(stopped(status)), false);
    while !stopping {
        let mut reborn = false;
        tokio::select! {
            event = link.next() => match event? {
                Event::Incoming(Incoming::Publish(command))
                    if !command.retain && asks_for_rebirth(&command.payload) => reborn = true,
                _ => continue,
            },
            _ = period.tick() => {}
            () = &mut stop => stopping = true,
        }
        let now = status.borrow().clone();
        if let Some((kind, payload)) = node.news(&now, reborn) {
            link.publish(&topic(kind), QoS::AtMostOnce, false, payload)?;
        }
    }
    link.publish(&topic("NDEATH"), QoS::AtLeastOnce, false, node.death())?;
    while !matches!(link.next().await?, Event::Incoming(Incoming::PubAck(_))) {}
    link.close().await
}
