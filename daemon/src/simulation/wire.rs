//! The wire twin behind real devices, with a machine file and a job, and the baseline that it is judged against.

use std::io;
use std::path::{Path, PathBuf};

use layerloop_clock::Clock;
use layerloop_twins::printer_rig::PrinterRig;
use layerloop_twins::wire::{Laid, Wall, job};

use super::write_machine;

/// A source, and any other keys, must follow it. The lag is a user's guess, not the twin's own.
pub const LAYER_HEIGHT: &str =
    "[loops.height]\nkind = \"layer-height\"\nmode = \"control\"\nprinter = \"printer\"\nlag_s = 0.2\n";
pub const SENSOR: &str = "signal = \"io.distance\"\nzero_mm = 50\n";

/// Writes `part.gcode` and `machine.toml`, in which `keys` end the loop's section.
pub fn serve(
    wall: Wall,
    job: &str,
    keys: &str,
    folder: &Path,
    clock: Clock,
) -> io::Result<(PrinterRig<Wall>, PathBuf)> {
    std::fs::write(folder.join("part.gcode"), job)?;
    let rig = PrinterRig::serve(wall.station(), folder, clock)?;
    let sections = format!("job = \"part.gcode\"\n\n{}\n{LAYER_HEIGHT}{keys}", rig.devices());
    Ok((rig, write_machine(folder, "simulated-wire", &sections, clock.rate())?))
}

/// The same wall, from the job as it is.
pub fn constant_feed(wall: Wall, layers: u32, to_and_fro: bool) -> Vec<Laid> {
    let mut station = wall.station();
    station.run(&job(layers, to_and_fro));
    station.workpiece.layers().to_vec()
}
