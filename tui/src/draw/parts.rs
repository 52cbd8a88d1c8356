//! The pieces that panels are made of.

use jiff::Timestamp;
use ratatui::buffer::Buffer;
use ratatui::layout::{Constraint, Margin, Position, Rect};
use ratatui::style::{Color, Modifier, Style, Stylize};
use ratatui::text::{Line, Span, Text};
use ratatui::widgets::{Block, BorderType, Widget};

use crate::app::App;
use crate::{text, theme};

/// Draws a titled frame and returns the room inside it.
pub fn panel(title: &str, aside: Line, area: Rect, buffer: &mut Buffer) -> Rect {
    framed(title, aside, None, area, buffer)
}

/// A [`panel`] that calls for attention if it is given a colour.
pub fn framed(title: &str, aside: Line, colour: Option<Color>, area: Rect, buffer: &mut Buffer) -> Rect {
    let title = text::fit(title, usize::from(area.width).saturating_sub(aside.width() + 6));
    Block::bordered()
        .border_type(if colour.is_some() { BorderType::Thick } else { BorderType::Rounded })
        .border_style(colour.unwrap_or(theme::BORDER))
        .title(format!(" {title} ").fg(colour.unwrap_or(theme::TEXT)).bold())
        .title(aside.right_aligned())
        .render(area, buffer);
    area.inner(Margin::new(2, 1))
}

/// Quiet words for the right end of a panel's top edge.
pub fn aside(words: &str) -> Line<'static> {
    muted(&format!(" {words} ")).into()
}

pub fn muted(words: &str) -> Span<'static> {
    text::clean(words).fg(theme::MUTED)
}

pub fn strong(words: &str, colour: Color) -> Span<'static> {
    text::clean(words).fg(colour).bold()
}

pub fn badge(words: &str, colour: Color) -> Span<'static> {
    Span::styled(format!(" {} ", text::clean(words)), theme::badge(colour))
}

pub fn lines(lines: Vec<Line>, area: Rect, buffer: &mut Buffer) {
    Text::from(lines).render(area, buffer);
}

/// One line with `left` and `right` pushed to its ends.
pub fn spread<'a>(mut left: Vec<Span<'a>>, right: Vec<Span<'a>>, width: u16) -> Line<'a> {
    let used: usize = left.iter().chain(&right).map(Span::width).sum();
    left.push(" ".repeat(usize::from(width).saturating_sub(used).max(1)).into());
    left.extend(right);
    left.into()
}

/// `body` after `label`, wrapped to at most `rows` lines that are indented past the label.
pub fn labelled(
    label: Span<'static>,
    body: &str,
    style: Style,
    width: u16,
    rows: usize,
) -> Vec<Line<'static>> {
    let indent = label.width();
    let mut label = Some(label);
    let line = |words| {
        Line::from(vec![
            label.take().unwrap_or_else(|| " ".repeat(indent).into()),
            Span::styled(words, style),
        ])
    };
    text::wrap_within(body, usize::from(width).saturating_sub(indent), rows).into_iter().map(line).collect()
}

/// Says, in the middle of an empty space, why it is empty.
pub fn placeholder(message: &str, area: Rect, buffer: &mut Buffer) {
    let rows = message.lines().flat_map(|line| text::wrap(line, area.width.into()));
    let rows: Vec<Line> = rows.map(|row| Line::from(muted(&row)).centered()).collect();
    let middle = area.centered_vertically(Constraint::Length(height_of(&rows)));
    lines(rows, middle, buffer);
}

pub fn height_of<T>(rows: &[T]) -> u16 {
    u16::try_from(rows.len()).unwrap_or(u16::MAX)
}

pub fn put(symbol: char, style: impl Into<Style>, at: impl Into<Position>, buffer: &mut Buffer) {
    if let Some(cell) = buffer.cell_mut(at) {
        cell.set_char(symbol).set_style(style);
    }
}

/// Makes what is drawn in `area` look old.
pub fn fade(area: Rect, buffer: &mut Buffer) {
    for at in area.positions() {
        if let Some(cell) = buffer.cell_mut(at) {
            (cell.fg, cell.bg) = (theme::faded(cell.fg), theme::faded(cell.bg));
            cell.modifier.remove(Modifier::BOLD);
        }
    }
}

/// The local time of day.
pub fn clock(app: &App, time: Timestamp) -> String {
    time.to_zoned(app.zone.clone()).strftime("%H:%M:%S").to_string()
}

/// [`clock`], with the date unless it is the daemon's today: builds last for days.
pub fn moment(app: &App, time: Timestamp) -> String {
    let [date, today] = [time, app.status.time].map(|time| app.zone.to_datetime(time).date());
    if date == today { clock(app, time) } else { format!("{} {}", date.strftime("%b %d"), clock(app, time)) }
}
