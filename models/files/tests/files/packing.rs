//! Writers of the forms that the readers undo.

use std::io::Write;

use flate2::Compression;
use flate2::write::{GzEncoder, ZlibEncoder};

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

pub fn zlib(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = ZlibEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// UTF-8, UTF-16 and UTF-32 in both byte orders, each with and without a mark.
pub fn encodings(text: &str) -> Vec<Vec<u8>> {
    let forms = |text: String| {
        [
            text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            text.chars().map(u32::from).flat_map(u32::to_le_bytes).collect(),
            text.chars().map(u32::from).flat_map(u32::to_be_bytes).collect(),
            text.into_bytes(),
        ]
    };
    [text.into(), format!("\u{feff}{text}")].into_iter().flat_map(forms).collect()
}

/// Version 1, with checksums.
pub const BINARY_HEADER: &[u8] = b"GCDE\x01\0\0\0\x01\0";

/// A block of binary G-code whose `data` unpacks to `size` bytes.
pub fn block(kind: u16, compression: u16, encoding: u16, size: usize, data: &[u8]) -> Vec<u8> {
    let mut bytes = [kind.to_le_bytes(), compression.to_le_bytes()].concat();
    bytes.extend((size as u32).to_le_bytes());
    if compression != 0 {
        bytes.extend((data.len() as u32).to_le_bytes());
    }
    bytes.extend(encoding.to_le_bytes());
    bytes.extend(data);
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}
