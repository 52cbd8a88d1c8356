//! The selected machine: what it reports, and how far that can be trusted.

use layerloop_api::{BuildStatus, State};
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::text::Line;

use super::Scene;
use crate::draw::parts::{self, labelled, muted, strong};
use crate::draw::{alarms, devices, interrupted};
use crate::plant::browser::Row;
use crate::plant::fleet::Contact;
use crate::{text, theme};

/// A date that is further from ours than this is worth a word.
const CLOCK_TOLERANCE_S: f64 = 60.0;

/// Under the list: a line for each fact, and the most urgent alarm.
pub fn brief(scene: &Scene, row: &Row, area: Rect, buffer: &mut Buffer) {
    let status = &row.machine.status;
    let aside =
        if status.alarms.len() > 1 { parts::aside(&alarms::count(&status.alarms)) } else { Line::default() };
    let inside = parts::panel(&title(row), aside, area, buffer);
    let room = usize::from(inside.height);
    let mut rows = facts(scene, row, inside.width, 1);
    match status.alarms.first() {
        Some(alarm) => {
            rows.truncate(room.saturating_sub(3));
            rows.extend(alarms::brief(scene.calendar(), alarm, inside.width, (room - rows.len()) / 3));
        }
        None => rows.extend(devices::summary(&status.devices, inside.width, false)),
    }
    parts::lines(rows, inside, buffer);
    fade_if_old(row, area, buffer);
}

pub fn full(scene: &Scene, row: &Row, area: Rect, buffer: &mut Buffer) {
    let (status, width) = (&row.machine.status, parts::inner_width(area.width));
    let mut rows = facts(scene, row, width, usize::MAX);
    if let Some((build, interruption)) = status.build.as_ref().zip(status.interruption.as_ref()) {
        rows.extend(interrupted::facts(build, interruption, width));
    }
    rows.push(Line::default());
    rows.extend(alarms::in_full(scene.calendar(), &status.alarms, width));
    rows.extend(devices::in_full(status, width));
    parts::scrolled(&title(row), rows, &scene.browser.details_scroll, area, buffer);
    fade_if_old(row, area, buffer);
}

/// All but the title and the first line, which says why.
fn fade_if_old(row: &Row, area: Rect, buffer: &mut Buffer) {
    if row.contact != Contact::Live {
        parts::fade(parts::split_top(area, 2).1, buffer);
    }
}

fn title(row: &Row) -> String {
    format!("{}{}", row.name, if row.machine.status.simulated { " · simulated" } else { "" })
}

/// Each fact takes at most `most` lines.
fn facts(scene: &Scene, row: &Row, width: u16, most: usize) -> Vec<Line<'static>> {
    let status = &row.machine.status;
    let mut rows = Vec::new();
    if let Some(doubt) = doubt(scene, row) {
        rows.extend(labelled(
            strong("OLD DATA ", theme::CAUTION),
            &doubt,
            theme::CAUTION.into(),
            width,
            most,
        ));
    }
    // A machine that has never sent a whole status has nothing more to tell.
    let is_known = status.online && status.state != State::Offline;
    let detail = status.detail.as_ref().map(|detail| format!(": {detail}")).unwrap_or_default();
    let clock =
        row.machine.clock_ahead_s.filter(|ahead_s| ahead_s.abs() > CLOCK_TOLERANCE_S).map(|ahead_s| {
            format!(
                "{} {} this computer's",
                text::age(ahead_s.abs()),
                if ahead_s > 0.0 { "ahead of" } else { "behind" }
            )
        });
    let facts = [
        (
            if row.contact == Contact::Live { "state" } else { "was" },
            is_known.then(|| format!("{}{detail}", status.state)),
        ),
        ("build", status.build.as_ref().map(progress)),
        ("clock", clock),
    ];
    for (label, words) in facts.into_iter().filter_map(|(label, words)| Some((label, words?))) {
        rows.extend(labelled(muted(&format!("{label:9}")), &words, Style::new(), width, most));
    }
    rows
}

fn doubt(scene: &Scene, row: &Row) -> Option<String> {
    let silence = row.machine.silence_s(scene.now).map(text::age).unwrap_or_default();
    Some(match row.contact {
        Contact::Live => return None,
        Contact::Stored => "This is the broker's stored status. None has come since.".into(),
        Contact::Silent => format!("Nothing has come for {silence}."),
        Contact::Offline if row.machine.status.state.is_building() => {
            "It went offline in mid build, and may still be moving or heating.".into()
        }
        Contact::Offline => "Its daemon has stopped, or the broker has lost it.".into(),
        Contact::Unreadable => format!("Its status was not understood: {}", row.machine.unreadable.as_ref()?),
    })
}

fn progress(build: &BuildStatus) -> String {
    let layer =
        if build.layers > 0 { format!(", layer {} of {}", build.layer, build.layers) } else { String::new() };
    format!("{}{layer}, {} elapsed", text::job_name(&build.job), text::duration(build.elapsed_s))
}
