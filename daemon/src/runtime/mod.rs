//! The running daemon: threads, tasks and the bounded queues between them.
//!
//! ```text
//! cameras ──► loop threads ──► engine thread ──► printer task
//!                  ▲               │    ▲
//!                  └───────────────┤    └── control socket, signals
//!                                  └──► record thread ──► MQTT task
//! ```

mod control;
mod devices;
mod loops;
mod recording;
mod socket;

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{self, SyncSender};
use std::thread::JoinHandle;
use std::time::Duration;

use layerloop_api::{Command, Status};
use layerloop_clock::Clock;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::{oneshot, watch};

use self::control::Control;
use self::devices::Devices;
use self::loops::LoopInbox;
use self::recording::Recent;
use crate::engine::{Engine, Input};
use crate::job::{Job, JobError};
use crate::machine::Machine;
use crate::record::{Recorder, StateError, StateLock};
use crate::telemetry::Telemetry;

/// How long a stopping daemon waits for the broker to take its last messages.
const LAST_WORDS: Duration = Duration::from_secs(3);

type Answer<T> = oneshot::Sender<Result<T, String>>;

enum Message {
    Input(Input),
    Command(Command, Answer<()>),
    JobToStart(Option<PathBuf>, Answer<Option<PathBuf>>),
    Start(Box<Job>, Answer<()>),
}

/// The way to the engine, which waits on nothing slow and so empties it quickly.
#[derive(Clone)]
pub struct Mailbox(SyncSender<Message>);

impl Mailbox {
    fn send(&self, message: Message) {
        // An error means that the engine has ended, and nobody is left to tell.
        let _ = self.0.send(message);
    }

    pub fn post(&self, input: Input) {
        self.send(Message::Input(input));
    }
}

#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error(transparent)]
    State(#[from] StateError),
    #[error(transparent)]
    Job(#[from] JobError),
    #[error("{0}")]
    Refused(String),
}

#[derive(Default)]
pub struct Options {
    /// Printed at once.
    pub job: Option<PathBuf>,
    pub exit_when_done: bool,
}

pub struct Daemon {
    pub mailbox: Mailbox,
    pub status: watch::Receiver<Status>,
    thread: JoinHandle<Status>,
}

impl Daemon {
    /// The job is checked before any device is opened.
    pub fn start(machine: Machine, clock: Clock, options: Options) -> Result<Self, StartError> {
        let machine = Arc::new(machine);
        let state_dir = machine.general.state_dir.clone();
        let lock = StateLock::take(&state_dir)?;
        let failed = |error| StateError::Io(state_dir.clone(), error);
        let (recorder, recent_events) = Recorder::open(&state_dir).map_err(failed)?;
        let engine = Engine::new(&machine);
        let job = options.job.map(|job| {
            engine.job_to_start(None).map_err(StartError::Refused)?;
            Ok::<_, StartError>(Job::prepare(&job, &machine)?)
        });
        let job = job.transpose()?;

        let tokio = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(2)
            .enable_all()
            .build()
            .map_err(failed)?;
        let entered = tokio.enter();
        let (sender, messages) = mpsc::sync_channel(8192);
        let mailbox = Mailbox(sender);
        forward_signals(&mailbox).map_err(failed)?;
        let listener = socket::bind(&state_dir).map_err(failed)?;
        let (status_sender, status) = watch::channel(engine.status(clock.now_s()));
        let (views_sender, views) = watch::channel(Vec::new());

        let (events, telemetry) = machine
            .mqtt
            .clone()
            .map(|settings| {
                let (sender, receiver) = tokio::sync::mpsc::channel(1024);
                (sender, tokio::spawn(Telemetry::new(settings, status.clone(), receiver).run()))
            })
            .unzip();
        let recent = Recent::default();
        recent.extend(recent_events);
        let (record, recording) = recording::spawn(recorder, recent.clone(), events, mailbox.clone());
        let loops: Vec<LoopInbox> = (0..machine.loops.len())
            .map(|index| LoopInbox::spawn(machine.clone(), index, clock, mailbox.clone()))
            .collect();
        let devices = Devices::start(machine.clone(), &loops, clock, mailbox.clone());
        if let Some(job) = job {
            mailbox.send(Message::Start(Box::new(job), oneshot::channel().0));
        }
        let server =
            socket::Server { machine, status: status.clone(), views, recent, mailbox: mailbox.clone() };
        tokio::spawn(server.serve(listener));
        drop(entered);

        let exit_when_done = options.exit_when_done;
        let control = Control {
            engine,
            clock,
            devices,
            loops,
            record,
            status: status_sender,
            views: views_sender,
            exit_when_done,
            unrecorded: 0,
        };
        let thread = std::thread::spawn(move || {
            let entered = tokio.enter();
            let last = control.run(&messages);
            drop(messages);
            let _ = recording.join();
            if let Some(telemetry) = telemetry {
                let _ = tokio.block_on(tokio::time::timeout(LAST_WORDS, telemetry));
            }
            // Lets the printer's task write what it still holds, and the socket its last reply.
            tokio.block_on(tokio::time::sleep(Duration::from_millis(50)));
            drop(entered);
            socket::remove(&state_dir);
            tokio.shutdown_timeout(Duration::from_millis(500));
            drop(lock);
            last
        });
        Ok(Self { mailbox, status, thread })
    }

    /// The last status, or None if the engine panicked.
    pub fn wait(self) -> Option<Status> {
        self.thread.join().ok()
    }
}

fn forward_signals(mailbox: &Mailbox) -> std::io::Result<()> {
    let kinds = [
        (SignalKind::terminate(), "SIGTERM"),
        (SignalKind::interrupt(), "SIGINT"),
        (SignalKind::hangup(), "SIGHUP"),
    ];
    for (kind, name) in kinds {
        // Under `nohup`, a closed terminal must not end a build.
        if name == "SIGHUP" && is_ignored(kind) {
            continue;
        }
        let (mut signals, mailbox) = (signal(kind)?, mailbox.clone());
        tokio::spawn(async move {
            while signals.recv().await.is_some() {
                mailbox.post(Input::Shutdown(format!("the daemon was stopped by {name}")));
            }
        });
    }
    Ok(())
}

fn is_ignored(kind: SignalKind) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask =
        status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    mask.is_some_and(|mask| mask >> (kind.as_raw_value() - 1) & 1 == 1)
}
