//! What one cell holds, as far as that can be told without the others.

use super::units::Unit;

const MISSING: [&str; 7] = ["", "nan", "na", "n/a", "#n/a", "null", "-"];
/// Between thousands, besides the point and the comma.
const GROUPING: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Mark {
    Point,
    Comma,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Spelling {
    Whole,
    /// It shows that this is the decimal mark.
    Shows(Mark),
    /// As `1,234`, whose mark may stand between thousands. The value takes it for the decimal mark.
    Doubtful(Mark),
}

pub(super) enum Cell {
    Missing,
    Number { value: f64, spelling: Spelling, unit: Option<&'static Unit> },
    Text,
}

/// Without spaces, and without the quotes that a space after the separator hides from the CSV reader.
pub(super) fn trim(cell: &str) -> &str {
    cell.trim().trim_matches('"').trim()
}

impl Cell {
    pub fn read(text: &str) -> Self {
        if MISSING.iter().any(|missing| text.eq_ignore_ascii_case(missing)) {
            return Self::Missing;
        }
        let end = text.rfind(|letter: char| letter.is_ascii_digit() || letter == '.').map_or(0, |at| at + 1);
        let (digits, after) = text.split_at(end);
        let unit = if after.is_empty() { Some(None) } else { Unit::named(after).map(Some) };
        match (number(digits), unit) {
            (Some((value, spelling)), Some(unit)) if value.is_finite() => {
                Self::Number { value, spelling, unit }
            }
            _ => Self::Text,
        }
    }

    pub fn is_number(text: &str) -> bool {
        matches!(Self::read(trim(text)), Self::Number { .. })
    }
}

fn number(text: &str) -> Option<(f64, Spelling)> {
    let (sign, text) = match text.strip_prefix(['-', '\u{2212}']) {
        Some(rest) => (-1.0, rest),
        None => (1.0, text.strip_prefix('+').unwrap_or(text)),
    };
    if !text.starts_with(|first: char| first.is_ascii_digit() || first == '.' || first == ',') {
        return None;
    }
    let (value, spelling): (f64, _) = match text.rfind(['.', ',']) {
        None => (text.parse().ok().or_else(|| ungrouped(text, &GROUPING)?.parse().ok())?, Spelling::Whole),
        Some(at) => {
            let (whole, letter, fraction) = (&text[..at], char::from(text.as_bytes()[at]), &text[at + 1..]);
            let (mark, other, other_letter) =
                if letter == '.' { (Mark::Point, Mark::Comma, ',') } else { (Mark::Comma, Mark::Point, '.') };
            if whole.contains(letter) {
                (ungrouped(text, &[letter])?.parse().ok()?, Spelling::Shows(other))
            } else {
                let marks: &[char] = if whole.contains(other_letter) { &[other_letter] } else { &GROUPING };
                let value = text
                    .parse()
                    .ok()
                    .or_else(|| format!("{}.{fraction}", ungrouped(whole, marks)?).parse().ok());
                let doubtful = leads_groups(whole) && is_group(fraction);
                (value?, if doubtful { Spelling::Doubtful(mark) } else { Spelling::Shows(mark) })
            }
        }
    };
    Some((sign * value, spelling))
}

/// None unless the marks stand between thousands.
fn ungrouped(text: &str, marks: &[char]) -> Option<String> {
    let mut groups = text.split(marks);
    let sound = !text.contains(marks) || groups.next().is_some_and(leads_groups) && groups.all(is_group);
    sound.then(|| text.replace(marks, ""))
}

fn leads_groups(digits: &str) -> bool {
    (1..=3).contains(&digits.len())
        && !digits.starts_with('0')
        && digits.bytes().all(|byte| byte.is_ascii_digit())
}

fn is_group(digits: &str) -> bool {
    digits.len() == 3 && digits.bytes().all(|byte| byte.is_ascii_digit())
}
