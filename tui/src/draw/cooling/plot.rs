//! A rectangle of the screen with age along it and temperature up it.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::Color;

use crate::draw::dots::Dot;
use crate::theme;

#[derive(Clone, Copy)]
pub struct Plot {
    pub area: Rect,
    pub last_s: f64,
    pub low_c: f64,
    pub high_c: f64,
}

/// The spacing of a line's dots, in columns of dots.
#[derive(Clone, Copy, PartialEq)]
pub enum Stroke {
    Solid = 1,
    Dotted = 2,
    Sparse = 4,
}

impl Plot {
    pub fn dot(&self, age_s: f64, celsius: f64) -> Option<Dot> {
        Dot::within(self.area, age_s / self.last_s, self.down(celsius))
    }

    /// Draws temperature as a function of age, wherever it has a value.
    pub fn line(
        &self,
        celsius_at: impl Fn(f64) -> Option<f64>,
        stroke: Stroke,
        colour: Color,
        buffer: &mut Buffer,
    ) {
        let (columns, rows) = (u32::from(self.area.width) * 2, f64::from(self.area.height) * 4.0);
        let row_at = |column: u32| {
            let celsius = celsius_at((f64::from(column) + 0.5) / f64::from(columns) * self.last_s)?;
            Some((self.down(celsius) * rows).floor().clamp(-1.0, rows) as i32)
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

    /// Tints each cell by the share of it that lies between two temperatures, which smooths the edges.
    pub fn band(
        &self,
        bounds_at: impl Fn(f64) -> Option<[f64; 2]>,
        tint: Color,
        strength: f64,
        buffer: &mut Buffer,
    ) {
        for at in self.area.positions() {
            let age_s = (f64::from(at.x - self.area.x) + 0.5) / f64::from(self.area.width) * self.last_s;
            let (Some(bounds), Some(cell)) = (bounds_at(age_s), buffer.cell_mut(at)) else { continue };
            let [bottom, top] = bounds.map(|celsius| self.down(celsius) * f64::from(self.area.height));
            let row = f64::from(at.y - self.area.y);
            let covered = bottom.min(row + 1.0) - top.max(row);
            if covered > 0.0 {
                cell.bg = theme::mix(cell.bg, tint, strength * covered);
            }
        }
    }

    fn down(&self, celsius: f64) -> f64 {
        (self.high_c - celsius) / (self.high_c - self.low_c)
    }
}

/// The value at `age_s` on the straight lines between `points`, which are in order of age.
pub fn interpolate(points: &[[f64; 2]], age_s: f64) -> Option<f64> {
    let next = points.partition_point(|point| point[0] < age_s);
    let [after_s, after] = *points.get(next)?;
    if after_s == age_s {
        return Some(after);
    }
    let [before_s, before] = *points.get(next.checked_sub(1)?)?;
    Some(before + (after - before) * (age_s - before_s) / (after_s - before_s))
}

/// The multiples of the finest of 1, 2 and 5 times a power of ten that gives at most `most` steps.
pub fn ticks(low: f64, high: f64, most: u16) -> impl Iterator<Item = f64> {
    let finest = ((high - low) / f64::from(most.max(1))).max(1.0);
    let decade = 10f64.powf(finest.log10().floor());
    let step = [1.0, 2.0, 5.0].map(|factor| factor * decade).into_iter().find(|step| *step >= finest);
    let step = step.unwrap_or(10.0 * decade);
    (0..=most)
        .map(move |index| ((low / step).ceil() + f64::from(index)) * step)
        .filter(move |tick| *tick <= high)
}
