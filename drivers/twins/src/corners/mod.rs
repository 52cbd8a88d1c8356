//! A filament printer's bead, seen closely: a nozzle whose flow lags, and melt that spreads where there is room.
//!
//! The gap under the nozzle is the step in Z from the layer below, and the melt fills all of it. A straight
//! bead is therefore as wide as its volume per millimetre over that step.

mod camera;
mod melt;
mod optics;
mod sheet;
mod verdict;
mod wall;

pub use camera::{Fault, FilmedWall};
pub use verdict::Judged;
pub use wall::Wall;

use crate::printer::{Dialect, Settings};
use crate::printer_rig::Station;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Nozzle {
    /// At 2 mm/s of filament. The melt thins a little as it is pushed harder.
    pub lag_s: f64,
    pub acceleration_mm_s2: f64,
    pub junction_deviation_mm: f64,
    pub filament_diameter_mm: f64,
}

impl Nozzle {
    /// The firmware of the printer that carries it.
    pub fn printer(&self) -> Settings {
        Settings {
            acceleration_mm_s2: self.acceleration_mm_s2,
            junction_deviation_mm: Some(self.junction_deviation_mm),
            allow_cold_extrusion: true,
            heating_k_s: 100.0,
            ..Settings::new(Dialect::Marlin)
        }
    }
}

/// Prints a job as fast as the firmware takes its lines.
pub fn print(gcode: &str, nozzle: &Nozzle) -> Wall {
    let mut station = Station::new(nozzle.printer(), Wall::new(nozzle));
    station.firmware().set_logging(false);
    let commands = gcode.lines().filter_map(|line| line.split(';').next()).map(str::trim);
    let commands: Vec<_> = commands.filter(|command| !command.is_empty()).chain(["G4 P1000"]).collect();
    station.run(&commands.join("\n"));
    station.workpiece
}

/// Prints a job of single walls, and judges this corner in its last layer. See [`Wall::judge`].
pub fn judge(gcode: &str, nozzle: &Nozzle, corner_mm: [f64; 2], bead_width_mm: f64) -> Judged {
    let wall = print(gcode, nozzle);
    wall.judge(wall.layers(), corner_mm, bead_width_mm)
}
