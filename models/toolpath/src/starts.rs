//! The lines at which layers begin.
//!
//! Where a layer begins is often known only far into it, so the check notes the lines and later passes look
//! them up. Packed as differences, a layer takes about two bytes.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Start {
    pub line: u64,
    /// The bead runs on from the layer before.
    pub continuous: bool,
    /// It lies at the height of the layer before.
    pub repeats_height: bool,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Starts {
    packed: Vec<u8>,
    count: u32,
    last_line: u64,
}

/// A place in a [`Starts`].
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Cursor {
    byte: usize,
    line: u64,
}

impl Starts {
    pub const MOST: u32 = 5_000_000;

    pub fn count(&self) -> u32 {
        self.count
    }

    /// Lines must not decrease. One start past the limit is kept, so that the excess can be seen.
    pub fn push(&mut self, start: Start) {
        if self.count > Self::MOST {
            return;
        }
        let gap = start.line.saturating_sub(self.last_line);
        let mut value = gap << 2 | u64::from(start.continuous) << 1 | u64::from(start.repeats_height);
        while value >= 0x80 {
            self.packed.push(value as u8 | 0x80);
            value >>= 7;
        }
        self.packed.push(value as u8);
        self.last_line += gap;
        self.count += 1;
    }

    pub fn read(&self, cursor: &mut Cursor) -> Option<Start> {
        let rest = self.packed.get(cursor.byte..)?;
        let bytes = &rest[..=rest.iter().position(|byte| *byte < 0x80)?];
        let value = bytes.iter().rev().fold(0, |value, byte| value << 7 | u64::from(byte & 0x7F));
        cursor.byte += bytes.len();
        cursor.line += value >> 2;
        Some(Start { line: cursor.line, continuous: value & 2 != 0, repeats_height: value & 1 != 0 })
    }

    pub fn iter(&self) -> impl Iterator<Item = Start> {
        let mut cursor = Cursor::default();
        std::iter::from_fn(move || self.read(&mut cursor))
    }
}

impl FromIterator<Start> for Starts {
    fn from_iter<I: IntoIterator<Item = Start>>(starts: I) -> Self {
        let mut all = Self::default();
        starts.into_iter().for_each(|start| all.push(start));
        all
    }
}
