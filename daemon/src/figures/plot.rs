//! A plot as SVG, which can stand in a page or be a file of its own.

use std::error::Error;
use std::ops::Range;

use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::trace::{LARGEST, Trace};
use crate::text::{escape, one_line};

/// plotters rounds to whole units, so the drawing is about twice the size at which it is shown.
const SIZE: (u32, u32) = (WIDTH, 540);
pub const WIDTH: u32 = 1080;
/// What the margins and the axes' figures leave of it.
const PLOTTED: [f64; 2] = [900.0, 424.0];
const FONT: (&str, i32) = ("sans-serif", 33);
const LEGEND_ROW: i32 = 40;
/// There are no font metrics here; this is a generous mean.
const LETTER_WIDTH: i32 = 16;
const LONGEST_LABEL: usize = 56;
const MOST_DOTS: usize = 80;
const INK: RGBColor = RGBColor(71, 84, 103);
const GRID: RGBColor = RGBColor(230, 233, 238);
const BAND: RGBColor = RGBColor(222, 243, 228);
/// Okabe and Ito's colours, which colour-blind eyes tell apart, and three more.
const COLOURS: [RGBColor; 9] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(30, 30, 30),
    RGBColor(120, 80, 200),
    RGBColor(140, 110, 60),
];

#[derive(Default)]
pub struct Plot {
    /// For those who cannot see it. A page gives the visible heading.
    pub title: String,
    pub x_label: String,
    pub y_label: String,
    /// The x axis counts things, such as layers.
    pub whole_x: bool,
    /// A unit is as long on both axes.
    pub same_scale: bool,
    pub series: Vec<Series>,
    /// Named values of y, drawn as dashed lines.
    pub levels: Vec<(String, f64)>,
    /// A named range of y, shaded.
    pub band: Option<(String, [f64; 2])>,
}

pub struct Series {
    pub label: String,
    pub trace: Trace,
    pub mark: Mark,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Mark {
    /// With a dot at each point, where there are few.
    Line,
    Rings,
    /// A thin, pale line in the colour of the series before. It stays out of the legend if it has no label.
    Bound,
}

/// An SVG element that is [`WIDTH`] wide.
pub struct Drawing {
    pub svg: String,
    pub height: u32,
}

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Place = (i32, i32);

enum Key {
    Series(Mark, RGBColor),
    Level(RGBColor),
    Band,
}

impl Plot {
    /// None if there is no point to show.
    pub fn svg(&self) -> Option<String> {
        self.drawing().map(|drawing| drawing.svg)
    }

    pub(super) fn drawing(&self) -> Option<Drawing> {
        let points: Vec<_> = self.series.iter().map(|series| series.trace.points()).collect();
        let levels = self.levels.iter().map(|level| level.1).chain(self.band.iter().flat_map(|band| band.1));
        let x =
            span(points.iter().flatten().map(|point| point[0]), if self.whole_x { 0.5 } else { 0.0 }, 0.0)?;
        let y = span(points.iter().flatten().map(|point| point[1]).chain(levels), 0.0, 0.07)?;
        let [x, y] = if self.same_scale { to_one_scale([x, y]) } else { [x, y] };
        let (keys, legend_height) = self.legend(&points);
        let mut svg = String::new();
        let area = SVGBackend::with_string(&mut svg, (SIZE.0, SIZE.1 + legend_height)).into_drawing_area();
        keys.iter().try_for_each(|(at, label, key)| draw_key(&area, *at, label, key)).ok()?;
        self.draw(&area.margin(legend_height, 0, 0, 0), &points, x, y).ok()?;
        drop(area);
        let svg =
            svg.replacen("<svg ", &format!("<svg role=\"img\" aria-label=\"{}\" ", escape(&self.title)), 1);
        Some(Drawing { svg, height: SIZE.1 + legend_height })
    }

    fn colour(&self, index: usize) -> RGBColor {
        let own = self.series[..=index].iter().filter(|series| series.mark != Mark::Bound).count();
        COLOURS[own.saturating_sub(1) % COLOURS.len()]
    }

    /// Each key's place, in rows above the plot, and their height.
    fn legend(&self, points: &[Vec<[f64; 2]>]) -> (Vec<(Place, String, Key)>, u32) {
        let shown = self.series.iter().enumerate().filter(|(index, _)| !points[*index].is_empty());
        let keys = (shown
            .map(|(index, series)| (&series.label, Key::Series(series.mark, self.colour(index)))))
        .chain(
            self.levels.iter().enumerate().map(|(index, level)| (&level.0, Key::Level(level_colour(index)))),
        )
        .chain(self.band.iter().map(|band| (&band.0, Key::Band)));
        let (mut placed, mut x, mut y) = (Vec::new(), 10, LEGEND_ROW / 2);
        for (label, key) in keys.filter(|(label, _)| !label.is_empty()) {
            let label: String = one_line(label).chars().take(LONGEST_LABEL).collect();
            let width = 84 + LETTER_WIDTH * label.chars().count() as i32;
            if x + width > SIZE.0 as i32 {
                (x, y) = (10, y + LEGEND_ROW);
            }
            placed.push(((x, y), label, key));
            x += width;
        }
        (placed, (y + LEGEND_ROW / 2) as u32)
    }

    fn draw(
        &self,
        area: &Area,
        points: &[Vec<[f64; 2]>],
        x: Range<f64>,
        y: Range<f64>,
    ) -> Result<(), Box<dyn Error>> {
        let mut chart = ChartBuilder::on(area)
            .margin(16)
            .margin_right(36)
            .x_label_area_size(84)
            .y_label_area_size(128)
            .build_cartesian_2d(x.clone(), y.clone())?;
        if let Some((_, [low, high])) = self.band {
            chart.draw_series([Rectangle::new([(x.start, low), (x.end, high)], BAND.filled())])?;
        }
        let x_text =
            |x: &f64| if self.whole_x && (x - x.round()).abs() > 1e-6 { String::new() } else { tick(*x) };
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(GRID.stroke_width(2))
            .disable_x_mesh()
            .axis_style(INK.mix(0.5).stroke_width(2))
            .label_style(FONT.with_color(INK))
            .x_labels(if self.whole_x { ((x.end - x.start) as usize + 1).clamp(2, 10) } else { 8 })
            .y_labels(7)
            .x_label_formatter(&x_text)
            .y_label_formatter(&|y| tick(*y))
            .x_desc(one_line(&self.x_label))
            .y_desc(one_line(&self.y_label))
            .draw()?;
        for (index, (_, level)) in self.levels.iter().enumerate().filter(|(_, level)| y.contains(&level.1)) {
            let ends = [(x.start, *level), (x.end, *level)];
            chart.draw_series(DashedLineSeries::new(ends, 16, 12, level_colour(index).stroke_width(3)))?;
        }
        for (index, (series, points)) in self.series.iter().zip(points).enumerate() {
            let (colour, few) = (self.colour(index), points.len() <= MOST_DOTS);
            let points = || points.iter().map(|point| (point[0], point[1]));
            let (line, dot) = match series.mark {
                Mark::Line => {
                    (Some(colour.stroke_width(if few { 4 } else { 3 })), few.then_some((6, colour.filled())))
                }
                Mark::Rings if few => (None, Some((12, colour.stroke_width(3)))),
                Mark::Rings => (None, Some((3, colour.filled()))),
                Mark::Bound => (Some(colour.mix(0.4).stroke_width(2)), None),
            };
            chart.draw_series(line.map(|style| PathElement::new(points().collect::<Vec<_>>(), style)))?;
            if let Some((radius, style)) = dot {
                chart.draw_series(points().map(|at| Circle::new(at, radius, style)))?;
            }
        }
        Ok(())
    }
}

fn level_colour(index: usize) -> RGBColor {
    [INK, RGBColor(180, 35, 24)][index % 2]
}

fn draw_key(area: &Area, (x, y): Place, label: &str, key: &Key) -> Result<(), Box<dyn Error>> {
    let line = |from: i32, to: i32, style| area.draw(&PathElement::new([(x + from, y), (x + to, y)], style));
    match key {
        Key::Series(Mark::Line, colour) => line(0, 40, colour.stroke_width(6)),
        Key::Series(Mark::Bound, colour) => line(0, 40, colour.mix(0.4).stroke_width(3)),
        Key::Series(Mark::Rings, colour) => area.draw(&Circle::new((x + 26, y), 11, colour.stroke_width(3))),
        Key::Level(colour) => line(0, 15, colour.stroke_width(3)).and(line(25, 40, colour.stroke_width(3))),
        Key::Band => area.draw(&Rectangle::new([(x, y - 12), (x + 40, y + 12)], BAND.filled())),
    }?;
    let style = TextStyle::from(FONT).color(&INK).pos(Pos::new(HPos::Left, VPos::Center));
    Ok(area.draw_text(label, &style, (x + 50, y))?)
}

/// The range of the values, widened at each end by a margin and by a share of itself.
fn span(values: impl Iterator<Item = f64>, margin: f64, share: f64) -> Option<Range<f64>> {
    let values = values.filter(|value| value.abs() < LARGEST).map(|value| (value, value));
    let (low, high) = values.reduce(|(low, high), (value, _)| (low.min(value), high.max(value)))?;
    let flat = margin == 0.0 && high - low <= (1e-5 * high.abs()).max(1e-12);
    let margin = if flat { (0.01 * high.abs()).max(0.5) } else { margin + share * (high - low) };
    Some(low - margin..high + margin)
}

fn to_one_scale(ranges: [Range<f64>; 2]) -> [Range<f64>; 2] {
    let [x, y] = [0, 1].map(|axis| (ranges[axis].end - ranges[axis].start) / PLOTTED[axis]);
    let unit = (1.05 * x).max(y);
    [0, 1].map(|axis| {
        let (middle, half) = ((ranges[axis].start + ranges[axis].end) / 2.0, unit * PLOTTED[axis] / 2.0);
        middle - half..middle + half
    })
}

fn tick(value: f64) -> String {
    match value.abs() {
        ..1e-13 => "0".into(),
        1e-4..1e7 => (value as f32).to_string(),
        _ => format!("{:e}", value as f32),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn plot(label: &str, points: &[[f64; 2]]) -> Option<String> {
        let series =
            Series { label: label.into(), trace: points.iter().copied().collect(), mark: Mark::Line };
        Plot { title: label.into(), y_label: label.into(), series: vec![series], ..Plot::default() }.svg()
    }

    #[test]
    fn a_label_stays_text() {
        let svg = plot("\"></svg><b>\x1b", &[[0.0, 1.0], [1.0, 2.0]]).unwrap();
        assert!(!svg.contains("<b>") && !svg.contains('\x1b') && svg.contains("&lt;b&gt;"), "{svg}");
        assert_eq!(svg.matches("</svg>").count(), 1);
    }

    #[test]
    fn one_point_or_a_flat_line_is_drawn_and_no_point_is_not() {
        assert!(plot("one", &[[3.0, 0.0]]).unwrap().contains("<circle"));
        assert!(plot("flat", &[[0.0, 1e14], [1e-20, 1e14 + 0.1]]).is_some());
        assert_eq!(plot("none", &[[0.0, f64::NAN], [f64::INFINITY, 1.0], [0.0, 1e300]]), None);
    }
}
