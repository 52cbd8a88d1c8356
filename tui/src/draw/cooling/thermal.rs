//! The thermal image, with the toolpath on it and its scale beneath.

use layerloop_api::{CoolingView, DeviceState, PathPoint, State, ThermalImage};
use ratatui::buffer::Buffer;
use ratatui::layout::{Constraint, Layout, Margin, Position, Rect};
use ratatui::style::{Style, Stylize};
use ratatui::text::{Line, Span};
use ratatui::widgets::Widget;

use super::framing::Framing;
use super::window_c;
use crate::app::App;
use crate::draw::parts::{self, muted, strong};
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
    let staleness = staleness(app, image);
    let aside = match &staleness {
        Some(warning) => parts::badge(warning, theme::CAUTION).into(),
        None if hidden > 0 => vec![strong(" ×", theme::HIDDEN), muted(&format!(" {hidden} hidden "))].into(),
        None => Line::default(),
    };
    parts::panel(&format!("Thermal image · {}", image.camera), aside, area, buffer);
    let inside = area.inner(Margin::new(1, 1));
    let [room, legend] = inside.layout(&Layout::vertical([Constraint::Fill(1), Constraint::Length(1)]));
    let Some(framing) = Framing::new(image, if app.whole_frame { &[] } else { &view.path }, room) else {
        return parts::placeholder("The frame is empty or incomplete.", inside, buffer);
    };
    let scale = Scale::new(view, image);
    picture(app, &framing, scale, buffer);
    toolpath(app, view, laid, &framing, scale, buffer);
    scale_bar(app, view, scale, legend.inner(Margin::new(1, 0)), buffer);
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

fn staleness(app: &App, image: &ThermalImage) -> Option<String> {
    let camera = app.status.devices.iter().find(|device| device.name == image.camera)?;
    let age = camera.age_s.map(|age_s| format!(" {}", text::duration(age_s))).unwrap_or_default();
    (camera.state != DeviceState::Ready).then(|| format!("STALE{age}"))
}

/// The levels of a cell's upper and lower half.
fn levels(framing: &Framing, scale: Scale, at: Position) -> [f64; 2] {
    let (column, row) = (at.x - framing.area.x, u32::from(at.y - framing.area.y));
    [0, 1].map(|half| scale.level(framing.celsius(column, row * 2 + half)))
}

fn picture(app: &App, framing: &Framing, scale: Scale, buffer: &mut Buffer) {
    for at in framing.area.positions() {
        let [upper, lower] = levels(framing, scale, at);
        let symbol = if app.colours == Colours::None { theme::shade(upper.max(lower)) } else { '▀' };
        parts::put(symbol, (theme::heat(upper), theme::heat(lower)), at, buffer);
    }
}

/// Fine dots on the cell's own colour, so that the path does not cover the temperature that it marks.
fn toolpath(
    app: &App,
    view: &CoolingView,
    laid: usize,
    framing: &Framing,
    scale: Scale,
    buffer: &mut Buffer,
) {
    let joined = joined(&view.path);
    let points = || joined.iter().filter_map(|(index, point)| Some((*index, point, framing.dot(point)?)));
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
            let [upper, lower] = levels(framing, scale, dot.cell);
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

fn scale_bar(app: &App, view: &CoolingView, scale: Scale, area: Rect, buffer: &mut Buffer) {
    let low = muted(&format!("{} ", text::number(scale.low_c)));
    let high = muted(&format!(" {} °C", text::number(scale.high_c)));
    let cells = usize::from(area.width).saturating_sub(low.width() + high.width());
    let cell_of = |celsius| (scale.level(celsius) * cells as f64) as usize;
    let window =
        window_c(view).map(|[low_c, high_c]| (cell_of(low_c), cell_of(high_c).min(cells.max(1) - 1)));
    let swatch = |cell: usize| {
        let level = (cell as f64 + 0.5) / cells as f64;
        let symbol = match window {
            Some((first, _)) if cell == first => '[',
            Some((_, last)) if cell == last => ']',
            _ if app.colours == Colours::None => theme::shade(level),
            _ => ' ',
        };
        Span::raw(symbol.to_string()).fg(theme::ink_on(theme::heat(level))).bg(theme::heat(level)).bold()
    };
    [low].into_iter().chain((0..cells).map(swatch)).chain([high]).collect::<Line>().render(area, buffer);
}
