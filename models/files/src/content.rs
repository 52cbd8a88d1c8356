//! A file's text as a stream: unpacked from gzip and binary G-code, and turned from UTF-16 or UTF-32 into UTF-8.
//! Or its bytes as they are. Either way, no more than a limit.

use std::fs::{self, File};
use std::io::{self, Cursor, ErrorKind, Read};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use flate2::read::MultiGzDecoder;

use crate::bgcode::{self, Blocks};
use crate::chunks::{Chunks, invalid, read_up_to};
use crate::wide::{Encoding, Wide};

pub const LARGEST_JOB_BYTES: u64 = 16 << 30;
pub const LARGEST_STL_BYTES: u64 = 1 << 30;
/// For a model, a key or stored state: far above the largest, which is what a loop has learned.
pub const LARGEST_WHOLE_BYTES: u64 = 256 << 20;
/// Sliced G-code shrinks to between a third and a twentieth.
const MOST_EXPANSION: u64 = 250;
/// This much is unpacked whatever the ratio.
const FREE_BYTES: u64 = 16 << 20;
const OPENING_BYTES: usize = 1024;
const GZIP: &[u8] = b"\x1F\x8B";
const BINARY_GCODE: &str = "binary G-code";

type Source<'a> = Box<dyn Read + Send + 'a>;

/// Bytes of a legacy code page come through as they are.
pub struct Content<'a> {
    source: Source<'a>,
    /// What was undone, outermost first, such as `gzip` and `UTF-16`.
    pub packing: Vec<&'static str>,
}

impl<'a> Content<'a> {
    /// `most_bytes` holds for the file, and for what it unpacks to.
    pub fn open(path: &Path, most_bytes: u64) -> io::Result<Self> {
        Self::new(open_regular(path, most_bytes)?, most_bytes)
    }

    pub fn new(source: impl Read + Send + 'a, most_bytes: u64) -> io::Result<Self> {
        let stored_bytes = Arc::new(AtomicU64::new(0));
        let bounded = |source: Source<'a>| -> Source<'a> {
            Box::new(Bounded { source, given_bytes: 0, most_bytes, stored_bytes: stored_bytes.clone() })
        };
        let mut packing = Vec::new();
        let (mut opening, mut source) = peek(bounded(Box::new(Counted(source, stored_bytes.clone()))))?;
        if opening.starts_with(GZIP) {
            packing.push("gzip");
            (opening, source) = peek(bounded(Box::new(Gzip(MultiGzDecoder::new(source)))))?;
        }
        if opening.starts_with(bgcode::MAGIC) {
            packing.push(BINARY_GCODE);
            source = bounded(Box::new(Chunks::new(Blocks::new(source)?)));
        } else if let Some(problem) = other_format(&opening) {
            return Err(invalid(problem));
        } else if let Some(encoding) = Encoding::of(&opening) {
            packing.push(encoding.name());
            source = Box::new(Chunks::new(Wide::new(source, encoding)));
        }
        Ok(Self { source, packing })
    }
}

impl Read for Content<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.source.read(buffer)
    }
}

/// A whole file as it is stored, with nothing unpacked or decoded.
pub fn read_bytes(path: &Path, most_bytes: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    // A file can hold more than its stated length, as one that is still being written does.
    open_regular(path, most_bytes)?.take(most_bytes.saturating_add(1)).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > most_bytes { Err(too_large(most_bytes)) } else { Ok(bytes) }
}

/// Opening a pipe would wait for a writer, and a device may never end.
fn open_regular(path: &Path, most_bytes: u64) -> io::Result<File> {
    let metadata = fs::metadata(path)?;
    if !metadata.is_file() {
        let kind = if metadata.is_dir() { "a folder" } else { "a pipe or a device" };
        return Err(invalid(format!("it is not a file, but {kind}")));
    }
    if metadata.len() > most_bytes {
        return Err(too_large(most_bytes));
    }
    File::open(path)
}

/// Binary G-code, or gzip with a command near its start, whatever the file's name.
pub fn is_packed_job(path: &Path) -> bool {
    Content::open(path, LARGEST_JOB_BYTES).is_ok_and(|mut content| match content.packing[..] {
        [.., BINARY_GCODE] => true,
        ["gzip", ..] => read_up_to(&mut content, 256 << 10)
            .is_ok_and(|opening| opening.split(|byte| b"\r\n".contains(byte)).any(is_command)),
        _ => false,
    })
}

pub(crate) fn is_command(line: &[u8]) -> bool {
    matches!(line.trim_ascii_start(), [b'G' | b'M' | b'N' | b'g' | b'm' | b'n', b'0'..=b'9', ..])
}

/// The first bytes, and the whole stream again.
fn peek(mut source: Source<'_>) -> io::Result<(Vec<u8>, Source<'_>)> {
    let opening = read_up_to(&mut source, OPENING_BYTES)?;
    Ok((opening.clone(), Box::new(Cursor::new(opening).chain(source))))
}

fn other_format(opening: &[u8]) -> Option<&'static str> {
    Some(match opening {
        [b'P', b'K', 3, 4, ..] => {
            "it is a ZIP archive, such as a 3MF project or a workbook: export plain G-code or CSV from it"
        }
        [0xD0, 0xCF, 0x11, 0xE0, ..] => "it is an Office document: save it as CSV or plain text",
        [0x1F, 0x8B, ..] => "it is compressed with gzip twice: unpack it once",
        [0xFD, b'7', b'z', b'X', b'Z', ..] | [0x28, 0xB5, 0x2F, 0xFD, ..] | [b'7', b'z', 0xBC, 0xAF, ..] => {
            "it is compressed with xz, zstd or 7-Zip: unpack it, or use gzip"
        }
        _ if opening.get(257..263).is_some_and(|mark| mark == b"ustar\0" || mark == b"ustar ") => {
            "it is a tar archive: take the file out of it"
        }
        _ => return None,
    })
}

fn too_large(most_bytes: u64) -> io::Error {
    let (count, unit) =
        if most_bytes >> 30 > 0 { (most_bytes >> 30, "GiB") } else { (most_bytes >> 20, "MiB") };
    invalid(format!("it holds more than {count} {unit}, the limit for such a file"))
}

struct Counted<R>(R, Arc<AtomicU64>);

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read(buffer)?;
        self.1.fetch_add(count as u64, Ordering::Relaxed);
        Ok(count)
    }
}

struct Bounded<'a> {
    source: Source<'a>,
    given_bytes: u64,
    most_bytes: u64,
    /// How much of the file itself has been read.
    stored_bytes: Arc<AtomicU64>,
}

impl Read for Bounded<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.source.read(buffer)?;
        self.given_bytes += count as u64;
        if self.given_bytes > self.most_bytes {
            return Err(too_large(self.most_bytes));
        }
        if self.given_bytes > FREE_BYTES + MOST_EXPANSION * self.stored_bytes.load(Ordering::Relaxed) {
            return Err(invalid(format!(
                "it unpacks to over {MOST_EXPANSION} times its size; if that is right, unpack it first"
            )));
        }
        Ok(count)
    }
}

/// Says whose errors the decoder's are.
struct Gzip<'a>(MultiGzDecoder<Source<'a>>);

impl Read for Gzip<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).map_err(|error| match error.kind() {
            ErrorKind::UnexpectedEof => invalid("its gzip data is cut short: copy the file again"),
            ErrorKind::InvalidInput => invalid(format!("its gzip data is damaged: {error}")),
            _ => error,
        })
    }
}
