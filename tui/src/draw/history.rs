//! The history page: the stored builds above the log.

use layerloop_api::{BuildSummary, Outcome};
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::{Color, Stylize};
use ratatui::text::Line;
use ratatui::widgets::Widget;

use super::log;
use super::parts::{self, muted};
use crate::app::App;
use crate::history::MOST_BUILDS;
use crate::{text, theme};

/// From this width the table also has the time saved and the record's size.
const WIDE: u16 = 100;

pub fn page(app: &App, area: Rect, buffer: &mut Buffer) {
    let width = parts::inner_width(area.width);
    let builds = app.builds.listed.iter().flatten().flatten();
    let rows: Vec<Line> = builds.flat_map(|build| describe(app, build, width)).collect();
    let height = parts::height_of(&rows).saturating_add(3).clamp(4, (area.height / 2).max(4));
    let (top, bottom) = parts::split_top(area, height);
    let marked = |title: &str, has_arrows: bool| format!("{}{title}", if has_arrows { "> " } else { "" });
    log::full(app, &marked("Log", app.in_log), bottom, buffer);

    let (title, why_empty) = match &app.builds.listed {
        None => ("Builds".into(), "Asking the daemon…"),
        Some(Err(why)) => ("Builds".into(), why.as_str()),
        Some(Ok(builds)) if builds.len() >= MOST_BUILDS => {
            (format!("Builds · the latest {}", builds.len()), "")
        }
        Some(Ok(builds)) => (format!("Builds · {}", builds.len()), "No build is stored."),
    };
    let shown = app.scroll.window(rows.len(), top.height.saturating_sub(3).into());
    let inside = parts::panel(&marked(&title, !app.in_log), parts::beyond(&shown, rows.len()), top, buffer);
    if rows.is_empty() {
        return parts::placeholder(why_empty, inside, buffer);
    }
    let (heading, inside) = parts::split_top(inside, 1);
    let names =
        ["started", "job", "result", "layers", "took", "alarms", "time saved", "size"].map(String::from);
    cells(names, theme::MUTED, width).fg(theme::MUTED).render(heading, buffer);
    parts::lines(rows[shown].into(), inside, buffer);
}

/// A build's row, and under it the reason why it ended early.
fn describe(app: &App, build: &BuildSummary, width: u16) -> Vec<Line<'static>> {
    let is_current = app.status.build.as_ref().is_some_and(|current| current.id == build.id);
    let (result, colour) = match build.outcome {
        Some(outcome) => (outcome.to_string(), outcome_colour(outcome)),
        None if is_current => (app.status.state.to_string(), theme::ACCENT),
        None => ("not closed".into(), theme::CAUTION),
    };
    let of_job = |words: String| if build.layers == 0 { text::UNKNOWN.into() } else { words };
    let words = [
        app.calendar().format(build.started, "%b %d %H:%M"),
        format!("{}{}", if build.simulated { "(sim) " } else { "" }, text::job_name(&build.job)),
        result,
        of_job(format!("{}/{}", build.layer, build.layers)),
        text::duration(build.elapsed_s),
        build.alarms.to_string(),
        of_job(text::duration(build.time_saved_s)),
        text::file_size(build.bytes),
    ];
    let reason =
        build.reason.iter().map(|reason| muted(&text::fit(&format!("{:13}{reason}", ""), width.into())));
    [cells(words, colour, width)].into_iter().chain(reason.map(Line::from)).collect()
}

fn cells(words: [String; 8], result_colour: Color, width: u16) -> Line<'static> {
    let mut widths = vec![12, 0, 11, 9, 11, 6, 12, 8];
    widths.truncate(if width >= WIDE { 8 } else { 6 });
    widths[1] = usize::from(width).saturating_sub(widths.iter().sum::<usize>() + widths.len() - 1);
    let cell = |(index, (words, width)): (usize, (String, usize))| {
        let words = text::column(&words, width) + " ";
        if index == 2 { words.fg(result_colour) } else { words.into() }
    };
    words.into_iter().zip(widths).enumerate().map(cell).collect()
}

pub fn outcome_colour(outcome: Outcome) -> Color {
    match outcome {
        Outcome::Completed => theme::GOOD,
        Outcome::Aborted | Outcome::Interrupted => theme::CAUTION,
        Outcome::Failed => theme::DANGER,
    }
}
