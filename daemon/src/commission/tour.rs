//! Sends the hot nozzle to known positions, and takes a picture at each.

use std::io::Write;
use std::sync::Arc;

use layerloop_drivers::Frame;

use super::Session;
use crate::machine::{Machine, Travel};

/// The positions, as shares of each axis's travel.
const ACROSS: [f64; 3] = [0.1, 0.5, 0.9];
const HEIGHTS: [f64; 2] = [0.6, 0.05];
/// Hot enough to outshine a bed, and too cool for most plastics to drip.
const NOZZLE_C: f64 = 150.0;
const SPEED_MM_S: f64 = 50.0;
const NEAR_ENOUGH_K: f64 = 5.0;
/// The nozzle must warm by the first in each span of the second.
const LEAST_RISE: (f64, f64) = (1.0, 300.0);
/// For the head to stop swaying, and for a camera's lag.
const SETTLE_S: f64 = 1.0;

pub struct Tour {
    /// From the highest down.
    pub stops_mm: Vec<[f64; 3]>,
    nozzle_c: f64,
    speed_mm_s: f64,
}

impl Tour {
    /// With no `heights_mm` it chooses two.
    pub fn new(machine: &Machine, heights_mm: &[f64], nozzle_c: Option<f64>) -> Result<Self, String> {
        if machine.printer().is_none() {
            return Err(
                "only a printer that takes G-code line by line can be sent around; give --points".into()
            );
        }
        let Travel { x: Some(x), y: Some(y), z: Some([lowest, highest]) } = machine.motion.travel_mm else {
            return Err("motion.travel_mm must give x, y and z, so that the head stays inside them".into());
        };
        // Travel may reach below the bed.
        let z = [lowest.max(0.0), highest];
        let at = |[low, high]: [f64; 2], share: f64| ((low + share * (high - low)) * 100.0).round() / 100.0;
        let mut heights_mm = if heights_mm.is_empty() {
            HEIGHTS.map(|share| at(z, share)).into()
        } else {
            heights_mm.to_vec()
        };
        if let Some(height_mm) = heights_mm.iter().find(|mm| !(**mm > z[0] && **mm <= z[1])) {
            return Err(format!(
                "a height of {height_mm} mm is not above the bed and inside motion.travel_mm.z"
            ));
        }
        heights_mm.sort_by(|a, b| b.total_cmp(a));
        heights_mm.dedup();
        if !(2..=5).contains(&heights_mm.len()) {
            return Err("--heights-mm needs two to five different heights".into());
        }
        let hottest_c = machine.material.deposition_c.unwrap_or(NOZZLE_C);
        let nozzle_c = nozzle_c.unwrap_or(NOZZLE_C.min(hottest_c));
        if !(nozzle_c > 0.0 && nozzle_c <= hottest_c) {
            return Err(format!(
                "--nozzle-c must be above 0 and at most {hottest_c}, or raise material.deposition_c"
            ));
        }
        let mut stops_mm = Vec::new();
        for (row, (z_mm, down)) in
            heights_mm.iter().flat_map(|z_mm| ACROSS.map(|down| (*z_mm, down))).enumerate()
        {
            let shares = ACROSS.map(|share| if row % 2 == 0 { share } else { 1.0 - share });
            stops_mm.extend(shares.map(|across| [at(x, across), at(y, down), z_mm]));
        }
        let speed_mm_s = machine.motion.speed_mm_s.map_or(SPEED_MM_S, |[slowest, _]| slowest);
        Ok(Self { stops_mm, nozzle_c, speed_mm_s })
    }

    /// What `run` will do, for a person to agree to.
    pub fn plan(&self, machine: &Machine) -> String {
        let Self { stops_mm, nozzle_c, speed_mm_s } = self;
        let row = |row: &[[f64; 3]]| {
            let stops: Vec<_> = row.iter().map(|[x, y, z]| format!("X{x} Y{y} Z{z}")).collect();
            format!("       {}\n", stops.join(", "))
        };
        format!(
            "This will MOVE and HEAT {}. The bed must be empty, and everyone clear of the machine.\n  \
             1. Open the printer's port, which resets some boards.\n  \
             2. Heat the nozzle to {nozzle_c} °C, and home all axes (G28).\n  \
             3. Go at {speed_mm_s:.0} mm/s to {} positions, extruding nothing:\n{}  \
             4. Lift the head, and turn the heaters off. Ctrl-C or `layerloop safe` turns them off sooner.",
            machine.general.name,
            stops_mm.len(),
            stops_mm.chunks(ACROSS.len()).map(row).collect::<String>(),
        )
    }

    /// A frame for each stop.
    pub fn run(&self, session: &mut Session) -> Result<Vec<Arc<Frame>>, String> {
        // Nothing moves for a camera that does not work.
        session.frame(0.0)?;
        session.connect()?;
        let feed = format!("F{:.0}", self.speed_mm_s * 60.0);
        let lift = format!("G1 Z{} {feed}", self.stops_mm[0][2]);
        for line in ["G21", "G90", &format!("M104 S{}", self.nozzle_c), "G28", &lift, "M400"] {
            session.send(line)?;
        }
        progress(&format!("Heating the nozzle to {} °C", self.nozzle_c));
        warm_up(session, 'T', self.nozzle_c)?;
        let mut frames = Vec::new();
        for (number, [x, y, z]) in (1..).zip(&self.stops_mm) {
            progress(&format!("Position {number} of {}", self.stops_mm.len()));
            session.send(&format!("G1 X{x} Y{y} Z{z} {feed}"))?;
            session.send("M400")?;
            frames.push(session.frame(SETTLE_S)?);
        }
        session.send(&lift)?;
        session.send("M400").map(|()| frames)
    }
}

/// `heater` is `T` or `B`. Not by M109, which some firmware cannot be made to leave.
pub(super) fn warm_up(session: &mut Session, heater: char, target_c: f64) -> Result<(), String> {
    let name = if heater == 'B' { "bed" } else { "nozzle" };
    let (mut best_c, mut rose_s) = (f64::NEG_INFINITY, session.now_s());
    session.wait(|session| {
        if let Some(now_c) = session.heater_c(heater).filter(|celsius| *celsius > best_c + LEAST_RISE.0) {
            (best_c, rose_s) = (now_c, session.now_s());
        }
        let stalled = session.now_s() > rose_s + LEAST_RISE.1;
        let stalled = stalled.then(|| Err(format!("the {name} does not reach {target_c} °C")));
        (best_c >= target_c - NEAR_ENOUGH_K).then_some(Ok(())).or(stalled)
    })?
}

/// A closed terminal must not keep the heat on.
pub(super) fn progress(text: &str) {
    let _ = writeln!(std::io::stderr(), "{text}");
}
