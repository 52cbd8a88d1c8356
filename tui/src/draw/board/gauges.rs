//! A table of readings. Short of room it loses its bars, then its notes, and last the rows that do not warn.

use layerloop_api::{Gauge, Gauges};
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::text::{Line, Span};
use unicode_width::UnicodeWidthStr;

use crate::draw::parts::{self, muted, strong};
use crate::{text, theme};

const GUTTER: usize = 2;
const BAR_CELLS: [usize; 2] = [6, 40];

/// The number of rows, and the widths of their parts with the space before each.
#[derive(Clone, Copy)]
pub struct Table {
    pub rows: u16,
    name: usize,
    value: usize,
    bar: usize,
    note: usize,
}

impl Table {
    pub fn of(gauges: &Gauges) -> Self {
        let widest = |part: fn(&Gauge) -> &str, most: usize| {
            gauges.rows.iter().map(|row| text::fit(part(row), most).width()).max().unwrap_or(0)
        };
        let note = widest(|row| &row.note, 28);
        Self {
            rows: parts::height_of(&gauges.rows).max(1),
            name: widest(|row| &row.name, 24),
            // With a place for the mark of a warning.
            value: widest(|row| &row.value, 24) + 2,
            bar: if gauges.rows.iter().any(|row| row.share.is_some()) { BAR_CELLS[0] + 1 } else { 0 },
            note: note + usize::from(note > 0),
        }
    }

    fn row_width(self) -> usize {
        self.name + self.value + self.bar + self.note
    }

    /// Of the panel, with this many columns.
    pub fn width(self, columns: u16) -> u16 {
        ((self.row_width() + GUTTER) * usize::from(columns) + 4 - GUTTER).max(24) as u16
    }

    /// How many fit in a panel of this width.
    pub fn columns(self, width: u16) -> u16 {
        ((usize::from(parts::inner_width(width)) + GUTTER) / (self.row_width() + GUTTER)).max(1) as u16
    }

    /// Makes a row `width` cells wide, as far as its parts allow.
    fn fitted(mut self, width: usize) -> Self {
        let spare = width.saturating_sub(self.row_width());
        match self.bar {
            0 => self.name += spare.min(2),
            _ => self.bar = (self.bar + spare).min(BAR_CELLS[1]),
        }
        self.name = self.name.min(width.saturating_sub(self.value));
        self
    }

    fn row(self, gauge: &Gauge) -> Vec<Span<'static>> {
        let (ink, fill) =
            if gauge.warn { (theme::CAUTION, theme::CAUTION) } else { (theme::TEXT, theme::ACCENT) };
        let value = text::fit(&gauge.value, self.value - 2);
        let padding = " ".repeat((self.value - 1).saturating_sub(value.width()));
        let mut spans = vec![
            muted(&text::column(&gauge.name, self.name)),
            strong(&format!("{padding}{value}{}", if gauge.warn { '!' } else { ' ' }), ink),
        ];
        match gauge.share.filter(|share| self.bar > 0 && !share.is_nan()) {
            Some(share) => {
                spans.extend([" ".into()].into_iter().chain(parts::bar(share, self.bar - 1, fill)))
            }
            None => spans.push(" ".repeat(self.bar).into()),
        }
        if self.note > 0 {
            spans.push(muted(&format!(" {}", text::column(&gauge.note, self.note - 1))));
        }
        spans
    }
}

pub fn draw(gauges: &Gauges, title: &str, area: Rect, buffer: &mut Buffer) {
    let (whole, height) = (Table::of(gauges), usize::from(area.height.saturating_sub(2)).max(1));
    let width = usize::from(parts::inner_width(area.width));
    let wanted = gauges.rows.len().div_ceil(height).max(1);
    let bare = Table { bar: 0, note: 0, ..whole };
    let fits = |table: &Table| (table.row_width() + GUTTER) * wanted <= width + GUTTER;
    let table = [whole, Table { bar: 0, ..whole }].into_iter().find(fits).unwrap_or(bare);
    let columns = wanted.min(table.columns(area.width).into());
    let table = table.fitted(((width + GUTTER) / columns).saturating_sub(GUTTER));

    let mut shown: Vec<(usize, &Gauge)> = gauges.rows.iter().enumerate().collect();
    shown.sort_by_key(|(_, gauge)| !gauge.warn);
    shown.truncate(columns * height);
    shown.sort_by_key(|(index, _)| *index);
    let aside = match gauges.rows.len() - shown.len() {
        0 if gauges.aside.is_empty() => Line::default(),
        0 => parts::aside(&text::fit(&gauges.aside, width.saturating_sub(title.width().min(10) + 4))),
        more => strong(&format!(" {more} more "), theme::TEXT).into(),
    };
    let inside = parts::panel(title, aside, area, buffer);
    if shown.is_empty() {
        return parts::placeholder("No reading yet.", inside, buffer);
    }
    let count = shown.len().div_ceil(columns);
    let mut lines = vec![Line::default(); count];
    for (place, (_, gauge)) in shown.into_iter().enumerate() {
        lines[place % count].extend(table.row(gauge).into_iter().chain([" ".repeat(GUTTER).into()]));
    }
    parts::lines(lines, inside, buffer);
}
