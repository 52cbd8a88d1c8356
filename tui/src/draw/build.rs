//! The two cards at the top: when the next layer starts and why, and how far the build has come.

use layerloop_api::{Basis, BuildStatus, NextLayer, State};
use ratatui::buffer::Buffer;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::{Color, Stylize};
use ratatui::text::{Line, Span};

use super::parts::{self, bar, muted, strong};
use crate::app::App;
use crate::{text, theme};

/// The digits 0 to 9, three cells wide and three high.
const DIGITS: [[&str; 3]; 10] = [
    ["▄▄▄", "█ █", "█▄█"],
    [" ▄ ", "▀█ ", "▄█▄"],
    ["▄▄▄", "▄▄█", "█▄▄"],
    ["▄▄▄", " ▄█", "▄▄█"],
    ["▄ ▄", "█▄█", "  █"],
    ["▄▄▄", "█▄▄", "▄▄█"],
    ["▄▄▄", "█▄▄", "█▄█"],
    ["▄▄▄", "  █", "  █"],
    ["▄▄▄", "█▄█", "█▄█"],
    ["▄▄▄", "█▄█", "▄▄█"],
];

pub fn next_layer(app: &App, area: Rect, buffer: &mut Buffer) {
    let next = app.running_build().and_then(|build| build.next_layer.as_ref());
    let Some(next) = next.filter(|_| matches!(app.status.state, State::Printing | State::Holding)) else {
        let is_layered = app.running_build().is_some_and(|build| build.layers > 0);
        let inside =
            parts::panel(if is_layered { "Next layer" } else { "State" }, Line::default(), area, buffer);
        return parts::placeholder(&why_no_countdown(app), inside, buffer);
    };
    let is_advice = app.status.advises_layer_times();
    let title = format!("Layer {} {} in", next.layer, if is_advice { "is advised" } else { "starts" });
    let (basis, colour) = match next.basis {
        Basis::Planned => ("planned", theme::GOOD),
        Basis::LeastBad => ("LEAST BAD", theme::CAUTION),
        Basis::Fallback => ("FALLBACK", theme::CAUTION),
    };
    let inside = parts::panel(&title, strong(&format!(" {basis} "), colour).into(), area, buffer);
    let countdown = text::countdown(next.starts_in_s);
    let (mut rows, words) = if inside.height >= 4 && inside.width >= 50 {
        let columns = Layout::horizontal([Constraint::Length(19), Constraint::Fill(1)]);
        let [mut digits, words] = inside.layout(&columns);
        let large = large_digits(&countdown, colour).filter(|rows| rows.iter().all(|row| row.width() <= 19));
        digits.width -= 1;
        let mut figure =
            large.unwrap_or_else(|| vec!["".into(), strong(&countdown, colour).into(), "".into()]);
        figure.push(bar(1.0 - next.starts_in_s / next.layer_time_s, 16, colour).into());
        parts::lines(figure, digits, buffer);
        (vec![Line::from(layer_time(next, "layer time "))], words)
    } else {
        let label = if next.speed_percent < 100.0 { "of " } else { "layer time " };
        (
            vec![parts::spread(
                vec![parts::badge(&countdown, colour)],
                layer_time(next, label),
                inside.width,
            )],
            inside,
        )
    };
    let reason = text::wrap_within(&next.reason, words.width.into(), words.height.saturating_sub(1).into());
    rows.extend(reason.into_iter().map(Line::from));
    parts::lines(rows, words, buffer);
}

fn layer_time(next: &NextLayer, label: &str) -> Vec<Span<'static>> {
    let mut spans = vec![muted(label), strong(&text::duration(next.layer_time_s), theme::TEXT)];
    if next.speed_percent < 100.0 {
        spans.push(strong(&format!(" {} % speed", text::number(next.speed_percent)), theme::CAUTION));
    }
    spans
}

/// The header may have cut the state's detail short, so it is repeated here.
fn why_no_countdown(app: &App) -> String {
    let status = &app.status;
    let is_last = app.running_build().is_some_and(|build| build.layer >= build.layers);
    match (status.state, &status.detail) {
        (State::Printing, Some(detail)) if app.has_beam() => format!("{detail}."),
        (State::Printing, None) if app.has_beam() => {
            "The spool is empty, and waits for the next plan.".into()
        }
        (State::Printing | State::Holding, _) if is_last => "This is the last layer.".into(),
        (State::Printing | State::Holding, _) => "Not planned yet.".into(),
        (State::Running, None) => "The loops are in control.".into(),
        (state, Some(detail)) => format!("{state}: {detail}"),
        (state, None) if state.is_building() => format!("The build is {state}."),
        (_, None) => "No build is running.".into(),
    }
}

fn large_digits(figure: &str, colour: Color) -> Option<Vec<Line<'static>>> {
    let glyph = |c: char| {
        if c == ':' { Some([" ", "▀", "▀"]) } else { DIGITS.get(c.to_digit(10)? as usize).copied() }
    };
    let glyphs: Vec<[&str; 3]> = figure.chars().map(glyph).collect::<Option<_>>()?;
    let row = |row: usize| glyphs.iter().map(|glyph| format!("{} ", glyph[row]).fg(colour)).collect();
    Some((0..3).map(row).collect())
}

/// A bar and the percentage, in `width` cells.
pub fn progress_bar(build: &BuildStatus, width: usize) -> Vec<Span<'static>> {
    let percent = format!("{:>3} %", text::number(build.progress_percent.clamp(0.0, 100.0).floor()));
    let mut spans = bar(build.progress_percent / 100.0, width.saturating_sub(6), theme::ACCENT);
    spans.push(strong(&format!("{percent:>0$}", width.min(6)), theme::TEXT));
    spans
}

pub fn progress(app: &App, area: Rect, buffer: &mut Buffer) {
    let Some(build) = &app.status.build else {
        let inside = parts::panel("Build", Line::default(), area, buffer);
        let message = match app.next_job() {
            _ if app.is_checking_job() => "Checking the job…".into(),
            Some(job) => format!("{}\nPress s to start it.", text::file_name(&job)),
            None if app.takes_job() => "Press j to choose a job.".into(),
            None => "Press s to start the loops.".into(),
        };
        return parts::placeholder(&message, inside, buffer);
    };
    let figures = figures(build);
    if build.layers == 0 {
        let inside = parts::panel("Build", parts::aside("no job"), area, buffer);
        let known = figures.into_iter().take(if build.outcome.is_some() { 2 } else { 1 });
        let rows = known.map(|(label, value)| vec![muted(&format!("{label:9}")), value].into());
        return parts::lines(rows.collect(), inside, buffer);
    }
    let layer = strong(&format!(" layer {} of {} ", build.layer, build.layers), theme::TEXT);
    let inside = parts::panel(&text::job_name(&build.job), layer.into(), area, buffer);
    let mut rows = vec![Line::from(progress_bar(build, inside.width.into()))];
    if inside.height >= 4 {
        let column = usize::from(inside.width) / figures.len();
        let pad = |span: &Span<'static>| span.clone().content(format!("{:column$}", span.content));
        rows.push(Line::default());
        rows.push(figures.iter().map(|(label, _)| pad(&muted(label))).collect());
        rows.push(figures.iter().map(|(_, value)| pad(value)).collect());
    } else {
        let [elapsed, remaining, saved] = figures.map(|(label, value)| vec![muted(label), " ".into(), value]);
        rows.push(parts::spread(elapsed, remaining, inside.width));
        rows.push(saved.into());
    }
    parts::lines(rows, inside, buffer);
}

fn figures(build: &BuildStatus) -> [(&'static str, Span<'static>); 3] {
    let time = |seconds: f64, colour| strong(&text::duration(seconds), colour);
    let ahead = match build.outcome {
        Some(outcome) => ("result", strong(&outcome.to_string(), theme::TEXT)),
        None => ("left", time(build.remaining_s.unwrap_or(f64::NAN), theme::TEXT)),
    };
    let saved = time(build.time_saved_s, if build.time_saved_s < 0.0 { theme::CAUTION } else { theme::GOOD });
    [("elapsed", time(build.elapsed_s, theme::TEXT)), ahead, ("time saved", saved)]
}
