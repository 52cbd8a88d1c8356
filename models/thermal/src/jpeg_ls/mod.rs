//! JPEG-LS (ITU-T T.87) as CSQ files use it: one component of up to 16 bits, lossless or nearly so.

mod bits;
mod scan;

use self::scan::Coding;
use crate::Problem;
use crate::shot::checked_size;

pub const START_OF_SCAN: u8 = 0xda;
const START_OF_FRAME: u8 = 0xf7;
const PRESETS: u8 = 0xf8;
const RESTART_INTERVAL: u8 = 0xdd;

pub struct Segment<'a> {
    pub marker: u8,
    pub body: &'a [u8],
    /// Everything after it.
    pub rest: &'a [u8],
}

/// The segments of any JPEG, up to its first scan or its first fault.
pub fn segments(jpeg: &[u8]) -> impl Iterator<Item = Segment<'_>> {
    let mut left = jpeg.get(2..);
    std::iter::from_fn(move || {
        let bytes = left.take()?;
        let at = bytes.windows(2).position(|pair| pair[0] == 0xff && !matches!(pair[1], 0 | 0xff))?;
        let ([_, marker, high, low], after) = bytes[at..].split_first_chunk()?;
        let (body, rest) =
            after.split_at_checked(usize::from(u16::from_be_bytes([*high, *low])).checked_sub(2)?)?;
        left = (*marker != START_OF_SCAN).then_some(rest);
        Some(Segment { marker: *marker, body, rest })
    })
}

fn damaged(cause: &str) -> Problem {
    Problem::damaged("JPEG-LS", cause)
}

/// Gives the width and height, and the samples.
pub fn decode(jpeg: &[u8]) -> Result<([usize; 2], Vec<u16>), Problem> {
    let (mut frame, mut presets) = (None, [0; 5]);
    for Segment { marker, body, rest } in segments(jpeg) {
        let word = |at: usize| u16::from_be_bytes([body[at], body[at + 1]]);
        match (marker, body, frame) {
            (START_OF_FRAME, [bits @ 2..=16, _, _, _, _, 1, ..], _) => {
                frame = Some((*bits, checked_size(word(3).into(), word(1).into())?));
            }
            (PRESETS, [1, ..], _) if body.len() >= 11 => presets = [1, 3, 5, 7, 9].map(|at| word(at).into()),
            (START_OF_SCAN, [1, _, 0, near, _, 0], Some((bits, size_px))) => {
                let coding = Coding::new(bits, (*near).into(), presets);
                let coding = coding.ok_or_else(|| damaged("its coding parameters are out of range"))?;
                let samples = scan::decode(rest, size_px, coding);
                return Ok((size_px, samples.ok_or_else(|| damaged("its pixels are damaged or cut short"))?));
            }
            (RESTART_INTERVAL, ..) if body.iter().all(|&byte| byte == 0) => {}
            (START_OF_FRAME | PRESETS | START_OF_SCAN | RESTART_INTERVAL, ..) => {
                return Err(damaged("it is not one plain grey scan"));
            }
            _ => {}
        }
    }
    Err(damaged("it is cut short"))
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_standards_worked_example_is_decoded() {
        let jpeg = b"\xff\xd8\xff\xf7\0\x0b\x08\0\x04\0\x04\x01\x01\x11\0\xff\xda\0\x08\x01\x01\0\0\0\0\
            \xc0\0\0\x6c\x80\x20\x8e\x01\xc0\0\0\x57\x40\0\0\x6e\xe6\0\0\x01\xbc\x18\0\0\x05\xd8\0\0\x91\x60\xff\xd9";
        let samples = vec![0, 0, 90, 74, 68, 50, 43, 205, 64, 145, 145, 145, 100, 145, 145, 145];
        assert_eq!(super::decode(jpeg).unwrap(), ([4, 4], samples));
        assert!(super::decode(&jpeg[..40]).is_err());
    }
}
