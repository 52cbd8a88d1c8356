//! Drawing: from the console's state to a screen.

mod alarms;
mod bars;
pub mod board;
mod build;
pub mod cooling;
mod devices;
mod dialogs;
mod dots;
mod framing;
mod history;
mod interrupted;
mod log;
mod metrics;
mod pages;
mod parts;
mod picture;
pub mod plant;
mod plot;
mod questions;

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;

use crate::app::App;
use crate::page::Page;
use crate::text;

const SMALLEST: (u16, u16) = (80, 24);

pub fn screen(app: &App, buffer: &mut Buffer) {
    let (header, rest) = parts::split_top(buffer.area, 1);
    let (body, footer) = parts::split_bottom(rest, 1);
    bars::header(app, header, buffer);
    bars::footer(app, footer, buffer);
    if has_room(body, buffer) {
        page(app, body, buffer);
    }
    dialogs::draw(app, body, buffer);
}

/// False for a terminal that is too small, which is then said in `body`.
fn has_room(body: Rect, buffer: &mut Buffer) -> bool {
    let (Rect { width, height, .. }, (least_width, least_height)) = (buffer.area, SMALLEST);
    let fits = width >= least_width && height >= least_height;
    if !fits {
        let message = format!(
            "The terminal is too small: {width} × {height}. The console needs {least_width} × {least_height}."
        );
        parts::placeholder(&message, body, buffer);
    }
    fits
}

fn page(app: &App, area: Rect, buffer: &mut Buffer) {
    let Some(silence) = app.silence() else {
        let reason = app.link_fault.as_deref().unwrap_or("connecting");
        return parts::placeholder(&format!("Waiting for the daemon\n\n{reason}"), area, buffer);
    };
    let (tabs, area) = parts::split_top(area, 1);
    let (banner, area) = parts::split_top(area, if app.is_live() { 0 } else { 2 });
    bars::tabs(app, tabs, buffer);
    match app.page {
        Page::Overview => pages::overview(app, area, buffer),
        Page::Process => pages::process(app, area, buffer),
        Page::Alarms => alarms::page(app, area, buffer),
        Page::Devices => devices::page(app, area, buffer),
        Page::History => history::page(app, area, buffer),
    }
    if !app.is_live() {
        parts::fade(area, buffer);
        let age = text::duration(silence.as_secs_f64());
        let warning = format!("OLD DATA from {age} ago. It may still move or heat: run `layerloop safe`.");
        let reason = app.link_fault.as_deref().unwrap_or("the daemon gives no new status");
        bars::banner([&warning, reason], banner, buffer);
    }
}
