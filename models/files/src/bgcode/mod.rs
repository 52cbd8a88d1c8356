//! Prusa's binary G-code, version 1, as text. Metadata becomes comments, and thumbnails are left out.
//!
//! After the file's header come blocks: a type, a compression, sizes, parameters, data and perhaps a CRC-32 of
//! all those. Numbers are little-endian.

mod heatshrink;
mod meatpack;

use std::io::{self, Read};

use flate2::read::ZlibDecoder;

use crate::chunks::{Decoder, invalid, read_up_to};

pub(crate) const MAGIC: &[u8] = b"GCDE";
const VERSION: usize = 1;
/// PrusaSlicer's blocks of G-code hold 64 KiB.
const LARGEST_BLOCK_BYTES: usize = 16 << 20;
const GCODE: usize = 1;
const THUMBNAIL: usize = 5;

pub(crate) struct Blocks<R> {
    source: R,
    has_checksums: bool,
    /// Of the block being read, from 1.
    number: u64,
    checksum: crc32fast::Hasher,
}

fn little_endian(bytes: &[u8]) -> usize {
    bytes.iter().rfold(0, |number, byte| number << 8 | usize::from(*byte))
}

impl<R: Read> Blocks<R> {
    pub fn new(mut source: R) -> io::Result<Self> {
        let header = read_up_to(&mut source, 10)?;
        let problem =
            match header.get(4..10).map(|rest| (little_endian(&rest[..4]), little_endian(&rest[4..]))) {
                Some((VERSION, kind @ (0 | 1))) => {
                    return Ok(Self {
                        source,
                        has_checksums: kind == 1,
                        number: 0,
                        checksum: Default::default(),
                    });
                }
                Some((VERSION, kind)) => format!("has checksums of the unknown type {kind}"),
                Some((version, _)) => {
                    format!("has version {version}, not {VERSION}: export the job as plain text")
                }
                None => "is cut short in its header".into(),
            };
        Err(invalid(format!("its binary G-code {problem}")))
    }

    fn refuse(&self, problem: &str) -> io::Error {
        invalid(format!("block {} of its binary G-code {problem}", self.number))
    }

    fn bytes(&mut self, count: usize) -> io::Result<Vec<u8>> {
        let bytes = read_up_to(&mut self.source, count)?;
        self.checksum.update(&bytes);
        if bytes.len() == count { Ok(bytes) } else { Err(self.refuse("is cut short: copy the file again")) }
    }

    fn integer(&mut self, width: usize) -> io::Result<usize> {
        Ok(little_endian(&self.bytes(width)?))
    }

    fn unpack(&self, data: Vec<u8>, compression: usize, size: usize) -> io::Result<Vec<u8>> {
        let unpacked = match compression {
            0 => Some(data),
            1 => read_up_to(&mut ZlibDecoder::new(&data[..]), size + 1).ok(),
            2 => Some(heatshrink::unpack(&data, 11, size)),
            3 => Some(heatshrink::unpack(&data, 12, size)),
            _ => return Err(self.refuse(&format!("has the unknown compression {compression}"))),
        };
        let whole = unpacked.filter(|unpacked| unpacked.len() == size);
        whole.ok_or_else(|| self.refuse("is damaged: it does not unpack to its stated size"))
    }
}

impl<R: Read> Decoder for Blocks<R> {
    fn decode(&mut self, out: &mut Vec<u8>) -> io::Result<bool> {
        let first = read_up_to(&mut self.source, 1)?;
        let [low] = first[..] else { return Ok(false) };
        self.number += 1;
        self.checksum.reset();
        self.checksum.update(&first);
        let kind = self.integer(1)? << 8 | usize::from(low);
        let (compression, size) = (self.integer(2)?, self.integer(4)?);
        let stored_size = if compression == 0 { size } else { self.integer(4)? };
        if kind > THUMBNAIL {
            return Err(self.refuse(&format!("is damaged, or has the unknown type {kind}")));
        }
        if size.max(stored_size) > LARGEST_BLOCK_BYTES {
            return Err(self.refuse(&format!("is damaged, or is over {} MiB", LARGEST_BLOCK_BYTES >> 20)));
        }
        let parameters = self.bytes(if kind == THUMBNAIL { 6 } else { 2 })?;
        let data = self.bytes(stored_size)?;
        let checksum = self.checksum.clone().finalize() as usize;
        if self.has_checksums && self.integer(4)? != checksum {
            return Err(self.refuse("is damaged: its checksum does not match. Copy the file again"));
        }
        if kind == THUMBNAIL {
            return Ok(true);
        }
        let data = self.unpack(data, compression, size)?;
        match (kind, little_endian(&parameters)) {
            (GCODE, 0) => out.extend(data),
            (GCODE, 1 | 2) => {
                meatpack::unpack(&data, out).ok_or_else(|| self.refuse("is damaged: it is not MeatPack"))?
            }
            (GCODE, encoding) => return Err(self.refuse(&format!("has the unknown encoding {encoding}"))),
            _ => {
                for line in data.trim_ascii_end().split(|byte| b"\r\n".contains(byte)) {
                    out.extend([b"; ", line, b"\n"].into_iter().flatten());
                }
            }
        }
        Ok(true)
    }
}
