//! The terminal console. It knows a daemon only through its control socket, and a plant through `PlantNews`.
//!
//! `link` and `terminal` gather news on their own threads, `app` holds what is known, `keys` turns
//! key presses into requests, and `draw` shows the result. `plant` does the same for many machines.

mod app;
mod bindings;
mod dialog;
mod draw;
mod history;
mod keys;
mod link;
mod page;
mod paint;
mod picker;
mod plant;
mod process;
mod recovery;
mod terminal;
#[cfg(test)]
mod tests;
mod text;
mod theme;

use std::io;
use std::path::PathBuf;
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use jiff::tz::TimeZone;

use app::{App, Update};
use keys::Effect;
pub use plant::{PlantNews, run_plant};
use terminal::{Input, Screen};
pub use theme::heat_rgb;

/// The longest wait between two frames, so that ages advance and a resize or signal is noticed.
const TICK: Duration = Duration::from_millis(150);
/// A frozen terminal makes the collector wait once this many updates are queued.
const QUEUE_LENGTH: usize = 32;

pub struct Options {
    /// The folder that holds the daemon's control socket.
    pub state_dir: PathBuf,
    /// The demo: quitting ends the simulated build too.
    pub owns_daemon: bool,
    /// A text to show in a dismissible box when it arrives.
    pub note: Option<Receiver<String>>,
}

/// Shows the console until the user quits, or SIGTERM, SIGHUP or SIGINT arrives.
///
/// Those signals do not end the process afterwards either, so the caller should exit soon or handle them.
pub fn run(options: Options) -> io::Result<()> {
    let (sender, updates) = mpsc::sync_channel(QUEUE_LENGTH);
    let mut screen = Screen::open(sender.clone())?;
    link::collect(options.state_dir.clone(), sender.clone())?;
    let mut app = App::new(screen.colours(), TimeZone::system(), options.owns_daemon, Instant::now());
    let send = |request| link::send(options.state_dir.clone(), request, sender.clone());
    while screen.show(|buffer| draw::screen(&app, buffer))? {
        let first = updates.recv_timeout(TICK).ok();
        let notes = options.note.iter().flat_map(Receiver::try_iter).map(Update::Note);
        app.now = Instant::now();
        for update in first.into_iter().chain(updates.try_iter().take(QUEUE_LENGTH)).chain(notes) {
            match apply(&mut app, update)? {
                Some(Effect::Send(request)) => send(request)?,
                Some(Effect::Quit) => return Ok(()),
                None => {}
            }
        }
        app.due_request().map_or(Ok(()), send)?;
    }
    Ok(())
}

fn apply(app: &mut App, update: Update) -> io::Result<Option<Effect>> {
    match update {
        Update::Input(Input::Key(key)) => return Ok(keys::press(app, key)),
        Update::Input(Input::Paste(text)) => keys::paste(app, &text),
        Update::Input(Input::Failed(error)) => return Err(error),
        Update::Sample(sample) => app.take_sample(sample),
        Update::Lost { reason, gone } => app.lose_link(reason, gone),
        Update::Answer { request, reply } => app.take_answer(request, reply),
        Update::Note(text) => app.show_note(text),
    }
    Ok(None)
}
