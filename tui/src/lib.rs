//! The terminal console.

use std::io;
use std::path::PathBuf;
use std::sync::mpsc::Receiver;

pub struct Options {
    /// The folder that holds the daemon's control socket.
    pub state_dir: PathBuf,
    /// The demo: quitting ends the simulated build too.
    pub owns_daemon: bool,
    /// A text to show in a dismissible box when it arrives.
    pub note: Option<Receiver<String>>,
}

/// Shows the console until the user quits.
pub fn run(_options: Options) -> io::Result<()> {
    Err(io::Error::new(io::ErrorKind::Unsupported, "the console has no screen yet"))
}
