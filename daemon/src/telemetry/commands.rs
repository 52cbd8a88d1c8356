//! Remote pause, resume and abort. This connection speaks MQTT 5, because 3.1.1 hides that a message was
//! retained from a client that is already subscribed.

use std::time::Instant;

use jiff::Timestamp;
use layerloop_api::Status;
use rumqttc::Outgoing;
use rumqttc::v5::mqttbytes::QoS;
use rumqttc::v5::mqttbytes::v5::{Filter, Packet, Publish, SubscribeReasonCode};
use rumqttc::v5::{AsyncClient, ConnectionError, Event, MqttOptions};
use serde_json::{Value, json};
use tokio::sync::watch;

use super::link::{KEEP_ALIVE, NOT_MQTT, NOT_SUBSCRIBED, QUEUE_LENGTH, explain_tls, keep, not_sent, stopped};
use super::vetting::{LONGEST_ID, Vetting};
use super::{Settings, ToEngine, topic};

/// The broker itself discards anything larger.
const MOST_BYTES: u32 = 16 * 1024;
const LONGEST_REASON: usize = 200;

pub async fn run(settings: &Settings, status: &watch::Receiver<Status>, engine: &dyn ToEngine) {
    if settings.remote_commands {
        let mut vetting = Vetting::new(settings.max_command_age, Timestamp::now());
        let session = async || session(settings, status, engine, &mut vetting).await;
        keep("remote commands (MQTT 5)", settings, status, session).await;
    }
}

async fn session(
    settings: &Settings,
    status: &watch::Receiver<Status>,
    engine: &dyn ToEngine,
    vetting: &mut Vetting,
) -> Result<(), String> {
    let (broker, machine) = (&settings.broker, status.borrow().machine.clone());
    let id = settings.client_id(&machine, "-commands");
    let mut options = MqttOptions::new(id, &broker.address.host, broker.address.port);
    options
        .set_keep_alive(KEEP_ALIVE)
        .set_max_packet_size(Some(MOST_BYTES))
        .set_transport(broker.transport()?);
    if let Some((username, password)) = broker.login()? {
        options.set_credentials(username, password);
    }
    let (client, mut connection) = AsyncClient::new(options, QUEUE_LENGTH);
    let filter =
        Filter { preserve_retain: true, ..Filter::new(topic(&machine, "commands"), QoS::AtLeastOnce) };
    client.try_subscribe_many([filter]).map_err(not_sent)?;

    let serve = async {
        loop {
            match connection.poll().await.map_err(explain)? {
                Event::Incoming(Packet::SubAck(answer)) => match answer.return_codes[..] {
                    [SubscribeReasonCode::Success(_)] => tracing::info!("taking remote commands"),
                    _ => return Err(NOT_SUBSCRIBED.to_owned()),
                },
                // An empty message only deletes a retained one.
                Event::Incoming(Packet::Publish(message)) if !message.payload.is_empty() => {
                    let reply = reply(&message, obey(&message, vetting, engine).await);
                    // In a flood a reply may find no room. Waiting for some would stop this very loop.
                    let _ = client.try_publish(topic(&machine, "replies"), QoS::AtLeastOnce, false, reply);
                }
                Event::Outgoing(Outgoing::Disconnect) => return Ok(()),
                _ => {}
            }
        }
    };
    let take_leave = async {
        stopped(status).await;
        let _ = client.try_disconnect();
        std::future::pending().await
    };
    // The reply to an abort that ends the daemon is queued before the leave-taking.
    tokio::select! { biased; ended = serve => ended, never = take_leave => never }
}

async fn obey(message: &Publish, vetting: &mut Vetting, engine: &dyn ToEngine) -> Result<(), String> {
    let (command, holds_for) = vetting.admit(&message.payload, message.retain, Timestamp::now())?;
    let answer = engine.ask(command, Instant::now() + holds_for);
    answer.await.unwrap_or_else(|_| Err("the daemon is stopping".into()))
}

fn reply(message: &Publish, outcome: Result<(), String>) -> String {
    let sent: Value = serde_json::from_slice(&message.payload).unwrap_or_default();
    json!({
        "version": layerloop_api::VERSION,
        "id": sent["id"].as_str().filter(|id| id.len() <= LONGEST_ID),
        "time": Timestamp::now(),
        "obeyed": outcome.is_ok(),
        "reason": outcome.err().map(|reason| reason.chars().take(LONGEST_REASON).collect::<String>()),
    })
    .to_string()
}

fn explain(error: ConnectionError) -> String {
    match error {
        // The packet is left out: an echo of our own would hold the password.
        ConnectionError::NotConnAck(_) => NOT_MQTT.into(),
        ConnectionError::Tls(error) => explain_tls(&error),
        error => error.to_string(),
    }
}
