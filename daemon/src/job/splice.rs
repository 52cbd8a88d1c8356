//! Copies a job's text byte for byte, but for the commands that are replaced.

use std::io::{self, Read, Write};

use layerloop_toolpath::Step;

use super::lines::Lines;

const BOM: &[u8] = b"\xEF\xBB\xBF";

pub struct Splice<R, W> {
    lines: Lines<R>,
    out: W,
    /// The last line was read, and is not yet written.
    holding: bool,
    ending: &'static [u8],
}

impl<R: Read, W: Write> Splice<R, W> {
    pub fn new(job: R, out: W) -> Self {
        Self { lines: Lines::new(job), out, holding: false, ending: b"\n" }
    }

    /// Copies all that comes before this line, and gives whether the job has it.
    fn reach(&mut self, number: u64) -> io::Result<bool> {
        while !self.holding || self.lines.number < number {
            if std::mem::take(&mut self.holding) {
                self.out.write_all(&self.lines.piece)?;
            }
            if !self.lines.advance()? {
                return Ok(false);
            }
            let endings: [&[u8]; 3] = [b"\r\n", b"\n", b"\r"];
            self.ending =
                endings.into_iter().find(|it| self.lines.piece.ends_with(it)).unwrap_or(self.ending);
            self.holding = true;
        }
        Ok(true)
    }

    /// Leaves a byte order mark in front of whatever is written next.
    fn stop_at(&mut self, number: u64) -> io::Result<()> {
        if !self.reach(number)? {
            return Err(io::Error::other("the job has changed while it was read"));
        }
        if self.lines.piece.starts_with(BOM) {
            self.out.write_all(self.lines.piece.drain(..BOM.len()).as_slice())?;
        }
        Ok(())
    }

    pub fn insert_before(&mut self, number: u64, line: &str) -> io::Result<()> {
        self.stop_at(number)?;
        self.out.write_all(line.as_bytes())?;
        self.out.write_all(self.ending)
    }

    /// The first piece keeps the line's indent and number, and the last its comments. A checksum no longer holds, and
    /// is left out.
    pub fn replace(&mut self, number: u64, pieces: &[Step]) -> io::Result<()> {
        self.stop_at(number)?;
        let line = &self.lines.piece[..];
        let numbered = match line.trim_ascii_start() {
            [b'N' | b'n', rest @ ..] => &rest[rest.iter().take_while(|byte| byte.is_ascii_digit()).count()..],
            rest => rest,
        };
        let mut rest = numbered.trim_ascii_start();
        self.out.write_all(&line[..line.len() - rest.len()])?;
        for (index, piece) in pieces.iter().enumerate() {
            self.out.write_all(if index > 0 { self.ending } else { b"" })?;
            self.out.write_all(piece.text.as_bytes())?;
        }
        let end =
            |text: &[u8], marks: &[u8]| text.iter().position(|it| marks.contains(it)).unwrap_or(text.len());
        loop {
            let words = rest[..end(rest, b"(;\r\n")].trim_ascii_end().len();
            if !rest[words..].trim_ascii_start().starts_with(b"(") {
                rest = &rest[words..];
                break;
            }
            let (comment, after) = rest.split_at((end(rest, b")") + 1).min(rest.len()));
            self.out.write_all(&comment[words..])?;
            rest = after;
        }
        self.holding = false;
        self.out.write_all(rest)
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.reach(u64::MAX).and_then(|_| self.out.flush())
    }
}
