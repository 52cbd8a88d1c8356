//! All talk with the daemon, on threads of its own, so that keys and drawing never wait for it.

use std::path::{Path, PathBuf};
use std::sync::mpsc::SyncSender;
use std::time::{Duration, Instant};
use std::{io, thread};

use layerloop_api::{Client, ClientError, Reply, Request};

use crate::app::{Sample, Update};

const POLL_INTERVAL: Duration = Duration::from_millis(125);
const RECONNECT_INTERVAL: Duration = Duration::from_millis(400);

/// Polls the daemon, and reconnects, until nobody takes the updates.
pub fn collect(state_dir: PathBuf, updates: SyncSender<Update>) -> io::Result<()> {
    let collector = move || {
        while let Err(error) = follow(&state_dir, &updates) {
            let gone = matches!(error, ClientError::NotRunning(_) | ClientError::Forbidden(_));
            if updates.send(Update::Lost { reason: error.to_string(), gone }).is_err() {
                return;
            }
            thread::sleep(RECONNECT_INTERVAL);
        }
    };
    thread::Builder::new().name("console-collector".into()).spawn(collector).map(drop)
}

/// Sends one request on a connection of its own, so that an emergency stop never queues behind a start.
pub fn send(state_dir: PathBuf, request: Request, updates: SyncSender<Update>) -> io::Result<()> {
    let sender = move || {
        let reply = Client::connect(&state_dir).and_then(|mut client| client.ask(&request));
        // The console may have closed meanwhile.
        updates.send(Update::Answer { request, reply: reply.map_err(|error| error.to_string()) }).ok();
    };
    thread::Builder::new().name("console-request".into()).spawn(sender).map(drop)
}

/// Returns `Ok` when the console has closed.
fn follow(state_dir: &Path, updates: &SyncSender<Update>) -> Result<(), ClientError> {
    let mut client = Client::connect(state_dir)?;
    // Every connection starts from 0, because a daemon whose state was wiped counts from 1 again.
    let mut after = 0;
    let (mut status_time, mut taken_at) = (None, Instant::now());
    loop {
        let Reply::Status(status) = client.ask(&Request::Status)? else {
            return Err(io::Error::other("it gave no status").into());
        };
        // The socket of a daemon whose control has stuck still answers, with the same status every time.
        if status_time.replace(status.time) != Some(status.time) {
            taken_at = Instant::now();
        }
        let views = match ask_leniently(&mut client, &Request::Views)? {
            Some(Reply::Views(views)) => Some(views),
            _ => None,
        };
        let events = match ask_leniently(&mut client, &Request::Events { after })? {
            Some(Reply::Events(events)) => Some(events),
            _ => None,
        };
        after = events.iter().flatten().last().map_or(after, |event| event.seq);
        if updates.send(Update::Sample(Sample { taken_at, status, views, events })).is_err() {
            return Ok(());
        }
        thread::sleep(POLL_INTERVAL);
    }
}

/// A picture that this release cannot read must not take the status and the keys with it.
/// The whole line was read, so the connection is still in step.
fn ask_leniently(client: &mut Client, request: &Request) -> Result<Option<Reply>, ClientError> {
    match client.ask(request) {
        Err(ClientError::Garbled(_)) => Ok(None),
        reply => reply.map(Some),
    }
}
