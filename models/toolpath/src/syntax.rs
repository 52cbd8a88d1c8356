//! Separates a line's command from its comments, line number and checksum.

use crate::lines::NUL_PROBLEM;
use crate::words::number;

/// How the rest of a command is to be read, which its first word decides.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Form {
    /// Letters with numbers, as in `G1 X10`.
    Words,
    /// An M code followed by free text, such as a message or a file name.
    Text(u16),
    /// A named command, as in `PRINT_START BED=60`.
    Macro,
}

pub(crate) struct Parts<'a> {
    pub form: Form,
    /// From its opening `;` or `(`, on a line that has no command.
    pub comment: &'a [u8],
    pub wrong_checksum: bool,
}

/// Bytes with no special meaning, of which nearly every command consists.
const PLAIN: [bool; 256] = {
    let mut plain = [false; 256];
    let mut byte = b' ';
    while byte <= b'~' {
        plain[byte as usize] = !matches!(byte, b';' | b'(' | b'"' | b'*');
        byte += 1;
    }
    plain
};

/// Leaves the command in `command`, which is empty where the line has none.
#[inline(always)]
pub(crate) fn split<'a>(line: &'a [u8], command: &mut Vec<u8>) -> Result<Parts<'a>, String> {
    command.clear();
    let line = line.trim_ascii();
    let (numbered, body) = without_line_number(line);
    let mut rest = body;
    while rest.first() == Some(&b'(') {
        rest = rest[bracket_length(rest).unwrap_or(rest.len())..].trim_ascii_start();
    }
    // `%` brackets a program, and DOS editors end a file with Ctrl-Z.
    if matches!(rest, [] | [b';' | b'%', ..] | [b'/', b'/', ..] | [0x1A]) {
        refuse_nul(line)?;
        return Ok(Parts { form: Form::Words, comment: body, wrong_checksum: false });
    }
    let form = form_of(rest);
    let mut wrong_checksum = false;
    if rest.len() == line.len() && is_plain(line) {
        command.extend_from_slice(line);
        return Ok(Parts { form, comment: &[], wrong_checksum });
    }
    loop {
        let plain = rest.iter().position(|&byte| !PLAIN[usize::from(byte)]).unwrap_or(rest.len());
        command.extend_from_slice(&rest[..plain]);
        rest = &rest[plain..];
        let Some(&byte) = rest.first() else { break };
        let mut length = 1;
        match byte {
            b';' => break,
            b'(' if form == Form::Words => {
                rest = &rest[bracket_length(rest).ok_or("a bracket is opened and never closed")?..];
                if command.last() == Some(&b' ') {
                    rest = rest.trim_ascii_start();
                }
                continue;
            }
            // In a message, a quote is only a character and must not hide the comment.
            b'"' if !matches!(form, Form::Text(_)) => {
                length = memchr::memchr(b'"', &rest[1..]).map_or(1, |inside| inside + 2);
            }
            b'*' if numbered || form == Form::Words => {
                if let Some(stated) = checksum(&rest[1..]) {
                    let sum = line[..line.len() - rest.len()].iter().fold(0, |sum, byte| sum ^ byte);
                    // Five digits are RepRapFirmware's CRC.
                    wrong_checksum = stated.len() <= 3 && number(stated).map(|n| n.0) != Some(f64::from(sum));
                    break;
                }
            }
            _ => {}
        }
        refuse_control_bytes(&rest[..length])?;
        command.extend_from_slice(&rest[..length]);
        rest = &rest[length..];
    }
    if command.len() != line.len() {
        refuse_nul(line)?;
        command.truncate(command.trim_ascii_end().len());
    }
    let form = if command.is_ascii() { form } else { mend_text(command, form)? };
    Ok(Parts { form, comment: &[], wrong_checksum })
}

#[cold]
fn mend_text(command: &mut Vec<u8>, form: Form) -> Result<Form, String> {
    match (std::str::from_utf8(command), form) {
        // Text copied from a web page has no-break spaces, at which firmware would stop reading.
        (Ok(text), _) => *command = text.replace(['\u{a0}', '\u{202f}'], " ").trim_ascii().into(),
        // A message or a name in an old code page does no harm.
        (Err(_), Form::Text(_)) => {
            command.iter_mut().filter(|byte| !byte.is_ascii()).for_each(|byte| *byte = b'?')
        }
        (Err(_), _) => {
            return Err("bytes that are not text: the file is damaged, or must be saved as UTF-8".into());
        }
    }
    Ok(form_of(command))
}

/// Eight bytes at a time, with the last eight overlapping, so that a line costs only a few branches.
fn is_plain(line: &[u8]) -> bool {
    let plain = |chunk: &[u8; 8]| chunk.iter().fold(true, |all, &byte| all & PLAIN[usize::from(byte)]);
    line.last_chunk().is_some_and(plain) && line.as_chunks().0.iter().all(plain)
}

fn form_of(command: &[u8]) -> Form {
    match command {
        [b'M' | b'm', rest @ ..] if rest.first().is_some_and(u8::is_ascii_digit) => {
            match number(rest).map_or(0, |(code, _)| code as u16) {
                code @ (0 | 1 | 16 | 23 | 28 | 32 | 33 | 70 | 117 | 118 | 486 | 928) => Form::Text(code),
                _ => Form::Words,
            }
        }
        [b'A'..=b'Z' | b'a'..=b'z', b'A'..=b'Z' | b'a'..=b'z' | b'_', ..]
        | [b'_' | b'@' | b'$', _, ..]
        | [b'T', b'?', ..] => Form::Macro,
        _ => Form::Words,
    }
}

fn without_line_number(line: &[u8]) -> (bool, &[u8]) {
    match line {
        [b'N' | b'n', rest @ ..] if rest.first().is_some_and(u8::is_ascii_digit) => {
            (true, rest[leading_digits(rest)..].trim_ascii_start())
        }
        _ => (false, line),
    }
}

fn leading_digits(bytes: &[u8]) -> usize {
    bytes.iter().take_while(|byte| byte.is_ascii_digit()).count()
}

/// The digits after a `*`, if they end the command.
fn checksum(after_star: &[u8]) -> Option<&[u8]> {
    let (digits, rest) = after_star.split_at(leading_digits(after_star));
    (!digits.is_empty() && matches!(rest.trim_ascii_start(), [] | [b';', ..])).then_some(digits)
}

/// The length of the bracket comment that `bytes` opens with, if it is closed.
fn bracket_length(bytes: &[u8]) -> Option<usize> {
    let mut depth = 0;
    let balanced = bytes.iter().position(|&byte| {
        depth += i32::from(byte == b'(') - i32::from(byte == b')');
        depth == 0
    });
    balanced.or_else(|| memchr::memrchr(b')', bytes)).map(|last| last + 1)
}

fn refuse_nul(bytes: &[u8]) -> Result<(), String> {
    memchr::memchr(0, bytes).map_or(Ok(()), |_| Err(NUL_PROBLEM.into()))
}

fn refuse_control_bytes(bytes: &[u8]) -> Result<(), String> {
    match bytes.iter().find(|&&byte| byte.is_ascii_control() && byte != b'\t') {
        None => Ok(()),
        Some(0) => Err(NUL_PROBLEM.into()),
        Some(byte) => Err(format!("the control byte 0x{byte:02X}: the file is damaged, or is not text")),
    }
}
