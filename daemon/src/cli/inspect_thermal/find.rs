//! Counts a file's frames, and decodes the one that is asked for.

use std::path::Path;

use layerloop_thermal::{Footage, FootageError, Problem, RawLayout, Shot, ZERO_CELSIUS_K};

use super::Thermal;
use crate::cli::{Failure, bad_input};

const LEPTONS: [RawLayout; 2] =
    [RawLayout { width: 160, height: 120, bits: 16 }, RawLayout { width: 80, height: 60, bits: 16 }];
const LEPTON_KELVIN_PER_COUNT: f64 = 0.01;

/// One frame, and what was learned on the way to it.
pub struct Found {
    pub shot: Shot,
    pub frames: usize,
    pub notes: Vec<String>,
}

pub fn find(path: &Path, flags: &Thermal) -> Result<Found, Failure> {
    let (mut footage, is_guess) = match Footage::open(path, flags.raw.layout().as_ref()) {
        Err(error @ FootageError { problem: Problem::Unknown { bytes }, .. }) => {
            let lepton = LEPTONS.iter().find(|lepton| lepton.frame_bytes() == bytes);
            let remedy = || bad_input(format!("{error}: add --width, --height and --kelvin-per-count"));
            (Footage::open(path, Some(lepton.ok_or_else(remedy)?)).map_err(bad_input)?, true)
        }
        opened => (opened.map_err(bad_input)?, false),
    };

    let (wanted, mut frames, mut shot, mut notes) = (flags.frame.unwrap_or(0), 0, None, Vec::new());
    while let Some(step) = if frames == wanted {
        footage.next().map(|read| read.map(|read| shot = Some(read)))
    } else {
        footage.pass()
    } {
        match step {
            Ok(()) => frames += 1,
            Err(error) if shot.is_none() => return Err(bad_input(error)),
            Err(error) if flags.frame.is_none() => {
                return Err(bad_input(format!("{error}; `--frame N` still reads those before it")));
            }
            Err(error) => {
                notes.push(format!("frames are counted up to a fault: {error}"));
                break;
            }
        }
    }
    let beyond = || bad_input(format!("{} has no frame {wanted}: its {frames} count from 0", path.display()));
    let mut shot = shot.ok_or_else(beyond)?;

    if let [first, ..] = footage.ignored() {
        let (count, name) = (footage.ignored().len(), crate::text::file_name(first));
        notes.push(format!("files with no frames were left out: {count}, beginning with {name}"));
    }
    if shot.kelvin_per_count.is_some() {
        notes.push("the file names no unit, so its values are taken as °C".into());
    }
    if is_guess {
        notes
            .push("taken for a Lepton's raw frames by their size; --width and --height say otherwise".into());
        let mean = shot.counts.iter().map(|&count| f64::from(count)).sum::<f64>() / shot.counts.len() as f64;
        // A Lepton on its coarse scale, or with no calibration, has far lower counts.
        if flags.kelvin_per_count.is_none() && mean * LEPTON_KELVIN_PER_COUNT > ZERO_CELSIUS_K - 40.0 {
            shot.kelvin_per_count = Some(LEPTON_KELVIN_PER_COUNT);
            notes.push("taken at a Lepton's usual 0.01 K a count; --kelvin-per-count says otherwise".into());
        }
    }
    Ok(Found { shot, frames, notes })
}
