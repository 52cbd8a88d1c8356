//! The plant's view: every machine on a broker, read-only.

use std::io;
use std::sync::mpsc::Receiver;

use layerloop_api::Status;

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
    drop(news);
    Err(io::Error::other(format!("the plant's view of {broker} has no screen yet")))
}
