//! Reads a packet at a time.

use std::io::{self, BufRead, BufReader, Cursor, ErrorKind, Read};

use flate2::read::MultiGzDecoder;
use prost::Message;
use prost::encoding::decode_varint;

use super::packet::Envelope;
use super::{ObpError, Packet, Totals};

const LARGEST_PACKET_BYTES: u64 = 64 << 20;
const LARGEST_FILE_BYTES: u64 = 4 << 30;
/// With its method, since `1f` alone is the length of a packet.
const GZIP: [u8; 3] = [0x1f, 0x8b, 0x08];

/// The packets of a plain or gzipped file, with every dwell filled in. Nothing follows an error.
pub fn read<'a>(source: impl Read + 'a) -> impl Iterator<Item = Result<Packet, ObpError>> + 'a {
    let mut state = Some(unpack(source).map(|source| Reader { source, packet: 0, bytes: 0, dwell_ns: 0 }));
    std::iter::from_fn(move || match state.take()? {
        Err(error) => Some(Err(error.into())),
        Ok(mut reader) => {
            let packet = reader.next().transpose()?;
            state = packet.is_ok().then_some(Ok(reader));
            Some(packet)
        }
    })
}

/// Whether a file opens as a packet does: a length, a known type, and a second length that fills the first.
pub fn is_obp(source: impl Read) -> bool {
    let mut opening = Vec::new();
    // What was read before an error still tells the format.
    let _ = unpack(source).and_then(|source| source.take(256).read_to_end(&mut opening));
    let opens_a_packet = || {
        let mut rest = &opening[..];
        let length = decode_varint(&mut rest).ok()?;
        let body = rest;
        let (key, inner) = (decode_varint(&mut rest).ok()?, decode_varint(&mut rest).ok()?);
        let known = key & 7 == 2 && matches!(key >> 3, 10..=14 | 21..=24);
        let fills = inner.checked_add((body.len() - rest.len()) as u64)? == length;
        // Three letters can pass that far, but they make a packet short enough to try.
        let decodes = body.get(..length as usize).is_some_and(|body| Envelope::decode(body).is_ok());
        Some(known && fills && (length >= 128 || decodes || matches!(rest, [0x0a, 0 | 5 | 10, ..])))
    };
    opens_a_packet() == Some(true)
}

fn unpack<'a>(mut source: impl Read + 'a) -> io::Result<Box<dyn BufRead + 'a>> {
    let mut opening = Vec::new();
    source.by_ref().take(GZIP.len() as u64).read_to_end(&mut opening)?;
    let packed = opening == GZIP;
    let source = Cursor::new(opening).chain(source);
    Ok(match packed {
        true => Box::new(BufReader::new(MultiGzDecoder::new(source))),
        false => Box::new(BufReader::new(source)),
    })
}

struct Reader<'a> {
    source: Box<dyn BufRead + 'a>,
    packet: u64,
    bytes: u64,
    dwell_ns: u32,
}

impl Reader<'_> {
    fn next(&mut self) -> Result<Option<Packet>, ObpError> {
        self.packet += 1;
        let body = match self.body() {
            Err(ObpError::Io(error)) if error.kind() == ErrorKind::UnexpectedEof => {
                return Err(ObpError::CutOff { packet: self.packet });
            }
            other => other?,
        };
        let Some(body) = body else { return Ok(None) };
        let envelope = Envelope::decode(&body[..])
            .map_err(|_| self.refuse("is damaged: copy or write the file again, in binary mode"))?;
        let mut packet = envelope.packet.ok_or_else(|| self.refuse("is empty or of an unknown type"))?;
        if let Packet::TimedPoints(timed) = &mut packet {
            for point in &mut timed.points {
                point.dwell_ns = match (point.dwell_ns, self.dwell_ns) {
                    (0, 0) => return Err(self.refuse("repeats the dwell before it, and there is none")),
                    (0, dwell_ns) | (dwell_ns, _) => dwell_ns,
                };
                self.dwell_ns = point.dwell_ns;
            }
        }
        if !Totals::of_packet(&packet).is_sound() {
            return Err(self.refuse("moves at no speed, or has a power or a position that cannot be"));
        }
        Ok(Some(packet))
    }

    fn body(&mut self) -> Result<Option<Vec<u8>>, ObpError> {
        if self.source.fill_buf()?.is_empty() {
            return Ok(None);
        }
        let length = self.length()?;
        self.bytes += length + 1;
        if self.bytes > LARGEST_FILE_BYTES {
            return Err(ObpError::TooLarge);
        }
        let mut body = Vec::with_capacity(length.min(1 << 16) as usize);
        if (self.source.by_ref().take(length).read_to_end(&mut body)? as u64) < length {
            return Err(ObpError::CutOff { packet: self.packet });
        }
        Ok(Some(body))
    }

    fn length(&mut self) -> Result<u64, ObpError> {
        let mut length = 0;
        for shift in (0..35).step_by(7) {
            let mut byte = [0];
            self.source.read_exact(&mut byte)?;
            length |= u64::from(byte[0] & 0x7f) << shift;
            if byte[0] < 0x80 {
                if length <= LARGEST_PACKET_BYTES {
                    return Ok(length);
                }
                break;
            }
        }
        Err(self.refuse("is damaged, or longer than the limit of 64 MiB"))
    }

    fn refuse(&self, problem: &str) -> ObpError {
        ObpError::Packet { packet: self.packet, problem: problem.into() }
    }
}
