//! A large-format pellet printer watched by a thermal camera.

mod camera;
mod cell;
mod climate;
mod host;
mod job;
mod open_loop;
mod optics;
mod part;
mod scenario;
mod stack;
mod truth;

pub use cell::{CameraFault, Cell};
pub use host::Host;
pub use scenario::{Draught, Scenario, Shape};
pub use truth::{LayerTruth, Truth};

const DEPOSITION_C: f64 = 260.0;
const AMBIENT_C: f64 = 24.0;
const BED_C: f64 = 50.0;
const BEST_C: f64 = 135.0;
const WINDOW_C: [f64; 2] = [120.0, 150.0];
const BEAD_WIDTH_MM: f64 = 20.0;
const LAYER_HEIGHT_MM: f64 = 5.0;
