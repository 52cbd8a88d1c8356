//! Moonraker's websocket and its two HTTP endpoints that a driver needs, in front of the Klipper twin.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::Path;
use std::sync::mpsc::{Receiver, TryRecvError};
use std::sync::{Arc, Mutex};

use serde_json::{Map, Value, json};
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;
use tokio_tungstenite::tungstenite::protocol::Role;
use tokio_tungstenite::tungstenite::{Error, Message, WebSocket};

use super::klipper::{self, Klipper};
use super::motion::Motion;
use super::{SCAN, listen, lock};
use crate::serve::Worker;

pub struct Moonraker {
    pub address: SocketAddr,
    klipper: Arc<Mutex<Klipper>>,
    _workers: [Worker; 2],
}

impl Moonraker {
    /// `port` is that of a twin in Klipper's dialect.
    pub fn spawn(port: &Path) -> io::Result<Self> {
        let klipper = Arc::new(Mutex::new(Klipper::default()));
        lock(&klipper).restart();
        let (motion, for_runner, for_clients) = (Motion::open(port)?, klipper.clone(), klipper.clone());
        let runner = Worker::spawn("twin-klipper", move |bell| klipper::run(&for_runner, motion, bell))?;
        let (address, listener) = listen(move |stream| serve(stream, &for_clients))?;
        Ok(Self { address, klipper, _workers: [runner, listener] })
    }

    pub fn with<T>(&self, action: impl FnOnce(&mut Klipper) -> T) -> T {
        action(&mut lock(&self.klipper))
    }
}

impl Drop for Moonraker {
    fn drop(&mut self) {
        self.with(|klipper| (klipper.state, klipper.unreachable) = ("disconnected", true));
    }
}

fn serve(mut stream: TcpStream, shared: &Mutex<Klipper>) -> io::Result<()> {
    let mut reader = BufReader::new(stream.try_clone()?);
    let head: Vec<String> =
        (&mut reader).lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
    let header = |wanted: &str| {
        let mut fields = head.iter().filter_map(|line| line.split_once(": "));
        fields.find(|(name, _)| name.eq_ignore_ascii_case(wanted)).map(|(_, value)| value)
    };
    let mut body = String::new();
    reader
        .take(header("content-length").and_then(|bytes| bytes.parse().ok()).unwrap_or(0))
        .read_to_string(&mut body)?;
    let mut klipper = lock(shared);
    let trusted = klipper.api_key.is_none() || klipper.api_key.as_deref() == header("x-api-key");
    let status = match head.first().and_then(|line| line.rsplit_once(' ')).map(|(request, _)| request) {
        _ if klipper.unreachable => return Ok(()),
        // A client without a key gets its websocket, and then a refusal of each call.
        Some("GET /websocket") => {
            let client = Client { trusted, known: (klipper.state, klipper.starts), ..Client::default() };
            let responses = klipper.responses.len();
            drop(klipper);
            let accept = derive_accept_key(header("sec-websocket-key").unwrap_or("").as_bytes());
            let upgrade = "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket";
            stream.write_all(format!("{upgrade}\r\nSec-WebSocket-Accept: {accept}\r\n\r\n").as_bytes())?;
            stream.set_read_timeout(Some(SCAN))?;
            let socket = WebSocket::from_raw_socket(stream, Role::Server, None);
            return Client { responses, ..client }.serve(socket, shared);
        }
        _ if !trusted => "401 Unauthorized",
        Some("POST /printer/emergency_stop") => {
            klipper.state = "shutdown";
            "200 OK"
        }
        Some("POST /server/files/upload") => match uploaded(header("content-type").unwrap_or(""), &body) {
            Some((name, content)) => {
                klipper.files.insert(name.into(), content.into());
                "201 Created"
            }
            None => "400 Bad Request",
        },
        _ => "404 Not Found",
    };
    write!(stream, "HTTP/1.1 {status}\r\nContent-Length: 0\r\n\r\n")
}

/// The name and content of a form's one file.
fn uploaded<'a>(content_type: &str, body: &'a str) -> Option<(&'a str, &'a str)> {
    let boundary = content_type.split_once("boundary=")?.1;
    let part =
        body.strip_prefix(&format!("--{boundary}\r\n"))?.strip_suffix(&format!("\r\n--{boundary}--\r\n"))?;
    let (head, content) = part.split_once("\r\n\r\n")?;
    Some((head.split_once("name=\"file\"; filename=\"")?.1.split('"').next()?, content))
}

#[derive(Default)]
struct Client {
    trusted: bool,
    /// Klipper's state and count of starts, as last announced.
    known: (&'static str, u32),
    responses: usize,
    /// What it has subscribed to, with the values last sent.
    subscribed: Map<String, Value>,
    scripts: Vec<(Value, Receiver<()>)>,
}

impl Client {
    fn serve(mut self, mut socket: WebSocket<TcpStream>, shared: &Mutex<Klipper>) -> io::Result<()> {
        loop {
            let request: Option<Value> = match socket.read() {
                Ok(message) => serde_json::from_slice(&message.into_data()).ok(),
                Err(Error::Io(error)) if error.kind() == io::ErrorKind::WouldBlock => None,
                Err(_) => return Ok(()),
            };
            let mut klipper = lock(shared);
            if klipper.unreachable {
                return Ok(());
            }
            let mut messages = self.news(&klipper);
            messages.extend(request.and_then(|request| self.answer(&request, &mut klipper)));
            drop(klipper);
            for mut message in messages {
                message["jsonrpc"] = "2.0".into();
                socket.send(Message::text(message.to_string())).map_err(io::Error::other)?;
            }
        }
    }

    fn news(&mut self, klipper: &Klipper) -> Vec<Value> {
        let mut news = Vec::new();
        if std::mem::replace(&mut self.known, (klipper.state, klipper.starts)) != self.known {
            self.subscribed.clear();
            news.push(json!({ "method": format!("notify_klippy_{}", klipper.state) }));
        }
        for response in &klipper.responses[std::mem::replace(&mut self.responses, klipper.responses.len())..]
        {
            news.push(json!({ "method": "notify_gcode_response", "params": [response] }));
        }
        let (objects, mut changed) = (klipper.objects(), Map::new());
        for (name, sent) in self.subscribed.iter_mut().filter(|(name, sent)| **sent != objects[*name]) {
            let fields = objects[name].as_object().cloned().into_iter().flatten();
            changed.insert(name.clone(), fields.filter(|(field, value)| sent[field] != *value).collect());
            *sent = objects[name].clone();
        }
        if !changed.is_empty() {
            news.push(json!({ "method": "notify_status_update", "params": [changed, 0.0] }));
        }
        self.scripts.retain(|(id, done)| match done.try_recv() {
            Err(TryRecvError::Empty) => true,
            ran => {
                news.push(ran.map_or(
                    refusal(id, 400, "Printer is shutdown"),
                    |()| json!({ "id": id, "result": "ok" }),
                ));
                false
            }
        });
        news
    }

    /// None for a script, which is answered when it has run.
    fn answer(&mut self, request: &Value, klipper: &mut Klipper) -> Option<Value> {
        let (id, params) = (&request["id"], &request["params"]);
        let text = |key: &str| params[key].as_str().unwrap_or("");
        let objects = klipper.objects();
        let result = match request["method"].as_str().unwrap_or("") {
            _ if !self.trusted => return Some(refusal(id, -32602, "Unauthorized")),
            "server.info" => json!({ "klippy_state": klipper.state, "moonraker_version": "simulated" }),
            "server.files.metadata" => {
                json!({ "size": klipper.files.get(text("filename")).map(String::len) })
            }
            _ if klipper.state == "disconnected" => {
                return Some(refusal(id, 503, "Klippy Host not connected"));
            }
            "printer.info" => {
                json!({ "state": klipper.state, "state_message": "Shutdown due to webhooks request\n" })
            }
            "printer.objects.list" => json!({ "objects": objects.as_object()?.keys().collect::<Vec<_>>() }),
            method @ ("printer.objects.query" | "printer.objects.subscribe") => {
                let names = params["objects"].as_object()?.keys();
                let status: Map<_, _> = names.map(|name| (name.clone(), objects[name].clone())).collect();
                if method.ends_with("subscribe") {
                    (self.subscribed, klipper.subscribed) = (status.clone(), true);
                }
                json!({ "eventtime": 0.0, "status": status })
            }
            method => {
                let script = match method {
                    "printer.gcode.script" => text("script").into(),
                    "printer.print.start" => format!("SDCARD_PRINT_FILE FILENAME={}", text("filename")),
                    "printer.print.pause" => "PAUSE".into(),
                    "printer.print.resume" => "RESUME".into(),
                    "printer.print.cancel" => "CANCEL_PRINT".to_owned(),
                    _ => return Some(refusal(id, -32601, "Method not found")),
                };
                self.scripts.push((id.clone(), klipper.submit(&script)));
                klipper.scripts.push(script);
                return None;
            }
        };
        Some(json!({ "id": id, "result": result }))
    }
}

fn refusal(id: &Value, code: i32, message: &str) -> Value {
    json!({ "id": id, "error": { "code": code, "message": message } })
}
