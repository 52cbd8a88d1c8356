//! Where the panels go on the overview and on the process page.

use layerloop_api::State;
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::text::Line;

use super::{alarms, build, devices, interrupted, log, metrics, parts};
use crate::app::App;
use crate::process::{self, Shown};

/// A picture in fewer rows than this says nothing.
const LEAST_VIEW_HEIGHT: u16 = 8;
/// Lesser panels share a page with the picture only if they leave it this many rows.
const GOOD_VIEW_HEIGHT: u16 = 16;
/// A frame with one line in it.
const LEAST_PANEL_HEIGHT: u16 = 3;

pub fn overview(app: &App, area: Rect, buffer: &mut Buffer) {
    let is_interrupted = app.status.state == State::Interrupted;
    let cards_height = match area.height {
        _ if is_interrupted => interrupted::height(app, area.width),
        28.. => 6,
        _ => 5,
    };
    let (alarm_band, rest) = parts::split_top(area, alarms::height(app, area, cards_height));
    alarms::band(app, alarm_band, buffer);
    let (cards, rest) = parts::split_top(rest, cards_height);
    if is_interrupted {
        interrupted::panel(app, cards, buffer);
    } else {
        let [left, right] = parts::halves(cards);
        build::next_layer(app, left, buffer);
        build::progress(app, right, buffer);
    }

    let shown = process::shown(app);
    let wanted =
        (rest.height / 4).clamp(4, 12).max(devices::height(app, area.width / 2).min(rest.height / 2));
    let loop_height = match &shown {
        Some(Shown { view: Some(_), .. }) if rest.height >= wanted + GOOD_VIEW_HEIGHT => rest.height - wanted,
        Some(Shown { view: Some(_), .. }) if rest.height >= LEAST_VIEW_HEIGHT => rest.height,
        Some(Shown { view: None, status }) if rest.height >= wanted + LEAST_PANEL_HEIGHT => {
            metrics::height(status, area.width, usize::MAX).min(rest.height - wanted)
        }
        _ => 0,
    };
    let (picture, bottom) = parts::split_top(rest, loop_height);
    match shown.filter(|_| !picture.is_empty()) {
        Some(Shown { view: Some(view), .. }) => process::draw(app, view, picture, buffer),
        Some(Shown { status, .. }) => metrics::draw(app, status, picture, buffer),
        None => {}
    }
    if bottom.height >= LEAST_PANEL_HEIGHT {
        let [left, right] = parts::halves(bottom);
        devices::brief(app, left, buffer);
        log::brief(app, right, buffer);
    }
}

pub fn process(app: &App, area: Rect, buffer: &mut Buffer) {
    match process::shown(app) {
        Some(Shown { status, view: Some(view) }) if !app.metrics_only => {
            let wanted = metrics::height(status, area.width, 1);
            let less = parts::split_bottom(area, wanted).0;
            let fits = less.height >= GOOD_VIEW_HEIGHT && process::loses_nothing(view, area, less);
            let (picture, table) = parts::split_bottom(area, if fits { wanted } else { 0 });
            process::draw(app, view, picture, buffer);
            metrics::draw(app, status, table, buffer);
        }
        Some(Shown { status, .. }) => metrics::draw(app, status, area, buffer),
        None => {
            let inside = parts::panel("Process", Line::default(), area, buffer);
            parts::placeholder("This machine has no loops.", inside, buffer);
        }
    }
}
