//! A rectangle of the screen with x along it and y up it.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::Color;

use crate::draw::dots::Dot;
use crate::theme;

#[derive(Clone, Copy)]
pub struct Plot {
    pub area: Rect,
    /// The values at its edges, rising.
    pub x: [f64; 2],
    pub y: [f64; 2],
}

/// The spacing of a line's dots, in columns of dots.
#[derive(Clone, Copy, PartialEq)]
pub enum Stroke {
    Solid = 1,
    Dotted = 2,
    Sparse = 4,
}

impl Plot {
    pub fn dot(&self, x: f64, y: f64) -> Option<Dot> {
        Dot::within(self.area, self.across(x), self.down(y))
    }

    /// Draws y as a function of x, wherever it has a value.
    pub fn line(
        &self,
        y_at: impl Fn(f64) -> Option<f64>,
        stroke: Stroke,
        colour: Color,
        buffer: &mut Buffer,
    ) {
        let (columns, rows) = (u32::from(self.area.width) * 2, f64::from(self.area.height) * 4.0);
        let row_at = |column: u32| {
            let y = y_at(self.x_at((f64::from(column) + 0.5) / f64::from(columns)))?;
            Some((self.down(y) * rows).floor().clamp(-1.0, rows) as i32)
        };
        for column in (0..columns).step_by(stroke as usize) {
            let Some(row) = row_at(column) else { continue };
            // Where the curve is steep, the dots down to the next column's keep a solid line joined.
            let next = row_at(column + 1).filter(|_| stroke == Stroke::Solid).unwrap_or(row);
            for row in row.min(next + 1)..=row.max(next - 1) {
                let across = (f64::from(column) + 0.5) / f64::from(columns);
                if let Some(dot) = Dot::within(self.area, across, (f64::from(row) + 0.5) / rows) {
                    dot.draw(colour, buffer);
                }
            }
        }
    }

    /// Joins the points in their order. One outside the plot leaves a gap.
    pub fn path(&self, points: &[[f64; 2]], colour: Color, buffer: &mut Buffer) {
        let dots = [f64::from(self.area.width) * 2.0, f64::from(self.area.height) * 4.0];
        let mut last = None;
        for &[x, y] in points {
            let here = self.dot(x, y).map(|_| [self.across(x), self.down(y)]);
            let before = std::mem::replace(&mut last, here);
            let Some(to) = here else { continue };
            let from = before.unwrap_or(to);
            let length = |axis: usize| (to[axis] - from[axis]).abs() * dots[axis];
            let steps = length(0).max(length(1)).ceil().max(1.0);
            for step in 1..=steps as u32 {
                let back = 1.0 - f64::from(step) / steps;
                let [across, down] = [0, 1].map(|axis| to[axis] + (from[axis] - to[axis]) * back);
                Dot::within(self.area, across, down).into_iter().for_each(|dot| dot.draw(colour, buffer));
            }
        }
    }

    /// Tints each cell by the share of it that lies between two values of y, which smooths the edges.
    pub fn band(
        &self,
        bounds_at: impl Fn(f64) -> Option<[f64; 2]>,
        tint: Color,
        strength: f64,
        buffer: &mut Buffer,
    ) {
        for at in self.area.positions() {
            let x = self.x_at((f64::from(at.x - self.area.x) + 0.5) / f64::from(self.area.width));
            let (Some(bounds), Some(cell)) = (bounds_at(x), buffer.cell_mut(at)) else { continue };
            let [bottom, top] = bounds.map(|y| self.down(y) * f64::from(self.area.height));
            let row = f64::from(at.y - self.area.y);
            let covered = bottom.min(row + 1.0) - top.max(row);
            if covered > 0.0 {
                cell.bg = theme::mix(cell.bg, tint, strength * covered);
            }
        }
    }

    fn down(&self, y: f64) -> f64 {
        (self.y[1] - y) / (self.y[1] - self.y[0])
    }

    fn across(&self, x: f64) -> f64 {
        (x - self.x[0]) / (self.x[1] - self.x[0])
    }

    fn x_at(&self, across: f64) -> f64 {
        self.x[0] + across * (self.x[1] - self.x[0])
    }
}

/// The value at `x` on the straight lines between `points`, which are in order of x.
pub fn interpolate(points: &[[f64; 2]], x: f64) -> Option<f64> {
    let next = points.partition_point(|point| point[0] < x);
    let [after_x, after] = *points.get(next)?;
    if after_x == x {
        return Some(after);
    }
    let [before_x, before] = *points.get(next.checked_sub(1)?)?;
    Some(before + (after - before) * (x - before_x) / (after_x - before_x))
}

/// The smallest of 1, 2 and 5 times a power of ten that is at least `finest`.
pub fn step(finest: f64) -> f64 {
    let decade = 10f64.powf(finest.log10().floor());
    let step = [1.0, 2.0, 5.0].map(|factor| factor * decade).into_iter().find(|step| *step >= finest);
    step.unwrap_or(10.0 * decade)
}

/// The multiples of `step` in a range.
pub fn ticks([low, high]: [f64; 2], step: f64) -> impl Iterator<Item = f64> {
    let multiples = (0..u16::MAX).map(move |index| ((low / step).ceil() + f64::from(index)) * step);
    multiples.take_while(move |tick| *tick <= high)
}
