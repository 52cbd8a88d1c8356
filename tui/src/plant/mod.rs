//! The plant's view: every machine on a broker, read-only.

pub mod browser;
pub mod fleet;

use std::sync::mpsc::{self, Receiver};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::{Duration, Instant};
use std::{io, thread};

use jiff::Timestamp;
use jiff::tz::TimeZone;
use layerloop_api::Status;

use crate::terminal::{Input, Screen};
use crate::{QUEUE_LENGTH, draw};
use browser::Browser;
use fleet::{Fleet, Now};

/// The wait between two frames, however much news there is. A key ends it at once.
const TICK: Duration = Duration::from_millis(250);

/// What the subscriber has heard from the broker.
#[derive(Debug)]
pub enum PlantNews {
    /// `detail` says why the broker cannot be reached.
    Link { connected: bool, detail: String },
    /// `retained` is the broker's flag: the status was stored before we subscribed, and may be old.
    Machine { name: String, status: Box<Status>, retained: bool },
    /// A status that was not understood.
    Unreadable { name: String, why: String },
    /// The machine's retained status was deleted.
    Gone { name: String },
}

/// Shows the plant until the user quits, or SIGTERM, SIGHUP or SIGINT arrives. `broker` is shown as given.
pub fn run_plant(broker: String, news: Receiver<PlantNews>) -> io::Result<()> {
    let (sender, inputs) = mpsc::sync_channel(QUEUE_LENGTH);
    let mut screen = Screen::open(sender)?;
    let fleet = Arc::new(Mutex::new(Fleet::default()));
    let shared = Arc::downgrade(&fleet);
    thread::Builder::new().name("console-plant".into()).spawn(move || collect(&news, &shared))?;
    let (zone, mut browser) = (TimeZone::system(), Browser::default());
    while screen.show(|buffer| {
        let scene = draw::plant::Scene {
            broker: &broker,
            fleet: &lock(&fleet),
            browser: &browser,
            zone: &zone,
            now: now(),
        };
        draw::plant::screen(&scene, buffer);
    })? {
        for input in inputs.recv_timeout(TICK).into_iter().chain(inputs.try_iter().take(QUEUE_LENGTH)) {
            match input {
                Input::Key(key) => {
                    if !browser.press(key, &browser.rows(&lock(&fleet), now())) {
                        return Ok(());
                    }
                }
                Input::Paste(text) => browser.paste(&text),
                Input::Failed(error) => return Err(error),
            }
        }
    }
    Ok(())
}

/// On a thread of its own, so that a frozen terminal neither piles the news up nor makes it seem fresh later.
fn collect(news: &Receiver<PlantNews>, fleet: &Weak<Mutex<Fleet>>) {
    let ended = PlantNews::Link {
        connected: false,
        detail: "the subscriber has ended; start the console again".into(),
    };
    for item in news.iter().chain([ended]) {
        let Some(fleet) = fleet.upgrade() else { return };
        lock(&fleet).take(item, now());
    }
}

fn lock(fleet: &Mutex<Fleet>) -> MutexGuard<'_, Fleet> {
    fleet.lock().unwrap_or_else(PoisonError::into_inner)
}

fn now() -> Now {
    Now { instant: Instant::now(), date: Timestamp::now() }
}
