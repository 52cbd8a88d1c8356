//! FLIR's files. An FFF is a directory of records. A SEQ or a CSQ is many of them back to back, and a
//! radiometric JPEG carries one.

mod fields;
mod jpeg;
mod records;

use std::io::{Read, SeekFrom};

use self::fields::Fields;
pub use self::jpeg::in_jpeg;
use crate::footage::Input;
use crate::{LARGEST_FRAME_BYTES, Problem, Shot};

const HEADER_BYTES: usize = 64;
const ENTRY_BYTES: usize = 32;
/// Cameras write a few dozen at most.
const MOST_RECORDS: usize = 256;
/// Cameras pad their frames, and state some lengths a little too long. The next header is sought this far
/// before and after the end of the last record, and never among the pixels, which can spell `FFF`.
const SEARCH_BYTES: [u64; 2] = [32, 1 << 16];
const IMAGE: u16 = 1;
const CAMERA_INFO: u16 = 0x20;

#[derive(Clone, Copy)]
pub struct Record {
    subtype: u16,
    at: u64,
    bytes: usize,
}

pub struct Sequence {
    input: Box<dyn Input>,
    bytes: u64,
    /// Where the last frame's records end.
    end: u64,
    frames: usize,
    /// The newest, since a frame may rely on an earlier one's.
    info: Option<Record>,
}

/// The header's byte order is the one that gives a known version.
fn header(bytes: &[u8]) -> Option<Fields<'_>> {
    let bytes = bytes.get(..HEADER_BYTES).filter(|bytes| bytes.starts_with(b"FFF\0"))?;
    let orders = [true, false].map(|big_endian| Fields { bytes, big_endian });
    orders.into_iter().find(|fields| (100..200).contains(&fields.u32(0x14)))
}

impl Sequence {
    pub fn new(input: Box<dyn Input>, bytes: u64) -> Self {
        Self { input, bytes, end: 0, frames: 0, info: None }
    }

    /// Finds the next frame's image.
    pub fn advance(&mut self) -> Result<Option<Record>, Problem> {
        while let Some(start) = self.next_header()? {
            if let Some(image) = self.read_directory(start)? {
                self.frames += 1;
                return Ok(Some(image));
            }
        }
        if self.frames == 0 { Err(Problem::content("holds no thermal image")) } else { Ok(None) }
    }

    pub fn decode(&mut self, image: Record) -> Result<Shot, Problem> {
        let bytes = self.read(image.at, image.bytes)?;
        let mut shot = records::image(&bytes, image.subtype).map_err(|problem| match problem {
            Problem::Content(cause) => Problem::Content(format!("frame {} {cause}", self.frames - 1)),
            other => other,
        })?;
        if let Some(info) = self.info {
            records::describe(&self.read(info.at, info.bytes.min(records::INFO_BYTES))?, &mut shot);
        }
        Ok(shot)
    }

    fn next_header(&mut self) -> Result<Option<u64>, Problem> {
        let next = self.read(self.end, HEADER_BYTES)?;
        if header(&next).is_some() {
            return Ok(Some(self.end));
        }
        if !next.is_empty() && next.len() < HEADER_BYTES && next.iter().zip(b"FFF\0").all(|(a, b)| a == b) {
            return Err(self.cut_short());
        }
        if self.end == 0 || next.starts_with(b"FFF\0") {
            return Err(self.fault("has a header of an unknown version"));
        }
        // Growing steps keep the cost in proportion to the padding.
        let from = self.end - SEARCH_BYTES[0];
        for reach in [1 << 8, 1 << 12, SEARCH_BYTES[1]] {
            let near = self.read(from, reach as usize)?;
            if let Some(at) = (0..near.len()).find(|&at| header(&near[at..]).is_some()) {
                return Ok(Some(from + at as u64));
            }
        }
        if self.bytes > from + SEARCH_BYTES[1] { Err(self.fault("has no header")) } else { Ok(None) }
    }

    fn read_directory(&mut self, start: u64) -> Result<Option<Record>, Problem> {
        let bytes = self.read(start, HEADER_BYTES)?;
        let header = header(&bytes).ok_or_else(|| self.cut_short())?;
        let (at, count) = (start + u64::from(header.u32(0x18)), header.u32(0x1c) as usize);
        if count > MOST_RECORDS {
            return Err(self.fault(&format!("lists {count} records, and the limit is {MOST_RECORDS}")));
        }
        let directory = self.read(at, count * ENTRY_BYTES)?;
        if directory.len() < count * ENTRY_BYTES {
            return Err(self.cut_short());
        }
        self.end = (start + HEADER_BYTES as u64).max(at + directory.len() as u64);
        let mut image = None;
        for bytes in directory.chunks_exact(ENTRY_BYTES) {
            let entry = Fields { bytes, ..header };
            let (at, bytes) = (start + u64::from(entry.u32(0x0c)), entry.u32(0x10) as usize);
            let record = Record { subtype: entry.u16(2), at, bytes };
            match entry.u16(0) {
                0 => continue,
                IMAGE if bytes > LARGEST_FRAME_BYTES => {
                    return Err(
                        self.fault(&format!("is over the limit of {} MiB", LARGEST_FRAME_BYTES >> 20))
                    );
                }
                IMAGE => image = image.or(Some(record)),
                CAMERA_INFO => self.info = Some(record),
                _ => {}
            }
            self.end = self.end.max(at + bytes as u64);
        }
        if self.end > self.bytes + SEARCH_BYTES[0] { Err(self.cut_short()) } else { Ok(image) }
    }

    /// Gives fewer bytes at the end of the file.
    fn read(&mut self, at: u64, bytes: usize) -> Result<Vec<u8>, Problem> {
        let mut read = vec![0; self.bytes.saturating_sub(at).min(bytes as u64) as usize];
        self.input.seek(SeekFrom::Start(at))?;
        self.input.read_exact(&mut read)?;
        Ok(read)
    }

    fn cut_short(&self) -> Problem {
        self.fault("is cut short")
    }

    fn fault(&self, cause: &str) -> Problem {
        Problem::Content(format!("frame {} {cause}", self.frames))
    }
}
