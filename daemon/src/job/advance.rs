//! Finds where a job already makes up for the nozzle's lag, which must not be done twice.

use std::io::{self, Read};
use std::path::Path;

use layerloop_api::Mode;

use super::JobError;
use super::lines::Lines;
use crate::loops::corners;
use crate::machine::Machine;

/// The start of the comment that `compensate` leaves. Any version of it counts.
pub const MARK: &str = "; layerloop compensate";
/// Commands with the word that turns them on: Marlin's, RepRapFirmware's, Klipper's and Repetier's.
const ADVANCES: [(&str, &str); 4] =
    [("M900", "K"), ("M572", "S"), ("SET_PRESSURE_ADVANCE", "ADVANCE="), ("M233", "Y")];

#[derive(Default)]
pub struct Advance {
    /// The line of the mark.
    pub compensated: Option<u64>,
    pub warnings: Vec<String>,
}

/// Whether the command is `name`, with `word` above zero.
fn turns_on(command: &str, name: &str, word: &str) -> bool {
    let words = command.strip_prefix(name).filter(|rest| !rest.starts_with(|c: char| c.is_ascii_digit()));
    let value = words.and_then(|words| words.split_once(word)).map_or("", |(_, value)| value.trim_start());
    value.chars().take_while(|c| c.is_ascii_digit() || ".:".contains(*c)).any(|c| ('1'..='9').contains(&c))
}

impl Advance {
    pub fn find(job: impl Read) -> io::Result<Self> {
        let (mut lines, mut found) = (Lines::new(job), Self::default());
        let (mut advanced, mut volumetric) = (None, None);
        while lines.advance()? {
            let line = lines.piece.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&lines.piece).trim_ascii();
            if !lines.begins_line || line.starts_with(b"G") {
                continue;
            }
            if line.starts_with(MARK.as_bytes()) {
                found.compensated.get_or_insert(lines.number);
            }
            let command = line.split(|byte| b";(".contains(byte)).next().unwrap_or_default();
            let command = String::from_utf8_lossy(command).to_ascii_uppercase();
            let command =
                command.trim_start_matches(|c: char| c == 'N' || c == ' ' || c.is_ascii_digit()).trim();
            let place = || format!("line {}: `{}`", lines.number, crate::text::printable(command));
            if ADVANCES.iter().any(|(name, word)| turns_on(command, name, word)) {
                advanced.get_or_insert_with(place);
            } else if turns_on(command, "M200", "D") && !command.contains("S0") {
                volumetric.get_or_insert_with(place);
            }
        }
        found.warnings.extend(advanced.map(|place| {
            format!(
                "{place} sets pressure advance, so the nozzle's lag is corrected twice and corners may starve. Turn \
                 it off in the slicer"
            )
        }));
        found.warnings.extend(
            volumetric.map(|place| format!("{place} makes E a volume, so correction_mm_s is taken in mm³/s")),
        );
        Ok(found)
    }
}

/// Refuses a job that this machine's loop would compensate a second time.
pub fn require<R: Read>(
    open: impl Fn() -> Result<R, JobError>,
    path: &Path,
    machine: &Machine,
) -> Result<(), JobError> {
    if !machine.loops.iter().any(|named| named.kind == corners::KIND && named.setup.mode == Mode::Control) {
        return Ok(());
    }
    let found = Advance::find(open()?).map_err(|error| super::unreadable(path, error))?;
    found.warnings.iter().for_each(|warning| tracing::warn!("{}: {warning}", path.display()));
    found.compensated.map_or(Ok(()), |line| {
        let problem = format!(
            "was compensated already, as line {line} says, and the loop would do it again. Print the slicer's own \
             file, or set the loop's mode to \"advise\""
        );
        Err(JobError::Bad { path: path.into(), problem })
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pressure_advance_is_found_in_each_dialect_unless_it_is_off_or_a_comment() {
        let warns =
            |line: &str| !Advance::find(format!("G28\r\n{line}\r\n").as_bytes()).unwrap().warnings.is_empty();
        for on in [
            "M900 K0.05",
            "m900k.2",
            "N7 M900 K30*1",
            "M572 D0:3 S0.40 ; Duet",
            "SET_PRESSURE_ADVANCE ADVANCE=0.04",
        ] {
            assert!(warns(on), "{on}");
        }
        for off in [
            "M900 K0 ; 1",
            "M900 ;(K1)",
            "; M900 K1",
            "M9001 K1",
            "M572 D1 S0.00",
            "SET_PRESSURE_ADVANCE SMOOTH_TIME=1",
        ] {
            assert!(!warns(off), "{off}");
        }
    }
}
