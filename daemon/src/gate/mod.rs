//! The safety gate. Loops ask; only what is allowed here reaches a device.

mod layers;
mod moves;

pub use self::layers::{LayerGate, Pacing, Start};
pub use self::moves::{Hold, Moves, Script};
