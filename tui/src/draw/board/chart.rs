//! Lines and dashed levels on ruled axes, under their legend.

use layerloop_api::{Chart, ChartLine};
use ratatui::buffer::Buffer;
use ratatui::layout::{Margin, Rect};
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::{Line, Span};
use ratatui::widgets::Widget;

use super::stepped;
use crate::app::App;
use crate::draw::parts::{self, muted};
use crate::draw::plot::{Plot, Stroke, step, ticks};
use crate::text;
use crate::theme::{self, Colours};

const LEVEL_COLOURS: [Color; 2] = [theme::MUTED, theme::DANGER];
/// The finest spacing of ticks, as a share of the largest value on their axis.
const FINEST: f64 = 1e-6;

/// False for NaN, and for a figure too large to rule an axis by.
fn is_known(value: f64) -> bool {
    value.abs() < 1e15
}

fn known(line: &ChartLine) -> impl DoubleEndedIterator<Item = [f64; 2]> {
    line.points.iter().copied().filter(|point| point.iter().all(|value| is_known(*value)))
}

pub fn draw(app: &App, chart: &Chart, title: &str, area: Rect, buffer: &mut Buffer) {
    let unit = text::fit(&chart.y_unit, 16);
    parts::panel(title, if unit.is_empty() { Line::default() } else { parts::aside(&unit) }, area, buffer);
    let inside = area.inner(Margin::new(1, 1));
    let values = |axis: usize| chart.lines.iter().flat_map(known).map(move |point| point[axis]);
    let levels =
        || chart.levels.iter().zip(LEVEL_COLOURS.into_iter().cycle()).filter(|(at, _)| is_known(at.1));
    let margin = if chart.same_scale { 0.04 } else { 0.0 };
    let (Some(x), Some(y)) =
        (span(values(0), margin), span(values(1).chain(levels().map(|(at, _)| at.1)), 0.04))
    else {
        return parts::placeholder("Nothing has been measured yet.", inside, buffer);
    };
    // A digit tells the lines apart where no colour does.
    let is_numbered = app.colours == Colours::None && chart.lines.len() > 1;
    let markers = ('1'..='9').chain('a'..='z').cycle().map(|number| if is_numbered { number } else { '━' });
    let lines: Vec<_> = chart.lines.iter().zip(theme::LINES.into_iter().cycle().zip(markers)).collect();

    let keys = lines.iter().map(|(line, (colour, marker))| (&line.label, *colour, *marker));
    let legend = legend(keys.chain(levels().map(|(level, colour)| (&level.0, colour, '┄'))), inside);
    let (legend_rows, rest) = parts::split_top(inside, parts::height_of(&legend));
    parts::lines(legend, legend_rows, buffer);
    let plot = enclose(chart, x, y, parts::split_bottom(rest, 1).0);
    if plot.area.is_empty() {
        return;
    }
    axes(&plot, &text::fit(&chart.x_unit, 12), inside, buffer);
    levels().for_each(|(level, colour)| plot.line(|_| Some(level.1), Stroke::Sparse, colour, buffer));
    // Backwards, so that the first line is on top.
    lines.iter().rev().for_each(|(line, (colour, _))| plot.path(&line.points, *colour, buffer));
    for (line, (colour, marker)) in lines.iter().rev().filter(|_| is_numbered) {
        if let Some(dot) = known(line).next_back().and_then(|[x, y]| plot.dot(x, y)) {
            parts::put(*marker, Style::new().fg(*colour).bold(), dot.cell, buffer);
        }
    }
}

/// The range of the values, widened at each end by a share of itself.
fn span(values: impl Iterator<Item = f64>, share: f64) -> Option<[f64; 2]> {
    let (low, high) = values.map(|value| (value, value)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))?;
    let is_flat = high - low <= (10.0 * FINEST * high.abs()).max(1e-12);
    let margin = if is_flat { (0.01 * high.abs()).max(0.5) } else { share * (high - low) };
    Some([low - margin, high + margin])
}

/// The plot in `room`, less what its figures take at the left.
fn enclose(chart: &Chart, x: [f64; 2], y: [f64; 2], room: Rect) -> Plot {
    let within = |figures: u16| {
        let left = (figures + 1).min(room.width);
        let area = Rect { x: room.x + left, width: room.width.saturating_sub(left + 1), ..room };
        if !chart.same_scale {
            return Plot { area, x, y };
        }
        // A cell is twice as high as wide.
        let [across, down] = [f64::from(area.width.max(1)), 2.0 * f64::from(area.height.max(1))];
        let unit = ((x[1] - x[0]) / across).max((y[1] - y[0]) / down);
        let around =
            |[low, high]: [f64; 2], cells| [-1.0, 1.0].map(|side| (low + high + side * unit * cells) / 2.0);
        Plot { area, x: around(x, across), y: around(y, down) }
    };
    let widest = |plot: Plot| up(&plot).iter().map(|(_, figure)| figure.len() as u16).max().unwrap_or(0);
    // The room for figures changes a path's scale, and that can lengthen them.
    let first = widest(within(4)).max(4);
    within(first.max(widest(within(first))))
}

/// At most `most` round values, each with its figure.
fn ruled([low, high]: [f64; 2], most: u16) -> Vec<(f64, String)> {
    let step = step((high - low) / f64::from(most.max(1)));
    ticks([low, high], step).map(|value| (value, stepped(value, step))).collect()
}

fn up(plot: &Plot) -> Vec<(f64, String)> {
    ruled(plot.y, (plot.area.height / 2).max(plot.area.height.min(5)).min(10))
}

fn axes(plot: &Plot, x_unit: &str, inside: Rect, buffer: &mut Buffer) {
    let area = plot.area;
    let width = area.x - inside.x;
    (area.top()..area.bottom()).for_each(|row| parts::put('│', theme::BORDER, (area.x - 1, row), buffer));
    for (value, figure) in up(plot) {
        let Some(dot) = plot.dot(plot.x[0], value) else { continue };
        let label = Line::from(vec![muted(&figure), "┤".fg(theme::BORDER)]).right_aligned();
        label.render(Rect::new(inside.x, dot.cell.y, width, 1), buffer);
    }
    // A long unit is given once.
    let mut figures = ruled(plot.x, (area.width / 8).min(10));
    let plain = if x_unit.chars().count() > 3 { figures.len().saturating_sub(1) } else { 0 };
    figures.iter_mut().skip(plain).for_each(|(_, figure)| *figure = format!("{figure} {x_unit}"));
    let mut free_until = inside.right();
    for (value, figure) in figures.iter().rev() {
        let (Some(dot), label) = (plot.dot(*value, plot.y[1]), muted(figure.trim_end())) else { continue };
        let width = label.width() as u16;
        let x = dot.cell.x.saturating_sub(width / 2).min(inside.right().saturating_sub(width));
        if x >= inside.x && x + width <= free_until {
            label.render(Rect::new(x, area.bottom(), width, 1), buffer);
            free_until = x.saturating_sub(1);
        }
    }
}

/// It takes a quarter of the room at most, and ends in `…` if it needs more.
fn legend<'a>(keys: impl Iterator<Item = (&'a String, Color, char)>, room: Rect) -> Vec<Line<'static>> {
    let entry = |(label, colour, marker): (&String, Color, char)| -> [Span<'static>; 1] {
        [format!(" {marker} {} ", text::fit(label, 24)).fg(colour)]
    };
    let entries = keys.filter(|(label, ..)| !label.is_empty()).map(entry);
    let mut rows = parts::flow(entries, room.width.saturating_sub(1));
    let most = usize::from(room.height / 4).max(1);
    if rows.len() > most {
        rows.truncate(most);
        rows[most - 1].push_span(muted("…"));
    }
    rows
}
