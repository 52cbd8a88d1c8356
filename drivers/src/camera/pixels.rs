//! The two ways in which cameras lay out grey pixels.

use serde::Deserialize;

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum PixelFormat {
    /// 16 bits, little-endian.
    Y16,
    #[serde(alias = "y8", alias = "gray")]
    Grey,
}

impl PixelFormat {
    pub fn bytes(self) -> usize {
        match self {
            Self::Y16 => 2,
            Self::Grey => 1,
        }
    }

    pub fn top_count(self) -> u16 {
        u16::MAX >> (16 - 8 * self.bytes())
    }

    pub fn append(self, bytes: &[u8], counts: &mut Vec<u16>) {
        match self {
            Self::Y16 => counts.extend(bytes.as_chunks().0.iter().map(|pair| u16::from_le_bytes(*pair))),
            Self::Grey => counts.extend(bytes.iter().map(|&byte| u16::from(byte))),
        }
    }
}
