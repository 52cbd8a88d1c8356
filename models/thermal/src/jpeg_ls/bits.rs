//! The bits of a scan. Every read gives None once the scan has ended.

pub struct Bits<'a> {
    bytes: &'a [u8],
    /// The lowest `count` bits are unread.
    held: u64,
    count: u32,
    after_ff: bool,
}

impl<'a> Bits<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, held: 0, count: 0, after_ff: false }
    }

    /// At most 32 bits.
    pub fn take(&mut self, count: u32) -> Option<i64> {
        while self.count < count {
            let (&byte, rest) = self.bytes.split_first()?;
            // The byte after 0xff has seven bits, or else the two are a marker.
            if self.after_ff && byte >= 0x80 {
                return None;
            }
            let width = 8 - u32::from(self.after_ff);
            self.held = self.held << width | u64::from(byte);
            (self.bytes, self.count, self.after_ff) = (rest, self.count + width, byte == 0xff);
        }
        self.count -= count;
        Some((self.held >> self.count & ((1 << count) - 1)) as i64)
    }

    /// A Golomb code with `k` plain bits. One that would be longer than `limit` holds `escape_bits` instead.
    pub fn golomb(&mut self, k: u32, limit: u32, escape_bits: u32) -> Option<i64> {
        let most_zeros = limit.checked_sub(escape_bits + 1).filter(|_| k <= 24)?;
        for zeros in 0..most_zeros {
            if self.take(1)? == 1 {
                return Some(i64::from(zeros) << k | self.take(k)?);
            }
        }
        self.take(1).filter(|&bit| bit == 1)?;
        Some(self.take(escape_bits)? + 1)
    }
}
