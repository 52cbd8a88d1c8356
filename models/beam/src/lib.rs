//! Electron-beam exposures of least thermal variance, after Khrenov's ADDOPT.

mod mask;
mod settings;
pub mod transport;

pub use mask::Mask;
pub use settings::{Gun, Material, Settings, Spot};
