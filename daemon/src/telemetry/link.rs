//! One MQTT 3.1.1 connection, and the pause before the next.

use std::time::{Duration, Instant};

use layerloop_api::Status;
use rumqttc::{
    AsyncClient, ConnectReturnCode, ConnectionError, Event, Incoming, LastWill, MqttOptions, Outgoing, QoS,
    StateError, SubscribeReasonCode, TlsError,
};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;
use tokio::time::{Interval, MissedTickBehavior};

use super::{Broker, Settings};

pub const KEEP_ALIVE: Duration = Duration::from_secs(10);
pub const QUEUE_LENGTH: usize = 128;
/// The largest packet that MQTT can express.
pub const ANY_SIZE: usize = 268_435_455;
pub const NOT_MQTT: &str = "what answers there does not speak MQTT";
pub const NOT_SUBSCRIBED: &str = "the broker refused the subscription; check its access rules";
pub const TOO_LARGE: &str = "the broker sent a message that is too large";
const FIRST_PAUSE: Duration = Duration::from_millis(250);

/// It is never reused, since rumqttc would drop its queue, forget its subscriptions and keep its old will.
pub struct Link {
    client: AsyncClient,
    incoming: mpsc::Receiver<Result<Event, ConnectionError>>,
    /// Polling is not safe to cancel, so it has a task of its own.
    _polling: JoinSet<()>,
}

impl Link {
    /// `most_bytes` bounds what the broker may send.
    pub async fn connect(
        broker: &Broker,
        id: String,
        will: Option<LastWill>,
        most_bytes: usize,
    ) -> Result<Self, String> {
        let mut options = MqttOptions::new(id, &broker.address.host, broker.address.port);
        options.set_keep_alive(KEEP_ALIVE).set_max_packet_size(most_bytes, ANY_SIZE);
        options.set_transport(broker.transport()?);
        if let Some((username, password)) = broker.login()? {
            options.set_credentials(username, password);
        }
        if let Some(will) = will {
            options.set_last_will(will);
        }
        let (client, mut connection) = AsyncClient::new(options, QUEUE_LENGTH);
        connection.network_options.set_tcp_nodelay(true);
        connection.poll().await.map_err(explain)?;
        let (sender, incoming) = mpsc::channel(QUEUE_LENGTH);
        let mut polling = JoinSet::new();
        polling.spawn(async move {
            loop {
                let polled = connection.poll().await;
                let failed = polled.is_err();
                if sender.send(polled).await.is_err() || failed {
                    return;
                }
            }
        });
        Ok(Self { client, incoming, _polling: polling })
    }

    /// Safe to cancel.
    pub async fn next(&mut self) -> Result<Event, String> {
        match self.incoming.recv().await.ok_or("the connection ended")?.map_err(explain)? {
            Event::Incoming(Incoming::SubAck(answer))
                if answer.return_codes.contains(&SubscribeReasonCode::Failure) =>
            {
                Err(NOT_SUBSCRIBED.into())
            }
            event => Ok(event),
        }
    }

    /// Like `subscribe`, it never waits.
    pub fn publish(&self, topic: &str, qos: QoS, retain: bool, payload: Vec<u8>) -> Result<(), String> {
        self.client.try_publish(topic, qos, retain, payload).map_err(not_sent)
    }

    pub fn subscribe(&self, filter: &str, qos: QoS) -> Result<(), String> {
        self.client.try_subscribe(filter, qos).map_err(not_sent)
    }

    /// Takes leave, which cancels the will.
    pub async fn close(mut self) -> Result<(), String> {
        self.client.try_disconnect().map_err(not_sent)?;
        while self.next().await? != Event::Outgoing(Outgoing::Disconnect) {}
        Ok(())
    }
}

pub fn not_sent<E>(_: E) -> String {
    "the connection takes no more messages".into()
}

pub fn explain_tls(error: &TlsError) -> String {
    if error.to_string().contains("UnknownIssuer") {
        "the broker's certificate is not trusted (UnknownIssuer); give its authority's in mqtt.ca_file, or with \
         the console's --ca-file"
            .into()
    } else {
        format!("TLS: {error}")
    }
}

fn explain(error: ConnectionError) -> String {
    use ConnectReturnCode::{BadUserNamePassword, NotAuthorized};
    match error {
        // The packet is left out: an echo of our own would hold the password.
        ConnectionError::NotConnAck(_) => NOT_MQTT.into(),
        ConnectionError::ConnectionRefused(BadUserNamePassword | NotAuthorized) => {
            "the broker refused the login; check the username, password and certificate".into()
        }
        ConnectionError::NetworkTimeout => "no answer in time".into(),
        ConnectionError::Io(error) => error.to_string(),
        ConnectionError::Tls(error) => explain_tls(&error),
        ConnectionError::MqttState(error) => match error {
            StateError::Deserialization(rumqttc::Error::PayloadSizeLimitExceeded(_)) => TOO_LARGE.into(),
            StateError::Deserialization(rumqttc::Error::Io(error)) => error.to_string(),
            StateError::ConnectionAborted => "the broker closed the connection".into(),
            error => error.to_string(),
        },
        error => error.to_string(),
    }
}

/// Logs in and leaves again. It has an id of its own and no will, so a running daemon is not disturbed.
pub fn probe(settings: &Settings, machine: &str) -> Result<(), String> {
    let id = settings.client_id(machine, "-check");
    block_on(async { Link::connect(&settings.broker, id, None, 1024).await?.close().await })
}

pub fn block_on(work: impl Future<Output = Result<(), String>>) -> Result<(), String> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let runtime = runtime.map_err(|error| error.to_string())?;
    let done = runtime.block_on(work);
    runtime.shutdown_background();
    done
}

/// Pauses that double. Each is cut by up to half at random, so that a plant's machines do not all return
/// to a restarted broker at once.
pub struct Backoff {
    most: Duration,
    next: Duration,
    tried_at: Instant,
    reported: String,
}

impl Backoff {
    pub fn new(most: Duration) -> Self {
        Self { most, next: FIRST_PAUSE, tried_at: Instant::now(), reported: String::new() }
    }

    pub fn pause(&mut self) -> Duration {
        // A connection that lasted was a success.
        if self.tried_at.elapsed() > KEEP_ALIVE {
            *self = Self::new(self.most);
        }
        let whole = self.next.min(self.most);
        let pause = whole.mul_f64(rand::random_range(0.5..=1.0));
        (self.next, self.tried_at) = (whole * 2, Instant::now() + pause);
        pause
    }

    /// The same, and logs each new reason once.
    pub fn pause_after(&mut self, failure: String) -> Duration {
        let pause = self.pause();
        if failure != self.reported {
            tracing::warn!("{failure}; trying again");
            self.reported = failure;
        }
        pause
    }
}

/// Ticks that a delay does not bunch together.
pub fn every(period: Duration) -> Interval {
    let mut ticks = tokio::time::interval(period);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    ticks
}

/// Returns when the engine has ended.
pub async fn stopped(status: &watch::Receiver<Status>) {
    let _ = status.clone().wait_for(|_| false).await;
}

/// Runs one session after another until the engine has ended, and gives the last a moment to take leave.
pub async fn keep(
    what: &str,
    settings: &Settings,
    status: &watch::Receiver<Status>,
    mut session: impl AsyncFnMut() -> Result<(), String>,
) {
    let sessions = async {
        let mut backoff = Backoff::new(settings.max_retry);
        while let Err(why) = session().await {
            let pause = backoff.pause_after(format!("{what} at {}: {why}", settings.broker.address));
            if tokio::time::timeout(pause, stopped(status)).await.is_ok() {
                return;
            }
        }
    };
    let patience = async {
        stopped(status).await;
        tokio::time::sleep(Duration::from_secs(1)).await;
    };
    tokio::select! { () = sessions => {}, () = patience => {} }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pauses_double_up_to_their_limit_and_are_not_all_alike() {
        let mut backoff = Backoff::new(Duration::from_secs(3));
        let wholes_s = [0.25, 0.5, 1.0, 2.0].into_iter().chain([3.0; 20]);
        let shares: Vec<f64> = wholes_s.map(|whole_s| backoff.pause().as_secs_f64() / whole_s).collect();
        assert!(shares.iter().all(|share| (0.5..=1.0).contains(share)), "{shares:?}");
        assert!(shares.iter().any(|share| *share != shares[0]));
    }
}
