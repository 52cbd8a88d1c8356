//! The pieces that panels are made of.

use std::ops::Range;

use ratatui::buffer::Buffer;
use ratatui::layout::{Constraint, Layout, Margin, Position, Rect};
use ratatui::style::{Color, Modifier, Style, Stylize};
use ratatui::text::{Line, Span, Text};
use ratatui::widgets::{Block, BorderType, Clear, Widget};

use crate::page::Scroll;
use crate::{text, theme};

/// A popup's frame and its padding on both sides.
pub const POPUP_SURROUND: u16 = 6;

/// The first `height` rows of an area, and the rest.
pub fn split_top(area: Rect, height: u16) -> (Rect, Rect) {
    let height = height.min(area.height);
    (Rect { height, ..area }, Rect { y: area.y + height, height: area.height - height, ..area })
}

/// The rest of an area, and its last `height` rows.
pub fn split_bottom(area: Rect, height: u16) -> (Rect, Rect) {
    split_top(area, area.height.saturating_sub(height))
}

pub fn halves(area: Rect) -> [Rect; 2] {
    area.layout(&Layout::horizontal([Constraint::Length(area.width / 2), Constraint::Fill(1)]))
}

/// The room for text in a panel of this width.
pub fn inner_width(width: u16) -> u16 {
    width.saturating_sub(4)
}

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

/// A [`panel`] around more rows than may fit.
pub fn scrolled(title: &str, mut rows: Vec<Line>, scroll: &Scroll, area: Rect, buffer: &mut Buffer) {
    rows.pop_if(|row| row.width() == 0);
    let shown = scroll.window(rows.len(), area.height.saturating_sub(2).into());
    let inside = panel(title, beyond(&shown, rows.len()), area, buffer);
    lines(rows.drain(shown).collect(), inside, buffer);
}

/// Says how many rows are out of sight, above and below.
pub fn beyond(shown: &Range<usize>, total: usize) -> Line<'static> {
    let counts = [('↑', shown.start), ('↓', total - shown.end)].into_iter().filter(|(_, count)| *count > 0);
    counts.map(|(arrow, count)| strong(&format!(" {arrow} {count} more "), theme::TEXT)).collect()
}

/// A box in the middle of `within`, as large as its rows need.
pub fn popup(title: &str, colour: Color, rows: Vec<Line>, within: Rect, buffer: &mut Buffer) {
    let widest = rows.iter().map(Line::width).chain([title.len()]).max().unwrap_or(0);
    let width = u16::try_from(widest).unwrap_or(u16::MAX).saturating_add(POPUP_SURROUND);
    let height = height_of(&rows).saturating_add(4);
    let area = within.centered(Constraint::Length(width), Constraint::Length(height));
    Clear.render(area, buffer);
    buffer.set_style(area, Style::new().fg(theme::TEXT).bg(theme::RAISED));
    let inside = framed(title, Line::default(), Some(colour), area, buffer);
    lines(rows, inside.inner(Margin::new(1, u16::from(area.height == height))), buffer);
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

/// Heavy against light, so that it reads without colour.
pub fn bar(share: f64, width: usize, colour: Color) -> Vec<Span<'static>> {
    let filled = ((share * width as f64) as usize).min(width);
    vec!["━".repeat(filled).fg(colour), "─".repeat(width - filled).fg(theme::BORDER)]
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

pub fn paragraph(words: &str, style: Style, width: u16) -> Vec<Line<'static>> {
    labelled(Span::default(), words, style, width, usize::MAX)
}

/// As many entries to a line as fit.
pub fn flow<const N: usize>(
    entries: impl IntoIterator<Item = [Span<'static>; N]>,
    width: u16,
) -> Vec<Line<'static>> {
    let mut rows: Vec<Line> = Vec::new();
    for spans in entries {
        let needed: usize = spans.iter().map(Span::width).sum();
        match rows.last_mut() {
            Some(row) if row.width() + needed <= width.into() => row.extend(spans),
            _ => rows.push(spans.into_iter().collect()),
        }
    }
    rows
}

/// Says, in the middle of an empty space, why it is empty.
pub fn placeholder(message: &str, area: Rect, buffer: &mut Buffer) {
    let rows =
        message.lines().flat_map(|line| text::wrap_within(line, area.width.into(), area.height.into()));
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
        // Faded twice, a cell could not be read.
        if let Some(cell) = buffer.cell_mut(at).filter(|cell| !cell.modifier.contains(Modifier::DIM)) {
            (cell.fg, cell.bg) = (theme::faded(cell.fg), theme::faded(cell.bg));
            cell.modifier = cell.modifier.difference(Modifier::BOLD).union(Modifier::DIM);
        }
    }
}
