//! The view of a layer-time loop: the thermal image beside the cooling curves.

mod curves;
mod framing;
mod plot;
mod thermal;

use layerloop_api::CoolingView;
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;

use crate::app::App;

pub fn draw(app: &App, view: &CoolingView, [left, right]: [Rect; 2], buffer: &mut Buffer) {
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
