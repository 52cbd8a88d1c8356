//! The plant's view: counts, a row for each machine, and the selected one in detail.

mod details;
mod table;

use jiff::tz::TimeZone;
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::Line;
use ratatui::widgets::Widget;

use super::bars;
use super::parts::{self, badge, muted, strong};
use crate::plant::browser::{Browser, Focus};
use crate::plant::fleet::{Contact, Fleet, Now, Standing};
use crate::text::{self, Calendar};
use crate::theme;

const HELP: [(&str, &str); 11] = [
    ("↑ ↓", "select a machine; Page Up, Page Down, Home and End go further"),
    ("Enter", "show all that the selected machine reports"),
    ("/", "filter by name, state, job or alarm"),
    ("Esc", "go back, or clear the filter and the selection"),
    ("q", "quit. This view sends nothing to any machine"),
    ("", ""),
    ("!!", "tripped, interrupted, or out of contact in mid build"),
    ("!", "an alarm not yet acknowledged, a failed build or a pause"),
    ("silent", "it has missed three of its usual messages"),
    ("offline", "its daemon has stopped, or the broker has lost it"),
    ("~5 min", "only a stored status has come, this old by the machine's clock"),
];

pub struct Scene<'a> {
    pub broker: &'a str,
    pub fleet: &'a Fleet,
    pub browser: &'a Browser,
    pub zone: &'a TimeZone,
    pub now: Now,
}

impl Scene<'_> {
    fn calendar(&self) -> Calendar<'_> {
        Calendar { zone: self.zone, now: self.now.date }
    }
}

pub fn screen(scene: &Scene, buffer: &mut Buffer) {
    let (top, rest) = parts::split_top(buffer.area, 1);
    let (body, bottom) = parts::split_bottom(rest, 1);
    header(scene, top, buffer);
    footer(scene.browser, bottom, buffer);
    if !super::has_room(body, buffer) {
        return;
    }
    let (banner, area) = parts::split_top(body, if scene.fleet.fault.is_some() { 2 } else { 0 });
    let (totals, lists) = parts::split_top(area, 1);
    counts(scene).render(totals, buffer);
    machines(scene, lists, buffer);
    if let Some((reason, since)) = &scene.fleet.fault {
        parts::fade(area, buffer);
        let age = text::age(scene.now.instant.saturating_duration_since(*since).as_secs_f64());
        let old = if scene.fleet.machines.is_empty() { "" } else { "OLD DATA. " };
        bars::banner([&format!("{old}No contact with the broker for {age}."), reason], banner, buffer);
    }
    if scene.browser.focus == Focus::Help {
        let rows =
            HELP.map(|(key, words)| vec![strong(&format!("{key:9}"), theme::ACCENT), words.into()].into());
        parts::popup("Help", theme::ACCENT, rows.into(), body, buffer);
    }
}

fn machines(scene: &Scene, area: Rect, buffer: &mut Buffer) {
    let Scene { browser, fleet, .. } = scene;
    let rows = browser.rows(fleet, scene.now);
    let chosen = browser.chosen(&rows);
    let Some(row) = rows.get(chosen.unwrap_or(0)) else {
        let inside = parts::panel(&table::title(scene, 0), Line::default(), area, buffer);
        let why = match (fleet.machines.is_empty(), fleet.connected) {
            (false, _) => "No machine matches the filter.",
            (true, true) => "No machine has a status on this broker.",
            (true, false) => "Waiting for the broker…",
        };
        return parts::placeholder(why, inside, buffer);
    };
    if browser.focus == Focus::Details && chosen.is_some() {
        return details::full(scene, row, area, buffer);
    }
    let (list, below) = parts::split_bottom(area, (area.height / 4).clamp(7, 12));
    table::draw(scene, &rows, chosen.unwrap_or(0), list, buffer);
    details::brief(scene, row, below, buffer);
}

fn header(scene: &Scene, area: Rect, buffer: &mut Buffer) {
    let link = match (scene.fleet.connected, &scene.fleet.fault) {
        (true, _) => badge("CONNECTED", theme::GOOD),
        (false, None) => badge("CONNECTING", theme::MUTED),
        (false, Some(_)) => badge("NO CONTACT", theme::DANGER),
    };
    let broker = text::fit(scene.broker, usize::from(area.width).saturating_sub(46));
    let left = vec![strong(" layerloop plant  ", theme::ACCENT), broker.bold(), "  ".into(), link];
    let right = match scene.fleet.machines.values().filter(|machine| machine.status.simulated).count() {
        0 => Vec::new(),
        count => vec![badge(&format!("{count} SIMULATED"), theme::SIMULATED)],
    };
    buffer.set_style(area, Style::new().bg(theme::RAISED));
    parts::spread(left, right, area.width).render(area, buffer);
}

/// Of the whole plant, whatever the filter. A machine in trouble also counts as what it is.
fn counts(scene: &Scene) -> Line<'static> {
    let all = &scene.fleet.machines;
    let count =
        |standing: Standing| all.values().filter(|machine| machine.standing(scene.now) == standing).count();
    let noun = if all.len() == 1 { "machine" } else { "machines" };
    let mut spans = vec![strong(&format!(" {} {noun}  ", all.len()), theme::TEXT)];
    spans.push(match (count(Standing::Urgent), count(Standing::Troubled)) {
        (0, 0) => muted("0 in trouble"),
        (0, troubled) => badge(&format!("{troubled} in trouble"), theme::CAUTION),
        (urgent, troubled) => badge(&format!("{} in trouble", urgent + troubled), theme::DANGER),
    });
    let mut kinds = ["offline", "old", "building", "idle"].map(|kind| (kind, 0));
    for machine in all.values() {
        let index = match machine.contact(scene.now) {
            Contact::Offline => 0,
            Contact::Stored | Contact::Silent | Contact::Unreadable => 1,
            Contact::Live if machine.status.state.is_building() => 2,
            Contact::Live => 3,
        };
        kinds[index].1 += 1;
    }
    spans.extend(kinds.map(|(kind, count)| {
        format!("  {count} {kind}").fg(if count == 0 { theme::MUTED } else { theme::TEXT })
    }));
    spans.into()
}

fn footer(browser: &Browser, area: Rect, buffer: &mut Buffer) {
    let mut hints = match browser.focus {
        Focus::List => vec![("↑↓", "select"), ("Enter", "details"), ("/", "filter")],
        Focus::Details => vec![("↑↓", "scroll"), ("Esc", "back")],
        Focus::Filter => {
            return bars::hints(vec![("Enter", "keep the filter"), ("Esc", "clear it")], area, buffer);
        }
        Focus::Help => return bars::hints(vec![("Esc", "close")], area, buffer),
    };
    if browser.focus == Focus::List && !browser.filter.is_empty() {
        hints.push(("Esc", "clear the filter"));
    }
    hints.extend([("?", "help"), ("q", "quit")]);
    bars::hints(hints, area, buffer);
}

/// The mark and the colour of a machine that needs a person.
fn warning(standing: Standing) -> Option<(&'static str, Color)> {
    match standing {
        Standing::Urgent => Some(("!!", theme::DANGER)),
        Standing::Troubled => Some(("!", theme::CAUTION)),
        _ => None,
    }
}
