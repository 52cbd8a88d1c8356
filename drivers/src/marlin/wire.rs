//! Line numbers, checksums and the lines kept for a resend.

use std::collections::VecDeque;

use super::Output;

/// What `N999999999 ` and `*255` add to a command.
pub const FRAMING_BYTES: usize = 15;

/// More than the probes of one recovery plus the oldest line that may be asked for.
const KEPT_LINES: usize = 64;

pub fn frame(number: u64, text: &str) -> String {
    let line = format!("N{number} {text}");
    let checksum = line.bytes().fold(0, |sum, byte| sum ^ byte);
    format!("{line}*{checksum}")
}

pub fn write_line(line: &str, out: &mut Output) {
    tracing::trace!(line, "writing to the printer");
    out.bytes.extend_from_slice(line.as_bytes());
    out.bytes.push(b'\n');
}

/// A number, once written, stands for the same text for good, even a probe's. A firmware that
/// enforces numbers then runs each line once, however the replies are lost, repeated or delayed.
pub struct Wire {
    kept: VecDeque<String>,
    newest: u64,
    /// Behind `newest` while lines are being replayed.
    written: u64,
}

impl Wire {
    pub fn after(number: u64) -> Self {
        Self { kept: VecDeque::new(), newest: number, written: number }
    }

    pub fn newest(&self) -> u64 {
        self.newest
    }

    pub fn oldest(&self) -> u64 {
        self.newest + 1 - self.kept.len() as u64
    }

    pub fn replaying(&self) -> bool {
        self.written < self.newest
    }

    /// Writes a new line, and returns its number.
    pub fn send(&mut self, text: &str, out: &mut Output) -> u64 {
        self.newest += 1;
        self.written = self.newest;
        let line = frame(self.newest, text);
        write_line(&line, out);
        if self.kept.len() == KEPT_LINES {
            self.kept.pop_front();
        }
        self.kept.push_back(line);
        self.newest
    }

    pub fn rewind_to(&mut self, number: u64) {
        self.written = number.clamp(self.oldest(), self.newest + 1) - 1;
    }

    /// Writes the next line again, if one is waiting for that, and returns its number.
    pub fn replay(&mut self, out: &mut Output) -> Option<u64> {
        let line = self.kept.get(usize::try_from(self.written + 1 - self.oldest()).ok()?)?;
        write_line(line, out);
        self.written += 1;
        Some(self.written)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frames_match_the_known_vectors() {
        assert_eq!(frame(0, "M110 N0"), "N0 M110 N0*125");
        assert_eq!(frame(1, "M115"), "N1 M115*39");
        assert_eq!(frame(2, "M105"), "N2 M105*37");
        assert!(frame(999_999_999, "").len() <= FRAMING_BYTES);
    }
}
