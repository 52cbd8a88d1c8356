//! The console as a user meets it: news and keys go in, a screen and requests come out.

mod board;
mod fixtures;
mod keys;
mod link;
mod odd_data;
mod pages;
mod plant;
mod recovery;
mod screens;

use crossterm::event::{KeyCode, KeyEvent};
use layerloop_api::{Command, Request};
use ratatui::Terminal;
use ratatui::backend::TestBackend;
use ratatui::buffer::Buffer;

use crate::app::App;
use crate::keys::Effect;
use crate::paint::Painter;
use crate::theme::Colours;

/// Each character's key: `\n` is Enter, `\t` is Tab, `\x08` is Backspace and `\x1b` is Esc.
fn key_events(typed: &str) -> impl Iterator<Item = KeyEvent> {
    let code = |c| match c {
        '\n' => KeyCode::Enter,
        '\t' => KeyCode::Tab,
        '\x08' => KeyCode::Backspace,
        '\x1b' => KeyCode::Esc,
        '↑' => KeyCode::Up,
        '↓' => KeyCode::Down,
        '→' => KeyCode::Right,
        '⇲' => KeyCode::End,
        c => KeyCode::Char(c),
    };
    typed.chars().map(code).map(KeyEvent::from)
}

fn type_keys(app: &mut App, typed: &str) -> Vec<Effect> {
    key_events(typed).filter_map(|key| crate::keys::press(app, key)).collect()
}

fn sent(command: Command) -> [Effect; 1] {
    [Effect::Send(Request::Command(command))]
}

fn paint(colours: Colours, (width, height): (u16, u16), draw: impl FnOnce(&mut Buffer)) -> TestBackend {
    let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
    terminal.draw(|frame| *frame.buffer_mut() = Painter::new(colours).paint(frame.area(), draw)).unwrap();
    terminal.backend().clone()
}

fn render(app: &App, width: u16, height: u16) -> TestBackend {
    paint(app.colours, (width, height), |buffer| crate::draw::screen(app, buffer))
}

fn shows(app: &App, words: &str) -> bool {
    render(app, 80, 24).to_string().contains(words)
}
