//! The thermal image, with the toolpath on it and its scale beneath.

use layerloop_api::{CoolingView, PathPoint, State, ThermalImage};
use ratatui::buffer::Buffer;
use ratatui::layout::{Constraint, Layout, Margin, Position, Rect};
use ratatui::style::Style;
use ratatui::text::Line;

use super::window_c;
use crate::app::App;
use crate::draw::framing::Framing;
use crate::draw::parts::{self, muted, strong};
use crate::draw::picture::{Palette, staleness};
use crate::text;
use crate::theme::{self, Colours};

/// The temperatures at the two ends of the palette.
#[derive(Clone, Copy)]
struct Scale {
    low_c: f64,
    high_c: f64,
}

impl Scale {
    /// Rounded coarsely, so that the colours hold still from frame to frame.
    fn new(view: &CoolingView, image: &ThermalImage) -> Self {
        let pixels = image.celsius.iter().map(|celsius| f64::from(*celsius));
        // The curves remember the fresh bead, whose heat leaves the picture during a hold.
        let readings =
            view.curves.iter().filter_map(|curve| curve.readings.first()).map(|reading| reading[1]);
        let all = pixels.chain(readings).chain(window_c(view).into_iter().flatten());
        let all = all.filter(|celsius| super::is_plausible(*celsius));
        let (low_c, high_c) = all.fold((f64::MAX, f64::MIN), |(low, high), c| (low.min(c), high.max(c)));
        let low_c = (low_c / 20.0).floor() * 20.0;
        Self { low_c, high_c: ((high_c / 20.0).ceil() * 20.0).max(low_c + 20.0) }
    }

    fn level(self, celsius: f64) -> f64 {
        (celsius - self.low_c) / (self.high_c - self.low_c)
    }
}

pub fn draw(app: &App, view: &CoolingView, area: Rect, buffer: &mut Buffer) {
    let Some(image) = &view.image else {
        let inside = parts::panel("Thermal image", Line::default(), area, buffer);
        return parts::placeholder("No frame from the camera yet.", inside, buffer);
    };
    let laid = laid(app, view);
    let hidden = view.path.iter().take(laid).filter(|point| point.celsius.is_none()).count();
    let staleness = staleness(app, &image.camera);
    let aside = match &staleness {
        Some(warning) => parts::badge(warning, theme::CAUTION).into(),
        None if hidden > 0 => vec![strong(" ×", theme::HIDDEN), muted(&format!(" {hidden} hidden "))].into(),
        None => Line::default(),
    };
    parts::panel(&format!("Thermal image · {}", image.camera), aside, area, buffer);
    let inside = area.inner(Margin::new(1, 1));
    let [room, legend] = inside.layout(&Layout::vertical([Constraint::Fill(1), Constraint::Length(1)]));
    let path: Vec<_> = view.path.iter().filter(|_| !app.whole_frame).map(|point| point.at).collect();
    let Some(framing) = Framing::new([image.width, image.height], image.celsius.len(), &path, room) else {
        return parts::placeholder("The frame is empty or incomplete.", inside, buffer);
    };
    let scale = Scale::new(view, image);
    let palette = Palette { colours: app.colours, grey: false };
    // The hottest pixel under each half cell: an average would blend a thin bead with the bed behind it.
    let levels = |at: Position| {
        framing.halves(at).map(|[column, half_row]| {
            let hottest = framing.under(column, half_row).filter_map(|pixel| image.celsius.get(pixel)).max();
            scale.level(hottest.copied().map_or(f64::NAN, f64::from))
        })
    };
    framing.area.positions().for_each(|at| palette.put(levels(at), at, buffer));
    toolpath(app, view, laid, &framing, levels, buffer);
    let [low, high] = [scale.low_c, scale.high_c].map(text::number);
    let window = window_c(view).map(|window| window.map(|celsius| scale.level(celsius)));
    palette.bar([&low, &format!("{high} °C")], window, legend.inner(Margin::new(1, 0)), buffer);
    if staleness.is_some() {
        parts::fade(inside, buffer);
    }
}

/// How many positions are laid. While the head is at work, that is up to the last one with a reading.
fn laid(app: &App, view: &CoolingView) -> usize {
    match app.status.state {
        State::Holding => view.path.len(),
        _ => view.path.iter().rposition(|point| point.celsius.is_some()).map_or(0, |last| last + 1),
    }
}

/// Fine dots on the cell's own colour, so that the path does not cover the temperature that it marks.
fn toolpath(
    app: &App,
    view: &CoolingView,
    laid: usize,
    framing: &Framing,
    levels: impl Fn(Position) -> [f64; 2],
    buffer: &mut Buffer,
) {
    let joined = joined(&view.path);
    let points = || joined.iter().filter_map(|(index, point)| Some((*index, point, framing.dot(point.at)?)));
    // Backwards, so that in a shared cell the laid bead is drawn over the one to come.
    for (index, point, dot) in points().rev() {
        if app.colours == Colours::None {
            let symbol = match (point.celsius.map(f64::from), window_c(view)) {
                (None, _) => '·',
                (Some(celsius), Some([_, high_c])) if celsius > high_c => '+',
                (Some(celsius), Some([low_c, _])) if celsius < low_c => '-',
                (Some(_), _) => 'o',
            };
            parts::put(symbol, Style::new().bold(), dot.cell, buffer);
        } else {
            let [upper, lower] = levels(dot.cell);
            let ground = theme::heat(upper.max(lower));
            let ink = theme::ink_on(ground);
            dot.draw(if index < laid { ink } else { theme::mix(ground, ink, 0.45) }, buffer);
            buffer.set_style(Rect::new(dot.cell.x, dot.cell.y, 1, 1), Style::new().bg(ground));
        }
    }
    for (_, _, dot) in points().filter(|(index, point, _)| *index < laid && point.celsius.is_none()) {
        parts::put('×', theme::badge(theme::HIDDEN), dot.cell, buffer);
    }
}

/// The positions by index, with more between neighbours. A gap far above the usual one is a travel move.
fn joined(path: &[PathPoint]) -> Vec<(usize, PathPoint)> {
    const STEPS: u8 = 4;
    let gap = |from: &PathPoint, to: &PathPoint| (to.at[0] - from.at[0]).hypot(to.at[1] - from.at[1]);
    let mut gaps: Vec<f32> = path.iter().zip(path.iter().skip(1)).map(|(from, to)| gap(from, to)).collect();
    gaps.sort_by(f32::total_cmp);
    let longest = 4.0 * gaps.get(gaps.len() / 2).unwrap_or(&0.0);
    let between = |(index, from): (usize, &PathPoint)| {
        let (from, to) = (*from, *path.get(index + 1).filter(|to| gap(from, to) <= longest).unwrap_or(from));
        (0..STEPS).map(move |step| {
            let share = f32::from(step) / f32::from(STEPS);
            let at = [0, 1].map(|axis| from.at[axis] + (to.at[axis] - from.at[axis]) * share);
            (index, PathPoint { at, ..from })
        })
    };
    path.iter().enumerate().flat_map(between).collect()
}
