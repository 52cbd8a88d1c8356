//! Which part of a picture goes where on the screen.
//!
//! A cell is twice as high as wide, so its two halves are square, and one scale serves both axes.

use ratatui::layout::{Position, Rect};

use crate::draw::dots::Dot;

/// The room left around the toolpath, as a factor on its extent.
const MARGIN: f64 = 1.25;
/// Past this many half cells to a pixel there is no more to see.
const CLOSEST: f64 = 2.0;

pub struct Framing {
    /// The picture's width and height.
    size: [usize; 2],
    /// The cells that the picture covers.
    pub area: Rect,
    /// The pixel coordinates of the area's top left corner.
    corner: [f64; 2],
    /// Half cells to a pixel.
    scale: f64,
}

impl Framing {
    /// Closes in on `path`, or shows the whole frame if it is empty. None if the image is not whole.
    pub fn new(size: [usize; 2], values: usize, path: &[[f32; 2]], room: Rect) -> Option<Self> {
        if values == 0 || size[0].checked_mul(size[1]) != Some(values) {
            return None;
        }
        let pixels = size.map(|pixels| pixels as f64);
        let halves = [f64::from(room.width), f64::from(room.height) * 2.0];
        let scale_for = |extent: [f64; 2]| (halves[0] / extent[0]).min(halves[1] / extent[1]);
        let filling = (halves[0] / pixels[0]).max(halves[1] / pixels[1]);

        let bounds = [0, 1].map(|axis| {
            let inside =
                path.iter().map(|point| f64::from(point[axis])).filter(|at| (0.0..=1.0).contains(at));
            let bounds = inside.map(|at| (at, at)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
            bounds.unwrap_or((0.0, 1.0))
        });
        let extent = [0, 1].map(|axis| ((bounds[axis].1 - bounds[axis].0) * pixels[axis] * MARGIN).max(1.0));
        let scale = scale_for(extent).min(CLOSEST.max(filling)).max(scale_for(pixels));

        let width = ((pixels[0] * scale).round() as u16).max(1).min(room.width);
        let height = ((pixels[1] * scale / 2.0).round() as u16).max(1).min(room.height);
        let area =
            Rect::new(room.x + (room.width - width) / 2, room.y + (room.height - height) / 2, width, height);
        let shown = [f64::from(width) / scale, f64::from(height) * 2.0 / scale];
        let corner = [0, 1].map(|axis| {
            let middle = (bounds[axis].0 + bounds[axis].1) / 2.0 * pixels[axis];
            (middle - shown[axis] / 2.0).min(pixels[axis] - shown[axis]).max(0.0)
        });
        Some(Self { size, area, corner, scale })
    }

    /// The column and half row, within the picture, of a cell's upper and lower half.
    pub fn halves(&self, at: Position) -> [[f64; 2]; 2] {
        [0.0, 1.0].map(|half| [f64::from(at.x - self.area.x), f64::from(at.y - self.area.y) * 2.0 + half])
    }

    /// The index of every pixel that a half cell touches.
    pub fn under(&self, column: f64, half_row: f64) -> impl Iterator<Item = usize> {
        self.pixels([column, half_row], 1.0)
    }

    /// The same, but only the one at its middle where pixels are the larger, so that all come out one size.
    pub fn nearest(&self, column: f64, half_row: f64) -> impl Iterator<Item = usize> {
        let inset = if self.scale >= 1.0 { 0.5 } else { 0.0 };
        self.pixels([column + inset, half_row + inset], 1.0 - 2.0 * inset)
    }

    fn pixels(&self, from: [f64; 2], halves: f64) -> impl Iterator<Item = usize> {
        let [columns, rows] = [0, 1].map(|axis| {
            let edge = |index: f64| self.corner[axis] + index / self.scale;
            let first = (edge(from[axis]) as usize).min(self.size[axis] - 1);
            first..(edge(from[axis] + halves).ceil() as usize).clamp(first + 1, self.size[axis])
        });
        rows.flat_map(move |row| columns.clone().map(move |column| row * self.size[0] + column))
    }

    /// `at` runs from 0 to 1 across the picture, and down it.
    pub fn dot(&self, at: [f32; 2]) -> Option<Dot> {
        let halves =
            |axis: usize| (f64::from(at[axis]) * self.size[axis] as f64 - self.corner[axis]) * self.scale;
        // The area is rounded to whole cells, which must not cost a mark at the picture's very edge.
        let share = |axis: usize, length: f64| match halves(axis) / length {
            share if share > 1.0 && at[axis] <= 1.0 && halves(axis) <= length + 1.0 => 1.0,
            share => share,
        };
        Dot::within(self.area, share(0, self.area.width.into()), share(1, 2.0 * f64::from(self.area.height)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn framing(path: &[[f32; 2]], room: Rect) -> Framing {
        Framing::new([160, 120], 160 * 120, path, room).unwrap()
    }

    #[test]
    fn the_whole_frame_keeps_its_shape_in_any_room() {
        assert_eq!(framing(&[], Rect::new(0, 0, 100, 15)).area, Rect::new(30, 0, 40, 15));
        assert_eq!(framing(&[], Rect::new(0, 0, 40, 45)).area, Rect::new(0, 15, 40, 15));
    }

    #[test]
    fn a_position_is_marked_on_its_own_pixel_at_any_zoom() {
        let hot = [40.5 / 160.0, 90.5 / 120.0];
        for path in [&[][..], &[hot, [0.6, 0.55]]] {
            let framing = framing(path, Rect::new(0, 0, 40, 15));
            let halves = framing.halves(framing.dot(hot).unwrap().cell);
            let mut pixels = halves.into_iter().flat_map(|[column, row]| framing.under(column, row));
            assert!(pixels.any(|pixel| pixel == 90 * 160 + 40));
        }
    }
}
