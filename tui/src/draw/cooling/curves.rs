//! Cooling curves: what was read, what is forecast, and where the next bead lands in the window.

use layerloop_api::{CoolingCurve, CoolingView, ForecastPoint};
use ratatui::buffer::Buffer;
use ratatui::layout::{Constraint, Layout, Margin, Rect};
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::{Line, Span};
use ratatui::widgets::Widget;

use super::{is_plausible, window_c};
use crate::app::App;
use crate::draw::parts::{self, muted, strong};
use crate::draw::plot::{Plot, Stroke, interpolate, step, ticks};
use crate::text;
use crate::theme::{self, Colours};

const MOST_CURVES: usize = 5;
const AXIS_WIDTH: u16 = 5;

/// A curve as series of age and temperature, in order and free of impossible figures.
struct Curve<'a> {
    label: &'a str,
    colour: Color,
    /// A diamond, or the curve's number where no colour tells the curves apart.
    marker: char,
    readings: Vec<[f64; 2]>,
    low: Vec<[f64; 2]>,
    mean: Vec<[f64; 2]>,
    high: Vec<[f64; 2]>,
    lands_at_s: Option<f64>,
}

impl<'a> Curve<'a> {
    fn new(curve: &'a CoolingCurve, colour: Color, marker: char) -> Self {
        let tidy = |mut points: Vec<[f64; 2]>| {
            points.retain(|point| point.iter().all(|value| is_plausible(*value)));
            points.sort_by(|a, b| a[0].total_cmp(&b[0]));
            points
        };
        let series = |celsius: fn(&ForecastPoint) -> f64| {
            tidy(curve.forecast.iter().map(|point| [point.age_s, celsius(point)]).collect())
        };
        Self {
            label: &curve.label,
            colour,
            marker,
            readings: tidy(curve.readings.clone()),
            low: series(|point| point.low_c),
            mean: series(|point| point.mean_c),
            high: series(|point| point.high_c),
            lands_at_s: curve.lands_at_s.filter(|age_s| is_plausible(*age_s)),
        }
    }

    fn landing_c(&self) -> Option<f64> {
        let age_s = self.lands_at_s?;
        interpolate(&self.mean, age_s).or_else(|| interpolate(&self.readings, age_s))
    }

    fn last_read_s(&self) -> f64 {
        self.readings.last().map_or(0.0, |reading| reading[0])
    }
}

pub fn draw(app: &App, view: &CoolingView, area: Rect, buffer: &mut Buffer) {
    let title = if view.layer == 0 { "Cooling".into() } else { format!("Cooling · layer {}", view.layer) };
    let aside = window_c(view).map_or_else(Line::default, |window| {
        let [low, high] = window.map(text::number);
        let words = match area.width {
            60.. => format!(" window {low}–{high}, best {} °C ", text::number(view.best_c)),
            _ => format!(" {low}–{high} °C "),
        };
        words.fg(theme::GOOD).into()
    });
    parts::panel(&title, aside, area, buffer);
    let inside = area.inner(Margin::new(1, 1));
    let styles =
        theme::LINES.into_iter().take(MOST_CURVES).zip('1'..).map(|(colour, number)| match app.colours {
            Colours::None => (colour, number),
            _ => (colour, '◆'),
        });
    let curves =
        view.curves.iter().zip(styles).map(|(curve, (colour, marker))| Curve::new(curve, colour, marker));
    let curves: Vec<Curve> =
        curves.filter(|curve| !curve.readings.is_empty() || !curve.mean.is_empty()).collect();
    if curves.is_empty() {
        return parts::placeholder("No bead has been measured yet.", inside, buffer);
    }
    let legend = legend(view, &curves, inside);
    let key_height = u16::from(inside.height >= 16);
    let rows = [
        Constraint::Length(parts::height_of(&legend)),
        Constraint::Fill(1),
        Constraint::Length(1),
        Constraint::Length(key_height),
    ];
    let [legend_rows, chart, _, key_row] = inside.layout(&Layout::vertical(rows));
    let [_, canvas, _] = chart.layout(&Layout::horizontal([
        Constraint::Length(AXIS_WIDTH),
        Constraint::Fill(1),
        Constraint::Length(1),
    ]));
    let plot = enclose(view, &curves, canvas);
    window(app, view, &plot, buffer);
    trace(app, &curves, &plot, buffer);
    axes(view, &plot, buffer);
    parts::lines(legend, legend_rows, buffer);
    let marker = if app.colours == Colours::None { "1 2 3" } else { "◆" };
    let lands = if key_row.width >= 46 { "next bead lands" } else { "lands" };
    Line::from(muted(&format!("⠒⠒⠒ read  ⠂⠂⠂ forecast  {marker} {lands}")))
        .centered()
        .render(key_row, buffer);
}

/// The plot that holds the readings, the window and the forecast until just after the landing.
fn enclose(view: &CoolingView, curves: &[Curve], area: Rect) -> Plot {
    let end_s = |curve: &Curve| match curve.lands_at_s {
        Some(age_s) => age_s * 1.15,
        None => curve.mean.last().map_or(0.0, |point| point[0]),
    };
    let last_s = curves.iter().map(|curve| end_s(curve).max(curve.last_read_s())).fold(1.0, f64::max);
    let points = curves.iter().flat_map(|curve| curve.readings.iter().chain(&curve.mean));
    let shown = points.filter(|point| point[0] <= last_s).map(|point| point[1]);
    let all = shown.chain(window_c(view).into_iter().flatten()).map(|celsius| (celsius, celsius));
    let (low_c, high_c) = all.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or_default();
    Plot {
        area,
        x: [0.0, last_s],
        y: [(low_c / 10.0 - 0.8).floor() * 10.0, (high_c / 10.0 + 0.1).ceil() * 10.0],
    }
}

fn window(app: &App, view: &CoolingView, plot: &Plot, buffer: &mut Buffer) {
    let Some(window) = window_c(view) else { return };
    if app.colours == Colours::True {
        plot.band(|_| Some(window), theme::GOOD, 0.22, buffer);
    } else {
        // The 256 colours have no faint green.
        for edge_c in window {
            plot.line(
                |_| Some(edge_c),
                Stroke::Solid,
                theme::mix(theme::BACKGROUND, theme::GOOD, 0.6),
                buffer,
            );
        }
    }
    plot.line(|_| Some(view.best_c), Stroke::Sparse, theme::GOOD, buffer);
}

fn trace(app: &App, curves: &[Curve], plot: &Plot, buffer: &mut Buffer) {
    let ahead = |curve: &Curve, series: &[[f64; 2]], age_s: f64| {
        interpolate(series, age_s).filter(|_| age_s >= curve.last_read_s())
    };
    for curve in curves {
        if app.colours == Colours::None {
            for bound in [&curve.low, &curve.high] {
                plot.line(|age_s| ahead(curve, bound, age_s), Stroke::Sparse, curve.colour, buffer);
            }
        } else {
            let interval =
                |age_s| Some([ahead(curve, &curve.low, age_s)?, ahead(curve, &curve.high, age_s)?]);
            plot.band(interval, curve.colour, 0.25, buffer);
        }
        plot.line(|age_s| ahead(curve, &curve.mean, age_s), Stroke::Dotted, curve.colour, buffer);
    }
    for curve in curves {
        plot.line(|age_s| interpolate(&curve.readings, age_s), Stroke::Solid, curve.colour, buffer);
        // A single reading makes no line.
        let newest = curve.readings.last().and_then(|[age_s, celsius]| plot.dot(*age_s, *celsius));
        newest.into_iter().for_each(|dot| dot.draw(curve.colour, buffer));
    }
    for curve in curves {
        let Some(age_s) = curve.lands_at_s else { continue };
        // Without a forecast the time is still known, and is marked on the axis.
        if let Some(dot) = plot.dot(age_s, curve.landing_c().unwrap_or(plot.y[0])) {
            let marker = if curve.landing_c().is_some() { curve.marker } else { '▼' };
            parts::put(marker, Style::new().fg(curve.colour).bold(), dot.cell, buffer);
        }
    }
}

fn axes(view: &CoolingView, plot: &Plot, buffer: &mut Buffer) {
    let area = plot.area;
    let whole = |range: [f64; 2], most: u16| {
        ticks(range, step(((range[1] - range[0]) / f64::from(most.max(1))).max(1.0)))
    };
    let left = area.x.saturating_sub(AXIS_WIDTH);
    for row in area.top()..area.bottom() {
        parts::put('│', theme::BORDER, (area.x.saturating_sub(1), row), buffer);
    }
    let plain = whole(plot.y, area.height.div_ceil(2)).map(|celsius| (celsius, theme::MUTED));
    let window = window_c(view);
    let plain = plain.filter(|(celsius, _)| window.is_none_or(|[low, high]| !(low..=high).contains(celsius)));
    // Later labels replace earlier ones on the same row.
    let limits = window.into_iter().flat_map(|[low, high]| [view.best_c, low, high]);
    for (celsius, colour) in plain.chain(limits.map(|celsius| (celsius, theme::GOOD))) {
        if let Some(dot) = plot.dot(0.0, celsius) {
            let label =
                Line::from(vec![format!("{:>4}", text::number(celsius)).fg(colour), "┤".fg(theme::BORDER)]);
            label.render(Rect::new(left, dot.cell.y, AXIS_WIDTH, 1), buffer);
        }
    }
    for age_s in whole(plot.x, area.width / 8) {
        let Some(dot) = plot.dot(age_s, plot.y[0]) else { continue };
        let label = format!("{} s", text::number(age_s));
        let width = label.len() as u16;
        let x = dot.cell.x.saturating_sub(width / 2).min((area.right() + 1).saturating_sub(width));
        muted(&label).render(Rect::new(x, area.bottom(), width, 1), buffer);
    }
}

/// Each curve's name, with the temperature at which its next bead is forecast to land.
/// Where whole labels would crowd out the plot, each loses the position after its comma.
fn legend(view: &CoolingView, curves: &[Curve], room: Rect) -> Vec<Line<'static>> {
    let entry = |curve: &Curve, is_whole: bool| {
        let landing = curve.landing_c().map_or(Span::raw(" "), |celsius| {
            let misses = window_c(view).is_some_and(|[low, high]| !(low..=high).contains(&celsius.round()));
            let (mark, colour) = if misses { ("!", theme::CAUTION) } else { ("", theme::TEXT) };
            strong(&format!(" {} °C{mark:1}", text::number(celsius)), colour)
        });
        let label = curve.label.split_once(',').filter(|_| !is_whole).map_or(curve.label, |(name, _)| name);
        let label = text::fit(label, usize::from(room.width).saturating_sub(landing.width() + 3));
        [format!(" {} {label}", curve.marker).fg(curve.colour), landing]
    };
    let rows = |is_whole| parts::flow(curves.iter().map(|curve| entry(curve, is_whole)), room.width);
    let whole = rows(true);
    if whole.len() * 3 <= room.height.into() { whole } else { rows(false) }
}
