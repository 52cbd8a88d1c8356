//! Twins, with machine files that point the daemon at them.

mod bench;
pub mod cladding;
pub mod corners;
pub mod gantry;
pub mod heaters;
mod large_format;
pub mod melt_pool;
pub mod wire;

use std::io;
use std::path::{Path, PathBuf};

pub use self::bench::Bench;
pub use self::large_format::Simulation;

/// Writes `machine.toml` for these devices and loops.
pub fn write_machine(folder: &Path, name: &str, sections: &str, clock_rate: f64) -> io::Result<PathBuf> {
    let path = folder.join("machine.toml");
    let text = format!(
        "[machine]\nname = \"{name}\"\nstate_dir = \"state\"\n\n{sections}\n[simulation]\nclock_rate = {clock_rate}\n"
    );
    std::fs::write(&path, text).map(|()| path)
}
