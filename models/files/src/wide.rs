//! UTF-16 and UTF-32, in either byte order, with or without a byte order mark.

use std::io::{self, Read};

use crate::chunks::{Decoder, invalid, read_up_to};

/// A multiple of every unit's size.
const PIECE_BYTES: usize = 64 << 10;

#[derive(Clone, Copy)]
pub(crate) struct Encoding {
    unit_bytes: usize,
    big_endian: bool,
}

impl Encoding {
    pub fn of(opening: &[u8]) -> Option<Self> {
        // UTF-32 comes first, as its little-endian mark begins with UTF-16's.
        let all = [(4, false), (4, true), (2, false), (2, true)]
            .map(|(unit_bytes, big_endian)| Self { unit_bytes, big_endian });
        let marked = all.into_iter().find(|encoding| encoding.units(opening).next() == Some(0xFEFF));
        marked.or_else(|| all.into_iter().find(|encoding| encoding.fits(opening)))
    }

    pub fn name(self) -> &'static str {
        if self.unit_bytes == 2 { "UTF-16" } else { "UTF-32" }
    }

    /// Numbers and commands are ASCII, which makes zero bytes that no other text has.
    fn fits(self, opening: &[u8]) -> bool {
        let ascii = self.units(opening).filter(|unit| *unit < 0x80).count();
        ascii >= (opening.len() / self.unit_bytes / 4).max(2)
            && self.units(opening).all(|unit| (1..=u32::from(char::MAX)).contains(&unit))
    }

    fn units(self, bytes: &[u8]) -> impl Iterator<Item = u32> {
        let push = |unit: u32, byte: &u8| unit << 8 | u32::from(*byte);
        bytes.chunks_exact(self.unit_bytes).map(move |unit| {
            if self.big_endian { unit.iter().fold(0, push) } else { unit.iter().rfold(0, push) }
        })
    }
}

pub(crate) struct Wide<R> {
    source: R,
    encoding: Encoding,
    /// The first half of a surrogate pair.
    high: Option<u32>,
}

impl<R> Wide<R> {
    pub fn new(source: R, encoding: Encoding) -> Self {
        Self { source, encoding, high: None }
    }
}

impl<R: Read> Decoder for Wide<R> {
    fn decode(&mut self, out: &mut Vec<u8>) -> io::Result<bool> {
        let bytes = read_up_to(&mut self.source, PIECE_BYTES)?;
        let damaged = |how: &str| invalid(format!("its {} text {how}", self.encoding.name()));
        if bytes.len() % self.encoding.unit_bytes != 0 || bytes.is_empty() && self.high.is_some() {
            return Err(damaged(
                "ends in the middle of a character: it is cut short, or other text was added",
            ));
        }
        for unit in self.encoding.units(&bytes) {
            let letter = match (self.high.take(), unit) {
                (None, 0xD800..0xDC00) => {
                    self.high = Some(unit);
                    continue;
                }
                (None, _) => char::from_u32(unit),
                (Some(high), 0xDC00..0xE000) => {
                    char::from_u32(0x10000 + ((high & 0x3FF) << 10 | unit & 0x3FF))
                }
                (Some(_), _) => None,
            };
            let letter = letter.ok_or_else(|| damaged("is damaged"))?;
            out.extend_from_slice(letter.encode_utf8(&mut [0; 4]).as_bytes());
        }
        Ok(!bytes.is_empty())
    }
}
