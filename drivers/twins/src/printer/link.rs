//! The serial line: framing, line numbers, checksums, and the faults that strike them.

use std::collections::VecDeque;

use rand::{Rng, SeedableRng, seq::IndexedRandom};
use rand_chacha::ChaCha8Rng;

use super::{Dialect, Fault, Settings, words::Words};

/// What either direction holds before it loses bytes.
const BUFFER_BYTES: usize = 4 << 20;
const MARLIN_LINE_BYTES: usize = 95;
const REPRAP_LINE_BYTES: usize = 255;
const ANY_LINE_BYTES: usize = 4096;
/// The last two need a firmware that asks for resends.
const RANDOM_FAULTS: [Fault; 5] =
    [Fault::CorruptLine, Fault::DropLine, Fault::DropOk, Fault::ResendWithoutOk, Fault::ErrorWithoutResend];

/// A line that passed its checks.
pub(super) struct Command {
    pub text: String,
    pub words: Words,
    pub ok_is_lost: bool,
}

pub(super) struct Link {
    pub mute: bool,
    pub deaf: bool,
    pub corrupts_every_line: bool,
    pub faults: VecDeque<Fault>,
    pub output: Vec<u8>,
    dialect: Dialect,
    fault_rate: f64,
    random: ChaCha8Rng,
    partial: Vec<u8>,
    in_comment: bool,
    unread: VecDeque<String>,
    unread_bytes: usize,
    last_number: i64,
}

impl Link {
    pub fn new(settings: &Settings) -> Self {
        Self {
            mute: false,
            deaf: false,
            corrupts_every_line: false,
            faults: VecDeque::new(),
            output: Vec::new(),
            dialect: settings.dialect,
            fault_rate: settings.line_fault_rate,
            random: ChaCha8Rng::seed_from_u64(settings.seed),
            partial: Vec::new(),
            in_comment: false,
            unread: VecDeque::new(),
            unread_bytes: 0,
            last_number: 0,
        }
    }

    pub fn say(&mut self, line: &str) {
        if !self.mute && self.output.len() < BUFFER_BYTES {
            self.output.extend(line.bytes().chain([b'\n']));
        }
    }

    pub fn restart(&mut self) {
        self.flush();
        (self.last_number, self.mute, self.deaf) = (0, false, false);
    }

    pub fn flush(&mut self) {
        self.unread.clear();
        self.unread_bytes = 0;
    }

    pub fn unread_lines(&self) -> usize {
        self.unread.len()
    }

    /// Takes one byte, and returns the line that it completes. A comment takes any checksum with it.
    pub fn frame(&mut self, byte: u8) -> Option<String> {
        let ends = matches!(byte, b'\n' | b'\r');
        self.in_comment = !ends && (self.in_comment || byte == b';');
        let room = if self.dialect.is_marlin_family() { MARLIN_LINE_BYTES } else { ANY_LINE_BYTES };
        if !ends && !self.in_comment && self.partial.len() < room {
            self.partial.push(byte);
        }
        let overflows = self.dialect == Dialect::Prusa && self.partial.len() == room;
        if !ends && !overflows {
            return None;
        }
        let line = String::from_utf8_lossy(&self.partial).trim().to_owned();
        self.partial.clear();
        (!line.is_empty()).then_some(line)
    }

    pub fn store(&mut self, line: String) {
        if self.unread_bytes < BUFFER_BYTES {
            self.unread_bytes += line.len();
            self.unread.push_back(line);
        }
    }

    /// The next stored line that passes its checks. Those that fail are answered on the way.
    pub fn read(&mut self) -> Option<Command> {
        while let Some(line) = self.unread.pop_front() {
            self.unread_bytes -= line.len();
            if let Some(command) = self.check(&line) {
                return Some(command);
            }
        }
        None
    }

    fn fault_for(&mut self, line: &Framed) -> Option<Fault> {
        let strikes = |fault: &mut Fault| {
            line.sum_matches.is_some() || matches!(fault, Fault::DropLine | Fault::DropOk)
        };
        if self.faults.front_mut().is_some_and(strikes) {
            return self.faults.pop_front();
        }
        line.sum_matches?;
        if self.corrupts_every_line {
            return Some(Fault::CorruptLine);
        }
        let kinds = if self.dialect.is_marlin_family() { &RANDOM_FAULTS[..] } else { &RANDOM_FAULTS[..3] };
        (self.random.random::<f64>() < self.fault_rate).then(|| kinds.choose(&mut self.random).cloned())?
    }

    fn check(&mut self, line: &str) -> Option<Command> {
        let mut framed = Framed::split(line, self.dialect);
        let fault = self.fault_for(&framed);
        match fault {
            Some(Fault::DropLine) => return None,
            Some(Fault::DropOk) | None => {}
            Some(_) => framed.sum_matches = Some(false),
        }
        let words = Words::parse(framed.text);
        match self.dialect {
            Dialect::Marlin | Dialect::Prusa => self.check_sequence(&framed, &words, fault.as_ref())?,
            Dialect::RepRap if framed.sum_matches == Some(false) => return None,
            Dialect::RepRap if line.len() > REPRAP_LINE_BYTES => {
                self.say("Error: GCode command too long\nok");
                return None;
            }
            Dialect::RepRap | Dialect::Klipper => {}
        }
        Some(Command { text: framed.text.to_owned(), words, ok_is_lost: fault == Some(Fault::DropOk) })
    }

    fn check_sequence(&mut self, line: &Framed, words: &Words, fault: Option<&Fault>) -> Option<()> {
        let resets = words.code == Some(('M', 110));
        let behind = line.number.filter(|_| !resets).map_or(-1, |number| self.last_number - number);
        if self.dialect == Dialect::Marlin && matches!(behind, 0 | 1) {
            return None;
        }
        let why = match (line.number, line.sum_matches) {
            _ if behind != -1 || fault == Some(&Fault::ErrorWithoutResend) => {
                "Line Number is not Last Line Number+1"
            }
            (Some(_), Some(false)) => "checksum mismatch",
            (Some(_), None) => "No Checksum with line number",
            (None, Some(_)) if self.dialect == Dialect::Prusa => "No Line Number with checksum",
            _ => {
                let asked = words.get('N').filter(|_| resets).map(|number| number as i64);
                self.last_number = asked.or(line.number).unwrap_or(self.last_number);
                return Some(());
            }
        };
        self.flush();
        self.say(&format!("Error:{why}, Last Line: {}", self.last_number));
        if fault != Some(&Fault::ErrorWithoutResend) {
            self.say(&format!("Resend: {}", self.last_number + 1));
        }
        if fault != Some(&Fault::ResendWithoutOk) {
            self.say("ok");
        }
        None
    }
}

/// `N<number> <text>*<sum>`, of which only the text is sure to be there.
pub(super) struct Framed<'a> {
    number: Option<i64>,
    pub text: &'a str,
    sum_matches: Option<bool>,
}

impl<'a> Framed<'a> {
    pub fn split(line: &'a str, dialect: Dialect) -> Self {
        let (body, sum) = line.rsplit_once('*').map_or((line, None), |(body, sum)| (body, Some(sum.trim())));
        let sum_matches = sum.map(|sum| {
            let is_crc = dialect == Dialect::RepRap && sum.len() == 5;
            sum.parse()
                == Ok(if is_crc { crc16(body) } else { body.bytes().fold(0, |sum, b| sum ^ b).into() })
        });
        let numbered = body.strip_prefix(['N', 'n']).and_then(|rest| {
            let end = rest.find(|c: char| !c.is_ascii_digit() && c != '-').unwrap_or(rest.len());
            Some((rest[..end].parse::<i32>().ok()?, &rest[end..]))
        });
        let (number, text) = numbered.map_or((None, body), |(number, text)| (Some(number.into()), text));
        Self { number, text: text.trim(), sum_matches }
    }
}

/// The CCITT polynomial from a zero start.
fn crc16(text: &str) -> u16 {
    text.bytes().fold(0, |crc, byte| {
        (0..8).fold(crc ^ (u16::from(byte) << 8), |crc, _| {
            (crc << 1) ^ if crc & 0x8000 == 0 { 0 } else { 0x1021 }
        })
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_crc_has_its_standard_check_value() {
        assert_eq!(super::crc16("123456789"), 0x31c3);
    }
}
