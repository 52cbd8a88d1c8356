//! The terminal, borrowed: it is given back on exit, on a signal and on a panic.

use std::io::{self, IsTerminal, Stdout};
use std::mem::ManuallyDrop;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::SyncSender;
use std::sync::{Arc, Once};
use std::time::Duration;
use std::{panic, thread};

use crossterm::event::{self, DisableBracketedPaste, EnableBracketedPaste, Event};
use crossterm::terminal::{EnterAlternateScreen, LeaveAlternateScreen, disable_raw_mode, enable_raw_mode};
use crossterm::{cursor, execute};
use ratatui::backend::CrosstermBackend;
use ratatui::{Frame, Terminal};
use signal_hook::SigId;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use crate::app::Update;

const KEY_POLL: Duration = Duration::from_millis(50);

static BORROWED: AtomicBool = AtomicBool::new(false);

pub struct Screen {
    /// Never dropped: its `Drop` prints to stderr, which panics once the terminal has hung up.
    terminal: ManuallyDrop<Terminal<CrosstermBackend<Stdout>>>,
    signalled: Arc<AtomicBool>,
    signals: Vec<SigId>,
}

impl Screen {
    /// Takes the terminal over, and sends its keys to `updates`.
    pub fn open(updates: SyncSender<Update>) -> io::Result<Self> {
        if !io::stdout().is_terminal() {
            return Err(io::Error::other(
                "the console needs a terminal, and its output is not one; \
                 in a script use `ctl status` or `demo --headless`, and with ssh add -t",
            ));
        }
        let terminal = ManuallyDrop::new(Terminal::new(CrosstermBackend::new(io::stdout()))?);
        let mut screen = Self { terminal, signalled: Arc::default(), signals: Vec::new() };
        for signal in [SIGTERM, SIGHUP, SIGINT] {
            screen.signals.push(signal_hook::flag::register(signal, Arc::clone(&screen.signalled))?);
        }
        give_back_on_panic();
        BORROWED.store(true, Ordering::SeqCst);
        enable_raw_mode()?;
        // Bracketed, a stray paste is one event and not a run of commands with their confirmations.
        execute!(io::stdout(), EnterAlternateScreen, EnableBracketedPaste)?;
        // A thread, because crossterm's read never returns from a terminal that has hung up.
        thread::Builder::new().name("console-keys".into()).spawn(move || forward_keys(&updates))?;
        Ok(screen)
    }

    pub fn told_to_stop(&self) -> bool {
        self.signalled.load(Ordering::SeqCst)
    }

    pub fn draw(&mut self, render: impl FnOnce(&mut Frame)) -> io::Result<()> {
        // Held for the whole frame, or its rest would land on a terminal that a panic has just given back.
        let _output = io::stdout().lock();
        if !BORROWED.load(Ordering::SeqCst) {
            return Err(io::Error::other("the console closed because another thread panicked"));
        }
        self.terminal.draw(render).map(drop)
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        give_back();
        for signal in self.signals.drain(..) {
            signal_hook::low_level::unregister(signal);
        }
    }
}

fn forward_keys(updates: &SyncSender<Update>) {
    while BORROWED.load(Ordering::SeqCst) {
        let update = match event::poll(KEY_POLL).and_then(|ready| ready.then(event::read).transpose()) {
            Ok(Some(Event::Key(key))) => Update::Key(key),
            Ok(Some(Event::Paste(text))) => Update::Paste(text),
            Ok(_) => continue,
            Err(error) => Update::KeyboardFailed(error),
        };
        if updates.send(update).is_err() {
            return;
        }
    }
}

/// Any thread's panic counts: its message would vanish with the alternate screen.
fn give_back_on_panic() {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            give_back();
            report(panic);
        }));
    });
}

fn give_back() {
    if BORROWED.swap(false, Ordering::SeqCst) {
        let mut output = io::stdout().lock();
        // These fail only when there is no terminal left to restore.
        disable_raw_mode().ok();
        execute!(output, DisableBracketedPaste, LeaveAlternateScreen, cursor::Show).ok();
    }
}
