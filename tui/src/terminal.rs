//! The terminal, borrowed: it is given back on exit, on a signal and on a panic.

use std::io::{self, IsTerminal, Stdout, Write};
use std::mem::ManuallyDrop;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::SyncSender;
use std::sync::{Arc, Once};
use std::time::Duration;
use std::{env, panic, thread};

use crossterm::event::{self, DisableBracketedPaste, EnableBracketedPaste, Event};
use crossterm::event::{KeyCode, KeyEvent, KeyEventKind, KeyModifiers};
use crossterm::terminal::{EnterAlternateScreen, LeaveAlternateScreen, disable_raw_mode, enable_raw_mode};
use crossterm::{cursor, execute};
use ratatui::Terminal;
use ratatui::backend::CrosstermBackend;
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use signal_hook::SigId;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use crate::paint::Painter;
use crate::theme::Colours;

const KEY_POLL: Duration = Duration::from_millis(50);

static BORROWED: AtomicBool = AtomicBool::new(false);
/// The terminal no longer shows what was sent to it. A window that shrinks and grows back between two
/// frames has lost text without changing its size.
static DISTURBED: AtomicBool = AtomicBool::new(false);

pub enum Input {
    Key(KeyEvent),
    Paste(String),
    Failed(io::Error),
}

pub struct Screen {
    /// Never dropped: its `Drop` prints to stderr, which panics once the terminal has hung up.
    terminal: ManuallyDrop<Terminal<CrosstermBackend<Stdout>>>,
    painter: Painter,
    shown: Buffer,
    signalled: Arc<AtomicBool>,
    signals: Vec<SigId>,
}

impl Screen {
    /// Takes the terminal over, and sends its keys to `updates`.
    pub fn open<T: From<Input> + Send + 'static>(updates: SyncSender<T>) -> io::Result<Self> {
        if !io::stdout().is_terminal() {
            return Err(io::Error::other(
                "the console needs a terminal, and its output is not one; \
                 in a script use `ctl status` or `demo --headless`, and with ssh add -t",
            ));
        }
        let terminal = ManuallyDrop::new(Terminal::new(CrosstermBackend::new(io::stdout()))?);
        let painter = Painter::new(Colours::detect(|name| Some(env::var_os(name)?.to_string_lossy().into())));
        let mut screen = Self {
            terminal,
            painter,
            shown: Buffer::default(),
            signalled: Arc::default(),
            signals: Vec::new(),
        };
        for signal in [SIGTERM, SIGHUP, SIGINT] {
            screen.signals.push(signal_hook::flag::register(signal, Arc::clone(&screen.signalled))?);
        }
        give_back_on_panic();
        BORROWED.store(true, Ordering::SeqCst);
        enable_raw_mode()?;
        // Bracketed, a stray paste is one event and not a run of commands with their confirmations.
        execute!(io::stdout(), EnterAlternateScreen, EnableBracketedPaste, cursor::Hide)?;
        // A thread, because crossterm's read never returns from a terminal that has hung up.
        thread::Builder::new().name("console-keys".into()).spawn(move || forward_keys(&updates))?;
        Ok(screen)
    }

    pub fn colours(&self) -> Colours {
        self.painter.colours
    }

    /// Shows a frame, and sends nothing if it equals the last. False once a signal has said to stop.
    pub fn show(&mut self, draw: impl FnOnce(&mut Buffer)) -> io::Result<bool> {
        let shown = self.terminal.size().and_then(|size| {
            let frame = self.painter.paint(Rect::from(size), draw);
            self.send(frame)
        });
        // After a hang-up the failed write is no news.
        if self.signalled.load(Ordering::SeqCst) { Ok(false) } else { shown.map(|()| true) }
    }

    fn send(&mut self, frame: Buffer) -> io::Result<()> {
        // Held for the whole frame, or its rest would land on a terminal that a panic has just given back.
        let _output = io::stdout().lock();
        if !BORROWED.load(Ordering::SeqCst) {
            return Err(io::Error::other("the console closed because another thread panicked"));
        }
        if DISTURBED.swap(false, Ordering::SeqCst) || frame.area != self.shown.area {
            self.terminal.resize(frame.area)?;
        } else if frame == self.shown {
            return Ok(());
        }
        self.terminal.current_buffer_mut().clone_from(&frame);
        self.shown = frame;
        self.terminal.flush()?;
        self.terminal.swap_buffers();
        io::stdout().flush()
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

pub fn is_interrupt(key: KeyEvent) -> bool {
    key == KeyEvent::new(KeyCode::Char('c'), KeyModifiers::CONTROL)
}

/// A key pressed without Ctrl or Alt. Unless it is text, it is lower case: Caps Lock must not disable a stop.
pub fn plain_code(key: KeyEvent, is_text: bool) -> Option<KeyCode> {
    match key.code {
        _ if key.kind != KeyEventKind::Press => None,
        _ if key.modifiers.intersects(KeyModifiers::CONTROL | KeyModifiers::ALT) => None,
        KeyCode::Char(c) if !is_text => Some(KeyCode::Char(c.to_ascii_lowercase())),
        code => Some(code),
    }
}

fn forward_keys<T: From<Input>>(updates: &SyncSender<T>) {
    let redraw = Event::Key(KeyEvent::new(KeyCode::Char('l'), KeyModifiers::CONTROL));
    while BORROWED.load(Ordering::SeqCst) {
        let input = match event::poll(KEY_POLL).and_then(|ready| ready.then(event::read).transpose()) {
            Ok(Some(event)) if event.is_resize() || event == redraw => {
                DISTURBED.store(true, Ordering::SeqCst);
                continue;
            }
            Ok(Some(Event::Key(key))) => Input::Key(key),
            Ok(Some(Event::Paste(text))) => Input::Paste(text),
            Ok(_) => continue,
            Err(error) => Input::Failed(error),
        };
        if updates.send(input.into()).is_err() {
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
