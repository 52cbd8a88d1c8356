//! The terminal console. It knows the daemon only through the control socket.
//!
//! `link` and `terminal` gather news on their own threads, `app` holds what is known, `keys` turns
//! key presses into requests, and `draw` shows the result.

mod app;
mod draw;
mod keys;
mod link;
mod picker;
mod plant;
mod terminal;
#[cfg(test)]
mod tests;
mod text;
mod theme;

use std::path::PathBuf;
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};
use std::{env, io};

use jiff::tz::TimeZone;

use app::{App, Update};
use keys::Effect;
pub use plant::{PlantNews, run_plant};
use terminal::Screen;
use theme::Colours;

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
    let colours = Colours::detect(|name| env::var_os(name).map(|value| value.to_string_lossy().into()));
    let mut app = App::new(colours, TimeZone::system(), options.owns_daemon, Instant::now());
    while !screen.told_to_stop() {
        if let Err(error) = screen.draw(|frame| draw::screen(&app, frame.buffer_mut())) {
            // After a hang-up the failed write is no news.
            return if screen.told_to_stop() { Ok(()) } else { Err(error) };
        }
        let first = updates.recv_timeout(TICK).ok();
        let notes = options.note.iter().flat_map(Receiver::try_iter).map(Update::Note);
        app.now = Instant::now();
        for update in first.into_iter().chain(updates.try_iter().take(QUEUE_LENGTH)).chain(notes) {
            match apply(&mut app, update)? {
                Some(Effect::Send(request)) => {
                    link::send(options.state_dir.clone(), request, sender.clone())?
                }
                Some(Effect::Quit) => return Ok(()),
                None => {}
            }
        }
    }
    Ok(())
}

fn apply(app: &mut App, update: Update) -> io::Result<Option<Effect>> {
    match update {
        Update::Key(key) => return Ok(keys::press(app, key)),
        Update::KeyboardFailed(error) => return Err(error),
        Update::Paste(text) => keys::paste(app, &text),
        Update::Sample(sample) => app.take_sample(sample),
        Update::Lost { reason, gone } => app.lose_link(reason, gone),
        Update::Answer { request, reply } => app.take_answer(request, reply),
        Update::Note(text) => app.show_note(text),
    }
    Ok(None)
}
