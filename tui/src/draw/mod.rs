//! Drawing: from the console's state to a screen, changing nothing.

mod alarms;
mod bars;
mod build;
mod cooling;
mod devices;
mod dialogs;
mod dots;
mod log;
mod pages;
mod parts;

use ratatui::buffer::Buffer;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::Style;

use crate::app::{App, Page};
use crate::{text, theme};

const SMALLEST: (u16, u16) = (80, 24);

pub fn screen(app: &App, buffer: &mut Buffer) {
    let area = buffer.area;
    buffer.set_style(area, Style::new().fg(theme::TEXT).bg(theme::BACKGROUND));
    let [header, body, footer] =
        area.layout(&Layout::vertical([Constraint::Length(1), Constraint::Fill(1), Constraint::Length(1)]));
    bars::header(app, header, buffer);
    bars::footer(app, footer, buffer);
    if area.width < SMALLEST.0 || area.height < SMALLEST.1 {
        let (needed, has) = (SMALLEST, area.as_size());
        let message = format!(
            "The terminal is too small: {} × {}. The console needs {} × {}.",
            has.width, has.height, needed.0, needed.1
        );
        parts::placeholder(&message, body, buffer);
    } else if app.heard_at.is_none() {
        let reason = app.link_fault.as_deref().unwrap_or("connecting");
        parts::placeholder(&format!("Waiting for the daemon\n\n{reason}"), body, buffer);
    } else {
        page(app, body, buffer);
    }
    dialogs::draw(app, body, buffer);
    adapt_to_terminal(app, buffer);
}

fn page(app: &App, area: Rect, buffer: &mut Buffer) {
    let banner_height = if app.is_live() { 0 } else { 2 };
    let [banner, area] =
        area.layout(&Layout::vertical([Constraint::Length(banner_height), Constraint::Fill(1)]));
    match app.page {
        Page::Overview => pages::overview(app, area, buffer),
        Page::Log => pages::log(app, area, buffer),
    }
    if !app.is_live() {
        parts::fade(area, buffer);
        bars::old_data(app, banner, buffer);
    }
}

/// Every cell passes here, so no panel can leak a control character or a colour that the terminal lacks.
fn adapt_to_terminal(app: &App, buffer: &mut Buffer) {
    for cell in &mut buffer.content {
        if cell.symbol().contains(text::is_harmful) {
            cell.set_char(char::REPLACEMENT_CHARACTER);
        }
        (cell.fg, cell.bg) = (app.colours.reduce(cell.fg), app.colours.reduce(cell.bg));
    }
}
