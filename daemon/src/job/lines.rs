//! A job's text, for the commands that copy it byte for byte.

use std::io::{self, BufRead, BufReader, Read};

/// A longer line is read in pieces.
const LONGEST_PIECE: usize = 1 << 16;

/// Lines with their endings, numbered as the G-code reader numbers them.
pub struct Lines<R> {
    source: BufReader<R>,
    pub piece: Vec<u8>,
    pub number: u64,
    pub begins_line: bool,
}

impl<R: Read> Lines<R> {
    pub fn new(source: R) -> Self {
        Self { source: BufReader::new(source), piece: Vec::new(), number: 0, begins_line: true }
    }

    pub fn advance(&mut self) -> io::Result<bool> {
        let is_ending = |byte: &u8| b"\r\n".contains(byte);
        self.begins_line = self.piece.last().is_none_or(is_ending);
        self.number += u64::from(self.begins_line);
        self.piece.clear();
        loop {
            let unread = self.source.fill_buf()?;
            let length = match self.piece.last() {
                Some(b'\r') => usize::from(unread.first() == Some(&b'\n')),
                Some(b'\n') => 0,
                _ if self.piece.len() >= LONGEST_PIECE => 0,
                _ => unread.iter().position(is_ending).map_or(unread.len(), |at| at + 1),
            };
            if length == 0 {
                return Ok(!self.piece.is_empty());
            }
            self.piece.extend(&unread[..length]);
            self.source.consume(length);
        }
    }
}
