//! Heatshrink, a form of LZSS. Bits run from the highest down: a 1 and a literal byte, or a 0, a distance and a
//! length, both stored less one.

const LENGTH_BITS: u32 = 4;

struct Bits<'a> {
    bytes: std::slice::Iter<'a, u8>,
    held: usize,
    count: u32,
}

impl Bits<'_> {
    fn take(&mut self, count: u32) -> Option<usize> {
        while self.count < count {
            self.held = self.held << 8 | usize::from(*self.bytes.next()?);
            self.count += 8;
        }
        self.count -= count;
        Some(self.held >> self.count & ((1 << count) - 1))
    }
}

/// Stops soon after `most_bytes` are passed.
pub(super) fn unpack(packed: &[u8], window_bits: u32, most_bytes: usize) -> Vec<u8> {
    let mut bits = Bits { bytes: packed.iter(), held: 0, count: 0 };
    let mut out = Vec::new();
    let mut step = |out: &mut Vec<u8>| {
        if bits.take(1)? == 1 {
            out.push(bits.take(8)? as u8);
        } else {
            let distance = bits.take(window_bits)? + 1;
            for _ in 0..=bits.take(LENGTH_BITS)? {
                // The window begins full of zeros.
                out.push(out.len().checked_sub(distance).map_or(0, |at| out[at]));
            }
        }
        Some(())
    };
    while out.len() <= most_bytes && step(&mut out).is_some() {}
    out
}
