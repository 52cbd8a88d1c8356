//! One command, split into its code and its lettered values.

/// Larger values are taken as absent, which keeps every later sum finite.
const LARGEST_VALUE: f64 = 1e9;

pub(super) struct Words {
    /// `('G', 1)` for `G01`. None for a macro or for noise.
    pub code: Option<(char, u32)>,
    values: Vec<(char, Option<f64>)>,
}

impl Words {
    pub fn parse(text: &str) -> Self {
        let mut values = Vec::new();
        let mut rest = text.trim_start();
        let starts_with_letter = rest.starts_with(|c: char| c.is_ascii_alphabetic());
        while let Some(at) = rest.find(|c: char| c.is_ascii_alphabetic() || c == '(') {
            let letter = char::from(rest.as_bytes()[at]).to_ascii_uppercase();
            rest = rest[at + 1..].trim_start();
            if letter == '(' {
                rest = rest.split_once(')').map_or("", |(_, after)| after);
                continue;
            }
            let end = rest.find(|c: char| !matches!(c, '0'..='9' | '.' | '-' | '+')).unwrap_or(rest.len());
            values.push((letter, rest[..end].parse().ok().filter(|v: &f64| v.abs() <= LARGEST_VALUE)));
            rest = &rest[end..];
        }
        let code = match values.first() {
            Some(&(letter @ ('G' | 'M' | 'T'), Some(number))) if starts_with_letter && number >= 0.0 => {
                values.remove(0);
                Some((letter, number as u32))
            }
            _ => None,
        };
        Self { code, values }
    }

    pub fn get(&self, letter: char) -> Option<f64> {
        self.values.iter().find(|(l, _)| *l == letter).and_then(|(_, value)| *value)
    }

    pub fn has(&self, letter: char) -> bool {
        self.values.iter().any(|(l, _)| *l == letter)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_need_no_spaces_and_e_is_never_an_exponent() {
        let words = Words::parse("g01X1E2 (Y9) Z-.5");
        assert_eq!(words.code, Some(('G', 1)));
        assert_eq!(['X', 'E', 'Y', 'Z'].map(|l| words.get(l)), [Some(1.0), Some(2.0), None, Some(-0.5)]);
        assert_eq!(Words::parse("TIMELAPSE_TAKE_FRAME").code, None);
    }
}
