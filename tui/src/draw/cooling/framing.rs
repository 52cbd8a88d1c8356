//! Which part of the camera's frame goes where on the screen.
//!
//! A cell is twice as high as wide, so its two halves are square, and one scale serves both axes.

use layerloop_api::{PathPoint, ThermalImage};
use ratatui::layout::Rect;

use crate::draw::dots::Dot;

/// The room left around the toolpath, as a factor on its extent.
const MARGIN: f64 = 1.25;
/// Past this many half cells to a pixel there is no more to see.
const CLOSEST: f64 = 2.0;

pub struct Framing<'a> {
    image: &'a ThermalImage,
    /// The cells that the picture covers.
    pub area: Rect,
    /// The pixel coordinates of the area's top left corner.
    corner: [f64; 2],
    /// Half cells to a pixel.
    scale: f64,
}

impl<'a> Framing<'a> {
    /// Closes in on `path`, or shows the whole frame if it is empty. None if the image is not whole.
    pub fn new(image: &'a ThermalImage, path: &[PathPoint], room: Rect) -> Option<Self> {
        if image.celsius.is_empty() || image.width.checked_mul(image.height) != Some(image.celsius.len()) {
            return None;
        }
        let pixels = [image.width as f64, image.height as f64];
        let halves = [f64::from(room.width), f64::from(room.height) * 2.0];
        let scale_for = |extent: [f64; 2]| (halves[0] / extent[0]).min(halves[1] / extent[1]);
        let filling = (halves[0] / pixels[0]).max(halves[1] / pixels[1]);

        let bounds = [0, 1].map(|axis| {
            let inside =
                path.iter().map(|point| f64::from(point.at[axis])).filter(|at| (0.0..=1.0).contains(at));
            let bounds = inside.map(|at| (at, at)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
            bounds.unwrap_or((0.0, 1.0))
        });
        let extent = [0, 1].map(|axis| ((bounds[axis].1 - bounds[axis].0) * pixels[axis] * MARGIN).max(1.0));
        let scale = scale_for(extent).min(CLOSEST.max(filling)).max(scale_for(pixels));

        let width = ((pixels[0] * scale).round() as u16).min(room.width);
        let height = ((pixels[1] * scale / 2.0).round() as u16).min(room.height);
        let area =
            Rect::new(room.x + (room.width - width) / 2, room.y + (room.height - height) / 2, width, height);
        let shown = [f64::from(width) / scale, f64::from(height) * 2.0 / scale];
        let corner = [0, 1].map(|axis| {
            let middle = (bounds[axis].0 + bounds[axis].1) / 2.0 * pixels[axis];
            (middle - shown[axis] / 2.0).min(pixels[axis] - shown[axis]).max(0.0)
        });
        Some(Self { image, area, corner, scale })
    }

    /// The hottest pixel under a half cell: an average would blend a thin bead with the bed behind it.
    pub fn celsius(&self, column: u16, half_row: u32) -> f64 {
        let span = |axis: usize, index: f64, pixels: usize| {
            let edge = |index: f64| self.corner[axis] + index / self.scale;
            let first = (edge(index) as usize).min(pixels - 1);
            first..(edge(index + 1.0).ceil() as usize).clamp(first + 1, pixels)
        };
        let ThermalImage { width, height, celsius, .. } = self.image;
        let (columns, rows) = (span(0, column.into(), *width), span(1, half_row.into(), *height));
        let pixels =
            rows.flat_map(|row| columns.clone().filter_map(move |column| celsius.get(row * width + column)));
        pixels.max().copied().map_or(f64::NAN, f64::from)
    }

    pub fn dot(&self, point: &PathPoint) -> Option<Dot> {
        let halves = |axis: usize, pixels: usize| {
            (f64::from(point.at[axis]) * pixels as f64 - self.corner[axis]) * self.scale
        };
        let across = halves(0, self.image.width) / f64::from(self.area.width);
        let down = halves(1, self.image.height) / 2.0 / f64::from(self.area.height);
        Dot::within(self.area, across, down)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn image() -> ThermalImage {
        let mut celsius = vec![20; 160 * 120];
        celsius[90 * 160 + 40] = 200;
        ThermalImage { camera: "ir".into(), width: 160, height: 120, celsius }
    }

    #[test]
    fn the_whole_frame_keeps_its_shape_in_any_room() {
        let image = image();
        let area = |room| Framing::new(&image, &[], room).unwrap().area;
        assert_eq!(area(Rect::new(0, 0, 100, 15)), Rect::new(30, 0, 40, 15));
        assert_eq!(area(Rect::new(0, 0, 40, 45)), Rect::new(0, 15, 40, 15));
    }

    #[test]
    fn a_position_is_marked_on_its_own_pixel_and_keeps_its_temperature_at_any_zoom() {
        let image = image();
        let hot = PathPoint { at: [40.5 / 160.0, 90.5 / 120.0], celsius: Some(200.0) };
        let other = PathPoint { at: [0.6, 0.55], celsius: None };
        for path in [&[][..], &[hot, other]] {
            let framing = Framing::new(&image, path, Rect::new(0, 0, 40, 15)).unwrap();
            let cell = framing.dot(&hot).unwrap().cell;
            let half = |half| {
                framing.celsius(cell.x - framing.area.x, u32::from(cell.y - framing.area.y) * 2 + half)
            };
            assert_eq!(half(0).max(half(1)), 200.0);
        }
    }
}
