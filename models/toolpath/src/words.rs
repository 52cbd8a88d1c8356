//! The words of a command: its G and M codes, and a number for each other letter.

const MOST_CODES: usize = 12;

/// A G or M code. `G92.1` has the number 92 and the variant 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub(crate) struct Code {
    pub letter: u8,
    pub number: u16,
    pub variant: u8,
}

impl Code {
    fn new(letter: u8, value: f64) -> Self {
        let tenths = (value * 10.0 + 0.5) as u32;
        Self { letter, number: (tenths / 10).min(65_535) as u16, variant: (tenths % 10) as u8 }
    }

    pub fn is_accessory(self) -> bool {
        self.letter == b'M' && is_accessory(self.number)
    }

    /// Whether a flaw in the words matters. Other codes have too many dialects to be judged.
    fn is_strict(self) -> bool {
        matches!(
            (self.letter, self.number),
            (b'G', 0..=5 | 11 | 17..=21 | 90..=92) | (b'M', 82 | 83 | 104 | 109 | 140 | 190 | 220 | 221)
        )
    }
}

/// Spindle, pump and coolant codes, which a CNC program may put on one line with G codes.
pub fn is_accessory(m_code: u16) -> bool {
    matches!(m_code, 2..=9 | 30 | 101 | 103)
}

/// A set of letters, one bit each.
pub(crate) const fn letters(names: &[u8]) -> u32 {
    match names {
        [] => 0,
        [first, rest @ ..] => 1 << (*first - b'A') | letters(rest),
    }
}

/// The first letter of a set that is not empty.
pub(crate) fn first_letter(set: u32) -> char {
    char::from(b'A' + set.trailing_zeros() as u8)
}

#[derive(Default)]
pub(crate) struct Words {
    codes: [Code; MOST_CODES],
    code_count: usize,
    values: [f64; 26],
    /// The letters that have a number.
    pub given: u32,
    /// The letters that have none, as in `G28 X`.
    pub bare: u32,
    repeated: u32,
}

impl Words {
    pub fn codes(&self) -> &[Code] {
        &self.codes[..self.code_count]
    }

    pub fn get(&self, letter: u8) -> Option<f64> {
        let index = letter - b'A';
        (self.given >> index & 1 == 1).then(|| self.values[usize::from(index)])
    }

    pub fn read(&mut self, command: &[u8]) -> Result<(), String> {
        (self.code_count, self.given, self.bare, self.repeated) = (0, 0, 0, 0);
        let flaw = self.read_until_flaw(command);
        if self.codes().is_empty() || self.codes().iter().any(|code| code.is_strict()) {
            flaw?;
        }
        let swallowed_move = |window: &[u8]| matches!(window, [b'G', b'0'..=b'3', b' ', b'X' | b'Y' | b'Z']);
        if self.is_single_m_code() && command.windows(4).any(swallowed_move) && !command.contains(&b'"') {
            return Err("two commands have run together".into());
        }
        Ok(())
    }

    /// For commands in which every letter needs a number, and may come only once.
    #[inline]
    pub fn require_numbers(&self) -> Result<(), String> {
        if self.bare != 0 {
            // In `Xnan` the fault is with X, though N and A have no number either.
            let axes = self.bare & letters(b"XYZEF");
            Err(format!("{} has no number", first_letter(if axes == 0 { self.bare } else { axes })))
        } else if self.repeated != 0 {
            Err(format!("{} is given twice", first_letter(self.repeated)))
        } else {
            Ok(())
        }
    }

    /// After most M codes, a G or an M is one more parameter and not a second command.
    fn is_single_m_code(&self) -> bool {
        self.codes().first().is_some_and(|code| code.letter == b'M' && !code.is_accessory())
    }

    fn read_until_flaw(&mut self, command: &[u8]) -> Result<(), String> {
        let mut rest = command;
        while let [first, after @ ..] = rest {
            let letter = first.to_ascii_uppercase();
            if !letter.is_ascii_uppercase() {
                return Err(unexpected(rest));
            }
            rest = after.trim_ascii_start();
            let mut value = None;
            if let Some((mut sum, after)) = number(rest) {
                rest = after;
                // RepRapFirmware lists a value for each drive or heater.
                while let ([b':', after @ ..], b'E' | b'S' | b'R') = (rest, letter) {
                    let (next, after) = number(after).ok_or_else(|| unexpected(rest))?;
                    sum = if letter == b'E' { sum + next } else { sum.max(next) };
                    rest = after;
                }
                if let [next @ (b'.' | b'-' | b'+' | b','), ..] = rest {
                    let fix = if *next == b',' { " (write decimals with a point)" } else { "" };
                    return Err(format!("{} has a malformed number{fix}", char::from(letter)));
                }
                rest = rest.trim_ascii_start();
                value = Some(sum);
            }
            self.store(letter, value)?;
        }
        Ok(())
    }

    fn store(&mut self, letter: u8, value: Option<f64>) -> Result<(), String> {
        if matches!(letter, b'G' | b'M') && !self.is_single_m_code() {
            let value = value.filter(|value| *value >= 0.0);
            let value = value.ok_or_else(|| format!("{} has no number", char::from(letter)))?;
            *self.codes.get_mut(self.code_count).ok_or("too many commands on one line")? =
                Code::new(letter, value);
            self.code_count += 1;
            return Ok(());
        }
        let index = letter - b'A';
        match value {
            Some(value) => {
                self.repeated |= self.given & 1 << index;
                self.given |= 1 << index;
                self.values[usize::from(index)] = value;
            }
            None => self.bare |= 1 << index,
        }
        Ok(())
    }
}

/// Each word's letter, in upper case, and its whole text.
pub fn split_words(text: &str) -> impl Iterator<Item = (char, &str)> {
    let starts: Vec<_> = text.char_indices().filter(|(_, c)| c.is_ascii_alphabetic()).collect();
    (0..starts.len()).map(move |at| {
        let end = starts.get(at + 1).map_or(text.len(), |next| next.0);
        (starts[at].1.to_ascii_uppercase(), text[starts[at].0..end].trim())
    })
}

#[cold]
fn unexpected(rest: &[u8]) -> String {
    match String::from_utf8_lossy(rest).chars().next().unwrap_or(' ') {
        '{' | '[' => "an expression, or a slicer's placeholder, stands where a number belongs".into(),
        '0'..='9' => "a number has no letter before it".into(),
        other => format!("unexpected {other:?}"),
    }
}

/// A leading decimal number and what follows it. G-code has no exponents: an E begins the next word.
#[inline(always)]
pub(crate) fn number(bytes: &[u8]) -> Option<(f64, &[u8])> {
    // Up to 15 digits and their power of ten are exact in an f64, so one division rounds correctly.
    const POWERS: [f64; 16] =
        [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15];
    let mut end = usize::from(matches!(bytes.first(), Some(b'-' | b'+')));
    let mut mantissa = 0_i64;
    let mut digits = |end: &mut usize| {
        let start = *end;
        while let Some(digit @ b'0'..=b'9') = bytes.get(*end) {
            mantissa = mantissa.wrapping_mul(10).wrapping_add(i64::from(digit - b'0'));
            *end += 1;
        }
        *end - start
    };
    let whole = digits(&mut end);
    let mut decimals = 0;
    if bytes.get(end) == Some(&b'.') {
        end += 1;
        decimals = digits(&mut end);
    }
    let value = match whole + decimals {
        0 => return None,
        1..=15 => (if bytes[0] == b'-' { -mantissa } else { mantissa }) as f64 / POWERS[decimals],
        _ => std::str::from_utf8(&bytes[..end]).ok()?.parse().ok()?,
    };
    Some((value, &bytes[end..]))
}
