//! Numbers at fixed places in a record of either byte order.

/// A field beyond the end reads as 0, which is also what cameras write for "unknown".
#[derive(Clone, Copy)]
pub struct Fields<'a> {
    pub bytes: &'a [u8],
    pub big_endian: bool,
}

impl<'a> Fields<'a> {
    /// Each record has its own order, in which its first field is a small number.
    pub fn of_record(bytes: &'a [u8]) -> Self {
        Self { bytes, big_endian: matches!(bytes, [0, 1..=255, ..]) }
    }

    pub fn u16(&self, at: usize) -> u16 {
        u16::from_le_bytes(self.little_endian(at))
    }

    pub fn u32(&self, at: usize) -> u32 {
        u32::from_le_bytes(self.little_endian(at))
    }

    pub fn float(&self, at: usize) -> f64 {
        f32::from_bits(self.u32(at)).into()
    }

    fn little_endian<const N: usize>(&self, at: usize) -> [u8; N] {
        let mut bytes = self.bytes.get(at..).and_then(|rest| rest.first_chunk().copied()).unwrap_or([0; N]);
        if self.big_endian {
            bytes.reverse();
        }
        bytes
    }
}
