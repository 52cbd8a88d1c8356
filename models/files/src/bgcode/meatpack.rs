//! MeatPack: two common characters to a byte, the first in its low half. A half of all ones stands for a
//! character that follows whole. Two bytes of all ones announce a command.

const COMMON: &[u8; 15] = b"0123456789. \nGX";
const PACKING_ON: u8 = 251;
const PACKING_OFF: u8 = 250;
const RESET: u8 = 249;
const QUERY: u8 = 248;
/// Moves then have no spaces, and the space's code stands for E.
const SPACES_OFF: u8 = 247;
const SPACES_ON: u8 = 246;

/// None where the data has an unknown command, or ends before a character that it announces.
pub(super) fn unpack(mut packed: &[u8], out: &mut Vec<u8>) -> Option<()> {
    let (mut packing, mut spaces) = (false, true);
    let mut text = Vec::with_capacity(2 * packed.len());
    while let Some(&byte) = packed.split_off_first() {
        if let (0xFF, [0xFF, command, rest @ ..]) = (byte, packed) {
            match *command {
                PACKING_ON | PACKING_OFF | RESET => packing = *command == PACKING_ON,
                SPACES_ON | SPACES_OFF => spaces = *command == SPACES_ON,
                QUERY => {}
                _ => return None,
            }
            packed = rest;
        } else if packing {
            for half in [byte & 0xF, byte >> 4] {
                let common = COMMON.get(usize::from(half));
                text.push(match common {
                    Some(b' ') if !spaces => b'E',
                    Some(letter) => *letter,
                    None => *packed.split_off_first()?,
                });
                // A line's end fills its byte.
                if common == Some(&b'\n') {
                    break;
                }
            }
        } else {
            text.push(byte);
        }
    }
    // The packer pads with line ends.
    let lines = text.split_inclusive(|byte| *byte == b'\n').filter(|line| line != b"\n");
    lines.for_each(|line| space_words(line, out));
    Some(())
}

/// Not every firmware reads `G1X5E2` as three words.
fn space_words(line: &[u8], out: &mut Vec<u8>) {
    let words = match line {
        [b'G', b'0'..=b'9', ..] => line.iter().position(|byte| b";(\"".contains(byte)).unwrap_or(line.len()),
        _ => 0,
    };
    let mut before = b' ';
    for &byte in &line[..words] {
        if byte.is_ascii_uppercase() && before != b' ' {
            out.push(b' ');
        }
        out.push(byte);
        before = byte;
    }
    out.extend_from_slice(&line[words..]);
}
