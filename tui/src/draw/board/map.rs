//! A map, with its marks on it and its scale beneath.

use layerloop_api::Map;
use ratatui::buffer::Buffer;
use ratatui::layout::{Margin, Position, Rect};
use ratatui::style::{Color, Style};
use ratatui::text::{Line, Span};
use ratatui::widgets::Widget;
use unicode_width::UnicodeWidthStr;

use super::stepped;
use crate::app::App;
use crate::draw::framing::Framing;
use crate::draw::parts;
use crate::draw::picture::{Palette, staleness};
use crate::text;
use crate::theme::{self, Colours};

pub fn draw(app: &App, map: &Map, title: &str, area: Rect, buffer: &mut Buffer) {
    let staleness = map.camera.as_ref().and_then(|camera| staleness(app, camera));
    let aside = staleness.as_ref().map_or_else(Line::default, |why| parts::badge(why, theme::CAUTION).into());
    parts::panel(title, aside, area, buffer);
    let inside = area.inner(Margin::new(1, 1));
    let (room, legend) = parts::split_bottom(inside, 1);
    let Some(framing) = Framing::new([map.width, map.height()], map.values.len(), &[], room) else {
        let why = if map.values.is_empty() { "No picture yet." } else { "The picture is incomplete." };
        return parts::placeholder(why, inside, buffer);
    };
    let ([low, high], palette) = (map.scale(), Palette { colours: app.colours, grey: map.grey });
    let levels = |at: Position| {
        framing.halves(at).map(|[column, half_row]| {
            let value = |pixel: usize| map.values.get(pixel).copied().filter(|value| value.is_finite());
            let highest = framing.nearest(column, half_row).filter_map(value).fold(f32::NAN, f32::max);
            (f64::from(highest) - low) / (high - low)
        })
    };
    framing.area.positions().for_each(|at| palette.put(levels(at), at, buffer));
    let ground = |at: Position| {
        let [upper, lower] = levels(at);
        palette.colour(upper.max(lower))
    };
    marks(app, map, &framing, ground, buffer);
    let [from, to] = [low, high].map(|end| stepped(end, (high - low) / 10.0));
    let to = format!("{to} {}", text::fit(&map.unit, 10));
    palette.bar([&from, to.trim_end()], None, legend.inner(Margin::new(1, 0)), buffer);
    if staleness.is_some() {
        parts::fade(inside, buffer);
    }
}

/// A label that would touch an earlier one becomes a dot.
fn marks(app: &App, map: &Map, framing: &Framing, ground: impl Fn(Position) -> Color, buffer: &mut Buffer) {
    let area = framing.area;
    let mut labels: Vec<(Rect, String)> = Vec::new();
    for mark in &map.marks {
        let Some(dot) = framing.dot(mark.at) else { continue };
        let label = text::fit(&mark.label, area.width.min(16).into());
        let width = label.width() as u16;
        let x = dot.cell.x.saturating_sub(width / 2).min(area.right().saturating_sub(width)).max(area.x);
        let around = Rect::new(x.saturating_sub(1), dot.cell.y, width + 2, 1);
        if width > 0 && !labels.iter().any(|(taken, _)| taken.intersects(around)) {
            labels.push((Rect::new(x, dot.cell.y, width, 1), label));
        } else {
            let (ground, symbol) = (ground(dot.cell), if app.colours == Colours::None { '×' } else { '•' });
            parts::put(symbol, (theme::ink_on(ground), ground), dot.cell, buffer);
        }
    }
    for (place, label) in labels {
        Span::raw(label).render(place, buffer);
        // One ink for the whole word, on the colours that it covers.
        let ink = theme::ink_on(ground(Position::new(place.x + place.width / 2, place.y)));
        for at in place.positions() {
            buffer.set_style(Rect::new(at.x, at.y, 1, 1), Style::new().fg(ink).bg(ground(at)).bold());
        }
    }
}
