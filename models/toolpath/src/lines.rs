//! Splits a byte stream into lines, in a buffer of fixed size.

use std::io::{ErrorKind, Read};

use crate::Error;

/// Also the longest command. Comments may be longer: their ends are dropped.
const BUFFER_BYTES: usize = 256 * 1024;
const UTF8_BOM: &[u8] = b"\xEF\xBB\xBF";
pub(crate) const NUL_PROBLEM: &str = "a NUL byte: the file is damaged, or is not text";

pub(crate) struct Lines<R> {
    source: R,
    buffer: Box<[u8]>,
    start: usize,
    end: usize,
    exhausted: bool,
    after_carriage_return: bool,
    inside_long_comment: bool,
    number: u64,
}

pub(crate) struct Line<'a> {
    pub number: u64,
    pub bytes: &'a [u8],
    /// The file stops here, with no line ending.
    pub unfinished: bool,
}

impl<R: Read> Lines<R> {
    pub fn new(source: R) -> Self {
        Self {
            source,
            buffer: vec![0; BUFFER_BYTES].into(),
            start: 0,
            end: 0,
            exhausted: false,
            after_carriage_return: false,
            inside_long_comment: false,
            number: 0,
        }
    }

    pub fn number(&self) -> u64 {
        self.number
    }

    #[inline(always)]
    pub fn next(&mut self) -> Result<Option<Line<'_>>, Error> {
        loop {
            if self.after_carriage_return && self.start < self.end {
                self.after_carriage_return = false;
                self.start += usize::from(self.buffer[self.start] == b'\n');
            }
            let start = self.start;
            let unread = &self.buffer[start..self.end];
            let ending = memchr::memchr2(b'\n', b'\r', unread);
            let overlong = ending.is_none() && unread.len() == BUFFER_BYTES;
            if ending.is_none() && !overlong {
                if !self.exhausted {
                    self.refill()?;
                    continue;
                }
                if unread.is_empty() {
                    return Ok(None);
                }
            }
            let length = ending.unwrap_or(unread.len());
            let bytes = &unread[..length];
            self.after_carriage_return = unread.get(length) == Some(&b'\r');
            self.start += length + usize::from(ending.is_some());
            let continued = std::mem::replace(&mut self.inside_long_comment, overlong);
            self.number += u64::from(!continued);
            if (continued || overlong) && bytes.contains(&0) {
                return Err(Error::new(self.number, NUL_PROBLEM));
            }
            if continued {
                continue;
            }
            if overlong && !bytes.contains(&b';') {
                return Err(Error::new(self.number, format!("the line is over {BUFFER_BYTES} bytes long")));
            }
            let bytes = &self.buffer[start..start + length];
            // Files that were joined end to end have a byte order mark in the middle too.
            let bytes = bytes.strip_prefix(UTF8_BOM).unwrap_or(bytes);
            return Ok(Some(Line { number: self.number, bytes, unfinished: ending.is_none() && !overlong }));
        }
    }

    /// As much of what follows as the buffer holds, without consuming it.
    pub fn upcoming(&mut self) -> Result<&[u8], Error> {
        self.refill()?;
        Ok(&self.buffer[..self.end])
    }

    fn refill(&mut self) -> Result<(), Error> {
        self.buffer.copy_within(self.start..self.end, 0);
        self.end -= self.start;
        self.start = 0;
        while self.end < BUFFER_BYTES && !self.exhausted {
            match self.source.read(&mut self.buffer[self.end..]) {
                Ok(0) => self.exhausted = true,
                Ok(count) => self.end += count,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(Error::new(0, format!("cannot be read: {error}"))),
            }
        }
        Ok(())
    }
}
