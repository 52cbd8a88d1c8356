//! The console as a user meets it: news and keys go in, a screen and requests come out.

mod fixtures;
mod keys;
mod link;
mod odd_data;
mod screens;

use crossterm::event::{KeyCode, KeyEvent};
use ratatui::Terminal;
use ratatui::backend::TestBackend;

use crate::app::App;
use crate::keys::Effect;

/// Presses each character's key: `\n` is Enter, `\t` is Tab and `\x1b` is Esc.
fn type_keys(app: &mut App, typed: &str) -> Vec<Effect> {
    let code = |c| match c {
        '\n' => KeyCode::Enter,
        '\t' => KeyCode::Tab,
        '\x1b' => KeyCode::Esc,
        c => KeyCode::Char(c),
    };
    typed.chars().filter_map(|c| crate::keys::press(app, KeyEvent::from(code(c)))).collect()
}

fn render(app: &App, width: u16, height: u16) -> TestBackend {
    let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
    terminal.draw(|frame| crate::draw::screen(app, frame.buffer_mut())).unwrap();
    terminal.backend().clone()
}

fn shows(app: &App, words: &str) -> bool {
    render(app, 80, 24).to_string().contains(words)
}
