//! One row for each machine.

use layerloop_api::{AlarmState, State};
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::Stylize;
use ratatui::text::{Line, Span};
use ratatui::widgets::Widget;
use unicode_width::UnicodeWidthStr;

use super::{Scene, warning};
use crate::draw::parts::{self, muted, strong};
use crate::draw::{alarms, bars, build};
use crate::plant::browser::{Focus, Row};
use crate::plant::fleet::Contact;
use crate::{text, theme};

/// The selection's marker, and the mark of trouble.
const MARKS_WIDTH: u16 = 5;
/// The state, the time left and the age each have this many cells, with their gap.
const WIDTHS: [usize; 3] = [12, 13, 8];

struct Columns {
    name: usize,
    bar: usize,
    total: usize,
}

pub fn title(scene: &Scene, matching: usize) -> String {
    let cursor = if scene.browser.focus == Focus::Filter { "▏" } else { "" };
    match format!("{}{cursor}", scene.browser.filter).as_str() {
        "" => "Machines".into(),
        filter => format!("Filter: {filter} · {matching} of {}", scene.fleet.machines.len()),
    }
}

pub fn draw(scene: &Scene, rows: &[Row], selected: usize, area: Rect, buffer: &mut Buffer) {
    let (scroll, room) = (&scene.browser.list_scroll, area.height.saturating_sub(3).into());
    scroll.reveal(selected, room);
    let shown = scroll.window(rows.len(), room);
    let inside = parts::panel(&title(scene, rows.len()), parts::beyond(&shown, rows.len()), area, buffer);
    let total = usize::from(inside.width);
    let longest = scene.fleet.machines.keys().map(|name| name.width()).max().unwrap_or(0);
    let columns =
        Columns { name: longest.min(total / 5).max(7), bar: if total >= 100 { 12 } else { 0 }, total };

    let [state, left, age] = WIDTHS;
    let (name, done) = (columns.name, columns.bar + 7);
    let heading = format!(
        "     {:name$} {:state$}{:done$}{:left$}{:age$}alarms",
        "machine", "state", " done", "left", "age"
    );
    let mut areas = inside.rows();
    muted(&heading).render(areas.next().unwrap_or_default(), buffer);
    for (index, area) in shown.zip(areas) {
        let row = &rows[index];
        if index == selected {
            buffer.set_style(area, (theme::TEXT, theme::RAISED));
        }
        line(scene, row, index == selected, &columns).render(area, buffer);
        if row.contact != Contact::Live {
            // That contact is lost is itself fresh news, so the marks and that word stay bright.
            let bright = MARKS_WIDTH + if row.contact == Contact::Stored { 0 } else { (name + state) as u16 };
            parts::fade(
                Rect { x: area.x + bright, width: area.width.saturating_sub(bright), ..area },
                buffer,
            );
        }
    }
}

fn line(scene: &Scene, row: &Row, is_selected: bool, columns: &Columns) -> Line<'static> {
    let [state_width, left_width, age_width] = WIDTHS;
    let status = &row.machine.status;
    let (mark, alert) = warning(row.standing).unwrap_or(("", theme::MUTED));
    let colour = match row.contact {
        Contact::Live | Contact::Stored => bars::state_colour(status.state),
        _ => alert,
    };
    let mut spans = vec![
        strong(if is_selected { "> " } else { "  " }, theme::ACCENT),
        strong(&format!("{mark:3}"), alert),
        Span::raw(text::column(row.name, columns.name) + " "),
        text::column(&row.state(), state_width).fg(colour),
    ];
    let build = status.build.as_ref().filter(|_| status.state != State::Idle);
    match build.filter(|build| build.layers > 0) {
        Some(build) => spans.extend(build::progress_bar(build, columns.bar + 5)),
        None => spans.push(" ".repeat(columns.bar + 5).into()),
    }
    let left = build
        .and_then(|build| build.remaining_s)
        .filter(|_| status.state.is_building() && !row.machine.offline);
    spans.push(
        format!("  {}", text::column(&left.map(text::duration).unwrap_or_default(), left_width)).into(),
    );
    let age_colour = if row.contact == Contact::Live { theme::MUTED } else { theme::TEXT };
    spans.push(text::column(&age(scene, row), age_width).fg(age_colour));

    let room = columns.total.saturating_sub(spans.iter().map(Span::width).sum());
    if let Some(alarm) = status.alarms.first() {
        let words =
            format!("{} {} {}", status.alarms.len(), alarms::priority(alarm).trim_end(), alarm.message);
        let colour = if alarm.state == AlarmState::Active { alarms::colour(alarm) } else { theme::MUTED };
        spans.push(text::fit(&words, room).fg(colour));
    }
    spans.into()
}

fn age(scene: &Scene, row: &Row) -> String {
    match (row.machine.silence_s(scene.now), row.machine.claimed_age_s(scene.now)) {
        // A figure that flickers in every row would keep a slow link busy.
        (Some(silence_s), _) if silence_s < 3.0 && row.contact == Contact::Live => "now".into(),
        (Some(silence_s), _) => text::age(silence_s),
        (None, Some(age_s)) => format!("~{}", text::age(age_s)),
        (None, None) => "unknown".into(),
    }
}
