//! The corner twin with its camera, printing a square tube under the `corner-compensation` loop.

use std::f64::consts::PI;
use std::io;
use std::path::{Path, PathBuf};

use layerloop_clock::Clock;
use layerloop_twins::corners::{FilmedWall, Judged, Nozzle, Wall, print};
use layerloop_twins::printer_rig::{PrinterRig, Station};

use super::write_machine;

/// Duan's printer.
pub const NOZZLE: Nozzle = Nozzle {
    lag_s: 0.0873,
    acceleration_mm_s2: 500.0,
    junction_deviation_mm: 0.05,
    filament_diameter_mm: 1.75,
};
const WIDTH_MM: f64 = 1.0;
const HEIGHT_MM: f64 = 0.2;
/// The last is the seam.
const CORNERS_MM: [[f64; 2]; 4] = [[70.0, 50.0], [70.0, 70.0], [50.0, 70.0], [50.0, 50.0]];

/// A single wall round a square of 20 mm, at 20 mm/s.
pub fn tube(layers: u32) -> String {
    let fed_mm = 20.0 * WIDTH_MM * HEIGHT_MM / (PI * NOZZLE.filament_diameter_mm.powi(2) / 4.0);
    let sides = CORNERS_MM.map(|[x, y]| format!("G1 X{x} Y{y} E{fed_mm:.5} F1200\n")).concat();
    let layer = |number: u32| format!("G1 Z{:.1} F600\n{sides}", f64::from(number) * HEIGHT_MM);
    let top_mm = f64::from(layers) * HEIGHT_MM + 5.0;
    format!(
        "G21\nG90\nM83\nG28\nG1 X50 Y50 Z1 F6000\n{}G1 Z{top_mm:.1} F600\n",
        (1..=layers).map(layer).collect::<String>()
    )
}

/// The worst of a layer's three corners that are no seam.
pub fn worst_corner(wall: &Wall, layer: u32) -> Judged {
    let [a, b, c] = [0, 1, 2].map(|corner| wall.judge(layer as usize, CORNERS_MM[corner], WIDTH_MM));
    let worse = |a: Judged, b: Judged| Judged {
        narrowest_share: a.narrowest_share.min(b.narrowest_share),
        ..if a.excess_mm2 > b.excess_mm2 { a } else { b }
    };
    worse(worse(a, b), c)
}

/// Of the job as it is.
pub fn uncompensated() -> Judged {
    worst_corner(&print(&tube(2), &NOZZLE), 2)
}

/// Gives the twin, and a machine file that states `lag_s` for it.
pub fn serve(
    folder: &Path,
    clock: Clock,
    seed: u64,
    layers: u32,
    lag_s: f64,
) -> io::Result<(PrinterRig<FilmedWall>, PathBuf)> {
    let rig =
        PrinterRig::serve(Station::new(NOZZLE.printer(), FilmedWall::new(&NOZZLE, seed)), folder, clock)?;
    std::fs::write(folder.join("part.gcode"), tube(layers))?;
    let Nozzle { acceleration_mm_s2, junction_deviation_mm, filament_diameter_mm, .. } = NOZZLE;
    let sections = format!(
        "job = \"part.gcode\"\n\n[material]\nfilament_diameter_mm = {filament_diameter_mm}\nbead_width_mm = {WIDTH_MM}\n\n\
         [motion]\nacceleration_mm_s2 = {acceleration_mm_s2}\njunction_deviation_mm = {junction_deviation_mm}\n\n{}\n\
         [loops.corners]\nkind = \"corner-compensation\"\nmode = \"control\"\nprinter = \"printer\"\ncamera = \"nozzle\"\n\
         extrusion_lag_s = {lag_s:.4}\ncorrection_mm_s = [-2, 4]\n",
        rig.devices()
    );
    Ok((rig, write_machine(folder, "simulated-fff", &sections, clock.rate())?))
}
