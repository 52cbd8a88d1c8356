//! The gantry twin with a job, under the `path-learning` loop.

use std::io;
use std::path::{Path, PathBuf};

use layerloop_clock::Clock;
use layerloop_twins::gantry::Gantry;
use layerloop_twins::printer_rig::PrinterRig;

use super::write_machine;

const LOOP: &str = "[loops.path]\nkind = \"path-learning\"\nmode = \"control\"\nprinter = \"printer\"\n\
    x = \"io.x_mm\"\ny = \"io.y_mm\"\nlag_s = 0.13\nshift_mm = 3\n";

/// Also gives the machine file.
pub fn serve(
    seed: u64,
    layers: u32,
    folder: &Path,
    clock: Clock,
) -> io::Result<(PrinterRig<Gantry>, PathBuf)> {
    let rig = PrinterRig::serve(Gantry::station(seed), folder, clock)?;
    std::fs::write(folder.join("part.gcode"), Gantry::job(layers))?;
    let sections = format!("job = \"part.gcode\"\n\n{}\n{LOOP}", rig.devices());
    Ok((rig, write_machine(folder, "simulated-gantry", &sections, clock.rate())?))
}

/// The true contour error of each layer of the job as it is.
pub fn uncorrected_mm(seed: u64, layers: u32) -> Vec<f64> {
    let mut station = Gantry::station(seed);
    station.run(&Gantry::job(layers));
    station.workpiece.contour_errors_mm()
}
