//! JSON-RPC over Moonraker's websocket. Calls may overlap, since a script is answered only when it has run.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use futures_util::{SinkExt, StreamExt};
use serde_json::{Value, json};
use tokio::sync::{mpsc, oneshot};
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;

use super::Moonraker;

/// The longest message, Klipper's whole configuration, is seldom over 200 kB.
const LONGEST_MESSAGE: usize = 8 << 20;

struct Call {
    method: &'static str,
    params: Value,
    answer: oneshot::Sender<Result<Value, String>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Down {
    pub detail: String,
    /// Moonraker answers, and says that Klipper is not running.
    pub job_lost: bool,
}

impl From<String> for Down {
    fn from(detail: String) -> Self {
        Self { detail, job_lost: false }
    }
}

/// A call belongs to one connection, so none is carried out late, on the next.
#[derive(Default)]
pub struct Rpc(Mutex<Option<mpsc::UnboundedSender<Call>>>);

impl Rpc {
    /// Gives the future that moves the messages, and ends with the reason why the link was lost. `hear` gets
    /// every message in order, with the method that it answers or announces.
    pub async fn open<Hear: Fn(&str, &Value)>(
        &self,
        server: &Moonraker,
        hear: Hear,
    ) -> Result<impl Future<Output = String> + use<Hear>, String> {
        let address = server.address.clone();
        let unreachable =
            |error: &dyn std::fmt::Display| format!("cannot reach Moonraker at {address}: {error}");
        let mut request =
            format!("ws://{address}/websocket").into_client_request().map_err(|error| unreachable(&error))?;
        if let Some(key) = server.api_key()?.and_then(|key| key.parse().ok()) {
            request.headers_mut().insert("X-Api-Key", key);
        }
        let config = WebSocketConfig::default().max_message_size(Some(LONGEST_MESSAGE));
        let connecting = tokio_tungstenite::connect_async_with_config(request, Some(config), true);
        let (mut socket, _) = tokio::time::timeout(server.timeout, connecting)
            .await
            .map_err(|_| unreachable(&"it does not answer"))?
            .map_err(|error| unreachable(&error))?;
        let (sender, mut calls) = mpsc::unbounded_channel::<Call>();
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some(sender);

        Ok(async move {
            let (mut waiting, mut id) = (BTreeMap::<u64, Call>::new(), 0);
            let why = loop {
                tokio::select! {
                    Some(call) = calls.recv() => {
                        id += 1;
                        let text = json!({ "jsonrpc": "2.0", "id": id, "method": call.method, "params": call.params });
                        waiting.retain(|_, call| !call.answer.is_closed());
                        waiting.insert(id, call);
                        if let Err(error) = socket.send(Message::text(text.to_string())).await {
                            break error.to_string();
                        }
                    }
                    message = socket.next() => match message {
                        Some(Ok(Message::Text(text))) => match serde_json::from_str(&text) {
                            Ok(message) => deliver(&message, &mut waiting, &hear),
                            Err(error) => break format!("it sent something that is not JSON: {error}"),
                        },
                        Some(Ok(_)) => {}
                        Some(Err(error)) => break error.to_string(),
                        None => break "it was closed".into(),
                    },
                }
            };
            format!("the link to Moonraker at {address} was lost: {why}")
        })
    }

    pub async fn call(&self, method: &'static str, params: Value, within: Duration) -> Result<Value, String> {
        let (answer, answered) = oneshot::channel();
        let calls = self.0.lock().unwrap_or_else(PoisonError::into_inner).clone();
        // Without a link the call is dropped, and its answer with it.
        match calls {
            Some(calls) => drop(calls.send(Call { method, params, answer })),
            None => drop(answer),
        }
        match tokio::time::timeout(within, answered).await {
            Ok(answer) => answer.unwrap_or_else(|_| Err("there is no link to Moonraker".into())),
            Err(_) => Err(format!("Moonraker did not answer {method} within {within:.1?}")),
        }
    }

    /// Gives Moonraker's version, if the Klipper behind it is ready.
    pub async fn require_klipper(&self, within: Duration) -> Result<String, Down> {
        let info = self.call("server.info", json!({}), within).await?;
        let state = info["klippy_state"].as_str().unwrap_or("in no known state");
        if state == "ready" {
            return Ok(info["moonraker_version"].as_str().unwrap_or("").into());
        }
        let said = self.call("printer.info", json!({}), within).await.unwrap_or_default();
        let why = said["state_message"].as_str().and_then(|text| text.lines().next());
        Err(Down {
            detail: format!(
                "Moonraker answers, but Klipper's state is `{state}`{}",
                why.map_or(String::new(), |why| format!(": {why}"))
            ),
            // A Klipper that Moonraker cannot reach, or has only just found, may still be printing.
            job_lost: matches!(state, "shutdown" | "error"),
        })
    }
}

fn deliver(message: &Value, waiting: &mut BTreeMap<u64, Call>, hear: &impl Fn(&str, &Value)) {
    if let Some(method) = message["method"].as_str() {
        return hear(method, &message["params"]);
    }
    let Some(call) = message["id"].as_u64().and_then(|id| waiting.remove(&id)) else { return };
    let answer = match message.get("result") {
        Some(result) => {
            hear(call.method, result);
            Ok(result.clone())
        }
        None => {
            let why = message["error"]["message"].as_str().unwrap_or("no reason given");
            let remedy = if why.contains("Unauthorized") { "; check `api_key_file`" } else { "" };
            Err(format!("Moonraker refused {}: {why}{remedy}", call.method))
        }
    };
    // A caller that has given up needs no answer.
    let _ = call.answer.send(answer);
}
