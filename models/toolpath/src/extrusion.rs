//! Tells relative from absolute extrusion in a job that states neither.
//!
//! A start macro or the firmware's own configuration may hold the M83. Read as absolute, such a job would
//! seem to retract on every other move.

use crate::syntax::{Form, split};
use crate::words::Words;

const MOVES_JUDGED: usize = 200;
const FEWEST_MOVES: usize = 8;

/// Absolute E sets a new high on nearly every bead, and relative E hardly ever does.
pub(crate) fn looks_relative(upcoming: &[u8]) -> bool {
    let (mut words, mut command) = (Words::default(), Vec::new());
    let (mut moves, mut new_highs, mut highest) = (0, 0, None);
    for line in upcoming.split(|byte| matches!(byte, b'\n' | b'\r')) {
        if !split(line, &mut command).is_ok_and(|parts| parts.form == Form::Words)
            || words.read(&command).is_err()
        {
            continue;
        }
        let sideways = words.get(b'X').or(words.get(b'Y')).is_some();
        match (words.codes().first().map(|code| (code.letter, code.number)), words.get(b'E')) {
            (Some((b'M', 82 | 83) | (b'G', 91)), _) => break,
            (Some((b'G', 92)), Some(_)) => highest = None,
            (Some((b'G', 0..=3)), Some(value)) if sideways && value > 0.0 => {
                moves += usize::from(highest.is_some());
                new_highs += usize::from(highest.is_some_and(|highest| value > highest));
                highest = Some(value.max(highest.unwrap_or(value)));
            }
            _ => {}
        }
        if moves == MOVES_JUDGED {
            break;
        }
    }
    moves >= FEWEST_MOVES && new_highs * 5 < moves
}
