//! The view of a layer-time loop: the thermal image beside the cooling curves.

mod curves;
mod thermal;

use layerloop_api::CoolingView;
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;

use super::parts;
use crate::app::App;

pub const HELP: &str = "Dots on the thermal image are the toolpath; × is hidden from the camera, and [ ] on the \
    scale is the window. Without colour: + is too hot, o in the window, - too cold. A cooling curve is solid \
    where it was read and dotted where it is forecast, inside its interval; ◆ is where the next bead lands.";

pub fn draw(app: &App, view: &CoolingView, area: Rect, buffer: &mut Buffer) {
    let [left, right] = parts::halves(area);
    thermal::draw(app, view, left, buffer);
    curves::draw(app, view, right, buffer);
}

/// The window, if the view has a usable one.
fn window_c(view: &CoolingView) -> Option<[f64; 2]> {
    let [low_c, high_c] = view.window_c;
    (low_c < high_c && is_plausible(low_c) && is_plausible(high_c)).then_some(view.window_c)
}

/// False for NaN, and for a figure so large that a scale stretched to it would show nothing else.
fn is_plausible(value: f64) -> bool {
    value.abs() < 1e6
}
