//! One pass over TOML before it is parsed: it mends what pasting does, explains what typing does, and bounds
//! the nesting.

use crate::text::quote;

const DEEPEST_NESTING: usize = 16;
const MOST_KEY_PARTS: usize = 8;
/// Longer openings first.
const QUOTES: [&str; 4] = ["\"\"\"", "'''", "\"", "'"];

/// Every line keeps its number.
pub(super) fn tidy(text: &str) -> Result<String, String> {
    let mut out = String::with_capacity(text.len());
    let (mut rest, mut depth, mut dots) = (text.trim_start_matches('\u{feff}'), 0_usize, 0);
    while let Some(letter) = rest.chars().next() {
        let refuse = |problem: String| Err(format!("line {}: {problem}", out.matches('\n').count() + 1));
        let mut length = letter.len_utf8();
        match letter {
            '#' | '`' if letter == '#' || rest.starts_with("```") => {
                rest = &rest[rest.find('\n').unwrap_or(rest.len())..];
                continue;
            }
            '"' | '\'' => length = string_length(rest),
            '[' | '{' => (depth, dots) = (depth + 1, 0),
            ']' | '}' => depth = depth.saturating_sub(1),
            '.' => dots += 1,
            ',' if depth == 0 => {
                return refuse(
                    "a comma outside brackets: write a number as 1234.5, and a list as [1, 2]".into(),
                );
            }
            ',' | '=' | '\n' => dots = 0,
            '\u{2018}'..='\u{201f}' => {
                return refuse(format!("a curly quote, {letter}: type a straight one, \""));
            }
            _ if letter.is_ascii() || letter == char::REPLACEMENT_CHARACTER => {}
            _ if letter.is_whitespace() || ['\u{200b}', '\u{feff}', '\u{2212}'].contains(&letter) => {
                out.push(if letter == '\u{2212}' { '-' } else { ' ' });
                rest = &rest[length..];
                continue;
            }
            _ => {
                let (shown, code) = (quote(&rest[..length]), u32::from(letter));
                return refuse(format!(
                    "{shown} (U+{code:04X}) can stand only inside quotes: type it again in ASCII"
                ));
            }
        }
        if depth > DEEPEST_NESTING {
            return refuse(format!("brackets are nested more than {DEEPEST_NESTING} deep"));
        }
        if dots >= MOST_KEY_PARTS {
            return refuse(format!("a key has more than {MOST_KEY_PARTS} parts"));
        }
        if rest[..length].contains(char::REPLACEMENT_CHARACTER) {
            // The value is left out, since it may be a password.
            let key = out.rsplit('\n').next().and_then(|line| line.split_once('='));
            let what = key.map_or("it".into(), |(key, _)| quote(key.trim()));
            return refuse(format!(
                "{what} has letters of an old code page, and which one cannot be known: save the file as UTF-8"
            ));
        }
        out += &rest[..length];
        rest = &rest[length..];
    }
    Ok(out)
}

/// Of the string that `text` opens with. One that is never closed is the parser's to refuse.
fn string_length(text: &str) -> usize {
    let bytes = text.as_bytes();
    let mark = QUOTES.into_iter().find(|mark| text.starts_with(mark)).unwrap_or("'").as_bytes();
    let mut at = mark.len();
    while let Some(rest @ [byte, ..]) = bytes.get(at..) {
        if rest.starts_with(mark) {
            // A long string may end in one or two quotes of its own.
            let most = if mark.len() == 1 { 1 } else { 5 };
            return at + rest.iter().take(most).take_while(|byte| **byte == mark[0]).count();
        }
        if *byte == b'\n' && mark.len() == 1 {
            return at;
        }
        at += if mark[0] == b'"' && matches!(rest, [b'\\', b'\\' | b'"', ..]) { 2 } else { 1 };
    }
    text.len()
}
