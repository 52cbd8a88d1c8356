//! The running daemon: threads, tasks and the bounded queues between them.
//!
//! ```text
//! cameras ──► loop threads ──► engine thread ──► printer task, DAC and beam threads
//!                  ▲               │    ▲
//!                  └───────────────┤    └── control socket, signals, trip file
//!                                  └──► record thread ──► MQTT thread
//! ```

mod beam;
mod control;
mod dacs;
mod devices;
mod first_job;
mod loops;
mod pulse;
mod recording;
mod remote;
mod signals;
mod socket;
mod supervisor;
mod surroundings;

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{self, SyncSender};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use layerloop_api::{Command, Priority, Status};
use layerloop_clock::Clock;
use tokio::sync::{oneshot, watch};

use self::control::Control;
use self::dacs::Dacs;
use self::devices::Devices;
use self::loops::LoopInbox;
use self::recording::Recent;
pub(crate) use self::signals::on_stop_signal;
use crate::engine::{Engine, Input, Interrupted, RemoteCommand};
use crate::job::{Job, JobError};
use crate::loops::Condition;
use crate::machine::Machine;
use crate::record::{Catalogue, Keeper, Recorder, StateError, StateLock, Tape, TripFile, open_store};
use crate::telemetry::{Outbox, Telemetry};

type Answer<T> = oneshot::Sender<Result<T, String>>;

enum Message {
    Input(Input),
    Command(Command, Answer<()>),
    /// It lapses at that time.
    Remote(RemoteCommand, Instant, Answer<()>),
    JobToStart(Option<PathBuf>, Answer<Option<PathBuf>>),
    BuildToRecover(Answer<Interrupted>),
    Start(Box<Job>, Answer<()>),
    TripFileSeen,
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

    /// For a thread that must go on even if the engine hangs.
    fn offer(&self, input: Input) {
        let _ = self.0.try_send(Message::Input(input));
    }
}

#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error(transparent)]
    State(#[from] StateError),
    #[error(transparent)]
    Job(#[from] JobError),
}

#[derive(Default)]
pub struct Options {
    /// Begin at once: with this job, or else with the machine file's.
    pub start: Option<Option<PathBuf>>,
    pub exit_when_done: bool,
}

pub struct Daemon {
    pub mailbox: Mailbox,
    pub status: watch::Receiver<Status>,
    thread: JoinHandle<Option<Status>>,
}

impl Daemon {
    /// The outputs are made safe first. A job is checked before any other device is opened.
    pub fn start(machine: Machine, clock: Clock, options: Options) -> Result<Self, StartError> {
        let machine = Arc::new(machine);
        let state_dir = machine.general.state_dir.clone();
        let failed = |error| StateError::Io(state_dir.clone(), error);
        let lock = Arc::new(StateLock::take(&state_dir)?);
        let (sender, messages) = mpsc::sync_channel(8192);
        let mailbox = Mailbox(sender);
        let dacs = Dacs::start(&machine, clock, &mailbox);

        let tokio = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(2)
            .enable_all()
            .build()
            .map_err(failed)?;
        let entered = tokio.enter();
        signals::forward(&mailbox).map_err(failed)?;
        let (store, damage) = open_store(&state_dir).map_err(|error| failed(error.into()))?;
        let outbox = Outbox::open(&state_dir, &store);
        let (mut recorder, mut past) = Recorder::open(&state_dir, outbox.newest()).map_err(failed)?;
        recorder.part_bytes = machine.records.part_bytes();
        past.damage.extend(damage.map(store_rebuilt));
        let recent_events = std::mem::take(&mut past.recent);
        let stood = past.alarms.clone();
        let engine = Engine::new(&machine, past);
        recording::log_standing(&stood, engine.status(clock.now_s()).alarms);
        // A trip that the last daemon never saw comes before any start.
        mailbox.send(Message::TripFileSeen);
        first_job::queue(options.start, &machine, &engine, &mailbox, clock.now_s())?;
        tokio::spawn(surroundings::watch(lock.clone(), TripFile::of(&state_dir), mailbox.clone()));

        let listener = socket::bind(&state_dir).map_err(failed)?;
        let (status_sender, status) = watch::channel(engine.status(clock.now_s()));
        let (views_sender, views) = watch::channel(Vec::new());

        let publish = |settings| Telemetry::start(settings, outbox, status.clone(), mailbox.clone());
        let (telemetry, events) = machine.mqtt.clone().map(publish).transpose().map_err(failed)?.unzip();
        let recent = Recent::default();
        recent.extend(recent_events);
        let (record, recording) = recording::spawn(recorder, recent.clone(), events, mailbox.clone());
        let catalogue = Catalogue::new(&state_dir, Some(&store));
        let events = mailbox.clone();
        let tell = move |kind| events.post(Input::Event(kind));
        let keeper = Keeper::spawn(catalogue.clone(), machine.records.clone(), status.clone(), tell);
        let (tape, tape_end) = Tape::spawn(machine.clone());
        let loops: Vec<LoopInbox> = (0..machine.loops.len())
            .map(|index| LoopInbox::spawn(machine.clone(), index, clock, mailbox.clone(), tape.tap(index)))
            .collect();
        let devices = Devices::start(machine.clone(), &loops, clock, mailbox.clone());
        let server = socket::Server {
            machine: machine.clone(),
            status: status.clone(),
            views,
            recent,
            catalogue,
            mailbox: mailbox.clone(),
        };
        tokio::spawn(server.serve(listener));
        drop(entered);

        let exit_when_done = options.exit_when_done;
        let control = Control {
            beam: beam::start(machine.clone(), mailbox.clone()),
            machine,
            engine,
            clock,
            dacs,
            devices,
            loops,
            record,
            tape,
            status: status_sender,
            views: views_sender,
            telemetry: telemetry.as_ref().map(|telemetry| telemetry.status.clone()),
            exit_when_done,
            unrecorded: 0,
        };
        let thread = std::thread::spawn(move || {
            let entered = tokio.enter();
            let last = control.run(&messages);
            drop(messages);
            keeper.stop();
            let _ = recording.join();
            tape_end.wait();
            if let Some(telemetry) = telemetry {
                telemetry.finish();
            }
            // Lets the printer's task write what it still holds, and the socket its last reply.
            tokio.block_on(tokio::time::sleep(Duration::from_millis(50)));
            drop(entered);
            if !lock.is_lost() {
                socket::remove(&state_dir);
            }
            tokio.shutdown_timeout(Duration::from_millis(500));
            drop((store, lock));
            last
        });
        Ok(Self { mailbox, status, thread })
    }

    /// Ends any build, and waits until the daemon has gone.
    pub fn stop(self, reason: &str) {
        self.mailbox.post(Input::Shutdown(reason.into()));
        self.wait();
    }

    /// The last status, or None if the engine panicked.
    pub fn wait(self) -> Option<Status> {
        self.thread.join().ok().flatten()
    }
}

fn store_rebuilt(why: String) -> Condition {
    Condition {
        code: "store_rebuilt",
        priority: Priority::Low,
        message: format!("The store could not be used: {why}"),
        action: "Set it aside as store.damaged, and rebuilt it from the records. Some events may be published again".into(),
        check: "If this happens without a crash before it, check the disk".into(),
        ..Condition::default()
    }
}
