//! Makes a stream of a decoder that gives its output a piece at a time.

use std::io::{self, Cursor, ErrorKind, Read};

pub(crate) trait Decoder {
    /// Appends the next piece, which may be empty. False at the end.
    fn decode(&mut self, out: &mut Vec<u8>) -> io::Result<bool>;
}

pub(crate) struct Chunks<D> {
    decoder: D,
    piece: Cursor<Vec<u8>>,
}

impl<D> Chunks<D> {
    pub fn new(decoder: D) -> Self {
        Self { decoder, piece: Cursor::default() }
    }
}

impl<D: Decoder> Read for Chunks<D> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.piece.position() == self.piece.get_ref().len() as u64 {
            let mut piece = std::mem::take(&mut self.piece).into_inner();
            piece.clear();
            if !self.decoder.decode(&mut piece)? {
                return Ok(0);
            }
            self.piece = Cursor::new(piece);
        }
        self.piece.read(buffer)
    }
}

/// Fewer than `count` only where the source ends.
pub(crate) fn read_up_to(source: &mut impl Read, count: usize) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    source.take(count as u64).read_to_end(&mut bytes)?;
    Ok(bytes)
}

pub(crate) fn invalid(problem: impl Into<String>) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, problem.into())
}
