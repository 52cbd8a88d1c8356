//! The engine's thread: it takes each message, and carries out the effects.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender};
use std::time::{Duration, Instant};

use layerloop_api::{EventKind, Status, View};
use layerloop_clock::Clock;
use layerloop_drivers::{PrinterCommand, PrinterEvent, PrinterFault};
use tokio::sync::watch;

use super::Message;
use super::devices::Devices;
use super::loops::LoopInbox;
use crate::engine::{Effect, Engine, Input};
use crate::record::Entry;

const PUBLISH_EVERY: Duration = Duration::from_millis(100);

pub struct Control {
    pub engine: Engine,
    pub clock: Clock,
    pub devices: Devices,
    pub loops: Vec<LoopInbox>,
    pub record: SyncSender<Entry>,
    pub status: watch::Sender<Status>,
    pub views: watch::Sender<Vec<Arc<View>>>,
    pub exit_when_done: bool,
    /// Record entries that found their queue full.
    pub unrecorded: u64,
}

impl Control {
    /// Runs until it has been told to stop, or the build is done, and the machine is safe.
    pub fn run(mut self, messages: &Receiver<Message>) -> Status {
        let mut stopping = false;
        let mut publish_at = Instant::now();
        loop {
            let state = self.engine.state();
            let wait = self
                .clock
                .until(self.engine.deadline_s())
                .min(publish_at.saturating_duration_since(Instant::now()));
            let message = messages.recv_timeout(wait).unwrap_or(Message::Input(Input::Tick));
            stopping |= matches!(message, Message::Input(Input::Shutdown(_)));
            self.take(message);

            let ended = self.engine.state().has_ended();
            if self.exit_when_done && ended || stopping && !self.engine.state().is_building() {
                break;
            }
            if state != self.engine.state() || Instant::now() >= publish_at {
                self.publish();
                publish_at = Instant::now() + PUBLISH_EVERY;
            }
        }
        self.record(Entry::Event {
            time: jiff::Timestamp::now(),
            build: None,
            kind: EventKind::DaemonStopped,
        });
        self.publish();
        self.status.borrow().clone()
    }

    fn take(&mut self, message: Message) {
        let now_s = self.clock.now_s();
        let (effects, reply) = match message {
            Message::Input(input) => return self.handle(input),
            Message::JobToStart(job, reply) => return drop(reply.send(self.engine.job_to_start(job))),
            Message::Start(job, reply) => (self.engine.start(*job, now_s), reply),
            Message::Command(command, reply) => (self.engine.command(&command, now_s), reply),
        };
        let done = effects.map(|effects| self.carry_out(effects));
        self.publish();
        // A client that has left needs no answer.
        let _ = reply.send(done);
    }

    fn handle(&mut self, input: Input) {
        let effects = self.engine.handle(input, self.clock.now_s());
        self.carry_out(effects);
    }

    fn carry_out(&mut self, effects: Vec<Effect>) {
        let mut lost = None;
        for effect in effects {
            match effect {
                Effect::Connect => self.devices.connect(),
                Effect::Printer(command) => {
                    let stops = matches!(command, PrinterCommand::Stop { .. });
                    if !self.devices.command(command) {
                        let detail = "The printer's driver has stopped".into();
                        let fault = PrinterEvent::Fault { fault: PrinterFault::Disconnected, detail };
                        lost = Some(if stops { PrinterEvent::Stopped { confirmed: false } } else { fault });
                    }
                }
                Effect::Observe(observation) => {
                    for inbox in &self.loops {
                        inbox.offer(observation.clone());
                    }
                }
                Effect::Record(entry) => self.record(entry),
            }
        }
        if let Some(event) = lost {
            self.handle(Input::Printer(event));
        }
    }

    fn record(&mut self, entry: Entry) {
        if self.record.try_send(entry).is_err() {
            self.unrecorded += 1;
            if self.unrecorded.is_power_of_two() {
                tracing::error!("the disk is not keeping up: {} entries were not recorded", self.unrecorded);
            }
        }
    }

    fn publish(&mut self) {
        for counts in self.devices.frame_counts() {
            self.handle(counts);
        }
        self.status.send_replace(self.engine.status(self.clock.now_s()));
        self.views.send_replace(self.engine.views());
    }
}
