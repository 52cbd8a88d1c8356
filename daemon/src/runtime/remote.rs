//! Telemetry's way to the engine.

use std::time::Instant;

use tokio::sync::oneshot;

use super::{Mailbox, Message};
use crate::engine::{Input, RemoteCommand};
use crate::telemetry::ToEngine;

impl ToEngine for Mailbox {
    fn tell(&self, input: Input) {
        self.post(input);
    }

    fn ask(&self, command: RemoteCommand, by: Instant) -> oneshot::Receiver<Result<(), String>> {
        let (reply, answer) = oneshot::channel();
        self.send(Message::Remote(command, by, reply));
        answer
    }
}
